import pytest

from fdflow.core.rules import RULES
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.bound import lower_bound
from fdflow.models.paper.milp.refine import refine
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.solve import solve
from tests.builders import powered_links
from tests.models.paper.worked_cases import CASES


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


@pytest.mark.parametrize("name", CASES)
def test_the_bound_is_not_above_the_best_plan(name):
    """Asked for directly: a plan's own bound stops at the plan's cost, and is dropped if it lies above."""
    case = CASES[name]
    plan = solve(case.problem)
    assert 0 <= lower_bound(case.problem, plan.allocation.served) <= min(plan.cost, case.cost + 0.01)
    assert plan.lower_bound is not None


def test_every_operator_rule_has_a_worked_case():
    """So that a rule which the verifier, the search or the MILP leaves out fails here."""
    assert {rule.key for rule in RULES.values()} <= {case.rule for case in CASES.values()}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.problem.is_pinned.any()])
def test_thorough_refinement_finds_the_best_plan_from_nothing(name):
    problem = CASES[name].problem
    *_, last = refine(problem, Allocation.empty(problem), thorough=True)
    assert_is_best(Plan(problem, last), CASES[name])
