import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from fdflow.formats.problem_file import load_problem
from fdflow.model.allocation import Allocation
from fdflow.model.network import Prices, RateModel, Rules
from fdflow.solver.bound import lower_bound
from fdflow.verifier import cost_breakdown, find_violations
from tests.builders import SHARED, make_problem, needs_shared
from tests.solver.bound.planted import planted_plan, random_radio

CAPPED = RateModel(max_bit_per_hz=10)  # 200 Mbit/s on a subchannel
NO_POWER_COST = Prices(power_per_w=0)


def mesh(sites):
    return " ".join(f"{sender}>{receiver}" for sender, receiver in itertools.permutations(sites, 2))


def bound(problem, unserved="", upper_cost=math.inf, deadline=None):
    return lower_bound(problem, ~np.isin(problem.site_ids, unserved.split()), upper_cost, deadline=deadline)


def flags(problem, names):
    return np.array([problem.link_name(link) in names.split() for link in range(problem.n_links)])


def four_sites(**fields):
    return make_problem(mesh("RABCD"), **{"rate": CAPPED, "prices": NO_POWER_COST, "subchannels": 3} | fields)


@pytest.mark.parametrize(
    ("fields", "links", "subchannels"),
    [
        ({}, 5, 2),  # one ring of 400 Mbit/s
        ({"subchannels": 1}, 6, 1),  # two rings of 200
        ({"rules": Rules(max_hops=1)}, 8, 1),
        ({"rules": Rules(max_hops=2)}, 6, 1),
        ({"prices": Prices(0, link_pricing="pair")}, 4, 1),
        ({"uplink_mbps": np.zeros(5)}, 4, 1),  # a tree
        ({"duplex": "half", "subchannels": 4}, 5, 4),  # two subchannels in and two out
    ],
)
def test_the_bound_is_the_optimum_worked_out_by_hand(fields, links, subchannels):
    assert bound(four_sites(**fields)) == 20 * links + 10 * subchannels


def test_built_links_are_free_and_pinned_ones_are_paid_for():
    problem = four_sites()
    assert bound(replace(problem, is_built=flags(problem, "R>A A>B B>C"))) == 2 * 20 + 2 * 10
    assert bound(replace(problem, is_pinned=flags(problem, "A>B B>A"))) == 6 * 20 + 2 * 10


def test_wires_need_neither_links_nor_spectrum():
    assert bound(make_problem("R>A A>R", wired_mbps=np.full(2, 100.0))) == 0


def test_access_subchannels_are_free_but_only_as_loud_as_their_limit():
    shared = {"is_access": np.array([True, False]), "access_gain": np.full((2, 2, 1), 1e-9), "prices": NO_POWER_COST}
    assert bound(make_problem("R>A A>R", access_limit_w=np.full((2, 2), 1e-9), **shared)) == 40
    assert bound(make_problem("R>A A>R", access_limit_w=np.full((2, 2), 1e-15), **shared)) == 50


def test_an_unserved_site_costs_nothing_unless_it_must_relay():
    problem = make_problem("R>A A>R A>B B>A", prices=NO_POWER_COST)
    assert [bound(problem, unserved) for unserved in ("A B", "B", "A")] == [0, 50, 90]


def test_links_that_drown_each_other_need_a_subchannel_each():
    # 300 Mbit/s takes 45 dB on one subchannel, and crosstalk leaves 30.
    quiet, loud = (make_problem("R>A A>R", demand=300.0, crosstalk=gain, prices=NO_POWER_COST) for gain in (0, 1e-9))
    assert (bound(quiet), bound(loud)) == (50, 60)


def test_a_roots_fibre_forces_a_second_ring():
    problem = make_problem(mesh("RQAB"), roots="R Q", prices=NO_POWER_COST)
    assert bound(problem) == 70
    assert bound(replace(problem, rules=Rules(root_downlink_mbps=100.0))) == 90


