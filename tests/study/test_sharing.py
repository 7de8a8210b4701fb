import numpy as np
import pytest

from fdflow.models.paper.plan import Plan
from fdflow.models.paper.sharing import best_plan
from tests.builders import make_allocation, make_problem, powered_links

LINKS = "R>A A>R A>B B>A B>R R>B"
ON, OTHER = [0.1, 0], [0, 0.1]


def star(problem, demand=100):
    """Half duplex, on four links."""
    rows = {"R>A": (ON, 0, demand), "R>B": (ON, 0, demand), "A>R": (OTHER, demand, 0), "B>R": (OTHER, demand, 0)}
    return Plan(problem, make_allocation(problem, rows), lower_bound=50.0).to_dataset()


def ring(problem, demand=100, power=ON):
    """Full duplex, on three links."""
    rows = {"R>A": (power, 0, 2 * demand), "A>B": (power, demand, demand), "B>R": (power, 2 * demand, 0)}
    return Plan(problem, make_allocation(problem, rows)).to_dataset()


def test_a_cheaper_plan_for_more_demand_is_taken_with_its_flows_scaled_and_the_own_bound_kept():
    light = make_problem(LINKS, demand=40)
    point, plan = best_plan(light, {0: star(light, 40), 1: ring(make_problem(LINKS))}, own=0)
    assert (point, plan.lower_bound, powered_links(plan)) == (1, 50, {"R>A", "A>B", "B>R"})
    assert plan.allocation.downlink_mbps == pytest.approx([80, 40, 0])


def test_flows_follow_each_sites_own_demand():
    uneven = make_problem(LINKS, uplink_mbps=np.array([0, 10.0, 30]), downlink_mbps=np.array([0, 70.0, 5]))
    nothing = Plan(uneven, make_allocation(uneven, {}, unserved="A B"), lower_bound=0.0).to_dataset()
    _, plan = best_plan(uneven, {0: nothing, 1: ring(make_problem(LINKS))}, own=0)
    assert plan.allocation.uplink_mbps == pytest.approx([0, 10, 40])
    assert plan.allocation.downlink_mbps == pytest.approx([75, 5, 0])
    assert plan.unserved == [] and plan.lower_bound is None


@pytest.mark.parametrize(
    "harder",
    [
        make_problem(LINKS, duplex="half"),
        make_problem(LINKS, gain=1e-9),
        make_problem("R>A A>R R>B B>R"),
    ],
    ids=["half duplex", "weaker signal", "a link missing"],
)
def test_a_cheaper_plan_that_does_not_hold_is_passed_over(harder):
    assert best_plan(harder, {0: ring(make_problem(LINKS)), 1: star(harder)}, own=1)[0] == 1


def test_a_plan_moves_between_lists_of_sites_and_numbers_of_subchannels():
    wide = make_problem("B>R A>B R>A", subchannels=4)
    narrow = make_problem(LINKS)
    point, plan = best_plan(narrow, {0: star(narrow), 1: ring(wide, power=[0, 0, 0, 0.1])}, own=0)
    assert (point, plan.n_subchannels) == (1, 1)
    assert best_plan(wide, {0: ring(wide, power=[0.1] * 4), 1: ring(narrow)}, own=0)[0] == 1


def test_a_plan_for_fewer_sites_does_not_pass_for_a_cheaper_one():
    whole, part = make_problem(LINKS), make_problem("R>A A>R")
    small = Plan(part, make_allocation(part, {"R>A": (ON, 0, 100), "A>R": (ON, 100, 0)})).to_dataset()
    assert best_plan(whole, {0: small, 1: star(whole)}, own=1)[0] == 1
