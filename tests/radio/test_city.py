from dataclasses import fields

import numpy as np
import pytest
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fdflow.core.errors import InputError
from fdflow.models.paper.city.network import build_city, city_from_dataset, city_to_dataset, trace_city
from fdflow.models.paper.network import Network
from fdflow.physics.antenna import AntennaPattern
from fdflow.radio.blocks import count_blocks, trace_block
from fdflow.scenario.load import load_scenario
from fdflow.store.run_store import RunStore
from tests.builders import MUNICH, SHARED, needs_shared
from tests.radio.scenarios import db, link, link_names, make_scenario, table, wall

PAIR = {"A": (0, 0, 20), "B": (100, 0, 20)}
MID_RADIUS_M = 1.22432  # of the first Fresnel zone, half-way along 100 m at 5 GHz


@pytest.mark.parametrize(("clear_share", "expected"), [(0.61, {"A>B", "B>A"}), (0.59, set())])
def test_a_candidate_has_60_percent_of_its_fresnel_zone_clear(clear_share, expected):
    assert link_names(trace_city(make_scenario(PAIR, [wall(50, 20 - clear_share * MID_RADIUS_M)]))) == expected


def test_the_length_limit_counts_height():
    city = trace_city(make_scenario({"A": (0, 0, 10), "B": (300, 0, 10), "C": (-299, 0, 50)}))
    assert link_names(city) == {"A>B", "B>A"}
    assert city.length_m == pytest.approx([300, 300])


@pytest.mark.parametrize("roof_m", [20, 20.5])
def test_an_antenna_that_is_not_above_its_roof_has_no_links_but_still_interferes(roof_m):
    city = trace_city(make_scenario({"A": (0, 0, 20), "B": (60, 0, 100)}, [(shapely.box(-9, -9, 9, 9), roof_m)]))
    assert city.n_links == 0
    assert db(city.path_gain[0, 1]) == pytest.approx(-86.43, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "wall_m", "loss_db"),
    [
        ({}, 0, 86.43),
        ({}, 20 + MID_RADIUS_M / np.sqrt(2), 86.43 + 13.93),
        ({"line_of_sight": "winner-b1"}, 0, 86.43),
        ({"line_of_sight": "winner-b5a"}, 0, 89.50),
        ({"line_of_sight": "winner-b5a"}, 20, 89.50 + 6.03),
        ({"obstructed": "winner-b5f"}, 21, 104.50),
        ({"obstructed": "winner-b5f"}, 19.9, 86.43),
    ],
)
def test_path_gain_follows_the_chosen_models(settings, wall_m, loss_db):
    settings = {f"propagation.{key}": value for key, value in settings.items()}
    gain = trace_city(make_scenario(PAIR, [wall(50, wall_m)], settings)).path_gain
    assert gain.dtype == np.float32 and gain[0, 1] == gain[1, 0]
    assert db(gain[0, 1]) == pytest.approx(-loss_db, abs=0.01)


def test_winner_b1_takes_the_maps_axes_for_its_streets():
    settings = {"propagation.line_of_sight": "winner-b1", "propagation.obstructed": "winner-b1"}
    places = {"A": (0, 0, 10), "B": (100, 100, 1.5), "C": (-1000, 0, 1.5)}
    gain = trace_city(make_scenario(places, [(shapely.box(10, 10, 90, 90), 30)], settings)).path_gain
    assert db(gain[0, 1:]) == pytest.approx([-125.60, -118.15], abs=0.01)


