"""A city with a near field lists its strong reflections by tile, and bounds the faint ones."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fdflow.models.paper.city.network import build_city, city_from_dataset, city_to_dataset, trace_city
from fdflow.physics.paths import PathList, pair_keys
from fdflow.physics.propagation import free_space_db, from_db
from fdflow.radio.far import pairs, tiled_paths
from fdflow.radio.far.reflections import least_reflection_bytes
from fdflow.radio.media import trace_here
from fdflow.radio.multipath import own_fade_db
from fdflow.scenario.overrides import apply_overrides
from tests.radio.scenarios import make_scenario, table
from tests.radio.test_far_field import random_city, without_far_direct_paths


def all_listed(city):
    return in_order(PathList.joined(list(city.paths.parts())))


def in_order(paths):
    return paths.take(np.lexsort((paths.gain_db.round(2), paths.length_m, paths.pair_keys())))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(pairs, "_SITES_PER_BLOCK", 8)
    monkeypatch.setattr(pairs, "_SOURCES_PER_TILE", 4)


@cache
def whole_city(bounces=2):
    scenario, _ = random_city(6, settings={"propagation.reflections": bounces, "links.max_length_m": 50})
    return scenario, float(np.ptp(scenario.sites.x_m)) / 5, trace_city(scenario)


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_is_never_below_what_the_faint_reflections_bring(seed, monkeypatch):
    """One source at a time, and no far direct path, leave no excess to hide behind."""
    scenario, radius_m = random_city(seed, 40, {"propagation.reflections": 2, "links.max_length_m": 50})
    near, random = trace_city(scenario, radius_m), np.random.default_rng(seed)
    every = replace(near, paths=near.with_every_pair(scenario).paths)
    links, cells = np.arange(near.n_links), np.arange(near.n_sites)
    listed, exact = (
        np.vstack([city.interference_block(links, links), city.access_block(cells, links)])[:, :, 0]
        for city in (near, every)
    )
    without_far_direct_paths(monkeypatch)
    assert (exact > listed).any()
    for sources in (*random.choice(links, (2, 1)), links):
        power_w = 10 ** random.uniform(-6, 0, (len(sources), 1)) * near.is_access
        far_w = np.vstack(
            [near.far_interference_w(links, sources, power_w), near.far_access_w(cells, sources, power_w)]
        )
        held_w, exact_w = listed[:, sources] @ power_w[:, 0], exact[:, sources] @ power_w[:, 0]
        assert (held_w + far_w[:, 0] >= exact_w * (1 - 1e-12)).all()
    if seed in (0, 3, 5, 6):  # their beams are much wider than a degree
        assert far_w[:, 0].sum() < 1.5 * (exact_w - held_w).sum()


def test_exposure_has_the_faint_reflections_by_the_direction_in_which_they_arrive(monkeypatch):
    scenario, radius_m, whole = whole_city()
    near, sites = trace_city(scenario, radius_m), np.arange(whole.n_sites)
    expected = np.zeros((180, len(sites)))
    for sign, arriving in ((1, whole.medium.arrivals_at(sites)), (-1, near.medium.arrivals_at(sites))):
        azimuth_bin = np.floor(np.degrees(np.angle(arriving.towards[:, :2] @ (1, 1j))) / 2).astype(int)
        np.add.at(expected, (azimuth_bin, arriving.site), sign * arriving.gain)
    without_far_direct_paths(monkeypatch)
    gain = np.array(list(near.medium.near_field.far_bound.gain_by_azimuth(sites)))
    np.testing.assert_allclose(gain, expected * from_db(0.125), rtol=0.031, atol=1e-3 * expected.max())


@pytest.mark.parametrize("bounces", [1, 2, 3])
def test_tracing_the_far_field_lists_every_reflection_of_the_whole_city(bounces, small_blocks):
    scenario, radius_m, whole = whole_city(bounces)
    found, expected = all_listed(trace_city(scenario, radius_m).with_every_pair(scenario)), in_order(whole.paths)
    assert expected.bounces.max() == bounces
    for name in ("first", "second", "bounces", "length_m", "gain_db", "departure", "arrival"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)
    np.testing.assert_allclose(found.bounce_m[:, :bounces], expected.bounce_m, atol=0.01)


def test_strong_reflections_and_a_links_own_are_listed_and_a_given_gain_replaces_them(small_blocks):
    scenario, radius_m, whole = whole_city()
    paths, links = in_order(whole.paths), np.arange(whole.n_links)
    near = trace_city(scenario, radius_m)
    is_close = np.hypot(*(whole.medium.xyz_m[paths.first] - whole.medium.xyz_m[paths.second])[:, :2].T) <= 50
    is_own = np.isin(paths.pair_keys(), pair_keys(whole.link_from, whole.link_to))
    is_listed = is_close | is_own | (paths.gain_db >= -free_space_db(radius_m, 5.0))
    assert 0 < is_listed.mean() < 0.5
    np.testing.assert_allclose(all_listed(near).gain_db, paths.gain_db[is_listed], atol=1e-5)
    np.testing.assert_allclose(own_fade_db(near, links), own_fade_db(whole, links), atol=1e-3)
    first, second = paths.first[is_listed][0], paths.second[is_listed][0]
    given = trace_city(replace(scenario, path_gains=table((second, first, -90))), radius_m)
    assert len(given.paths) == is_listed.sum() - (paths.pair_keys()[is_listed] == pair_keys(first, second)).sum()


def test_a_near_field_that_covers_the_city_lists_all():
    scenario, radius_m, whole = whole_city()
    assert len(trace_city(scenario, 20 * radius_m).paths) == len(whole.paths)


@pytest.mark.parametrize(("radius_m", "has_faint"), [(150.0, True), (5000.0, False)])
def test_open_ground_takes_no_less_memory_than_is_foretold(radius_m, has_faint):
    places = {f"S{index}": (100.0 * (index % 5), 100.0 * (index // 5), 20) for index in range(25)}
    scenario = make_scenario(places, settings={"propagation.reflections": 2, "links.max_length_m": 120})
    tile = trace_here(scenario, radius_m)[1].read_reflections(0)
    assert (tile.sizes["faint"] > 0) == has_faint and tile.sizes["faint"] + tile.sizes["path"] == 300
    assert 0.3 * tile.nbytes < least_reflection_bytes(scenario, radius_m) < tile.nbytes + 8 * tile.sizes["path"]
    assert least_reflection_bytes(whole_city()[0], radius_m) == 0


def test_a_part_reads_only_its_own_tiles_and_few_are_held(small_blocks, monkeypatch):
    scenario, radius_m, _ = whole_city()
    blocks, near = trace_here(scenario, radius_m)
    built, read = build_city(scenario, blocks, near), []
    counting = near._replace(read_reflections=lambda tile: read.append(tile) or near.read_reflections(tile))
    city, layout = city_from_dataset(city_to_dataset(built), [], counting), built.medium.near_field.pairs
    assert read == []
    part, listed = city.medium.among(layout.blocks[2]), all_listed(built)
    assert read == list(layout.tiles_of(2))
    assert len(part.paths) == np.isin([listed.first, listed.second], layout.blocks[2]).all(axis=0).sum() > 0

    monkeypatch.setattr(tiled_paths, "_MOST_HELD_PATHS", 0)
    monkeypatch.setattr(tiled_paths.ReflectionTiles, "_most_heard_blocks", 0)
    links = np.arange(city.n_links)
    expected = built.interference_block(links, links)
    for _ in range(2):
        np.testing.assert_array_equal(city.interference_block(links, links), expected)
    assert read.count(layout.tiles_of(2)[0]) > 1


def test_each_site_hears_the_listed_paths_of_other_blocks(small_blocks):
    scenario, radius_m, _ = whole_city()
    city = trace_city(scenario, radius_m)
    listed = all_listed(city)
    for site in range(city.n_sites):
        arriving = city.medium.arrivals_at(np.array([site]))
        expected_db = listed.gain_db[(listed.first == site) | (listed.second == site)]
        np.testing.assert_allclose(np.sort(city.paths.take(arriving.path).gain_db), np.sort(expected_db))
        assert np.isin(arriving.far_site, city.medium.heard_sites(np.array([site]))).all()


def test_a_city_that_has_read_its_tiles_needs_their_source_no_more():
    scenario, radius_m, _ = whole_city()
    blocks, near = trace_here(scenario, radius_m)
    city = build_city(scenario, blocks, near._replace(read_reflections=lambda tile: near.read_reflections(tile)))
    city.medium.near_field.read_all()
    assert len(pickle.loads(pickle.dumps(city)).paths) == len(city.paths) > 0


def test_tiles_are_not_lent_to_a_scenario_in_which_other_paths_are_faint():
    scenario, radius_m, _ = whole_city()
    changes = [{}, {"links.max_length_m": 60}, {"propagation.gas": True}, {"propagation.line_of_sight": "winner-b5a"}]
    assert len({pairs.near_field_key(apply_overrides(scenario, change), radius_m) for change in changes}) == 4
