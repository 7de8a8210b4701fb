import cmath
import math

import numpy as np
import pytest
import shapely
from shapely import affinity

from benchmarks.reflections import matched_share
from fdflow.core.errors import FdflowError
from fdflow.models.paper.city.network import build_city, city_from_dataset, city_to_dataset, trace_city
from fdflow.physics.obstacles import Surface
from fdflow.physics.reflections import tracer
from fdflow.physics.reflections.fresnel import MATERIALS, fresnel_coefficients
from fdflow.physics.reflections.scene import build_scene
from fdflow.radio.blocks import count_blocks, geometry_key, trace_block
from fdflow.radio.multipath import own_fade_db
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import load_scenario
from tests.builders import MUNICH, SHARED, needs_shared
from tests.radio.brute_force import all_paths
from tests.radio.scenarios import db, link, make_scenario, table

CONCRETE = complex(5.24, -17.98 * 0.0462 * 5**0.7822 / 5)
GROUND = complex(15 * 5**-0.1, -17.98 * 0.035 * 5**1.63 / 5)
PAIR = {"A": (0, 0, 20), "B": (100, 0, 20)}
WALL = (shapely.box(-50, 30, 150, 40), 60)


def traced(places, buildings=(), bounces=2, settings=None, **fields):
    return trace_city(
        make_scenario(places, buildings, {"propagation.reflections": bounces} | (settings or {}), **fields)
    )


def free_space_db(length_m):
    return 20 * math.log10(0.299792458 / 5 / (4 * math.pi * length_m))


def reflection_db(eta, cosine, polarisation):
    root, weight = cmath.sqrt(eta - 1 + cosine**2), eta if polarisation == "TM" else 1
    return 20 * math.log10(abs((weight * cosine - root) / (weight * cosine + root)))


def level_paths(city):
    """Those that meet no roof and not the ground."""
    return city.paths.take(np.abs(city.paths.departure[:, 2]) < 1e-9)


@pytest.mark.parametrize(
    ("name", "losses_db"), [("concrete", (8.09, 4.15)), ("brick", (9.67, 5.02)), ("glass", (7.32, 3.74))]
)
def test_a_material_loses_the_published_amounts_at_0_and_60_degrees(name, losses_db):
    te, _ = fresnel_coefficients(np.array(MATERIALS[name].permittivity(5.0)), np.array([1.0, 0.5]))
    np.testing.assert_allclose(-2 * db(np.abs(te)), losses_db, atol=0.006)


@pytest.mark.parametrize("distance_m", [30, 100, 2000])
def test_over_bare_ground_there_are_the_two_rays_of_the_two_ray_formula(distance_m):
    city = traced({"A": (0, 0, 25), "B": (distance_m, 0, 10)})
    length_m = math.hypot(distance_m, 35)
    assert db(city.path_gain[0, 1]) == pytest.approx(free_space_db(math.hypot(distance_m, 15)), abs=0.001)
    assert city.paths.bounces.tolist() == [1]
    assert city.paths.gain_db[0] == pytest.approx(free_space_db(length_m) + reflection_db(GROUND, 35 / length_m, "TM"))
    np.testing.assert_allclose(city.paths.bounce_m[0, 0], (distance_m * 25 / 35, 0, 0), atol=1e-3)


def test_one_wall_gives_its_te_reflection_with_its_own_direction_at_each_end():
    paths, length_m = level_paths(traced(PAIR, [WALL])), math.hypot(100, 60)
    assert paths.gain_db == pytest.approx([free_space_db(length_m) + reflection_db(CONCRETE, 60 / length_m, "TE")])
    np.testing.assert_allclose(np.vstack([paths.departure, paths.arrival]) * length_m, [(100, 60, 0), (-100, 60, 0)])


def test_a_corner_gives_each_wall_and_one_path_off_both():
    corner = shapely.union(shapely.box(-50, 30, 150, 40), shapely.box(140, -50, 150, 40))
    paths = level_paths(traced({"A": (0, 0, 20), "B": (100, -10, 20)}, [(corner, 60)]))
    length_m = math.hypot(180, 70)
    both_db = reflection_db(CONCRETE, 70 / length_m, "TE") + reflection_db(CONCRETE, 180 / length_m, "TE")
    assert paths.bounces.tolist() == [1, 1, 2]
    assert paths.gain_db[2] == pytest.approx(free_space_db(length_m) + both_db)


def test_a_roof_reflects_as_tm_and_metal_loses_nothing():
    roof, length_m = (shapely.box(40, -10, 60, 10), 15), math.hypot(100, 10)
    expected_db = free_space_db(length_m) + reflection_db(CONCRETE, 10 / length_m, "TM")
    assert traced(PAIR, [roof]).paths.gain_db == pytest.approx([expected_db])
    metal = level_paths(traced(PAIR, [WALL], settings={"propagation.material": "metal"}))
    assert metal.gain_db == pytest.approx([free_space_db(math.hypot(100, 60))], abs=0.01)


