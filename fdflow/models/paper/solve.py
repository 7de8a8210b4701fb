"""One problem in, one plan out."""

import time
from dataclasses import dataclass

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.errors import FdflowError
from fdflow.core.plans import OPTIMAL_GAP, PINNED_CONFLICT, sound_bound
from fdflow.engine.options import check_options
from fdflow.models.paper.algorithm1 import iterate_paper
from fdflow.models.paper.allocation import Iteration
from fdflow.models.paper.bound import lower_bound
from fdflow.models.paper.bound import warm_up as warm_up_bound
from fdflow.models.paper.history import History
from fdflow.models.paper.milp.refine import refine
from fdflow.models.paper.network import Problem
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.search.portfolio import Search
from fdflow.models.paper.search.warm_up import warm_up
from fdflow.models.paper.unserved import explain_unserved


@dataclass(frozen=True)
class SolveParams:
    """How `solve` divides its effort and its time. Each share is of the time that is left when a step begins."""

    effort_per_site: float = 0.06
    first_search: float = 0.5  # of that effort; enough to give the bound a cost to aim at
    first_search_share: float = 0.5
    bound_share: float = 0.4
    rushed_search_share: float = 0.75  # when the long search cannot finish, so that SCIP still gets a turn
    overtime_search_share: float = 0.4
    overtime_bound_share: float = 0.7
    paper_share: float = 0.95  # the rest is for the bound
    closing_share: float = 0.02  # of the whole limit, to verify and explain


PARAMS = SolveParams()


def solve(problem: Problem, *, method: str = "auto", seed: int = 0, time_limit_s: float | None = None) -> Plan:
    """The best plan found for one problem, in this process and on one core."""
    check_options(method, seed, time_limit_s)
    warm_up_bound()
    if method == "auto":
        warm_up()
    problem = problem.copy()  # a plan's own is read-only, for which the kernels would be compiled again
    solving = _Solving(problem, seed)
    budget = Budget.within(time_limit_s).share(1 - PARAMS.closing_share)
    if method == "paper":
        solving.by_paper(budget)
    else:
        solving.by_search(budget)
    best = solving.best
    reasons = explain_unserved(problem, best.allocation.served)
    bound = sound_bound(solving.bound, best.cost)
    return Plan(problem, best.allocation, bound, reasons, tuple(solving.history.iterations))


class _Solving:
    """The steps of one solve, and the best bound that they have proven for the sites that its best plan serves."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self.history = History(problem)
        self.bound, self._bound_serves = 0.0, np.zeros(problem.n_sites, bool)

    @property
    def best(self) -> Iteration:
        if self.history.best is None:
            raise FdflowError(PINNED_CONFLICT)
        return self.history.best

    def by_paper(self, budget: Budget) -> None:
        steps = iterate_paper(self._problem, seed=self._seed, budget=budget.share(PARAMS.paper_share))
        self.history.record("paper", steps)
        self._prove(budget if budget.deadline is None else budget.until_deadline())

    def by_search(self, budget: Budget) -> None:
        """The usual effort comes first, just as without a limit, so a longer limit can only make the plan cheaper."""
        search = Search(self._problem, self._seed)
        searching = budget.scaled(PARAMS.effort_per_site * self._problem.n_sites)
        self.history.record("start", [] if search.best is None else [search.best])
        started_at = time.time()
        first = searching.scaled(PARAMS.first_search).share(PARAMS.first_search_share)
        self.history.record("search", search.run(first))
        long_search_s = (time.time() - started_at) / PARAMS.first_search
        self._prove(budget.share(PARAMS.bound_share))
        is_settled = self._is_settled
        if not is_settled:
            is_rushed = budget.seconds_left < long_search_s
            self.history.record("search", search.run(searching.share(PARAMS.rushed_search_share if is_rushed else 1)))
        self._refine(budget, thorough=not is_settled)
        if budget.deadline is not None:
            self._work_overtime(search, budget.until_deadline())

    def _work_overtime(self, search: Search, budget: Budget) -> None:
        if not (self._is_settled or budget.is_out_of_time):
            search.offer(self.best.allocation)
            self.history.record("search", search.run(budget.share(PARAMS.overtime_search_share)))
            self._prove(budget.share(PARAMS.overtime_bound_share))
            self._refine(budget, thorough=not self._is_settled)

    @property
    def _is_settled(self) -> bool:
        return self.best.allocation.n_unserved == 0 and self.bound >= (1 - OPTIMAL_GAP) * self.best.cost

    def _refine(self, budget: Budget, thorough: bool) -> None:
        steps = refine(self._problem, self.best.allocation, thorough=thorough, seed=self._seed, budget=budget)
        self.history.record("milp", steps)
        if (self.best.allocation.served != self._bound_serves).any():
            self._prove(budget)

    def _prove(self, budget: Budget) -> None:
        """A bound for some sites also holds for any plan that serves those and more."""
        served = self.best.allocation.served
        earlier = self.bound if (served >= self._bound_serves).all() else 0.0
        self.bound = max(earlier, lower_bound(self._problem, served, self.best.cost, budget))
        self._bound_serves = served
