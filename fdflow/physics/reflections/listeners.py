"""The sites, indexed so that a rising beam passes few that it does not hold.

There is one index for each quarter of the compass and each tier. A tier has the highest quarter of the sites of the
tier below, in bands that are twice as deep. A beam moves up the tiers as it rises.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.kernel import inner

_N_TIERS = 4
_SPACINGS_PER_BAND = 3.0  # in the lowest tier
_CELLS_PER_BAND = 8  # so many cells side by side are as wide as a band is deep
_AXES = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])

_TIER = np.dtype(
    [
        ("lowest_m", float),  # it has every site that is at least so high
        ("band_m", float),
        ("cells_per_m", float),
        ("n_bands", np.int64),
        ("n_cells", np.int64),  # in each band
        ("first_cell", np.int64),
    ],
    align=True,
)


class Listeners(NamedTuple):
    """Depths and sides count from `centre_m`. Bands and cells begin `half_m` before it and to its right."""

    tiers: NDArray[Any]  # (quarter, tier) of _TIER
    first_entry: Ints  # (cell + 1,)
    site: Ints  # (entry,)
    place_m: Floats  # (entry, 3) depth, side and height
    centre_m: tuple[float, float]
    half_m: float
    highest_m: float


def index_listeners(xyz_m: Floats) -> Listeners:
    centre_m = (xyz_m[:, :2].min(axis=0) + xyz_m[:, :2].max(axis=0)) / 2
    half_m = float(np.ptp(xyz_m[:, :2], axis=0).max()) / 2 + 1.0
    lowest_m = np.quantile(xyz_m[:, 2], 1 - 0.25 ** np.arange(_N_TIERS))
    tiers, cells, sites, places_m, n_before = np.zeros((len(_AXES), _N_TIERS), _TIER), [], [], [], 0
    for quarter, tier in np.ndindex(tiers.shape):
        (east, north), members = _AXES[quarter], np.flatnonzero(xyz_m[:, 2] >= lowest_m[tier])
        east_m, north_m = (xyz_m[members, :2] - centre_m).T
        depth_m, side_m = east_m * east + north_m * north, north_m * east - east_m * north
        band_m = 2**tier * _SPACINGS_PER_BAND * 2 * half_m / math.sqrt(len(xyz_m))
        cells_per_m = _CELLS_PER_BAND / band_m
        n_bands, n_cells = int(2 * half_m / band_m) + 1, int(2 * half_m * cells_per_m) + 1
        tiers[quarter, tier] = lowest_m[tier], band_m, cells_per_m, n_bands, n_cells, n_before
        band, cell = ((depth_m + half_m) / band_m).astype(np.int64), ((side_m + half_m) * cells_per_m).astype(np.int64)
        cells.append(n_before + band * n_cells + cell)
        sites.append(members)
        places_m.append(np.column_stack([depth_m, side_m, xyz_m[members, 2]]))
        n_before += n_bands * n_cells
    order = np.argsort(cell_of_entry := np.concatenate(cells), kind="stable")
    return Listeners(
        tiers=tiers,
        first_entry=np.searchsorted(cell_of_entry[order], np.arange(n_before + 1)).astype(np.int32),
        site=np.concatenate(sites)[order],
        place_m=np.concatenate(places_m)[order],
        centre_m=(float(centre_m[0]), float(centre_m[1])),
        half_m=half_m,
        highest_m=float(xyz_m[:, 2].max()),
    )


@inner
def has_higher_tier(listeners: Listeners, quarter: int, tier: int, lowest_m: float) -> bool:
    """Whether the next one still has every site that is at least so high."""
    return bool(tier + 1 < _N_TIERS and listeners.tiers[quarter, tier + 1].lowest_m <= lowest_m)


@inner
def entries_between(listeners: Listeners, tier: Any, band: int, right_m: float, left_m: float) -> tuple[int, int]:
    """A range that has all sites of the band between these sides, which count from where its cells begin."""
    start = tier.first_cell + band * tier.n_cells
    first = start + int(min(max(right_m * tier.cells_per_m, 0.0), tier.n_cells))
    end = start + int(min(max(left_m * tier.cells_per_m + 1, 0.0), tier.n_cells))
    return listeners.first_entry[first], listeners.first_entry[end]
