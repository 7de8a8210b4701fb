"""The bound never exceeds the best plan, in any of its forms, and meets it where interference does not decide."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.equipment.bound import lower_bound, pooling, scope
from fdflow.models.equipment.bound.proof import count_links, solve_form
from fdflow.models.equipment.bound.relaxation import Form
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import list_uses
from fdflow.scenario.products import Catalogue
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.networks import DISH, SUB6, free_space
from tests.models.equipment.worked_cases import BAND, CASES, make_network

# What decides these is left out of the relaxation. docs/bounds.md lists it under Limits.
LOOSE = {
    "power_is_paid_by_the_watt", "full_duplex_hears_itself", "overlapping_channels_interfere",
    "only_another_band_escapes_poor_rejection", "links_keep_an_angle_apart", "a_root_takes_only_so_much",
    "a_root_takes_no_more_after_a_failure", "uplink_and_downlink_share_an_arc", "a_second_path_needs_capacity",
    "an_outside_signal_costs_power_by_its_share_of_the_channel", "a_site_that_relays_only_after_a_failure_pays_too",
}  # fmt: skip


def for_all(network):
    return ServiceTask(network, np.ones(network.n_sites, bool), np.ones(network.n_sites, bool))


def bound_for_all(network, **budget):
    task = for_all(network)
    return lower_bound(network, task.served, task.protected, Budget(**budget))


def in_form(task, form, effort=1.0):
    return solve_form(task, list_uses(task), form, Budget(effort))


def promises(network, n_unserved, n_exposed):
    """Every choice of that many sites to leave out, and that many more to leave exposed."""
    sites = np.arange(network.n_sites)
    for unserved in itertools.combinations(sites[network.has_demand], n_unserved):
        served = ~np.isin(sites, unserved)
        for exposed in itertools.combinations(sites[served & network.needs_protection], n_exposed):
            yield ServiceTask(network, served, served & ~np.isin(sites, exposed))


@pytest.mark.parametrize("seed", range(24))
def test_no_form_of_the_bound_exceeds_brute_force(monkeypatch, seed):
    if seed % 2:
        monkeypatch.setattr(pooling, "PARAMS", pooling.PoolingParams(root_uses=(0, 0), most_site_uses=0))
    network = tiny_network(seed)
    *left_out, cost = optimum(network) or (0, 0, math.inf)
    assert any(
        count_links(task) <= cost + 1e-9 and all(in_form(task, form, 0.02) <= cost for form in Form)
        for task in promises(network, *left_out)
    )


@pytest.mark.parametrize("name", CASES)
def test_the_bound_meets_the_cases_worked_by_hand(name):
    case = CASES[name]()
    bound = lower_bound(case.network, case.best.served, case.best.served & ~case.best.exposed)
    assert bound <= case.cost
    assert name in LOOSE or bound == pytest.approx(case.cost, rel=1e-4)


@pytest.mark.parametrize("direction", ["uplink_mbps", "downlink_mbps"])
@pytest.mark.parametrize(("n_sites", "mhz"), [(2, 20), (4, 40), (7, 60), (10, math.inf)])
def test_a_roots_links_share_its_air(direction, n_sites, mhz):
    """100 Mbit/s on 20 MHz needs 32 dB against a floor of 30: 0.61 of a channel and phase. 60 MHz have six of those."""
    band = replace(SUB6, width_mhz=60.0, price_per_mhz=5.0)
    places_m = [(0, 0), *((100 * np.cos(turn), 100 * np.sin(turn)) for turn in np.arange(n_sites) * 0.6)]
    demand = {"uplink_mbps": 0.0, "downlink_mbps": 0.0, direction: 100.0}
    catalogue = Catalogue((band,), (replace(DISH, channel_mhz=(20.0,)),))
    star = free_space(places_m, [(0, site + 1) for site in range(n_sites)], catalogue=catalogue, **demand)
    assert bound_for_all(star) == pytest.approx(400 * n_sites + 5 * mhz, rel=1e-4)


@pytest.mark.parametrize("form", Form)
def test_an_island_pays_for_a_dear_link(form):
    """C, D and E have cheap links among themselves, but only a wide radio joins them to B: 3 × 400 + 700."""
    network = make_network("AB BC* CD CE DE", down=10.0, up=0.0)
    assert in_form(for_all(network), form) == pytest.approx(1900, rel=1e-3)


@pytest.mark.parametrize("form", Form)
def test_a_ring_behind_one_site_pays_for_a_link_past_it(form):
    """Every site has two cheap links, but D and E hang on C. With the dear BE one chain does: 3 × 400 + 700."""
    network = make_network("AC BC CD CE DE BE*", roots="AB", down=10.0, up=0.0, survive="site")
    assert 1600 < in_form(for_all(network), form) <= 1900.001
    assert bound_for_all(network) == pytest.approx(1900, rel=1e-4)


def test_a_feeder_that_fails_needs_a_spare():
    """B, C and D are owed 120 and a link carries 100, so one ring of four links is too few."""
    network = make_network("AB AC AD BC BD CD", down=40.0, up=0.0, survive="link", power_per_w=0.0)
    network = replace(network, desired_gain=network.desired_gain * [1, 0])
    assert bound_for_all(network) == pytest.approx(2000, rel=1e-4)


@pytest.mark.parametrize("form", Form)
def test_a_site_beyond_the_hop_limit_pays_for_fibre(form):
    network = make_network("AB BC CD", fibre_cost={"C": 5000.0}, rules=Rules(max_hops=2))
    assert in_form(for_all(network), form) == pytest.approx(5800, rel=1e-3)


def test_roots_beyond_the_room_for_modes_keep_their_best_rates(monkeypatch):
    """150 Mbit/s still take the wide radio, but the bound no longer sees that it needs spectrum."""
    task = for_all(make_network("AB", down=150.0, bands=(replace(BAND, price_per_mhz=5.0),)))
    assert in_form(task, Form.WHOLE) == pytest.approx(800, rel=1e-4)
    monkeypatch.setattr("fdflow.models.equipment.bound.uses._MOST_FEEDERS", 0)
    assert in_form(task, Form.WHOLE) == pytest.approx(700, rel=1e-4)


def test_what_no_plan_can_do_has_an_infinite_bound():
    assert bound_for_all(make_network("AB BC", rules=Rules(max_hops=1))) == math.inf
    assert bound_for_all(make_network("AB", survive="link")) == math.inf
    assert bound_for_all(make_network("AB", down=500.0)) == math.inf


def test_serving_nothing_costs_nothing():
    network = make_network("AB BC")
    assert lower_bound(network, np.zeros(3, bool), np.zeros(3, bool)) == 0


def test_without_time_or_effort_the_links_are_still_counted():
    network = make_network("AB BC* CD", down=10.0)
    assert bound_for_all(network, deadline=time.time()) == bound_for_all(network, effort=0.0) == 1200
    assert bound_for_all(network) == pytest.approx(1500, rel=1e-4)


def test_a_larger_network_gets_the_same_bound_each_time():
    """A dish feeds four of the 24 sites, so rings of eight add three links to those 24."""
    places_m = np.random.default_rng(0).uniform(0, 300, (26, 2))
    network = free_space(places_m, roots=(0, 1), survive="site", survive_share=np.full(26, 0.5))
    first, second = (bound_for_all(network, effort=0.1) for _ in range(2))
    assert first == second > 400 * 26


def test_the_scope_counts_the_candidates():
    assert "on the 2 candidate links" in scope(make_network("AB BC"))
