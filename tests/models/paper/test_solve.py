from dataclasses import replace

import pytest
from hypothesis import example, given

from fdflow.core.budget import Budget
from fdflow.core.errors import FdflowError
from fdflow.models.paper.bound import lower_bound
from fdflow.models.paper.solve import solve
from fdflow.models.paper.verifier import find_violations
from fdflow.physics.rates import RateModel
from tests.builders import make_problem
from tests.models.paper.brute_force import solved_triangles
from tests.models.paper.random_problems import FEATURES, problems, random_problem, seeded
from tests.models.paper.worked_cases import PAIR, watts


@seeded(3)
@given(problems(most_sites=4))
@example(random_problem(1, FEATURES, most_sites=4))
def test_both_methods_give_plans_that_hold_and_that_no_bound_exceeds(problem):
    plans = [solve(problem, method=method) for method in ("auto", "paper")]
    steps = [step for plan in plans for step in plan.history if step.holds]
    for plan in plans:
        served = plan.allocation.served
        assert find_violations(problem, plan.allocation) == []
        assert set(plan.reasons) == set(plan.unserved)
        # A plan's own bound stops climbing at its cost, which could hide a false proof.
        uncapped = lower_bound(problem, served)
        cheapest = min(step.cost for step in steps if step.allocation.served[served].all())
        assert max(plan.lower_bound, uncapped) <= cheapest * (1 + 1e-9)


def test_auto_is_as_cheap_as_brute_force_and_paper_within_a_link():
    for problem, least_cost in solved_triangles(3):
        auto, paper = solve(problem), solve(problem, method="paper")
        assert auto.unserved == paper.unserved == []
        assert auto.cost <= least_cost
        assert paper.cost <= least_cost + problem.prices.link


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_pins_that_no_plan_can_keep_are_named(method):
    problem = make_problem(PAIR, subchannels=1, duplex="half")
    with pytest.raises(FdflowError, match="pinned links"):
        solve(replace(problem, is_pinned=~problem.is_pinned), method=method)


def test_a_cap_beyond_any_radio_changes_nothing():
    problem = make_problem(PAIR, rate=RateModel(max_bit_per_hz=600))
    plan = solve(problem)
    assert plan.cost == pytest.approx(50 + 2 * watts(5))
    assert lower_bound(problem, plan.allocation.served) == pytest.approx(50)


def test_a_false_bound_is_dropped_with_a_warning_and_the_plan_is_not_called_optimal(monkeypatch, caplog):
    monkeypatch.setattr("fdflow.models.paper.solve.lower_bound", lambda *_: 51.0)
    plan = solve(make_problem(PAIR))
    assert (plan.status, plan.lower_bound, round(plan.cost)) == ("feasible", None, 50)
    assert "above the cost of a verified plan" in caplog.text


def test_a_long_limit_first_repeats_the_usual_solve_and_so_is_never_dearer(monkeypatch):
    problem = random_problem(1, FEATURES, most_sites=4)
    monkeypatch.setattr("fdflow.models.paper.solve.lower_bound", lambda *_: 0.0)  # or the plan would be settled early
    monkeypatch.setattr(Budget, "until_deadline", lambda self: replace(self, effort=0.05))  # overtime, but briefly
    usual, longer = ([step.cost for step in solve(problem, time_limit_s=limit).history] for limit in (None, 86_400))
    assert longer[: len(usual)] == usual
    assert len(longer) > len(usual)
