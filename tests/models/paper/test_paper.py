from itertools import dropwhile

from hypothesis import given

from fdflow.models.paper.algorithm1 import iterate_paper
from fdflow.models.paper.milp.cleanup import rank
from fdflow.models.paper.verifier import find_violations
from tests.builders import make_problem
from tests.models.paper.random_problems import problems, seeded
from tests.models.paper.worked_cases import TRIANGLE


@seeded(4)
@given(problems(most_sites=4))
def test_once_an_iterate_holds_all_later_ones_hold_and_none_is_worse(problem):
    iterates = list(dropwhile(lambda iterate: find_violations(problem, iterate), iterate_paper(problem)))
    assert iterates
    assert [find_violations(problem, iterate) for iterate in iterates] == [[]] * len(iterates)
    ranks = [rank(problem, iterate) for iterate in iterates]
    assert ranks == sorted(ranks, reverse=True)


def test_an_all_on_start_that_falls_short_still_ends_in_a_plan():
    # With all six links on, each has an SINR of 2: 63 Mbit/s on two subchannels.
    problem = make_problem(TRIANGLE, crosstalk=1e-7, demand=70.0)
    first, *_, last = iterate_paper(problem)
    assert {violation.rule for violation in find_violations(problem, first)} & {"C7", "C8"}
    assert find_violations(problem, last) == []
    assert last.n_unserved == 0
