import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.choice import load_problem
from fdflow.models.paper.bound import lower_bound
from fdflow.models.paper.network import Prices
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from fdflow.physics.rates import RateModel
from tests.builders import SHARED, make_problem, needs_shared
from tests.models.paper.bound.planted import planted_plan
from tests.models.paper.brute_force import solved_triangles

CAPPED = RateModel(max_bit_per_hz=10)  # 200 Mbit/s on a subchannel
NO_POWER_COST = Prices(power_per_w=0)


def mesh(sites):
    return " ".join(f"{sender}>{receiver}" for sender, receiver in itertools.permutations(sites, 2))


def bound(problem, unserved="", upper_cost=math.inf, deadline=None):
    return lower_bound(problem, ~np.isin(problem.site_ids, unserved.split()), upper_cost, Budget(deadline=deadline))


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
        cost = cost_breakdown(problem, allocation).total
        proven = lower_bound(problem, allocation.served)
        assert proven <= cost * (1 + 1e-9), f"seed {seed}"
        n_tight += proven >= 0.99 * cost
    assert n_tight >= 30


def test_the_bound_never_exceeds_a_brute_force_search_and_mostly_meets_it():
    pairs = [(bound(problem), optimum) for problem, optimum in solved_triangles(30)]
    assert all(proven <= optimum for proven, optimum in pairs)
    assert sum(proven == optimum for proven, optimum in pairs) >= 20


@needs_shared
@pytest.mark.parametrize("name", ["munich-15", "munich-15-wired", "munich-23-capped"])
def test_the_bound_proves_the_best_known_plan_optimal(name):
    cost = json.loads((SHARED / "problems" / f"{name}.best.json").read_text())["cost"]
    assert 0.999 * cost <= bound(load_problem(SHARED / "problems" / f"{name}.zarr.zip")) <= cost
