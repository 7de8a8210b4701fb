"""Which links rest on a height that no file states."""

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.tracing import CURVED_FROM_M
from fdflow.scenario.model import Scenario


def guessed_heights(scenario: Scenario, senders: Ints, receivers: Ints) -> list[str]:
    """For each link, those of "antenna", "building" and "terrain" whose height was guessed; empty for none."""
    xy_m, guessed = np.column_stack([scenario.sites.x_m, scenario.sites.y_m]), scenario.guesses.sites
    ends_m = np.stack([xy_m[senders], xy_m[receivers]], axis=1)
    kinds = {
        "antenna": np.isin(senders, guessed) | np.isin(receivers, guessed),
        "building": _cross_guessed_buildings(scenario, ends_m),
        "terrain": np.array([_crosses_unknown_ground(scenario, *ends) for ends in ends_m]),
    }
    return [" and ".join(kind for kind, marks in kinds.items() if marks[link]) for link in range(len(senders))]


def _cross_guessed_buildings(scenario: Scenario, ends_m: Floats) -> Bools:
    crosses = np.zeros(len(ends_m), bool)
    if scenario.buildings and len(scenario.guesses.buildings) and len(ends_m):
        index = shapely.STRtree(scenario.buildings.outlines()[scenario.guesses.buildings])
        crosses[index.query(np.asarray(shapely.linestrings(ends_m)), predicate="intersects")[0]] = True
    return crosses


def _crosses_unknown_ground(scenario: Scenario, start_m: Floats, end_m: Floats) -> bool:
    """A raster's voids and what lies beyond it; without a raster, the level earth under a long path."""
    run_m, surface = float(np.hypot(*(end_m - start_m))), scenario.surface
    if surface is None:
        return run_m > CURVED_FROM_M
    points_m = np.linspace(start_m, end_m, 2 + int(2 * run_m / surface.cell_m))
    cells = ((points_m[:, ::-1] - (surface.south_m, surface.west_m)) // surface.cell_m).astype(np.int64)
    if ((cells < 0) | (cells >= surface.top_m.shape)).any() or np.isnan(surface.top_m[*cells.T]).any():
        return True
    flat = np.ravel_multi_index(tuple(cells.T), surface.top_m.shape)
    return bool((np.searchsorted(scenario.guesses.cells.ravel(), flat, side="right") % 2).any())
