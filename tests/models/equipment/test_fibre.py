"""Fibre goes where sites need it, or where it saves more than it costs."""

import time
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import USUAL, Budget
from fdflow.core.rules import Rules
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound import fibre
from tests.models.equipment.networks import free_space
from tests.models.equipment.random_networks import FEATURES, random_network
from tests.models.equipment.worked_cases import CASES, make_network


def ranked(network, budget=USUAL):
    return fibre.choose_fibre(network, budget)


def first(network, budget=USUAL):
    return "".join(network.site_ids[site] for site in ranked(network, budget)[0])


def with_only(network, sites):
    is_root = network.is_root | np.isin(np.arange(network.n_sites), sites)
    return replace(network, is_root=is_root, fibre_cost=np.full(network.n_sites, np.inf))


def street(n_sites, **fields):
    """No root, and fibre on offer everywhere. Each site sees the next two, and asks for little."""
    pairs = [(site, site + step) for step in (1, 2) for site in range(n_sites - step)]
    places_m = [(100 * site, 40 * (site % 2)) for site in range(n_sites)]
    fibre_cost = np.full(n_sites, 20_000.0)
    return free_space(places_m, pairs, (), uplink_mbps=1.0, downlink_mbps=1.0, fibre_cost=fibre_cost, **fields)


@pytest.mark.parametrize("name", [name for name in CASES if name != "fibre_lets_a_site_that_cannot_relay_feed_others"])
def test_the_first_set_is_that_of_each_case_worked_by_hand(name):
    """The choice takes every site for a relay, and leaves the case that turns on that to the search."""
    case = CASES[name]()
    assert ranked(case.network)[0].tolist() == np.flatnonzero(case.best.is_new_root).tolist()


@pytest.mark.parametrize(("price", "chosen"), [(600.0, "C"), (800.0, "")])
def test_fibre_replaces_a_dearer_link(price, chosen):
    assert first(make_network("AB BC* CD", down=10.0, fibre_cost={"C": price})) == chosen


def test_a_site_beyond_the_hop_limit_gets_the_cheapest_root_in_reach():
    network = make_network("AB BC CD DE", fibre_cost={"B": 3000.0, "C": 5000.0, "D": 9000.0}, rules=Rules(max_hops=2))
    assert first(network) == "C"
    assert all(reach.servable(with_only(network, sites)).all() for sites in ranked(network))


def test_a_second_root_is_bought_only_where_a_root_may_fail():
    network = make_network("AB AC BC CD BD", down=10.0, fibre_cost={"D": 5000.0})
    assert [first(replace(network, survive=survive)) for survive in (None, "link", "site")] == ["", "", "D"]


@pytest.mark.parametrize(("limit_mbps", "chosen"), [(90.0, ""), (60.0, "D")])
def test_a_full_root_gets_help(limit_mbps, chosen):
    network = make_network("AB AC AD CD", fibre_cost={"D": 5000.0}, rules=Rules(root_downlink_mbps=limit_mbps))
    assert first(network) == chosen


@pytest.mark.parametrize(("mbps", "chosen"), [(20.0, ""), (190.0, "S001")])
def test_a_root_whose_air_is_full_gets_help(mbps, chosen):
    """190 Mbit/s take 32 dB on 40 MHz, or full duplex. One root's 80 MHz have no room for 28 such links."""
    places_m = np.random.default_rng(0).uniform(0, 300, (29, 2))
    fibre_cost = np.where(np.arange(29) == 1, 8000.0, np.inf)
    assert first(free_space(places_m, downlink_mbps=mbps, fibre_cost=fibre_cost)) == chosen


def test_fibre_on_offer_everywhere_is_bought_sparingly():
    """A root reaches 12 sites to either side, so 45 sites need two."""
    network = street(45, rules=Rules(max_hops=6))
    sites = ranked(network)[0]
    assert len(sites) == 2
    assert reach.servable(with_only(network, sites)).all()


def test_without_time_every_site_is_still_brought_within_reach():
    network = street(45, rules=Rules(max_hops=3))
    (sites,) = ranked(network, Budget(deadline=time.time()))
    assert len(sites) == 4
    assert reach.servable(with_only(network, sites)).all()


def test_tiles_together_reach_every_site(monkeypatch):
    network = street(60, rules=Rules(max_hops=2))
    monkeypatch.setattr(fibre, "PARAMS", replace(fibre.PARAMS, tile_size=100))
    (sites,) = ranked(network)
    assert len(sites) == 8  # two for each tile of 15, where seven would do for the whole street
    assert reach.servable(with_only(network, sites)).all()


@pytest.mark.parametrize("seed", range(12))
def test_sets_are_distinct_repeatable_and_on_offer(seed):
    features = {"fibre", *np.random.default_rng(seed).choice(FEATURES, 6).tolist()}
    network = random_network(seed, features)
    sets = [tuple(sites) for sites in ranked(network)]
    assert 1 <= len(set(sets)) == len(sets) <= 3
    assert sets == [tuple(sites) for sites in ranked(network)]
    assert all(np.isfinite(network.fibre_cost[site]) and not network.is_root[site] for sites in sets for site in sites)
