"""What the solver throws away is counted with its reason."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.discards import counting_discards
from fdflow.core.program import Limits
from fdflow.models.paper.milp.cleanup import settle
from fdflow.models.paper.milp.descent import DESCENT, Descent
from fdflow.models.paper.milp.incumbent import Incumbent
from fdflow.models.paper.milp.point import Point
from fdflow.models.paper.search.portfolio import Search
from tests.builders import make_allocation, make_problem
from tests.models.paper.worked_cases import PAIR, TWO_WAY

PROBLEM = make_problem(PAIR)
START = make_allocation(PROBLEM, TWO_WAY)
POINT = Point.of(PROBLEM, START)
DESCENDING = Descent(PROBLEM, PROBLEM.has_demand, Limits(nodes=1))


@pytest.mark.parametrize(
    ("least_power_w", "reason"),
    [
        (lambda *_: None, "find: no powers meet its targets in double precision"),
        (lambda _problem, _links, target: 1e-12 * target, "find: the verifier rejects it under C6"),
    ],
)
def test_a_find_that_fails_the_exact_check_is_counted_and_never_yielded(monkeypatch, least_power_w, reason):
    monkeypatch.setattr("fdflow.models.paper.search.annealer.least_power_w", least_power_w)
    with counting_discards() as discards:
        assert list(Search(PROBLEM, 0).run(Budget(0.01))) == []
    assert discards[reason] > 0


def test_a_start_that_does_not_hold_is_counted():
    with counting_discards() as discards:
        Search(PROBLEM, 0, replace(START, power_w=1e-9 * START.power_w))
    assert discards == {"find: it was offered as a start, but the verifier rejects it under C6": 1}


@pytest.mark.parametrize(
    ("point", "reason"),
    [
        (replace(POINT, share=np.array([1.0, 0.5])), "iterate: it serves a site only in part"),
        (replace(POINT, power_w=1e-9 * POINT.power_w), "iterate: the verifier rejects it under C6"),
    ],
)
def test_an_iterate_that_cannot_be_settled_is_counted(point, reason):
    with counting_discards() as discards:
        assert settle(PROBLEM, point) is None
    assert discards == {reason: 1}


def test_an_iterate_is_counted_only_if_it_does_not_become_the_incumbent():
    incumbent = Incumbent(DESCENDING, np.random.default_rng(0), START)
    with counting_discards() as discards:
        assert len(list(incumbent.offer(settle(PROBLEM, POINT)))) == 1
        assert not discards
        assert list(incumbent.offer(START)) == []
    assert discards == {"iterate: it is no better than the incumbent": 1}


def test_a_program_without_a_solution_is_counted():
    with counting_discards() as discards:
        assert DESCENDING.at_held_power(replace(POINT, power_w=1e-9 * POINT.power_w)) is None
    assert discards == {"iterate: SCIP found no solution": 1}


def test_a_program_that_is_too_large_is_counted(monkeypatch):
    monkeypatch.setattr("fdflow.models.paper.milp.descent.DESCENT", replace(DESCENT, most_couplings=1))
    with counting_discards() as discards:
        assert DESCENDING.step(POINT) is None
    assert discards == {"iterate: its linear program would be too large": 1}