def random_town(seed, n_buildings, names="ABCDE"):
    """Turned boxes that may overlap, one of them with a courtyard and one with a notch, over several grid cells."""
    rng, buildings = np.random.default_rng(seed), []
    for number in range(n_buildings):
        outline = shapely.box(0, 0, *rng.uniform(30, 110, 2))
        outline = outline - [outline.buffer(-10), shapely.box(-1, -1, 20, 20), shapely.Polygon()][min(number, 2)]
        outline = affinity.translate(affinity.rotate(outline, rng.uniform(0, 90)), *rng.uniform(0, 300, 2))
        buildings.append((shapely.reverse(outline) if number % 2 else outline, rng.uniform(5, 45)))
    places = {}
    for name in names:
        x_m, y_m = rng.uniform(0, 380, 2)
        roof_m = max([top_m for outline, top_m in buildings if shapely.contains_xy(outline, x_m, y_m)], default=0)
        places[name] = (x_m, y_m, roof_m + rng.uniform(2, 25))
    return places, buildings


@pytest.mark.parametrize(
    ("seed", "n_buildings", "bounces"), [*((seed, 9, 2) for seed in range(8)), (8, 4, 3), (9, 4, 3)]
)
def test_the_paths_of_a_random_town_are_those_that_trying_every_face_finds(seed, n_buildings, bounces):
    places, buildings = random_town(seed, n_buildings)
    paths, expected = traced(places, buildings, bounces).paths, all_paths(places, buildings, bounces)
    found = sorted(zip(paths.first, paths.second, paths.bounces, paths.length_m, strict=True))
    assert {path[2] for path in expected} == set(range(1, bounces + 1))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_so_are_those_of_many_sites_which_stand_in_each_others_shadows():
    places, buildings = random_town(3, 14, "ABCDEFGHIJKLMNOPQRST")
    paths = traced(places, buildings, 1).paths
    found = sorted(zip(paths.first, paths.second, paths.bounces, paths.length_m, strict=True))
    np.testing.assert_allclose(found, all_paths(places, buildings, 1), atol=1e-3)


def test_no_beam_slips_between_houses_that_join(monkeypatch):
    terrace = [(shapely.box(50, y_m, 60, y_m + 7), 40) for y_m in range(-70, 70, 7)]
    behind = [(shapely.box(x_m, -100, x_m + 10, 100), 40) for x_m in range(300, 3000, 300)]
    scene, lit = (
        build_scene(np.array([(0.0, 0, 10), (0, 20, 20)]), make_scenario(PAIR, terrace + behind).buildings, None, 0.0),
        [],
    )
    monkeypatch.setattr(tracer, "arrive", lambda prisms, search, beams: lit.extend(beams["face"].tolist()) or 0)
    tracer.trace_reflections(scene, np.arange(1), 1, "concrete", [5.0])
    walls = np.array([face for face in lit if face >= 0])
    assert len(walls) >= len(terrace) and (scene.prisms.xy_m[walls, 0] <= 60).all()


@pytest.mark.parametrize("seed", range(3))
def test_paths_are_reciprocal(seed):
    places, buildings = random_town(seed, 12)
    level = {name: (x_m, y_m, 46) for name, (x_m, y_m, _) in places.items()}  # ties go by the order of the sites
    for town in (places, level):
        one, other = traced(town, buildings, 3).paths, traced(dict(reversed(town.items())), buildings, 3).paths
        one, other = (paths.take(np.argsort(paths.length_m)) for paths in (one, other))
        assert len(one) and np.array_equal(one.first, 4 - other.second)
        np.testing.assert_allclose(one.gain_db, other.gain_db, atol=1e-6)
        np.testing.assert_allclose(one.departure, other.arrival, atol=1e-9)


def test_prisms_that_share_a_wall_or_a_roof_give_its_path_once():
    roof = (shapely.box(40, -10, 60, 10), 15)
    twice = traced(PAIR, [WALL, (shapely.box(0, 30, 90, 35), 50), roof, (shapely.box(45, -5, 70, 5), 15)]).paths
    np.testing.assert_allclose(twice.gain_db, traced(PAIR, [WALL, roof]).paths.gain_db)


def test_a_raster_blocks_a_leg_but_reflects_nothing_and_spares_the_wall_that_it_covers():
    top_m = np.zeros((40, 100), np.float32)
    top_m[24:30] = 60  # the wall, a cell too thick
    surface = Surface(top_m, -50.0, -20.0, 2.0)
    assert len(level_paths(traced(PAIR, [WALL], surface=surface))) == 1
    assert len(level_paths(traced(PAIR, surface=surface))) == 0
    top_m[15:20, 35:40] = 25  # a tree on the first leg
    assert len(level_paths(traced(PAIR, [WALL], surface=surface))) == 0


