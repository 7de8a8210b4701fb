import math
import time

import pytest

from fdflow.core.budget import Budget


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1000.0)


def test_a_share_moves_the_deadline_forward_and_never_back():
    assert Budget.within(100).share(0.25).deadline == 1025
    assert Budget(deadline=900).share(0.25).deadline == 900
    assert Budget().share(0.25) == Budget().share(1) == Budget()


def test_only_a_deadline_leaves_time_to_fill():
    assert Budget.within(100).until_deadline() == Budget(math.inf, 1100)
    assert Budget().until_deadline().effort == 0


def test_work_that_is_told_to_fill_the_time_has_not_hung_before_its_deadline():
    budget = Budget(deadline=1208, timeout_s=120)
    assert (budget.hung_after_s, budget.until_deadline().hung_after_s) == (120, 328)
