"""A building with an underside, from 40 to 46 m, across the middle of a path."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from fdflow.models.paper.city.network import trace_city
from fdflow.physics.propagation import fresnel_radius_m
from fdflow.physics.tracing import roofs_m, trace_paths
from fdflow.scenario.model import scenario_obstacles
from tests.radio.scenarios import make_scenario

BRIDGE = (shapely.box(49.999, -100, 50.001, 100), 46)
DECK = (shapely.box(-10, -10, 110, 10), 46)


def raised(places, bridge, *others, bounces=0):
    scenario = make_scenario(places, [bridge, *others], {"propagation.reflections": bounces})
    underside_m = np.array([40.0] + [-np.inf] * len(others))
    return replace(scenario, buildings=replace(scenario.buildings, underside_m=underside_m))


def worst_v(bridge, start_m, end_m):
    obstacles = obstacles_of(bridge)
    return trace_paths(obstacles, np.array([0.0, 0, start_m]), np.array([[100.0, 0, end_m]]), 5.0, -1e9)[0, 0]


def obstacles_of(bridge):
    scenario = raised({"A": (0, 0, 9), "B": (100, 0, 9)}, bridge)
    return scenario_obstacles(scenario, scenario.sites.x_m, scenario.sites.y_m)


@pytest.mark.parametrize(("ray_m", "blocked_by_m"), [(9, -31), (39.5, -0.5), (41, 1), (44, 2), (50, -4)])
def test_the_nearer_of_its_top_and_its_underside_is_the_edge(ray_m, blocked_by_m):
    expected_v = math.sqrt(2) * blocked_by_m / fresnel_radius_m(50, 50, 5.0)
    assert worst_v(BRIDGE, ray_m, ray_m) == pytest.approx(expected_v, abs=0.01)


@pytest.mark.parametrize("deck", [DECK, (shapely.box(10, -10, 90, 10), 46)])
def test_a_ray_from_under_it_to_over_it_is_cut(deck):
    assert worst_v(deck, 20, 70) > 0


def test_an_antenna_under_it_is_in_the_open():
    points_m = np.array([[20.0, 0, 9], [20, 0, 43], [20, 0, 50]])
    assert roofs_m(obstacles_of(DECK), points_m).tolist() == [-np.inf, 46, 46]


def test_a_reflection_passes_under_it_and_none_comes_from_the_air_beneath():
    bridge, wall = (shapely.box(-50, 15, 150, 20), 46), (shapely.box(-50, 30, 150, 40), 30)
    paths = trace_city(raised({"A": (0, 0, 20), "B": (100, 0, 20)}, bridge, wall, bounces=1)).paths
    np.testing.assert_allclose(paths.bounce_m[paths.bounce_m[:, 0, 2] > 0, 0], [(50, 30, 20)])
