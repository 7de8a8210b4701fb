import json

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.models.choice import load_problem
from fdflow.models.paper.power import least_power_w, log_det_barrier
from fdflow.models.paper.search.portfolio import Search
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from tests.builders import SHARED, make_allocation, make_problem, needs_shared

MESH = " ".join(f"{a}>{b}" for a in "RABCDE" for b in "RABCDE" if a != b)


def searched(problem, effort=0.3, seed=0, **options):
    search = Search(problem, seed, **options)
    steps = list(search.run(Budget(effort)))
    assert all(find_violations(problem, step) == [] for step in steps)
    return search.best


def test_five_sites_are_served_by_one_ring_of_six_links():
    assert searched(make_problem(MESH, demand=10.0)).is_powered.sum() == 6


def test_a_ring_that_would_overload_its_links_is_split_in_two():
    # One subchannel at 60 dB carries 398 Mbit/s, and each link of a ring of k sites carries k times 100.
    assert searched(make_problem(MESH, subchannels=1, site_power_w=np.full(6, 9.0))).is_powered.sum() == 7


def test_links_that_drown_each_other_take_separate_subchannels():
    best = searched(make_problem("R>A A>R", crosstalk=1e-6))
    assert best.n_unserved == 0
    assert (best.power_w > 0).sum(axis=0).tolist() == [1, 1]


def test_a_site_without_demand_relays_for_one_beyond_it():
    demand_mbps = np.array([0.0, 0.0, 50.0])
    best = searched(make_problem("R>A A>R A>B B>A", uplink_mbps=demand_mbps, downlink_mbps=demand_mbps))
    assert (best.n_unserved, best.is_powered.sum()) == (0, 4)


def test_one_site_that_cannot_be_carried_does_not_cost_the_others_their_service():
    demand_mbps = np.array([0.0, 10.0, 5000.0, 10.0, 10.0, 10.0])
    best = searched(make_problem(MESH, uplink_mbps=demand_mbps, downlink_mbps=demand_mbps))
    assert (best.served.tolist(), best.is_powered.sum()) == ([True, True, False, True, True, True], 5)


def test_the_same_seed_and_effort_give_the_same_powers():
    problem = make_problem(MESH, crosstalk=1e-10)
    np.testing.assert_array_equal(searched(problem, 0.05).power_w, searched(problem, 0.05).power_w)


def test_a_start_that_does_not_hold_is_never_the_answer():
    problem = make_problem("R>A A>R")
    weak = make_allocation(problem, {"R>A": ([1e-9, 0], 0, 100), "A>R": ([1e-9, 0], 100, 0)})
    assert Search(problem, 0, weak).best.n_unserved == 1
    assert searched(problem, 0.02, start=weak).n_unserved == 0


def test_least_powers_and_barrier_match_the_closed_form_for_two_links():
    problem, links = make_problem("R>A A>R", subchannels=1, crosstalk=1e-8), np.arange(2)
    assert least_power_w(problem, links, np.full((2, 1), 50.0)) == pytest.approx(50e-6 / (1 - 0.5), rel=1e-5)
    assert log_det_barrier(problem, links, np.full((2, 1), 50.0)) == pytest.approx(-np.log(1 - 0.5**2), rel=1e-5)
    assert least_power_w(problem, links, np.full((2, 1), 101.0)) is None


@needs_shared
@pytest.mark.parametrize("name", ["munich-15", "munich-15-wired", "munich-23-half", "munich-23-access"])
def test_a_short_search_is_within_one_subchannel_of_the_best_known_plan(name):
    problem = load_problem(SHARED / "problems" / f"{name}.zarr.zip")
    best, known = searched(problem, 1.0), json.loads((SHARED / "problems" / f"{name}.best.json").read_text())
    assert best.n_unserved == 0
    assert cost_breakdown(problem, best).total < known["cost"] + 11
