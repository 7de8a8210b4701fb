"""What a wanted signal loses to obstacles beyond the single knife edge of its path gain.

Interference keeps that single edge, at the usual k and with no assumed clutter, so it is never understated.
"""

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.diffraction.bullington import bullington_db, crossing_v, steepest_rise_m
from fdflow.physics.diffraction.smooth_earth import smooth_earth_db
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.paths import pair_keys
from fdflow.physics.propagation import CLEAR_V, USUAL_K, knife_edge_db
from fdflow.physics.tracing import CURVED_FROM_M, trace_paths
from fdflow.radio.blocks import city_obstacles
from fdflow.scenario.model import LinkTable, Scenario, antenna_positions_m
from fdflow.scenario.terrain.roofs import raster_tops_m
from fdflow.scenario.terrain.sight import Sight, assumed_clutter_m, further_tests, least_k_factor

_PAIRS_AT_ONCE = 4096
_GROUND_SAMPLES = 129  # enough to fit a straight line to a path's ground; its edges are traced exactly


def extra_diffraction_db(scenario: Scenario, first: Ints, second: Ints, frequency_ghz: float) -> tuple[Floats, Floats]:
    """For each candidate pair of sites, the further loss at the usual k, and what the least k adds to that.

    The first is infinite where assumed clutter rules a pair out, and the second where the least k does. Neither rules
    out a pair that is listed as allowed or built. Any other must be clear at the usual k, as candidates are.
    """
    usual_db, low_k_db = np.zeros((2, len(first)))
    if scenario.paths is not None:
        return usual_db, low_k_db
    xyz_m, x_m, y_m = antenna_positions_m(scenario.sites), scenario.sites.x_m, scenario.sites.y_m
    is_listed = is_in(scenario.built_or_required, first, second) | (scenario.allowed is not None)
    may_lose = (is_listed & scenario.settings.propagation.all_edges) | (assumed_clutter_m(scenario) > 0)
    if least_k_factor(scenario) is not None:
        may_lose |= np.hypot(x_m[first] - x_m[second], y_m[first] - y_m[second]) > CURVED_FROM_M
    rows = np.flatnonzero(may_lose)
    rows = rows[~is_in(scenario.path_gains, first[rows], second[rows])]
    if not len(rows):
        return usual_db, low_k_db
    sight = Sight(city_obstacles(scenario), frequency_ghz, further_tests(scenario))
    for part in np.array_split(rows, 1 + len(rows) // _PAIRS_AT_ONCE):
        starts_m, ends_m = xyz_m[np.minimum(first[part], second[part])], xyz_m[np.maximum(first[part], second[part])]
        usual_db[part], low_k_db[part] = beyond_one_edge_db(scenario, sight, starts_m, ends_m)
        for test in sight.further:
            fails = sight.edges(starts_m, ends_m, test, test.clear_v)[:, 0] > test.clear_v
            (usual_db if test.k_factor == USUAL_K else low_k_db)[part[fails & ~is_listed[part]]] = np.inf
    return usual_db, low_k_db


def beyond_one_edge_db(scenario: Scenario, sight: Sight, starts_m: Floats, ends_m: Floats) -> tuple[Floats, Floats]:
    """The two losses of `extra_diffraction_db` for antennas at any places, (path, 3). No path is ruled out."""
    models, (usual_db, low_k_db) = scenario.settings.propagation, np.zeros((2, len(ends_m)))
    if models.obstructed != "knife-edge":
        return usual_db, low_k_db
    one_edge_db, loss_db = _losses_db(sight, starts_m, ends_m, USUAL_K, models.all_edges)
    if (k_factor := least_k_factor(scenario)) is not None:
        is_long = np.hypot(*(ends_m - starts_m)[:, :2].T) > CURVED_FROM_M
        _, at_low_k_db = _losses_db(sight, starts_m[is_long], ends_m[is_long], k_factor, models.all_edges)
        low_k_db[is_long] = (at_low_k_db - loss_db[is_long]).clip(min=0)
    return loss_db - one_edge_db, low_k_db


def _losses_db(
    sight: Sight, starts_m: Floats, ends_m: Floats, k_factor: float, all_edges: bool
) -> tuple[Floats, Floats]:
    """That of the worst edge alone, and that which the wanted signal bears, which is never less."""
    obstacles, frequency_ghz = sight.obstacles, sight.frequency_ghz
    v = trace_paths(obstacles, starts_m, ends_m, frequency_ghz, CLEAR_V, k_factor)[:, 0]
    one_edge_db, loss_db = knife_edge_db(v), knife_edge_db(v)
    if all_edges and (loses := one_edge_db > 0).any():
        starts_m, ends_m, v = starts_m[loses], ends_m[loses], v[loses]
        run_m, is_cut = np.hypot(*(ends_m - starts_m)[:, :2].T), v > 0
        first_rise_m = steepest_rise_m(obstacles, starts_m[is_cut], ends_m[is_cut], k_factor)
        second_rise_m = steepest_rise_m(obstacles, ends_m[is_cut], starts_m[is_cut], k_factor)
        v[is_cut] = np.maximum(v[is_cut], crossing_v(first_rise_m, second_rise_m, run_m[is_cut], frequency_ghz))
        antennas_m = np.column_stack([starts_m[:, 2], ends_m[:, 2]])
        earth_db = smooth_earth_db(_ground_m(obstacles, starts_m, ends_m), antennas_m, run_m, frequency_ghz, k_factor)
        loss_db[loses] = bullington_db(v, run_m) + earth_db
    return one_edge_db, loss_db


def _ground_m(obstacles: Obstacles, starts_m: Floats, ends_m: Floats) -> Floats:
    """(path, place) the raster along each path, or the level earth where there is none."""
    points_m = np.linspace(starts_m, ends_m, _GROUND_SAMPLES, axis=1)
    return np.fmax(raster_tops_m(obstacles, points_m.reshape(-1, 3)), obstacles.earth_m).reshape(points_m.shape[:2])


def is_in(table: LinkTable, first: Ints, second: Ints) -> Bools:
    """In either direction."""
    if not len(table.senders):
        return np.zeros(len(first), bool)
    return np.isin(pair_keys(first, second), pair_keys(table.senders, table.receivers))
