import numpy as np
import pytest
from hypothesis import assume, given

from fdflow.core.budget import Budget
from fdflow.models.paper.milp.cleanup import rank
from fdflow.models.paper.milp.refine import refine
from fdflow.models.paper.network import Prices
from fdflow.models.paper.search.portfolio import Search
from fdflow.models.paper.verifier import find_violations
from tests.builders import make_allocation, make_problem
from tests.models.paper.random_problems import problems, seeded
from tests.models.paper.worked_cases import PAIR, TWO_WAY, watts


@pytest.mark.parametrize("thorough", [False, True])
@seeded(4)
@given(problems())
def test_each_refinement_holds_and_is_no_worse_than_the_one_before(thorough, problem):
    search = Search(problem, 0)
    list(search.run(Budget(0.02)))
    assume(search.best is not None)
    refined = list(refine(problem, search.best, thorough=thorough))
    assert refined
    assert [find_violations(problem, allocation) for allocation in refined] == [[]] * len(refined)
    ranks = [rank(problem, allocation) for allocation in (search.best, *refined)]
    assert ranks == sorted(ranks, reverse=True)


def test_traffic_is_split_over_two_roots_where_that_saves_power():
    problem = make_problem(
        "R>A Q>A", roots="R Q", subchannels=1, demand=300.0, uplink_mbps=np.zeros(3), prices=Prices(power_per_w=1e4)
    )
    start = make_allocation(problem, {"R>A": ([watts(15)], 0, 300)})
    *_, last = refine(problem, start, thorough=True)
    assert last.downlink_mbps == pytest.approx([150, 150], rel=0.05)
    assert rank(problem, last)[1] == pytest.approx(50 + 2e4 * watts(7.5), rel=1e-3)


def test_a_past_deadline_returns_the_start():
    problem = make_problem(PAIR)
    start = make_allocation(problem, TWO_WAY)
    assert list(refine(problem, start, thorough=True, budget=Budget(deadline=0.0))) == [start]