def test_with_only_power_priced_the_bound_nears_shannons_least_power():
    problem = make_problem("R>A A>R", demand=400.0, prices=Prices(1000, 0, 0))
    optimum = 1000 * 2 * 2 * (2**10 - 1) / 1e6
    assert 0.99 * optimum < bound(problem) <= optimum


def test_a_past_deadline_still_counts_links():
    assert 100 <= bound(four_sites(), deadline=0.0) <= 120


def test_a_problem_without_links_costs_nothing():
    assert bound(make_problem("")) == 0


def test_no_plan_that_fills_its_links_lies_below_the_bound():
    n_tight = 0
    for seed in range(200):
        problem, allocation = planted_plan(seed)
        assert find_violations(problem, allocation) == []
        cost, proven = (
            cost_breakdown(problem, allocation).total,
            lower_bound(problem, allocation.served, math.inf, deadline=None),
        )
        assert proven <= cost * (1 + 1e-9), f"seed {seed}"
        n_tight += proven >= 0.99 * cost
    assert n_tight >= 30


def brute_force(problem):
    """The cheapest plan over all routings in which no traffic splits, and a grid of powers on two subchannels."""
    grid = np.array([levels for levels in itertools.product([0, 0.01, 0.5, 1], repeat=2) if 0 < sum(levels) <= 1])
    best = math.inf
    for up, down in itertools.product(*(list(tree_flows(problem, is_up)) for is_up in (True, False))):
        links = np.flatnonzero(up + down)
        power_w = grid[np.indices([len(grid)] * len(links)).reshape(len(links), -1).T]  # (case, link, subchannel)
        heard_w = (problem.interference_block(links, links) * power_w[:, None]).sum(axis=2) + problem.noise_w[links]
        mbps = 20 * np.log2(1 + problem.desired_gain[links] * power_w / heard_w).sum(axis=2)
        sent_w = power_w.sum(axis=2) @ (problem.link_from[links, None] == np.arange(problem.n_sites))
        power_w = power_w[(mbps >= (up + down)[links]).all(axis=1) & (sent_w <= problem.site_power_w).all(axis=1)]
        if len(power_w):
            cheapest = power_w[power_w.any(axis=1).sum(axis=1).argmin()]
            allocation = Allocation(links, cheapest, up[links], down[links], np.ones(problem.n_sites, bool))
            assert find_violations(problem, allocation) == []
            best = min(best, cost_breakdown(problem, allocation).total)
    return best


def tree_flows(problem, is_up):
    outer, inner = (problem.link_from, problem.link_to)[:: 1 if is_up else -1]
    for first, second in itertools.product(np.flatnonzero(outer == 1), np.flatnonzero(outer == 2)):
        if inner[first] == 0 or inner[second] == 0:
            flow = np.zeros(problem.n_links)
            flow[first], flow[second] = 1 + (inner[second] == 1), 1 + (inner[first] == 2)
            yield flow * problem.uplink_mbps[1]


def test_the_bound_never_exceeds_a_brute_force_search_and_mostly_meets_it():
    rng, pairs = np.random.default_rng(0), []
    while len(pairs) < 30:
        problem = random_radio(rng, mesh("RAB"))
        if problem.n_subchannels == 2 and problem.duplex == "full":
            demand = rng.uniform(20, 200) * ~problem.is_root
            problem = replace(problem, uplink_mbps=demand, downlink_mbps=demand, rate=RateModel(), prices=NO_POWER_COST)
            if math.isfinite(optimum := brute_force(problem)):
                pairs.append((bound(problem), optimum))
    assert all(proven <= optimum for proven, optimum in pairs)
    assert sum(proven == optimum for proven, optimum in pairs) >= 20


@needs_shared
@pytest.mark.parametrize("name", ["munich-15", "munich-15-wired", "munich-23-capped"])
def test_the_bound_proves_the_best_known_plan_optimal(name):
    cost = json.loads((SHARED / "problems" / f"{name}.best.json").read_text())["cost"]
    assert 0.999 * cost <= bound(load_problem(SHARED / "problems" / f"{name}.zarr.zip")) <= cost
