"""Tracing every pair of sites, in blocks that can run side by side.

Pairs are listed row by row: site 0 with all later sites, then site 1 with all later ones, and so on. Each gets a
16-bit obstruction code: 0 for a clear path, or else 1 plus its knife-edge loss in steps, rounded down.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import fields
from functools import lru_cache

import numpy as np
import xarray as xr

from fdflow.errors import FdflowError
from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.radio.antenna import parabolic_antenna
from fdflow.radio.coupling import Air, Beams, fill_access, fill_interference
from fdflow.radio.obstacles import Obstacles, earth_level_m, index_obstacles, scenario_obstacles
from fdflow.radio.propagation import CLEAR_V, knife_edge_db, wavelength_m
from fdflow.radio.tracing import CURVED_FROM_M, roofs_m, trace_paths
from fdflow.scenario.model import Buildings, Scenario, Sites, Surface

_STEPS_PER_DB = 512
_PAIRS_PER_BLOCK = 1_000_000
_TRACER_VERSION = 1  # part of the geometry key: raise it when the same inputs give other blocks


def count_blocks(scenario: Scenario) -> int:
    return max(2, math.ceil(math.comb(len(scenario.sites.ids), 2) / _PAIRS_PER_BLOCK))


def trace_block(scenario: Scenario, index: int, obstacles: Obstacles | None = None) -> xr.Dataset:
    """The obstruction codes of one range of rows, past the scenario's own obstacles unless others are given."""
    obstacles, xyz_m = obstacles or _obstacles(scenario), antenna_positions_m(scenario.sites)
    first_pair = _first_pairs(len(xyz_m))
    first_row, end_row = np.searchsorted(first_pair, np.linspace(0, first_pair[-1], count_blocks(scenario) + 1))[
        index : index + 2
    ]
    buried = roofs_m(obstacles, xyz_m) >= xyz_m[:, 2]
    codes: list[Ints] = [np.zeros(0, np.uint16)]
    for row in range(first_row, end_row):
        edges = trace_paths(obstacles, xyz_m[row], xyz_m[row + 1 :], scenario.settings.radio.frequency_ghz, CLEAR_V)
        codes.append(obstruction_codes(edges[:, 0], buried[row] | buried[row + 1 :]))
    rows = {"first_row": int(first_row), "end_row": int(end_row)}
    return xr.Dataset({"obstruction": ("pair", np.concatenate(codes))}, attrs=rows)


def geometry_key(scenario: Scenario) -> str:
    """Equal for two scenarios that have the same antenna positions, obstacles and frequency, and so the same blocks."""
    parts = [_TRACER_VERSION, count_blocks(scenario), scenario.settings.radio.frequency_ghz]
    if math.hypot(np.ptp(scenario.sites.x_m), np.ptp(scenario.sites.y_m)) > CURVED_FROM_M:
        parts.append(earth_level_m(scenario))  # it bears on no shorter path
    digest = hashlib.sha256(repr(parts).encode())
    for array in (antenna_positions_m(scenario.sites), *_arrays(scenario.buildings), *_arrays(scenario.surface)):
        digest.update(repr(array.shape).encode())
        for strip in np.array_split(array, 1 + array.size // 1_000_000):  # no second copy of a large raster
            digest.update(strip.astype(np.float64).tobytes())
    return digest.hexdigest()


def read_rows(blocks: Iterable[xr.Dataset], n_sites: int) -> Iterator[tuple[int, Ints]]:
    """Each site with the codes of its paths to all later sites. The blocks may come in any order."""
    first_pair = _first_pairs(n_sites)
    times_seen = np.zeros(n_sites, np.int64)
    for block in blocks:
        first_row, end_row, codes = block.attrs["first_row"], block.attrs["end_row"], block["obstruction"].values
        if end_row > n_sites or len(codes) != first_pair[end_row] - first_pair[first_row]:
            raise FdflowError("The traced paths belong to another list of sites. Plan into a new folder.")
        times_seen[first_row:end_row] += 1
        starts = first_pair - first_pair[first_row]
        yield from ((row, codes[starts[row] : starts[row + 1]]) for row in range(first_row, end_row))
    if (times_seen[:-1] != 1).any():
        raise FdflowError("Some paths between sites have not been traced. Run the same command again.")


def obstruction_codes(v: Floats, is_buried: Bools) -> Ints:
    """A path from an antenna that is not above its roof is never clear, even if it passes over every wall."""
    codes = np.minimum(1 + knife_edge_db(v) * _STEPS_PER_DB, np.iinfo(np.uint16).max)
    return np.where((v > CLEAR_V) | is_buried, codes, 0).astype(np.uint16)


def diffraction_db(codes: Ints) -> Floats:
    return np.asarray((np.maximum(codes, 1) - 1) / _STEPS_PER_DB)


def antenna_positions_m(sites: Sites) -> Floats:
    return np.column_stack([sites.x_m, sites.y_m, sites.z_m]).astype(np.float64)


def warm_up() -> None:
    """Compiles the radio kernels, or loads them from numba's cache."""
    xyz_m, none = np.zeros((1, 3)), np.zeros(0, np.int64)
    obstacles = index_obstacles(None, None, xyz_m[:, 0], xyz_m[:, 1])
    trace_paths(obstacles, xyz_m[0], xyz_m, 5.0, CLEAR_V)
    roofs_m(obstacles, xyz_m)
    air = Air(xyz_m, np.zeros((1, 1), np.float32), parabolic_antenna(0, 1, 0), 0.0)
    beams = Beams(none, none, xyz_m[:0])
    fill_interference(air, beams, beams, np.zeros((0, 0)))
    fill_access(air, none, 1.0, beams, np.zeros((0, 0)))


@lru_cache(maxsize=1)
def _obstacles(scenario: Scenario) -> Obstacles:
    return scenario_obstacles(scenario, scenario.sites.x_m, scenario.sites.y_m)


def _first_pairs(n_sites: int) -> Ints:
    """(site + 1,) where each row starts in the list of pairs."""
    rows = np.arange(n_sites + 1)
    return rows * (2 * n_sites - rows - 1) // 2


def _arrays(obstacle: Buildings | Surface | None) -> list[Floats]:
    return [] if obstacle is None else [np.atleast_1d(getattr(obstacle, spec.name)) for spec in fields(obstacle)]
