"""The verifier, the search and the MILP agree on the angle rule, whichever way the map is turned."""

import numpy as np
import pytest

from fdflow.core.angles import too_close
from fdflow.core.budget import Budget
from fdflow.core.discards import counting_discards
from fdflow.core.rules import Rules
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.refine import refine
from fdflow.models.paper.search.portfolio import Search
from fdflow.models.paper.verifier import find_violations
from tests.builders import make_allocation, make_problem
from tests.models.paper.worked_cases import SPOKES

EAST = 100 + 0j
# The offsets of A and B from the root, and whether a least angle of 30° lets it serve both.
LAYOUTS = {
    "one on the root's mast": (0j, EAST, False),
    "both on the root's mast": (0j, 0j, False),
    "both on another mast": (EAST, EAST, False),
    "just too close": (EAST, EAST * np.exp(1j * np.radians(29.99)), False),
    "exactly the least angle": (EAST, EAST * np.exp(1j * np.radians(30)), True),
    "opposite": (EAST, -EAST, True),
}


@pytest.mark.parametrize("turn_deg", [0, 45, 90, 160, 225, 315])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_all_agree_at_every_compass_direction(layout, turn_deg):
    *offsets_m, is_allowed = LAYOUTS[layout]
    place_m = np.array([0, *offsets_m]) * np.exp(1j * np.radians(turn_deg))
    problem = make_problem("R>A A>R R>B B>R", x_m=place_m.real, y_m=place_m.imag, rules=Rules(min_angle_deg=30))
    assert too_close(place_m[1], place_m[2], 30) != is_allowed
    broken = {violation.rule for violation in find_violations(problem, make_allocation(problem, SPOKES))}
    assert broken == (set() if is_allowed else {"min_angle_deg"})

    with counting_discards() as discards:
        *_, searched = Search(problem, 0).run(Budget(0.02))
    assert not any("verifier" in reason for reason in discards)
    *_, refined = refine(problem, Allocation.empty(problem), thorough=True)
    assert searched.n_unserved == refined.n_unserved == (0 if is_allowed else 1)


def test_offsets_broadcast_and_the_ends_of_the_range_hold():
    offsets_m = np.array([0, EAST, 1j * EAST, -EAST])
    assert not too_close(offsets_m[:, None], offsets_m, 0).any()
    assert np.argwhere(~too_close(offsets_m[:, None], offsets_m, 180)).tolist() == [[1, 3], [3, 1]]
