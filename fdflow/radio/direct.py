"""Tracing the direct path of every pair of sites.

Pairs are listed row by row: site 0 with all later sites, then site 1 with all later ones, and so on. Each gets a
16-bit obstruction code: 0 for a clear path, or else 1 plus its knife-edge loss in steps, rounded down. With
several frequencies it gets one for each.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import FdflowError
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.propagation import CLEAR_V, knife_edge_db
from fdflow.physics.tracing import roofs_m, trace_paths
from fdflow.scenario.model import Scenario, antenna_positions_m, frequencies_ghz

_STEPS_PER_DB = 512
_PAIRS_PER_BLOCK = 1_000_000


def count_direct_blocks(scenario: Scenario) -> int:
    return max(2, math.ceil(math.comb(len(scenario.sites.ids), 2) / _PAIRS_PER_BLOCK))


def trace_direct(scenario: Scenario, index: int, obstacles: Obstacles) -> xr.Dataset:
    """The obstruction codes of one range of rows."""
    carriers_ghz = frequencies_ghz(scenario)
    xyz_m = antenna_positions_m(scenario.sites)
    first_pair = _first_pairs(len(xyz_m))
    borders = np.linspace(0, first_pair[-1], count_direct_blocks(scenario) + 1)
    first_row, end_row = np.searchsorted(first_pair, borders[index : index + 2])
    buried = roofs_m(obstacles, xyz_m) >= xyz_m[:, 2]
    codes: list[Ints] = [np.zeros((len(carriers_ghz), 0), np.uint16)]
    for row in range(first_row, end_row):
        edges = trace_paths(obstacles, xyz_m[row], xyz_m[row + 1 :], carriers_ghz[0], CLEAR_V)
        codes.append(obstruction_codes(_v_scale(carriers_ghz) * edges[:, 0], buried[row] | buried[row + 1 :]))
    rows = {"first_row": int(first_row), "end_row": int(end_row)}
    block = xr.Dataset({"obstruction": (("frequency", "pair"), np.concatenate(codes, axis=1))}, attrs=rows)
    return block if len(carriers_ghz) > 1 else block.squeeze("frequency")


def trace_pairs(obstacles: Obstacles, xyz_m: Floats, first: Ints, second: Ints, carriers_ghz: Sequence[float]) -> Ints:
    """(frequency, pair) the obstruction codes of any pairs, each given with its lower site first."""
    is_end, buried = np.zeros((2, len(xyz_m)), bool)
    is_end[first] = is_end[second] = True
    buried[is_end] = roofs_m(obstacles, xyz_m[is_end]) >= xyz_m[is_end, 2]
    edges = trace_paths(obstacles, xyz_m[first], xyz_m[second], carriers_ghz[0], CLEAR_V)
    return obstruction_codes(_v_scale(carriers_ghz) * edges[:, 0], buried[first] | buried[second])


def _v_scale(carriers_ghz: Sequence[float]) -> Floats:
    """(frequency, 1), for rising frequencies. Every edge's v grows with the root of the frequency.

    So the worst edge is the same at all, and a path that is clear at the lowest is clear at the rest: it is traced at
    the lowest alone.
    """
    return np.asarray(np.sqrt(np.array(carriers_ghz) / carriers_ghz[0])[:, None])


def read_rows(blocks: Iterable[xr.Dataset], n_sites: int) -> Iterator[tuple[int, Ints]]:
    """Each site with the codes, (frequency, later site), of its direct paths. The blocks may come in any order."""
    first_pair = _first_pairs(n_sites)
    times_seen = np.zeros(n_sites, np.int64)
    for block in blocks:
        first_row, end_row = block.attrs["first_row"], block.attrs["end_row"]
        codes = np.atleast_2d(block["obstruction"].values)
        if end_row > n_sites or codes.shape[1] != first_pair[end_row] - first_pair[first_row]:
            raise FdflowError("The traced paths belong to another list of sites. Plan into a new folder.")
        times_seen[first_row:end_row] += 1
        starts = first_pair - first_pair[first_row]
        yield from ((row, codes[:, starts[row] : starts[row + 1]]) for row in range(first_row, end_row))
    if (times_seen[:-1] != 1).any():
        raise FdflowError("Some paths between sites have not been traced. Run the same command again.")


def obstruction_codes(v: Floats, is_buried: Bools) -> Ints:
    """A path from an antenna that is not above its roof is never clear, even if it passes over every wall."""
    codes = np.minimum(1 + knife_edge_db(v) * _STEPS_PER_DB, np.iinfo(np.uint16).max)
    return np.where((v > CLEAR_V) | is_buried, codes, 0).astype(np.uint16)


def diffraction_db(codes: Ints) -> Floats:
    return np.asarray((np.maximum(codes, 1) - 1) / _STEPS_PER_DB)


def _first_pairs(n_sites: int) -> Ints:
    """(site + 1,) where each row starts in the list of pairs."""
    rows = np.arange(n_sites + 1)
    return rows * (2 * n_sites - rows - 1) // 2