def test_every_gain_in_munich_is_two_antenna_gains_times_the_path_gain():
    settings = {"access.subchannels": 1, "access.gain_dbi": 2, "propagation.reflections": 0}
    scenario = load_scenario(MUNICH, settings | {"propagation.gas": False, "propagation.rain_mm_per_h": 0})
    city, sites = trace_city(scenario), scenario.sites
    xyz_m = np.column_stack([sites.x_m, sites.y_m, sites.z_m])

    def antenna_db(site, aimed_at, other):
        aim, off = xyz_m[aimed_at] - xyz_m[site], xyz_m[other] - xyz_m[site]
        angle_deg = np.degrees(np.arctan2(np.linalg.norm(np.cross(aim, off), axis=-1), (aim * off).sum(axis=-1)))
        return 13 - np.minimum(12 * (angle_deg / 15) ** 2, 25)

    victims, sources, cells = np.arange(0, city.n_links, 7), np.arange(0, city.n_links, 3), np.arange(120)
    receiver, sender = city.link_to[victims, None], city.link_from[sources]
    sent = 10 ** (antenna_db(sender, city.link_to[sources], cells[:, None]) / 10) * city.path_gain[:, sender]
    heard = sent[receiver[:, 0]] * 10 ** (antenna_db(receiver, city.link_from[victims, None], sender) / 10)
    expected = np.where(receiver == sender, 1e-11, heard) * (victims[:, None] != sources)
    np.testing.assert_allclose(city.interference_block(victims, sources), expected[..., None], rtol=1e-6)
    expected = np.where(cells[:, None] == sender, 1e-11, sent * 10**0.2)
    np.testing.assert_allclose(city.access_block(cells, sources), expected[..., None], rtol=1e-6)
    free_space_db = 20 * np.log10(4 * np.pi * city.length_m / 0.0599584916)
    np.testing.assert_allclose(db(city.desired_gain), np.tile(26 - 3 - free_space_db[:, None], 8), atol=1e-5)


def test_perfect_cancellation_leaves_no_self_interference():
    city = trace_city(make_scenario(PAIR, settings={"radio.cancellation_db": np.inf}))
    assert not city.interference_block(np.arange(2), np.arange(2)).any()


def test_the_access_network_adds_noise_on_its_own_subchannels_only():
    settings = {"radio.subchannels": 3, "access.subchannels": 1, "radio.noise_dbm": -90, "access.interference_dbm": -80}
    city = trace_city(make_scenario(PAIR, settings=settings | {"access.limit_dbm": -100}))
    assert city.is_access.tolist() == [True, False, False]
    np.testing.assert_allclose(city.noise_w[0], [11e-12, 1e-12, 1e-12])
    np.testing.assert_allclose(city.access_limit_w, np.full((2, 3), 1e-13))


def test_an_antenna_pattern_replaces_the_antenna_settings():
    pattern = AntennaPattern(20.0, np.array([0.0, 10, 30, 10]), np.zeros(4))
    city = trace_city(make_scenario(PAIR | {"C": (0, 100, 20)}, antenna_pattern=pattern))
    assert db(city.desired_gain[link(city, "A>B"), 0]) == pytest.approx(40 - 86.43, abs=0.01)
    assert db(city.interference_block(link(city, "A>B"), link(city, "A>C"))) == pytest.approx(30 - 86.43, abs=0.01)


@pytest.mark.parametrize("places", [{"A": (0, 0, 9)}, PAIR | {"C": (0, 0, 20), "D": (0, 0, 25)}])
def test_one_site_alone_and_sites_at_one_spot_have_finite_gains(places):
    city = trace_city(make_scenario(places))
    links = np.arange(city.n_links)
    assert (city.interference_block(links, links) < 3).all() and (city.path_gain < 0.01).all()


BLOCKED = {"places": PAIR | {"C": (0, 200, 20), "D": (0, 900, 20)}, "buildings": [wall(50, 30)]}
CLEAR_LINKS = {"A>C", "C>A", "B>C", "C>B"}


def test_allowed_links_are_the_only_candidates_and_pay_their_diffraction_loss():
    city = trace_city(
        make_scenario(**BLOCKED, allowed=table((0, 1, 0), (0, 3, 0), (3, 0, 0)), forbidden=table((3, 0, 0)))
    )
    assert link_names(city) == {"A>B", "A>D"}
    assert db(city.desired_gain[link(city, "A>B"), 0]) < 26 - 86.43 - 30


def test_a_wire_has_a_radio_beside_it_only_where_one_is_possible():
    city = trace_city(make_scenario(**BLOCKED, wired=table((0, 3, 50), (0, 2, 70)), forbidden=table((2, 1, 0))))
    assert link_names(city, city.link_power_w > 0) == CLEAR_LINKS - {"C>B"}
    assert link_names(city, city.link_power_w == 0) == {"A>D"}
    assert [city.wired_mbps[link(city, name)] for name in ("A>D", "A>C", "C>A")] == [50, 70, 0]


