"""A root that no link reaches makes a problem without links, or without usable ones, which every solver must take."""

import numpy as np
import pytest

from fdflow.core.budget import Budget
from fdflow.core.rules import Rules
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.refine import refine
from fdflow.models.paper.network import Prices
from fdflow.models.paper.solve import solve
from tests.builders import make_problem
from tests.models.paper.worked_cases import MCS

DEMAND_MBPS = np.array([0.0, 10.0])
LONE_SITE = {
    "site_ids": ("R", "A"),
    "is_root": np.array([True, False]),
    "uplink_mbps": DEMAND_MBPS,
    "downlink_mbps": DEMAND_MBPS,
    "site_power_w": np.ones(2),
}
ALL_OPTIONS = {
    "duplex": "half",
    "rate": MCS,
    "prices": Prices(link_pricing="pair"),
    "rules": Rules(max_hops=2, max_neighbours=2, min_angle_deg=10),
    "x_m": np.arange(2.0),
    "y_m": np.zeros(2),
    "is_access": np.array([True, False]),
    "access_gain": np.zeros((2, 0, 1)),
    "access_limit_w": np.ones((2, 2)),
}
PROBLEMS = {
    "a root alone": make_problem(""),
    "a site out of reach": make_problem("", **LONE_SITE),
    "links without gain": make_problem("R>A A>R", gain=0.0),
    "with all options": make_problem("", **LONE_SITE, **ALL_OPTIONS),
}


@pytest.mark.parametrize("time_limit_s", [None, 0.3])
@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_plan_is_empty_and_free(name, method, time_limit_s):
    plan = solve(PROBLEMS[name], method=method, time_limit_s=time_limit_s)
    assert (plan.cost, plan.lower_bound, plan.unserved) == (0, 0, list(PROBLEMS[name].site_ids[1:]))


@pytest.mark.parametrize("name", PROBLEMS)
def test_refinement_returns_its_start_even_with_time_to_fill(name):
    nothing = Allocation.empty(PROBLEMS[name])
    assert list(refine(PROBLEMS[name], nothing, thorough=True, budget=Budget.within(60).until_deadline())) == [nothing]
