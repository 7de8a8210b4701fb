"""One problem in, one plan out."""

import math
import time
from typing import Literal

from fdflow.errors import FdflowError, InputError
from fdflow.model.allocation import Allocation, Iteration
from fdflow.model.problem import Problem
from fdflow.result import OPTIMAL_GAP, Plan
from fdflow.solver.bound import lower_bound
from fdflow.solver.bound import warm_up as warm_up_bound
from fdflow.solver.history import History
from fdflow.solver.milp.refine import refine
from fdflow.solver.paper import iterate_paper
from fdflow.solver.search.portfolio import Search
from fdflow.solver.search.warm_up import warm_up
from fdflow.solver.unserved import explain_unserved

Method = Literal["auto", "paper"]

_EFFORT_PER_SITE = 0.06
PINNED_CONFLICT = "No plan keeps all pinned links on the air within the power limits and rules. Unpin some of them."


class _Clock:
    """Shares of a time limit as deadlines. Without a limit each stage makes its fixed effort."""

    def __init__(self, limit_s: float | None) -> None:
        self._limit_s, self._started_at = limit_s, time.time()

    def at(self, share: float) -> float | None:
        return None if self._limit_s is None else self._started_at + share * self._limit_s


def solve(
    problem: Problem,
    *,
    method: Method = "auto",
    seed: int = 0,
    time_limit_s: float | None = None,
    start: Allocation | None = None,
) -> Plan:
    """The best plan found for one problem, in this process and on one core. `auto` goes on from `start`."""
    check_options(method, seed, time_limit_s)
    warm_up_bound()
    if method == "auto":
        warm_up()
    clock, history = _Clock(time_limit_s), History(problem)
    bound = _paper(problem, seed, clock, history) if method == "paper" else _auto(problem, seed, start, clock, history)
    best = _best(history)
    reasons = explain_unserved(problem, best.allocation.served)
    return Plan(problem, best.allocation, bound, reasons, tuple(history.iterations))


def check_options(method: str, seed: int, time_limit_s: float | None) -> None:
    if method not in ("auto", "paper"):
        raise InputError(f'There is no method {method!r}. Use "auto" or "paper".')
    if not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to 2^63 - 1.")
    if time_limit_s is not None and not 0 < time_limit_s < math.inf:
        raise InputError(f"The time limit is {time_limit_s}. Give a number of seconds above zero, or none.")


def _paper(problem: Problem, seed: int, clock: _Clock, history: History) -> float:
    history.record("paper", iterate_paper(problem, seed=seed, deadline=clock.at(0.95)))
    best = _best(history)
    return lower_bound(problem, best.allocation.served, best.cost, deadline=clock.at(1))


def _auto(problem: Problem, seed: int, start: Allocation | None, clock: _Clock, history: History) -> float:
    """A short search gives the bound a cost to aim at. The long one runs only if that leaves a gap."""
    effort = _EFFORT_PER_SITE * problem.n_sites if clock.at(1) is None else math.inf
    search = Search(problem, seed, start)
    history.record("start", [] if search.best is None else [search.best])
    history.record("search", search.run(0.5 * effort, clock.at(0.15)))
    first = _best(history)
    bound = lower_bound(problem, first.allocation.served, first.cost, deadline=clock.at(0.55))
    is_settled = first.allocation.n_unserved == 0 and bound >= (1 - OPTIMAL_GAP) * first.cost
    if not is_settled:
        history.record("search", search.run(effort, clock.at(0.88)))
    found = _best(history).allocation
    history.record("milp", refine(problem, found, thorough=not is_settled, seed=seed, deadline=clock.at(0.98)))
    best = _best(history)
    if (best.allocation.served != first.allocation.served).any():
        again = lower_bound(problem, best.allocation.served, best.cost, deadline=clock.at(1))
        return max(again, bound) if (best.allocation.served >= first.allocation.served).all() else again
    return bound


def _best(history: History) -> Iteration:
    if history.best is None:
        raise FdflowError(PINNED_CONFLICT)
    return history.best
