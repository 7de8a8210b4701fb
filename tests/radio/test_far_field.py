import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
import shapely.affinity

from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.verifier import exact_sinr, find_violations
from fdflow.physics.antenna import AntennaPattern, measured_antenna, parabolic_antenna
from fdflow.radio.far.azimuths import AZIMUTH_BIN_RAD, Envelope
from fdflow.radio.far.pairs import choose_near_field_m
from fdflow.radio.medium import antenna_gains
from fdflow.radio.path_model import PathModel
from tests.radio.scenarios import link, make_scenario, table, wall

PHYSICS = [
    {},
    {"antenna.beamwidth_deg": 1.5, "antenna.gain_dbi": 40, "antenna.floor_db": 55, "propagation.side_lobes": True},
    {"radio.frequency_ghz": 60, "propagation.gas": True, "propagation.side_lobes": True},
    {"propagation.line_of_sight": "winner-b5a"},
    {"propagation.line_of_sight": "winner-b1", "propagation.obstructed": "winner-b1"},
    {"propagation.obstructed": "winner-b5f"},
]


def ragged_pattern(random):
    return AntennaPattern(20.0, *(np.append(0, random.uniform(0, 40, size)) for size in (71, 44)))


def random_city(seed, n_sites=60, settings=None):
    """Level or hilly, small or wide enough for the earth to bulge, with walls of any length and courtyards."""
    random = np.random.default_rng(seed)
    side_m, tallest_m = random.choice([600, 2500, 9000]), random.choice([22, 30, 150])
    xyz_m = random.uniform((0, 0, 15), (side_m, side_m * random.uniform(0.3, 1), tallest_m), (n_sites, 3))
    buildings = []
    for x_m, y_m in random.uniform(0, side_m, (250, 2)):
        outline = shapely.box(x_m, y_m, *((x_m, y_m) + side_m * random.uniform(0.002, 0.06, 2)))
        if random.random() < 0.2 and not (yard := outline.buffer(-side_m / 500)).is_empty:
            outline = outline.difference(yard)
        buildings.append((shapely.affinity.rotate(outline, random.uniform(0, 90)), random.uniform(5, 45)))
    settings = {"access.subchannels": 1} | PHYSICS[seed % len(PHYSICS)] | (settings or {})
    scenario = make_scenario({f"S{index}": place for index, place in enumerate(xyz_m)}, buildings, settings)
    ends = np.unique([random.choice(n_sites, 2, replace=False) for _ in range(2 * n_sites)], axis=0)
    scenario = replace(scenario, allowed=table(*((*pair, 1) for pair in ends)))
    if seed % 5 == 4:
        scenario = replace(scenario, antenna_pattern=ragged_pattern(random))
    return scenario, float(side_m * random.uniform(0.08, 0.4))


def without_far_direct_paths(monkeypatch):
    """The bound then stands for the faint reflections alone."""
    monkeypatch.setattr(PathModel, "most_clear_gain", lambda model, distance_m: 0.0 * distance_m)


def bounded_and_exact_w(near, whole, sources, power_w):
    """At every link and then at every access cell, on the access subchannel."""
    links, cells = np.arange(near.n_links), np.arange(near.n_sites)
    gains = [
        np.vstack([one.interference_block(links, sources), one.access_block(cells, sources)]) for one in (near, whole)
    ]
    far_w = np.vstack([near.far_interference_w(links, sources, power_w), near.far_access_w(cells, sources, power_w)])
    return (gains[0][:, :, 0] @ power_w + far_w)[:, 0], (gains[1][:, :, 0] @ power_w)[:, 0]


@pytest.mark.parametrize("seed", range(18))
def test_the_bound_is_never_below_the_exact_far_field(seed):
    """One source at a time leaves no other's excess to hide behind."""
    scenario, radius_m = random_city(seed, settings={"propagation.reflections": 2 * (seed < 6)})
    near, whole, random = trace_city(scenario, radius_m), trace_city(scenario), np.random.default_rng(seed)
    assert near.has_far_field
    for sources in (np.arange(near.n_links), *random.choice(near.n_links, (2, 1))):
        power_w = 10 ** random.uniform(-6, 0, (len(sources), 1)) * near.is_access
        bounded_w, exact_w = bounded_and_exact_w(near, whole, sources, power_w)
        assert (bounded_w >= exact_w * (1 - (1e-5 if seed < 6 else 1e-12))).all()  # single precision
        assert (bounded_w > exact_w).any()


