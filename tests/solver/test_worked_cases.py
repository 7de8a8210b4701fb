import pytest

from fdflow.model.allocation import Allocation
from fdflow.result import Plan
from fdflow.solver.milp.refine import refine
from fdflow.solver.solve import solve
from tests.builders import powered_links
from tests.solver.worked_cases import CASES


def assert_is_best(plan, case):
    assert len(plan.unserved) == case.unserved
    assert plan.cost == pytest.approx(case.cost, abs=0.01)
    if case.links:
        assert powered_links(plan) == set(case.links.split())


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("name", CASES)
def test_the_best_plan_is_found(name, method):
    plan = solve(CASES[name].problem, method=method)
    assert_is_best(plan, CASES[name])
    assert plan.lower_bound <= CASES[name].cost + 0.01


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.problem.is_pinned.any()])
def test_thorough_refinement_finds_the_best_plan_from_nothing(name):
    problem = CASES[name].problem
    *_, last = refine(problem, Allocation.empty(problem), thorough=True)
    assert_is_best(Plan(problem, last), CASES[name])
