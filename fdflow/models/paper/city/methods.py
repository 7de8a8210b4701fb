"""How clusters and windows are solved: by a search that SCIP refines, or for clusters also by Algorithm 1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from fdflow.core.budget import Budget
from fdflow.models.paper.algorithm1 import iterate_paper
from fdflow.models.paper.allocation import Allocation, Iteration
from fdflow.models.paper.history import History
from fdflow.models.paper.milp.refine import refine
from fdflow.models.paper.network import Problem, within_subchannels
from fdflow.models.paper.search.portfolio import Search, search_price
from fdflow.models.paper.verifier import cost_breakdown


class Surroundings(NamedTuple):
    """What a cluster knows of the rest of the city."""

    n_paid: int  # subchannels that the city has settled on
    far_margin: float  # the factor on interference that stands for links too far away to be heard one by one
    is_window: bool = False  # its problem has the neighbours and the margins in it already
    is_brief: bool = False


class Method(NamedTuple):
    # Gives every step, at the problem's own prices. A cluster without surroundings is the whole city.
    solve_cluster: Callable[[Problem, Surroundings | None, list[int], Budget], list[Iteration]]
    cluster_sites: int  # how many a cluster should hold
    cluster_timeout_s: float
    improves: bool  # whether the subchannels are probed and `improve` waves run; otherwise windows only repair


@dataclass(frozen=True)
class SubchannelParams:
    """Efforts are the search's, about a second each."""

    least_effort: float = 0.03  # made whatever the deadline, so that every cluster has a plan
    effort_per_site: float = 0.005  # little, since windows go over every cluster again
    lone_effort_per_site: float = 0.05  # for a cluster that is the whole city
    probe_effort_per_site: float = 0.004
    brief_share: float = 0.6  # of the effort, for a brief search; it still saves about nine in ten of the links
    # A cluster is planned before its neighbours are known, so it leaves room for them:
    interference_margin: float = 1.8  # it plans for this much more interference than its own
    far_margin_exponent: float = 1.5  # and for more of the far margin than a window, which hears its neighbours
    access_share: float = 0.6  # and takes only this much of each access cell's limit
    barrier_price: float = 0.06  # links for each nat of the barrier, which is what makes room for later waves
    flat_share: float = 0.6  # of a search among neighbours, in which links only spread evenly over the subchannels
    lean_links_per_site: float = 1.25  # if that serves all with no more links than this, so does the rest of it


PARAMS = SubchannelParams()


def search_cluster(problem: Problem, around: Surroundings | None, seed: list[int], budget: Budget) -> list[Iteration]:
    """A search, and then SCIP's iterations."""
    history, is_alone = History(problem), around is None
    task = problem if around is None or around.is_window else _leaving_room(problem, around)
    is_brief = around is not None and around.is_brief
    search = Search(task, seed, barrier_price=0.0 if is_alone else PARAMS.barrier_price, is_brief=is_brief)
    history.record("start", [] if search.best is None else [search.best])
    if is_alone:
        history.record("search", search.run(Budget(PARAMS.least_effort)))
        history.record("search", search.run(budget.scaled(PARAMS.lone_effort_per_site * problem.n_sites)))
    else:
        history.record("search", _flat_first(search, Budget(PARAMS.least_effort)))
        effort = PARAMS.effort_per_site * task.n_sites * _effort_share(is_brief)
        history.record("search", _flat_first(search, budget.scaled(effort)))
    if search.best is not None:
        # Among neighbours the city sets every power again, and repair windows take on the sites that are left out.
        thorough, trims = is_alone and budget.effort >= 1, 2 if is_alone else 0
        history.record("milp", refine(task, search.best, thorough=thorough, trims=trims, seed=seed[0], budget=budget))
    return history.iterations


def _by_algorithm_1(problem: Problem, around: Surroundings | None, seed: list[int], budget: Budget) -> list[Iteration]:
    """It takes no notice of the neighbours, so windows later mend what merging breaks."""
    history = History(problem)
    history.record("paper", iterate_paper(problem, seed=seed[0], budget=budget))
    return history.iterations


METHODS = {
    "auto": Method(search_cluster, cluster_sites=30, cluster_timeout_s=120.0, improves=True),
    "paper": Method(_by_algorithm_1, cluster_sites=10, cluster_timeout_s=3600.0, improves=False),
}


def probe(problem: Problem, around: Surroundings, seed: list[int], budget: Budget) -> Allocation | None:
    """A quick and rough plan, to compare numbers of subchannels."""
    search = Search(_leaving_room(problem, around), seed)
    effort = PARAMS.least_effort + PARAMS.probe_effort_per_site * budget.effort * problem.n_sites
    list(_flat_first(search, replace(budget, effort=effort)))
    return search.best


def solve_window(
    problem: Problem,
    start: Allocation | None,
    seed: list[int],
    budget: Budget,
    *,
    tries_all: bool,
    is_brief: bool = False,
) -> Allocation | None:
    """Something better than `start`, or None. With `tries_all`, SCIP also tries to serve the sites left out."""
    search = Search(problem, seed, start, PARAMS.barrier_price, is_brief)
    found = list(_flat_first(search, budget.scaled(_effort_share(is_brief))))
    if tries_all and search.best is not None and search.best.n_unserved:
        refined = refine(problem, search.best, thorough=True, seed=seed[0], budget=budget)
        found += [allocation for allocation in refined if allocation.n_unserved < search.best.n_unserved]
    return found[-1] if found else None


def window_price(problem: Problem, allocation: Allocation) -> float:
    """What `solve_window` lowers, counted in links."""
    return search_price(problem, allocation, PARAMS.barrier_price)


def _effort_share(is_brief: bool) -> float:
    return PARAMS.brief_share if is_brief else 1.0


def _flat_first(search: Search, budget: Budget) -> Iterator[Allocation]:
    """Other ways to share the subchannels are several times slower, here and in every window that later hears them."""
    yield from search.run(budget.scaled(PARAMS.flat_share), stays_flat=True)
    is_lean = search.best is not None and search.serves_all and _is_lean(search.problem, search.best)
    yield from search.run(budget.scaled(1 - PARAMS.flat_share), stays_flat=is_lean)


def _is_lean(problem: Problem, allocation: Allocation) -> bool:
    n_served = (allocation.served & problem.has_demand).sum()
    lean_cost = PARAMS.lean_links_per_site * problem.prices.link * n_served
    return bool(cost_breakdown(problem, allocation).links <= lean_cost)


def _leaving_room(problem: Problem, around: Surroundings) -> Problem:
    """Built links were seen to work together, and a margin would only make the search buy others in their place."""
    margin = PARAMS.interference_margin * around.far_margin**PARAMS.far_margin_exponent
    return replace(
        within_subchannels(problem, around.n_paid),
        interference_gain=(1.0 if problem.is_built.any() else margin) * problem.interference_gain,
        access_limit_w=PARAMS.access_share * problem.access_limit_w,
    )