@pytest.mark.parametrize("seed", [0, 6, 12, 18, 24, 30])
def test_no_skyline_takes_more_than_a_far_path_loses(seed):
    scenario, radius_m = random_city(seed, n_sites=150)
    far, whole = trace_city(scenario, radius_m).medium.near_field.far_bound, trace_city(scenario)
    here, there = np.nonzero(~np.eye(150, dtype=bool))
    way_m = (whole.x_m + 1j * whole.y_m)[there] - (whole.x_m + 1j * whole.y_m)[here]
    here, there, way_m = (values[np.abs(way_m) > radius_m] for values in (here, there, way_m))
    azimuth_bin, octave = np.floor(np.angle(way_m) / AZIMUTH_BIN_RAD), np.log2(np.abs(way_m) / radius_m)
    least_db = far.skyline[azimuth_bin.astype(int), octave.astype(int), here] / 4
    clear_gain = whole.path_model.direct_gain(here, there, np.zeros(len(here), np.uint16))
    loss_db = 10 * np.log10(clear_gain / whole.path_gain[here, there])
    assert (least_db <= loss_db + 1e-5).all()
    assert least_db.max() > 20


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_an_envelope_covers_every_direction_of_its_bin(seed, is_real):
    random, count = np.random.default_rng(seed), 20_000
    antenna = parabolic_antenna(30, 1 + 4 * seed, 50, is_real)
    if seed % 2:
        antenna = measured_antenna(ragged_pattern(random), is_real)
    aim = random.normal(size=(count, 3)) * 10 ** random.uniform(-2, 1, (count, 1)) + (1, 0, 0)
    aim /= np.linalg.norm(aim, axis=1, keepdims=True)
    azimuth, elevation = random.uniform(-1, 1, (2, count)) * [[AZIMUTH_BIN_RAD / 2], [0.03]]
    towards = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    assert (Envelope(antenna, 0.03).gain(aim[:, 0]) >= antenna_gains(antenna, aim, towards)).all()


def test_the_near_field_is_exact_and_tracing_the_rest_gives_the_whole_city():
    scenario, radius_m = random_city(0, n_sites=700)
    scenario = replace(scenario, allowed=table((0, 1, 1)), path_gains=table((5, 6, -70), (7, 8, -90), (8, 7, -91)))
    near, whole, every = trace_city(scenario, radius_m), trace_city(scenario), np.ix_(range(700), range(700))
    is_held = np.hypot(whole.x_m - whole.x_m[:, None], whole.y_m - whole.y_m[:, None]) <= radius_m
    assert not is_held[[0, 6, 7], [1, 5, 8]].all()
    is_held[[0, 1, 6, 7, 8], [1, 0, 5, 8, 7]] = True
    np.testing.assert_array_equal(near.path_gain[every], whole.path_gain * is_held)
    np.testing.assert_array_equal(near.with_every_pair(scenario).path_gain[every], whole.path_gain)


def test_the_verifiers_blocks_leave_out_no_near_path_and_no_reflection():
    scenario, radius_m = random_city(6, n_sites=200, settings={"propagation.reflections": 1})
    city = trace_city(scenario, radius_m / 2)
    links, is_covered = np.arange(city.n_links), np.zeros((city.n_links, city.n_links), bool)
    for rows, columns in city.blocks(city.link_to, city.link_from):
        is_covered[np.ix_(rows, columns)] = True
    assert len(city.paths) and not is_covered.all()
    assert not city.interference_block(links, links)[~is_covered].any()


def two_links(settings=None):
    """A>B and C>D lie on one line, so that B hears C with both main lobes, from 2 km away."""
    places = {"A": (200, 0, 20), "B": (0, 0, 20), "C": (2000, 0, 20), "D": (1800, 0, 20)}
    scenario = make_scenario(places, settings={"radio.subchannels": 1} | (settings or {}))
    roots = np.array([True, False, True, False])
    demand = {"is_root": roots, "uplink_mbps": np.zeros(4), "downlink_mbps": 100.0 * ~roots}
    return replace(scenario, sites=replace(scenario.sites, **demand))


@pytest.mark.parametrize(("far_w", "rules"), [(0.001, []), (0.01, ["C6"])])
def test_the_verifier_counts_the_far_field(far_w, rules):
    city = trace_city(two_links(), 500.0)
    links = np.concatenate([link(city, "A>B"), link(city, "C>D")])
    allocation = Allocation(links, np.array([[0.001], [far_w]]), np.zeros(2), np.full(2, 100.0), np.ones(4, bool))
    assert not city.interference_block(links, links).any()
    assert [fault.rule for fault in find_violations(city, allocation)] == rules


def test_a_link_that_is_longer_than_the_near_field_does_not_hear_itself():
    scenario = replace(two_links(), allowed=table((2, 1, 1)))
    allocation = Allocation(np.arange(1), np.ones((1, 1)), np.zeros(1), np.zeros(1), np.ones(4, bool))
    sinr = [exact_sinr(trace_city(scenario, radius_m), allocation) for radius_m in (500.0, None)]
    assert sinr[0] == pytest.approx(sinr[1], rel=1e-3)


def test_a_city_that_has_read_its_blocks_needs_their_source_no_more():
    city = trace_city(two_links(), 500.0)
    city.medium.near_field.read_all()
    assert pickle.loads(pickle.dumps(city)).path_gain[0, 1] == city.path_gain[0, 1] > 0


def test_a_large_city_gets_a_near_field_that_holds_about_2000_sites():
    places = {f"S{index}": (100.0 * (index % 150), 100.0 * (index // 150), 20) for index in range(150 * 150)}
    assert 2500 < choose_near_field_m(make_scenario(places, [wall(50, 10)])) < 2900
    assert 4500 < choose_near_field_m(make_scenario(places)) < 6000
    assert choose_near_field_m(make_scenario(dict(list(places.items())[:4000]), [wall(50, 10)])) > 15_000
    assert choose_near_field_m(make_scenario(places, settings={"links.max_length_m": 7000})) == 7000
    assert choose_near_field_m(two_links()) is None
    assert choose_near_field_m(two_links({"propagation.near_field_m": 700})) == 700
