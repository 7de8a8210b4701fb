"""Problems of three sites and two subchannels, small enough to try every routing."""

import itertools
import math
from dataclasses import replace

import numpy as np

from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Prices
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from fdflow.physics.rates import RateModel
from tests.models.paper.bound.planted import random_radio


def solved_triangles(count):
    """Random problems in which power is free, each with its least cost."""
    rng, solved = np.random.default_rng(0), []
    while len(solved) < count:
        problem = random_radio(rng, "R>A R>B A>R A>B B>R B>A")
        if problem.n_subchannels == 2 and problem.duplex == "full":
            demand = rng.uniform(20, 200) * ~problem.is_root
            problem = replace(problem, uplink_mbps=demand, downlink_mbps=demand, rate=RateModel(), prices=Prices(0))
            if math.isfinite(cost := _least_cost(problem)):
                solved.append((problem, cost))
    return solved


def _least_cost(problem):
    """The cheapest plan over all routings in which no traffic splits, and a grid of powers on two subchannels."""
    grid = np.array([levels for levels in itertools.product([0, 0.01, 0.5, 1], repeat=2) if 0 < sum(levels) <= 1])
    best = math.inf
    for up, down in itertools.product(*(list(_tree_flows(problem, is_up)) for is_up in (True, False))):
        links = np.flatnonzero(up + down)
        power_w = grid[np.indices([len(grid)] * len(links)).reshape(len(links), -1).T]  # (case, link, subchannel)
        heard_w = (problem.interference_block(links, links) * power_w[:, None]).sum(axis=2) + problem.noise_w[links]
        mbps = 20 * np.log2(1 + problem.desired_gain[links] * power_w / heard_w).sum(axis=2)
        sent_w = power_w.sum(axis=2) @ (problem.link_from[links, None] == np.arange(problem.n_sites))
        power_w = power_w[(mbps >= (up + down)[links]).all(axis=1) & (sent_w <= problem.site_power_w).all(axis=1)]
        if len(power_w):
            cheapest = power_w[power_w.any(axis=1).sum(axis=1).argmin()]
            allocation = Allocation(links, cheapest, up[links], down[links], np.ones(problem.n_sites, bool))
            assert find_violations(problem, allocation) == []
            best = min(best, cost_breakdown(problem, allocation).total)
    return best


def _tree_flows(problem, is_up):
    outer, inner = (problem.link_from, problem.link_to)[:: 1 if is_up else -1]
    for first, second in itertools.product(np.flatnonzero(outer == 1), np.flatnonzero(outer == 2)):
        if inner[first] == 0 or inner[second] == 0:
            flow = np.zeros(problem.n_links)
            flow[first], flow[second] = 1 + (inner[second] == 1), 1 + (inner[first] == 2)
            yield flow * problem.uplink_mbps[1]
