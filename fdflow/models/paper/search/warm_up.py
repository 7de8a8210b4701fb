"""Compiling the search ahead of time, so that no time limit pays for it."""

from functools import cache

import numpy as np

from fdflow.core.budget import Budget
from fdflow.models.paper.network import Problem
from fdflow.models.paper.search.portfolio import Search


@cache
def warm_up() -> None:
    """Searches a root and one site. The first call on a machine compiles; later ones load the cache."""
    both, neither, is_root = np.ones(2), np.zeros(2, bool), np.array([True, False])
    problem = Problem(
        site_ids=("root", "site"),
        is_root=is_root,
        uplink_mbps=1.0 * ~is_root,
        downlink_mbps=1.0 * ~is_root,
        site_power_w=both,
        link_from=np.array([0, 1]),
        link_to=np.array([1, 0]),
        link_power_w=both,
        wired_mbps=np.zeros(2),
        is_built=neither,
        is_pinned=neither,
        desired_gain=np.ones((2, 1)),
        noise_w=np.full((2, 1), 1e-3),
        is_access=neither[:1],
        access_limit_w=np.zeros((0, 1)),
        interference_gain=np.zeros((2, 2, 1)),
        access_gain=np.zeros((0, 2, 1)),
    )
    list(Search(problem, seed=0).run(Budget(effort=1e-6)))
