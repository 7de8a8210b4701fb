"""A catalogue with a near field, beside the same city with every pair."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.search import far_forecast
from fdflow.models.equipment.search.far_forecast import FarExposure, FarForecast
from fdflow.models.equipment.search.menu import Menu
from fdflow.models.equipment.search.power import PowerControl
from fdflow.models.equipment.verifier import capacity_mbps, exact_sinr, find_violations
from fdflow.radio.far.near_field import NearField
from fdflow.radio.far.pairs import choose_near_field_m
from tests.models.equipment.networks import dishes, with_units
from tests.models.equipment.scenarios import COMPACT, catalogue_scenario, with_catalogue
from tests.radio.scenarios import make_scenario, table, wall
from tests.radio.test_far_field import random_city, without_far_direct_paths
from tests.scenario.catalogues import CPE, DISH, PANEL

RADIOS = {
    "dish": DISH,
    "horn": DISH | {"gain_dbi": 14, "beamwidth_deg": 35, "floor_db": 20, "full_duplex": True},
    "compact": COMPACT | {"gain_dbi": 45, "beamwidth_deg": 1.2, "floor_db": 55, "max_power_dbm": 30},
}


def networks(seed, **settings):
    """With a near field, and with every pair."""
    city, radius_m = random_city(seed)
    plain = make_scenario({"A": (0, 0, 20), "B": (9, 0, 20)}, settings={"propagation.gas": bool(seed % 2)} | settings)
    scenario = with_catalogue(replace(city, settings=plain.settings, antenna_pattern=None), radios=RADIOS)
    return trace_network(scenario, radius_m), trace_network(scenario), scenario


def random_design(network, random, links):
    radios, catalogue = network.catalogue.radios, network.catalogue
    radio = np.array([random.choice(np.flatnonzero(gains)) for gains in network.desired_gain[links]])
    width_mhz = np.array([float(random.choice(radios[kind].channel_mhz)) for kind in radio])
    n_channels = [len(catalogue.band_of(radios[kind]).tile(mhz)) for kind, mhz in zip(radio, width_mhz, strict=True)]
    return dishes(
        network,
        links,
        radio=radio,
        channel_mhz=width_mhz,
        channel=random.integers(n_channels),
        phase=random.integers([BOTH_PHASES if radios[kind].full_duplex else 0 for kind in radio], 2),
        power_dbm=1.0 * random.integers(-10, 12, (len(links), 2)),
        reserved_mbps=np.full((len(links), 2), 20.0),
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_sinr_under_the_bound_is_above_the_exact_one(seed):
    """Three links at a time leave little excess of others to hide behind."""
    near, whole, _ = networks(seed, **{"propagation.reflections": seed % 3})
    random = np.random.default_rng(seed)
    np.testing.assert_array_equal(near.desired_gain, whole.desired_gain)
    design = random_design(near, random, np.arange(near.n_links))
    for part in (design, design.rows(random.choice(near.n_links, 3, replace=False))):
        bounded, exact = exact_sinr(near, part), exact_sinr(whole, part)
        assert (bounded <= exact * (1 + 1e-5)).all()
        assert part is not design or (bounded < exact).any()


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_far_field_brings_no_less_than_the_faint_reflections_do(seed, monkeypatch):
    """Far direct paths are left out, so that their loose bound hides nothing."""
    near, _, scenario = networks(seed, **{"propagation.reflections": 2})
    every = near.with_every_pair(scenario).media
    listing = tuple(replace(one, path_gain=held.path_gain) for one, held in zip(every, near.media, strict=True))
    design = random_design(near, np.random.default_rng(seed), np.arange(near.n_links))
    without_far_direct_paths(monkeypatch)
    bounded = exact_sinr(near, design)
    monkeypatch.setattr(NearField, "has_far_field", False)
    monkeypatch.setattr(NearField, "around", lambda near, sites: np.arange(len(near.model.xyz_m)))
    exact = exact_sinr(replace(near, media=listing), design)
    assert (bounded <= exact * (1 + 1e-9)).all() and (exact < exact_sinr(near, design)).any()


def test_tracing_the_far_field_gives_the_exact_sinr_in_every_band():
    near, whole, scenario = networks(0, **{"propagation.reflections": 1})
    design = random_design(near, np.random.default_rng(0), np.arange(near.n_links))
    assert len(np.unique(design.radio)) == 3
    np.testing.assert_allclose(exact_sinr(near.with_every_pair(scenario), design), exact_sinr(whole, design), rtol=1e-3)


def test_sectors_get_a_near_field_that_covers_10000_sites():
    places = {f"S{index}": (100.0 * (index % 100), 100.0 * (index // 100), 20) for index in range(10_000)}
    city = make_scenario(places, [wall(50, 10)])
    assert choose_near_field_m(with_catalogue(city)) < 4000
    assert choose_near_field_m(with_catalogue(city, sectors={"panel": PANEL}, clients={"cpe": CPE})) > 14_000


def two_links(**settings):
    """A-B and C-D lie on one line, so that B hears C with both main lobes, from 2 km away."""
    places = {"A": (200, 0, 20), "B": (0, 0, 20), "C": (2000, 0, 20), "D": (1800, 0, 20)}
    network = trace_network(catalogue_scenario(places, allowed=table((0, 1, 1), (2, 3, 1))), 500.0)
    same = {"radio": [0, 0], "channel_mhz": [40.0, 40.0], "channel": [0, 0], "phase": [0, 0]} | settings
    return network, dishes(network, [0, 1], power_dbm=np.zeros((2, 2)), **same)


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"channel_mhz": [20.0, 40.0], "channel": [1, 0]}, 0.5),
        ({"channel_mhz": [40.0, 20.0], "channel": [0, 1]}, 1.0),
        ({"channel": [0, 1]}, 10**-4.5),
    ],
)
def test_a_far_sender_counts_by_the_share_of_its_channel_that_overlaps(settings, share):
    assert far_mw(*two_links(**settings))[0, 0, 0] == pytest.approx(share * far_mw(*two_links())[0, 0, 0], rel=0.01)


def test_a_far_sender_of_the_other_phase_hardly_counts():
    assert far_mw(*two_links(phase=[0, 1]))[0, 0, 0] < 0.01 * far_mw(*two_links())[0, 0, 0]


def test_the_verifier_counts_the_far_field():
    network, design = two_links()
    design = replace(design, downlink_mbps=capacity_mbps(network, design) * [[1, 0], [0, 0]])
    louder = with_units(design, power_dbm=[0.0, 0, 10, 0])
    assert not network.interference(np.array([0]), np.array([0]), np.array([2]), np.array([0])).any()
    over = [
        [one.where for one in find_violations(network, each) if one.rule == "capacity"] for each in (design, louder)
    ]
    assert over == [[], ["A>B"]]


def test_power_control_names_just_the_links_that_fail_also_after_some_are_retuned():
    (network, _, _), random = networks(0), np.random.default_rng(0)
    design, other = (random_design(network, random, np.arange(network.n_links)) for _ in range(2))
    control, is_retuned = PowerControl(network, design), random.random(network.n_links) < 0.2
    for _ in range(2):
        design, failing, _ = control.least_powers(design)
        is_short = (capacity_mbps(network, design) < design.reserved_mbps).any(axis=1)
        assert failing.tolist() == np.flatnonzero(is_short).tolist()
        assert 0 < len(failing) < network.n_links
        design = design.rows(~is_retuned).with_rows_of([other.rows(is_retuned)])
        design = design.rows(np.argsort(design.links))


def test_the_forecast_has_what_a_receiver_hears_now_and_the_average_for_other_channels():
    network, design = two_links()
    heard_mw, menu, exposure = far_mw(network, design), Menu(network.catalogue), FarExposure.survey(network)
    forecast = FarForecast.of(network, exposure, design, heard_mw, 1.0)
    expected_mw = forecast.heard_mw(network, menu, design.arcs.ravel(), design.radio.repeat(2))
    channel = design.channel[0]
    assert expected_mw[0, channel, 0] == heard_mw[0, 0, 0] > 0
    assert expected_mw[:, channel + 1, 0].sum() == pytest.approx(
        far_forecast.PARAMS.caution * heard_mw.max(axis=2).sum()
    )
