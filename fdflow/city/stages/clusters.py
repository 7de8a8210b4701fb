"""Planning one cluster by itself, and choosing from a few how many subchannels the city should use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.budget import Budget
from fdflow.city.parts.atlas import Atlas, pinned_between_roots, with_roots
from fdflow.city.parts.state import State
from fdflow.city.parts.window import within_subchannels
from fdflow.city.run.options import PlanOptions
from fdflow.city.stages.coordination.waves import CROWDING_PRICE
from fdflow.model.allocation import Iteration
from fdflow.model.arrays import Ints
from fdflow.model.network import Network
from fdflow.model.problem import Problem
from fdflow.solver.history import History, best_iteration
from fdflow.solver.milp.refine import refine
from fdflow.solver.paper import iterate_paper
from fdflow.solver.search.portfolio import Search
from fdflow.verifier import cost_breakdown

CLUSTER_SITES = {"auto": 30, "paper": 10}
_INTERFERENCE_MARGIN = 1.8
_EFFORT_PER_SITE = 0.008  # windows go over every cluster again
_LONE_EFFORT_PER_SITE = 0.05
_LEAST_EFFORT = 0.03
_PROBE_EFFORT_PER_SITE = 0.004
_HIDDEN_SHARE = 0.002  # of the links' cost: the least that losing a subchannel is taken to cost, whatever a probe says


def cluster_parts(atlas: Atlas, site_cluster: Ints, index: int) -> tuple[Ints, Ints]:
    """The cluster's sites, roots included, and its candidate links."""
    members = np.flatnonzero(site_cluster == index)
    links = atlas.links_for(members, members[:0])
    if index == 0:
        links = np.union1d(links, pinned_between_roots(atlas.city))
    return with_roots(atlas.city, members, links), links


def plan_cluster(
    problem: Problem, n_paid: int | None, far_margin: float, options: PlanOptions, index: int, deadline: float | None
) -> list[Iteration]:
    """Costs are the true problem's. `n_paid` is None for a cluster that is the whole city and chooses for itself."""
    history = History(problem)
    if options.method == "paper":
        history.record("paper", iterate_paper(problem, seed=options.seed, budget=Budget(deadline=deadline)))
        return history.iterations
    is_alone = n_paid is None
    task = problem if n_paid is None else _with_neighbours(problem, n_paid, far_margin)
    search = Search(task, [options.seed, index], crowding_price=0.0 if is_alone else CROWDING_PRICE)
    history.record("start", [] if search.best is None else [search.best])
    history.record("search", search.run(Budget(_LEAST_EFFORT)))  # whatever the deadline, so that there is a plan
    effort = (_LONE_EFFORT_PER_SITE if is_alone else _EFFORT_PER_SITE) * options.effort * problem.n_sites
    history.record("search", search.run(Budget(effort, deadline)))
    if search.best is not None:
        # Among neighbours the city re-tunes every power, and repair windows take on the sites that are left out.
        # There, trimming over the binaries of an MCS table would take thirty times as long as the search.
        thorough, trims = is_alone and options.effort >= 1, 2 if is_alone else int(not problem.rate.mcs_sinr_db)
        refined = refine(
            task, search.best, thorough=thorough, trims=trims, seed=options.seed, budget=Budget(deadline=deadline)
        )
        history.record("milp", refined)
    return history.iterations


def _with_neighbours(problem: Problem, n_paid: int, far_margin: float) -> Problem:
    """Leave room for the clusters around: more interference than there is, and a share of each access cell's limit."""
    margin = 1.0 if problem.is_built.any() else _INTERFERENCE_MARGIN * far_margin**1.5
    return replace(
        within_subchannels(problem, n_paid),
        interference_gain=margin * problem.interference_gain,
        access_limit_w=0.6 * problem.access_limit_w,
    )


def cluster_state(problem: Problem, iterations: Sequence[Iteration], is_alone: bool) -> State | None:
    """What a cluster brings to the city, moved onto the first subchannels.

    Among neighbours an iterate that only trims power is passed over: the city re-tunes powers anyway, and the search's
    even targets make that quicker.
    """
    best = best_iteration(iterations)
    if best is None:
        return None
    found = best_iteration(step for step in iterations if step.stage != "milp")
    if found is not None and not is_alone:
        fixed = [cost_breakdown(problem, step.allocation).links for step in (found, best)]
        if (found.allocation.n_unserved, fixed[0]) <= (best.allocation.n_unserved, fixed[1]):
            best = found
    state, paid = State.of(problem, best.allocation), np.flatnonzero(~problem.is_access)
    order = np.arange(problem.n_subchannels)
    if is_alone or best.stage == "paper":
        order[paid] = paid[np.argsort(~state.target[:, paid].any(axis=0), kind="stable")]
    return State(replace(state.allocation, power_w=state.allocation.power_w[:, order]), state.target[:, order])


def is_worth_probing(city: Network) -> bool:
    """In a large city no subchannel costs as much as the links that it saves."""
    return bool((~city.is_access).sum() > 1 and city.prices.subchannel > _HIDDEN_SHARE * _least_link_cost(city))


def _least_link_cost(city: Network) -> float:
    """Roughly: a link for each site that has neither a built one nor a wire."""
    is_free, is_new = city.is_built | (city.wired_mbps > 0), city.has_demand.copy()
    is_new[city.link_from[is_free]] = is_new[city.link_to[is_free]] = False
    return float(city.prices.link * is_new.sum())


def probe_cluster(problem: Problem, far_margin: float, options: PlanOptions, index: int) -> xr.Dataset:
    """A quick search with each number of paid subchannels, from all down to where more sites are left out."""
    counts = np.arange((~problem.is_access).sum(), 0, -1)
    cost, unserved = np.full((2, len(counts)), np.inf)
    for row, n_paid in enumerate(counts):
        search = Search(_with_neighbours(problem, n_paid, far_margin), [options.seed, index, n_paid])
        list(search.run(Budget(_LEAST_EFFORT + _PROBE_EFFORT_PER_SITE * options.effort * problem.n_sites)))
        if search.best is None or search.best.n_unserved > unserved[0]:
            break
        costs = cost_breakdown(problem, search.best)
        cost[row], unserved[row] = costs.links + costs.power, search.best.n_unserved
    return xr.Dataset(
        {"cost": ("paid_subchannels", cost), "unserved": ("paid_subchannels", unserved)},
        coords={"paid_subchannels": counts},
        attrs={"sites": int(problem.has_demand.sum())},
    )


def choose_subchannels(city: Network, probes: Sequence[xr.Dataset]) -> int:
    """The number of paid subchannels at which the probes, scaled up to the city, cost least."""
    n_probed = sum(probe.attrs["sites"] for probe in probes)
    if n_probed == 0 or any(probe["unserved"].values[0] > 0 for probe in probes):
        return int((~city.is_access).sum())
    counts, n_sites = probes[0]["paid_subchannels"].values, city.has_demand.sum()
    cost = sum(probe["cost"].values for probe in probes) * n_sites / n_probed
    # A cluster's links come in whole rings, which hides part of what each subchannel saves once borders can move.
    rings_cost = max(0.0, cost[0] - _least_link_cost(city))
    hidden = np.maximum(rings_cost * (counts[0] / counts - 1), _HIDDEN_SHARE * cost[0] * (counts[0] - counts))
    return int(counts[np.argmin(np.maximum(cost, cost[0] + hidden) + city.prices.subchannel * counts)])