def antenna_db(aim, towards):
    off_deg = np.degrees(np.arccos(np.clip(aim @ towards / np.linalg.norm(aim) / np.linalg.norm(towards), -1, 1)))
    return 13 - min(12 * (off_deg / 15) ** 2, 25)


def test_interference_sums_every_path_through_both_antennas_but_the_signal_takes_the_direct_one():
    places, buildings = random_town(1, 9)
    settings = {"links.max_length_m": 1000, "access.subchannels": 1}
    city, plain = traced(places, buildings, 2, settings), traced(places, buildings, 0, settings)
    xyz_m, links, paths = city.path_model.xyz_m, np.arange(city.n_links), city.paths
    aim = xyz_m[city.link_to] - xyz_m[city.link_from]
    added, added_access = np.zeros((city.n_links, city.n_links)), np.zeros((city.n_sites, city.n_links))
    for one, other, gain_db, leaving, arriving in [
        *zip(paths.first, paths.second, paths.gain_db, paths.departure, paths.arrival, strict=True),
        *zip(paths.second, paths.first, paths.gain_db, paths.arrival, paths.departure, strict=True),
    ]:
        for source in links[city.link_from == one]:
            arriving_db = antenna_db(aim[source], leaving) + gain_db
            added_access[other, source] += 10 ** (arriving_db / 10)
            for victim in links[(city.link_to == other) & (links != source)]:
                added[victim, source] += 10 ** ((arriving_db + antenna_db(-aim[victim], arriving)) / 10)
    assert added.any() and np.array_equal(city.desired_gain, plain.desired_gain)
    expected = plain.interference_block(links, links)[..., 0] + added
    np.testing.assert_allclose(city.interference_block(links, links)[..., 0], expected, rtol=1e-6)
    expected = plain.access_block(np.arange(5), links)[..., 0] + added_access
    np.testing.assert_allclose(city.access_block(np.arange(5), links)[..., 0], expected, rtol=1e-6)


def test_a_reflection_bears_gas_and_the_law_of_distance_and_a_given_gain_replaces_it():
    settings = {"radio.frequency_ghz": 60}
    plain = traced(PAIR, settings=settings).paths
    gas = traced(PAIR, settings=settings | {"propagation.gas": True}).paths
    assert plain.gain_db - gas.gain_db == pytest.approx(14.78e-3 * plain.length_m, abs=0.01)
    plain, winner = (
        traced(PAIR, settings={"propagation.line_of_sight": law}).paths for law in ("free-space", "winner-b5a")
    )
    length_m = float(plain.length_m[0])
    assert winner.gain_db - plain.gain_db == pytest.approx(
        -23.5 * math.log10(length_m) - 42.5 - free_space_db(length_m)
    )
    assert not len(traced(PAIR, path_gains=table((0, 1, -90))).paths)


def test_a_links_own_fade_is_its_reflection_in_the_opposite_phase():
    city, length_m = traced({"A": (0, 0, 5), "B": (300, 0, 5)}), math.hypot(300, 10)
    off_axis_db = 2 * 12 * (math.degrees(math.atan(10 / 300)) / 15) ** 2
    share_db = free_space_db(length_m) - free_space_db(300) + reflection_db(GROUND, 10 / length_m, "TM") - off_axis_db
    assert own_fade_db(city, link(city, "A>B")) == pytest.approx(-20 * math.log10(1 - 10 ** (share_db / 20)), abs=0.01)


def test_a_stored_city_has_the_same_paths_and_misses_no_block():
    places, buildings = random_town(2, 9)
    scenario = make_scenario(places, buildings, {"propagation.reflections": 2})
    blocks = [trace_block(scenario, index) for index in range(count_blocks(scenario))]
    city = build_city(scenario, blocks)
    assert np.array_equal(city_from_dataset(city_to_dataset(city), blocks[::-1]).paths.gain_db, city.paths.gain_db)
    with pytest.raises(FdflowError, match="have not been traced"):
        city_from_dataset(city_to_dataset(city), blocks[:-1])
    changes = [{"propagation.reflections": count} for count in range(3)]
    changes.append({"propagation.reflections": 2, "propagation.material": "glass"})
    assert len({geometry_key(make_scenario(places, buildings, settings)) for settings in changes}) == len(changes)


@needs_shared
def test_nine_tenths_of_a_ray_tracers_reflected_power_in_munich_is_matched_within_3_db():
    scenario = load_scenario(MUNICH)
    theirs = with_paths(scenario, str(SHARED / "traced" / "munich-paths.csv.gz")).paths
    assert matched_share(trace_city(scenario).paths, theirs.take(np.isin(theirs.bounces, (1, 2)))) > 0.9
