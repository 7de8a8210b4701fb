"""Windows mend designs that are too large to solve whole, and are poor on purpose."""

import time
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.discards import counting_discards
from fdflow.core.rules import Rules
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.milp.air import FixedLinks
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.verifier import find_violations
from fdflow.scenario.products import Catalogue
from tests.models.equipment.networks import DISH, FULL_DUPLEX, SUB6, assert_same, dishes, free_space
from tests.models.equipment.random_networks import FEATURES, random_network
from tests.models.equipment.test_milp import rank, refined

AMPLE = Budget(effort=10.0)
WIDE = replace(SUB6, width_mhz=400.0)


def wheel(n_sites=8, band=WIDE, **fields):
    """A root, and sites on a circle around it."""
    turns = np.linspace(0, 2 * np.pi, n_sites, endpoint=False)
    places_m = [(0, 0), *(200 * np.column_stack([np.cos(turns), np.sin(turns)]))]
    catalogue = Catalogue((band,), (DISH, FULL_DUPLEX))
    return free_space(places_m, catalogue=catalogue, uplink_mbps=10.0, downlink_mbps=30.0, **fields)


def spokes(network, sites=None, dear=(), idle=()):
    """These sites each have a link to the root on a channel of its own, and are exposed. `idle` pairs have one too."""
    sites = np.arange(1, network.n_sites) if sites is None else np.array(sites)
    pairs = np.array([*((0, site) for site in sites), *idle])
    count, is_spoke = len(pairs), pairs[:, :1] == 0
    uplink_mbps, downlink_mbps = is_spoke * [0.0, 10.0], is_spoke * [30.0, 0.0]
    is_linked = np.isin(np.arange(network.n_sites), sites)
    design = dishes(
        network,
        network.find_links(*pairs.T),
        radio=1 * (np.isin(pairs[:, 1], dear) & is_spoke[:, 0]),
        channel_mhz=np.full(count, 20.0),
        channel=np.arange(count),
        phase=np.zeros(count, int),
        power_dbm=np.zeros((count, 2)),
        uplink_mbps=uplink_mbps,
        downlink_mbps=downlink_mbps,
        reserved_mbps=uplink_mbps + downlink_mbps,
        served=is_linked | network.is_root,
        exposed=is_linked & network.needs_protection,
    )
    assert find_violations(network, design) == []
    return design


def outcome(network, start, **arguments):
    return pytest.approx(rank(network, refined(network, start, budget=AMPLE, **arguments)), abs=0.5)


def at_site(site, value, otherwise, n_sites=9):
    return np.where(np.arange(n_sites) == site, value, otherwise)


def test_dear_radios_give_way_to_cheap_ones():
    network = wheel()
    assert outcome(network, spokes(network, dear=[2, 5, 7])) == (0, 0, 8 * 400)


def test_links_that_nothing_needs_are_dropped():
    network = wheel()
    assert outcome(network, spokes(network, idle=[(1, 2), (5, 6)])) == (0, 0, 8 * 400)


def test_a_pinned_link_that_is_idle_takes_over_from_a_bought_one():
    network = wheel()
    is_pinned = np.arange(network.n_links) == network.find_links(np.array([1]), np.array([2]))
    network = replace(network, is_pinned=is_pinned, built_radio=np.where(is_pinned, 0, -1))
    design = refined(network, spokes(network, dear=[2], idle=[(1, 2)]), budget=AMPLE)
    assert rank(network, design) == pytest.approx((0, 0, 7 * 400), abs=0.5)


def test_unserved_sites_are_served_within_the_hop_limit():
    pairs = [*((0, site) for site in range(1, 6)), (5, 6), (6, 7), (7, 8)]
    network = wheel(pairs=pairs, rules=Rules(max_hops=3.0))
    assert outcome(network, spokes(network, range(1, 6))) == (1, 0, 7 * 400)


def test_exposed_sites_are_protected():
    network = wheel(survive="link")
    n_unserved, n_exposed, cost = rank(network, refined(network, spokes(network), budget=AMPLE))
    assert (n_unserved, n_exposed) == (0, 0)
    assert cost < 12 * 400 + 0.5  # what four triangles cost


def test_fibre_that_costs_more_than_a_link_is_given_up():
    network = wheel(fibre_cost=at_site(8, 3000.0, np.inf))
    start = replace(spokes(network, range(1, 8)), is_new_root=at_site(8, True, False), served=np.ones(9, bool))
    assert outcome(network, start) == (0, 0, 8 * 400)


def test_fibre_that_costs_less_than_a_link_is_bought():
    network = wheel(fibre_cost=at_site(8, 100.0, np.inf))
    assert outcome(network, spokes(network)) == (0, 0, 7 * 400 + 100)


def test_spectrum_that_few_links_use_is_given_back():
    network = wheel(band=replace(WIDE, price_per_mhz=10.0))
    start = spokes(network)
    assert rank(network, refined(network, start, budget=AMPLE))[2] < rank(network, start)[2] - 4 * 20 * 10


def test_only_the_members_change():
    network = wheel(12)
    start = spokes(network, dear=[2, 11])
    design = refined(network, start, np.arange(1, 9), budget=AMPLE)
    assert rank(network, design)[2] == pytest.approx(11 * 400 + 900, abs=0.5)
    before, after = (rows.rows((network.ends[rows.links] > 8).any(axis=1)) for rows in (start, design))
    assert_same(before, after)


def test_work_is_counted_so_that_a_solve_repeats_and_grows_with_effort():
    network = wheel()
    start = spokes(network, dear=range(1, 9))
    brief, again, longer = (refined(network, start, budget=Budget(effort)) for effort in (0.2, 0.2, 10.0))
    assert_same(brief, again)
    assert rank(network, longer)[2] + 400 < rank(network, brief)[2] < rank(network, start)[2] - 400


@pytest.mark.parametrize("budget", [Budget(effort=0.0), Budget(deadline=time.time())])
def test_nothing_is_done_without_effort_or_time(budget):
    network = wheel()
    start = spokes(network, dear=[1])
    assert refined(network, start, budget=budget) is start


def test_all_that_windows_find_in_random_networks_holds():
    n_improved = 0
    for seed in range(14):
        is_on = np.random.default_rng(seed).random(len(FEATURES)) < 0.35
        network = random_network(seed, set(np.array(FEATURES)[is_on]) - {"pinned"}, most_sites=14)
        if (~network.is_root).sum() > 6:
            with counting_discards() as discards:
                n_improved += len(refined(network, Design.empty(network), budget=Budget(0.5)).links) > 0
            assert not discards, seed
    assert n_improved >= 3


def test_the_air_after_a_change_is_the_air_of_the_new_design():
    network = wheel()
    before = spokes(network, range(1, 7))
    after = DishPairs.of(network, spokes(network, range(1, 9), dear=[3])).rows(np.arange(1, 8))
    after = replace(after, channel=after.channel % 4, phase=(after.links == 1) * 1)
    assert FixedLinks.of(network, DishPairs.of(network, before)).changed_to(after).heard_w == pytest.approx(
        FixedLinks.of(network, after).heard_w, 1e-6, 0
    )
