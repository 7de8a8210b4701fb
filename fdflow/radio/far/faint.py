"""The far field's reflections: each is kept in nine bytes, and counts with no less than it could bring.

A path's gain is rounded up, and its direction at each end to a cell of one degree, towards which an antenna counts with
its most gain. The senders keep their own powers and aims, so the sum is within about a decibel of the exact one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.paths import PathList
from fdflow.physics.propagation import from_db
from fdflow.radio.far.azimuths import N_AZIMUTH_BINS
from fdflow.radio.far.ends import BySite, most_gain

# Stored paths depend on these. An `Envelope` reaches 1° round its axis, and a cell 0.71° round its middle.
_N_AZIMUTHS, _N_ELEVATIONS = 360, 180
_STEPS_PER_DB, _MOST_STEPS = 4, 255
_ROUNDING_DB = 1e-3  # above that of an exact gain, which is held in single precision


class FaintPaths(NamedTuple):
    """Those that were traced from one tile's sites, at one frequency."""

    sites: Ints
    first_path: Ints  # (site + 1,)
    far_site: Ints
    cell: Ints  # (path, 2) its direction at the tile's site, and at the far one
    step: Ints
    gain_of_step: Floats

    @classmethod
    def from_dataset(cls, tile: xr.Dataset, n_frequencies: int) -> list[Self]:
        """For each frequency."""
        sites, counts, far_site, cell, steps, loudest_db = (tile[name].values for name in _VARIABLES)
        first_path, below_db = np.append(0, counts.cumsum()), np.arange(_MOST_STEPS + 1) / _STEPS_PER_DB
        return [
            cls(sites, first_path, far_site, cell, steps[position], from_db(loudest_db[position] - below_db))
            for position in range(n_frequencies)
        ]


_VARIABLES = {
    "site": ("site",),
    "faint_count": ("site",),
    "faint_far_site": ("faint",),
    "faint_direction": ("faint", "end"),
    "faint_step": ("frequency", "faint"),
    "faint_loudest_db": ("frequency",),
}


def faint_variables(sites: Ints, paths: PathList, gains_db: Floats) -> dict[str, Any]:
    """Each path has an end among the rising `sites`. Its gains, (frequency, path), are those that count."""
    is_turned = ~np.isin(paths.first, sites)
    site, far_site = np.where(is_turned, [paths.second, paths.first], [paths.first, paths.second])
    cell = np.column_stack([_cell_of(paths.departure), _cell_of(paths.arrival)])
    cell[is_turned] = cell[is_turned, ::-1]
    loudest_db = (gains_db.max(axis=1) if len(paths) else np.zeros(len(gains_db))) + _ROUNDING_DB
    steps = ((loudest_db[:, None] - _ROUNDING_DB - gains_db) * _STEPS_PER_DB).clip(0, _MOST_STEPS).astype(np.uint8)
    order, counts = np.lexsort((far_site, site)), np.bincount(np.searchsorted(sites, site), minlength=len(sites))
    columns = sites, counts, far_site[order], cell[order], steps.take(order, axis=1), loudest_db
    return {name: (dims, column) for (name, dims), column in zip(_VARIABLES.items(), columns, strict=True)}


def _cell_of(towards: Floats) -> Ints:
    """Rows rise from straight down, and columns turn anticlockwise from east, as the bins of azimuth do."""
    column = np.floor(np.arctan2(towards[:, 1], towards[:, 0]) * (_N_AZIMUTHS / (2 * np.pi))) % _N_AZIMUTHS
    row = np.floor(np.arccos(-towards[:, 2].clip(-1, 1)) * (_N_ELEVATIONS / np.pi)).clip(max=_N_ELEVATIONS - 1)
    return np.asarray(row * _N_AZIMUTHS + column).astype(np.uint16)


def _cell_axes() -> Floats:
    """(cell, 3) unit vectors through the middle of each."""
    row, column = np.divmod(np.arange(_N_AZIMUTHS * _N_ELEVATIONS), _N_AZIMUTHS)
    from_down, azimuth = (row + 0.5) * np.pi / _N_ELEVATIONS, (column + 0.5) * 2 * np.pi / _N_AZIMUTHS
    level = np.sin(from_down)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), -np.cos(from_down)]).astype(np.float32)


_CELL_AXES = _cell_axes()


class _End(NamedTuple):
    """Of a path, with the axis of its cell."""

    site: Any
    east: float
    north: float
    up: float


def faint_w(tiles: Sequence[FaintPaths], receivers: BySite, senders: BySite, sent_w: Floats) -> Floats:
    """(receiver,) never less than these paths bring. Powers are in the order of the antennas."""
    heard_w = np.zeros(len(receivers.order))
    for paths in tiles:
        _add_heard(paths, _CELL_AXES, receivers, senders, sent_w, heard_w)
    return heard_w


def faint_gain_by_azimuth(tiles: Sequence[FaintPaths], n_sites: int) -> Floats:
    """(site, bin) the sum of the gains, between isotropic antennas."""
    gain = np.zeros((n_sites, N_AZIMUTH_BINS), np.float32)
    for paths in tiles:
        _add_by_azimuth(paths, gain)
    return gain


@kernel
def _add_heard(
    paths: FaintPaths, axes: Floats, receivers: BySite, senders: BySite, sent_w: Floats, heard_w: Floats
) -> None:
    for row in range(len(paths.sites)):
        site = np.uint32(paths.sites[row])
        is_in_use = _has_any(receivers, site) or _has_any(senders, site)
        for path in range(paths.first_path[row], paths.first_path[row + 1] if is_in_use else 0):
            gain, one, other = paths.gain_of_step[paths.step[path]], paths.cell[path, 0], paths.cell[path, 1]
            here = _End(site, axes[one, 0], axes[one, 1], axes[one, 2])
            there = _End(np.uint32(paths.far_site[path]), axes[other, 0], axes[other, 1], axes[other, 2])
            _add_one_way(receivers, here, senders, there, gain, sent_w, heard_w)
            _add_one_way(receivers, there, senders, here, gain, sent_w, heard_w)


@inner
def _add_one_way(
    receivers: BySite, here: _End, senders: BySite, there: _End, gain: float, sent_w: Floats, heard_w: Floats
) -> None:
    layer, leaving_w = -1, 0.0
    for receiver in range(receivers.first[here.site], receivers.first[here.site + 1]):
        if receivers.layer[receiver] != layer:
            layer, leaving_w = receivers.layer[receiver], 0.0
            for sender in range(senders.first[there.site], senders.first[there.site + 1]):
                if senders.layer[sender] == layer:
                    leaving_w += sent_w[sender] * most_gain(senders, sender, there.east, there.north, there.up)
        heard_w[receiver] += leaving_w * gain * most_gain(receivers, receiver, here.east, here.north, here.up)


@inner
def _has_any(antennas: BySite, site: Any) -> bool:
    return bool(antennas.first[site] < antennas.first[site + 1])


@kernel
def _add_by_azimuth(paths: FaintPaths, gain: Floats) -> None:
    for row in range(len(paths.sites)):
        for path in range(paths.first_path[row], paths.first_path[row + 1]):
            for end, site in enumerate((paths.sites[row], np.int64(paths.far_site[path]))):
                azimuth_bin = np.int64(paths.cell[path, end]) % _N_AZIMUTHS * N_AZIMUTH_BINS // _N_AZIMUTHS
                gain[site, azimuth_bin] += paths.gain_of_step[paths.step[path]]