@pytest.mark.parametrize(("pricing", "built"), [("direction", {"A>D", "A>C"}), ("pair", {"A>D", "D>A", "A>C", "C>A"})])
def test_built_links_are_candidates_at_any_length_and_a_built_pair_serves_both_ways(pricing, built):
    city = trace_city(
        make_scenario(**BLOCKED, settings={"cost.link_pricing": pricing}, built=table((0, 3, 1), (0, 2, 0)))
    )
    assert link_names(city) == CLEAR_LINKS | built
    assert link_names(city, city.is_built) == built and link_names(city, city.is_pinned) == {"A>D"}


def test_a_given_path_gain_replaces_the_model_for_signal_and_interference_in_its_direction():
    plain, given = (trace_city(make_scenario(**BLOCKED, **more)) for more in ({}, {"path_gains": table((0, 2, -120))}))
    assert db(given.desired_gain[link(given, "A>C"), 0]) == pytest.approx(26 - 120)
    assert given.desired_gain[link(given, "C>A"), 0] == plain.desired_gain[link(plain, "C>A"), 0]
    pair = link(given, "B>C"), link(given, "A>C")
    change_db = db(given.interference_block(*pair) / plain.interference_block(*pair))
    assert change_db == pytest.approx(92.45 - 120, abs=0.01)


def test_too_many_candidates_are_refused_with_the_remedy(monkeypatch):
    monkeypatch.setattr("fdflow.radio.media.MOST_CLEAR_LINKS", 3)
    with pytest.raises(InputError, match=r"links\.max_length_m = 300 gives more than 3 candidate links"):
        trace_city(make_scenario(**BLOCKED))


EXTRAS = {
    "settings": {
        "access.subchannels": 2,
        "radio.cancellation_db": np.inf,
        "radio.duplex": "half",
        "propagation.gas": True,
        "rules.max_hops": 3,
        "rules.root_capacity_mbps": 500,
    },
    "antenna_pattern": AntennaPattern(20.0, np.array([0.0, 10, 30, 10]), np.zeros(4)),
    "path_gains": table((0, 2, -120)),
    "built": table((0, 3, 1)),
}


@pytest.mark.parametrize("extras", [{}, EXTRAS, {"settings": {"links.max_length_m": 1}}])
def test_a_city_comes_back_from_a_store_as_it_was(tmp_path, extras):
    scenario = make_scenario(**BLOCKED, **extras)
    blocks = {str(index): trace_block(scenario, index) for index in range(count_blocks(scenario))}
    city, store = build_city(scenario, blocks.values()), RunStore.create(tmp_path / "store.zarr")
    store.commit("city", city_to_dataset(city))
    store.commit("paths", blocks)
    back = city_from_dataset(store.read("city"), map(store.read, store.names("paths")))
    for name in {spec.name for spec in fields(Network)} - {"rules"} | {"path_gain", "length_m"}:
        assert np.array_equal(getattr(back, name), getattr(city, name)), name
    assert vars(back.rules) == vars(city.rules)
    links, cells = np.arange(city.n_links), np.arange(city.n_sites)
    assert np.array_equal(back.interference_block(links, links), city.interference_block(links, links))
    assert np.array_equal(back.access_block(cells, links), city.access_block(cells, links))


@pytest.mark.parametrize(
    ("path", "n_cut_off"), [(MUNICH, 0), pytest.param(SHARED / "cities/new-york/scenario.toml", 6, marks=needs_shared)]
)
def test_real_cities_have_the_known_number_of_sites_without_a_clear_path_to_a_root(path, n_cut_off):
    city = trace_city(load_scenario(path, {"propagation.reflections": 0}))
    graph = coo_array((np.ones(city.n_links), (city.link_from, city.link_to)), shape=(city.n_sites, city.n_sites))
    _, part = connected_components(graph)
    assert (~np.isin(part, part[city.is_root])).sum() == n_cut_off
