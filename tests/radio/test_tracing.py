"""The tracer against a slow way of finding the same edge: cut the path with every outline, and sample each piece."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from fdflow.physics.obstacles import Surface
from fdflow.physics.propagation import CLEAR_V
from fdflow.physics.tracing import trace_paths
from fdflow.radio.blocks import geometry_key
from fdflow.scenario.load import load_scenario
from fdflow.scenario.model import antenna_positions_m, scenario_obstacles
from tests.builders import MUNICH
from tests.radio.scenarios import make_scenario, wall

ANY_V = -1e9


def slow_worst_v(outlines, tops_m, start, end):
    path = shapely.LineString([start[:2], end[:2]])
    crossed = np.flatnonzero(shapely.intersects(outlines, path))
    pieces, owners = shapely.get_parts(shapely.intersection(outlines[crossed], path), return_index=True)
    worst, length_m = ANY_V, np.linalg.norm(end - start)
    for piece, top_m in zip(pieces, tops_m[crossed[owners]], strict=True):
        ends = np.hypot(*(shapely.get_coordinates(piece) - start[:2]).T) / path.length
        t = np.linspace(ends.min(), ends.max(), 400).clip(1e-9, 1 - 1e-9)
        above_m = top_m + t * (1 - t) * path.length**2 / 17e6 - (start[2] + t * (end[2] - start[2]))
        worst = max(worst, (above_m * np.sqrt(2 / 0.0599584916 * (1 / t + 1 / (1 - t)) / length_m)).max())
    return worst


def traced_v(scenario, least_v=ANY_V, start=0):
    xyz_m = antenna_positions_m(scenario.sites)
    obstacles = scenario_obstacles(scenario, scenario.sites.x_m, scenario.sites.y_m)
    return np.delete(trace_paths(obstacles, xyz_m[start], xyz_m, 5.0, least_v)[:, 0], start)


@pytest.mark.parametrize("start", [0, 47, 119])
def test_the_worst_edge_in_munich_is_the_one_that_the_slow_way_finds(start):
    scenario = load_scenario(MUNICH)
    buildings, xyz_m = scenario.buildings, antenna_positions_m(scenario.sites)
    offsets = (buildings.ring_offsets, buildings.building_offsets)
    outlines = shapely.from_ragged_array(shapely.GeometryType.POLYGON, buildings.xy_m, offsets)
    expected = np.array(
        [slow_worst_v(outlines, buildings.top_m, xyz_m[start], end) for end in np.delete(xyz_m, start, 0)]
    )
    assert (expected > 0).any() and (expected < CLEAR_V).any()
    assert traced_v(scenario, start=start) == pytest.approx(expected, abs=1e-3)
    assert traced_v(scenario, CLEAR_V, start) == pytest.approx(expected.clip(min=CLEAR_V), abs=1e-3)


def test_a_raster_is_traced_as_one_prism_for_each_known_cell_but_the_antennas_own():
    random = np.random.default_rng(1)
    top_m = random.gamma(2, 4, (30, 40)).astype(np.float32)
    top_m[random.random(top_m.shape) < 0.2] = np.nan
    places = random.uniform((-150, -100, 10), (650, 500, 40), (40, 3))  # some are beyond the raster
    places[0], places[1], places[2] = (200, 200, 30), (200, 450, 25), (600, 200, 25)
    scenario = make_scenario(dict(enumerate(places)), surface=Surface(top_m, -31.0, 17.0, 13.0))
    rows, columns = np.nonzero(~np.isnan(top_m))
    cells = shapely.box(13 * columns - 31, 13 * rows + 17, 13 * columns - 18, 13 * rows + 30)
    expected = []
    for end in places[1:]:
        others = ~shapely.intersects(cells, shapely.MultiPoint([places[0, :2], end[:2]]))
        expected.append(slow_worst_v(cells[others], top_m[rows, columns][others].astype(float), places[0], end))
    assert traced_v(scenario) == pytest.approx(expected, abs=1e-3)


def test_the_higher_of_a_building_and_the_raster_counts():
    places, surface = {"A": (0, 0, 20), "B": (1000, 0, 20)}, Surface(np.full((1, 1), 20, np.float32), 495, -5, 10)
    bulge_v = 500**2 / 17e6 * np.sqrt(2) / 3.8716
    assert traced_v(make_scenario(places, [wall(500, 10)], surface=surface)) == pytest.approx(bulge_v, abs=1e-4)
    higher = make_scenario(places, [wall(500, 23.8716)], surface=surface)
    assert traced_v(higher) == pytest.approx(np.sqrt(2) + bulge_v, abs=1e-4)


def test_a_wide_roof_can_reach_into_the_fresnel_zone_where_its_walls_do_not():
    places = {"A": (0, 0, 21), "B": (1000, 0, 21)}
    roof = shapely.box(5, -50, 995, 50)
    assert traced_v(make_scenario(places, [(roof, 20)])) > CLEAR_V
    assert traced_v(make_scenario(places, [(roof - shapely.box(10, -40, 990, 40), 20)])) < CLEAR_V


def test_an_antennas_own_roof_hides_the_street_below():
    tower = (shapely.box(-20, -20, 20, 20), 50)
    below, level = traced_v(make_scenario({"A": (0, 0, 53), "B": (60, 0, 5), "C": (60, 0, 53)}, [tower]))
    assert below > 0 and level < CLEAR_V


def test_a_path_through_the_corners_of_a_building_is_cut():
    assert traced_v(make_scenario({"A": (0, 0, 10), "B": (256, 256, 10)}, [(shapely.box(100, 100, 128, 128), 30)])) > 0


def test_the_earth_gets_in_the_way_of_a_long_path():
    places = {"A": (0, 0, 40), "B": (40_000, 0, 40)}
    assert traced_v(make_scenario(places, [wall(20_000, 40 - 20_000**2 / 17e6)])) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("far_end", [(45_000, 0, 10), (20_000, 9_000, 90), (3_100, 0, 2), (8_000, 0, 300)])
def test_the_bare_earth_is_traced_like_a_level_plain(far_end):
    places = np.array([(0, 0, 10), far_end], float)
    plain = np.array([shapely.box(-10, -10, 50_000, 50_000)])
    expected = slow_worst_v(plain, np.zeros(1), *places)
    assert traced_v(make_scenario(dict(enumerate(places)))) == pytest.approx(expected, abs=2e-3)


def test_the_earth_lies_at_the_lowest_ground_and_only_long_paths_meet_it():
    def on_ground(far_m, *ground_m):
        scenario = make_scenario({"A": (0, 0, 1), "B": (far_m, 0, 1), "C": (9, 9, 1)})
        return replace(scenario, sites=replace(scenario.sites, ground_m=np.array(ground_m, float)))

    plateau, hilltops = on_ground(30_000, 500, 500, 500), on_ground(30_000, 500, 500, 400)
    assert traced_v(plateau)[0] > 0 and traced_v(hilltops)[0] < CLEAR_V
    assert traced_v(on_ground(2_900, 0, 0, 0))[0] == ANY_V
    lower = replace(plateau.sites, ground_m=plateau.sites.ground_m - 50, height_m=plateau.sites.height_m + 50)
    assert geometry_key(replace(plateau, sites=lower)) != geometry_key(plateau)
