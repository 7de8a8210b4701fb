"""The paper's Algorithm 1 from its all-on start, with the repairs that docs/model.md lists."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdflow.budget import USUAL, Budget
from fdflow.model.allocation import Allocation
from fdflow.model.problem import Problem
from fdflow.solver.milp.cleanup import rank, settle
from fdflow.solver.milp.descent import MAX_ITERATIONS, Descent
from fdflow.solver.milp.incumbent import Incumbent
from fdflow.solver.milp.point import Point, all_on
from fdflow.solver.milp.program import Limits
from fdflow.solver.unserved import reachable_sites
from fdflow.verifier import find_violations

_NODES = 20
_WIDE_COUPLINGS = 10_000  # larger ones take minutes and find less than the restarts do in seconds
_PATIENCE = 30  # restarts without a gain
_MOST_RESTARTS = 100


def iterate_paper(problem: Problem, *, seed: int = 0, budget: Budget = USUAL) -> Iterator[Allocation]:
    """Yields each iterate that falls short of the demand, then each that is the best so far; the last is the best.

    Those that fall short claim every site, so the verifier rejects them. All others pass it. The last one fails only
    if no powers were found that keep the pinned links on the air.
    """
    descent = Descent(problem, problem.has_demand & reachable_sites(problem), Limits(_NODES, seed, budget))
    nothing = Allocation.empty(problem)
    incumbent = Incumbent(descent, np.random.default_rng(seed), None if find_violations(problem, nothing) else nothing)
    last = None
    for stage in (_from_all_on, _with_every_link, _restarts):
        for last in stage(incumbent):
            yield last
    if last is not (best := incumbent.best or nothing):
        yield best


def _from_all_on(incumbent: Incumbent) -> Iterator[Allocation]:
    descent, problem = incumbent.descent, incumbent.descent.problem
    point = Point.without_traffic(problem, all_on(problem))
    point = _sharing_time(descent).at_held_power(point, in_part=True) or point
    if descent.shortfall(point) > 1e-7:
        yield _as_claimed(descent, point)
        # A plan to fall back on, should the deadline come before the demand is met.
        if partial := descent.at_held_power(point):
            list(incumbent.offer(settle(problem, partial)))
        for point in descent.meet_demand(point):  # noqa: B020
            if descent.shortfall(point) > 1e-7:
                yield _as_claimed(descent, point)
    yield from incumbent.offer(settle(problem, point))
    yield from incumbent.follow(descent.cut_cost(point))


def _with_every_link(incumbent: Incumbent) -> Iterator[Allocation]:
    """So far links could only go off. These iterations may switch any on again."""
    descent = incumbent.descent
    for gain in (1e3, 1.0):
        for _ in range(MAX_ITERATIONS):
            before = incumbent.best
            incumbent.descent = _sharing_time(descent)
            yield from incumbent.widen(_WIDE_COUPLINGS, gain)
            incumbent.descent = descent
            if not _has_gained(incumbent, before):
                break


def _restarts(incumbent: Incumbent) -> Iterator[Allocation]:
    """A stable point is only locally best, so the loop starts again from nearby choices of links."""
    patience = min(_PATIENCE, 2 * incumbent.descent.problem.n_links)
    idle = 0
    for _ in range(_MOST_RESTARTS):
        if idle >= patience or incumbent.is_out_of_time:
            return
        before = incumbent.best
        if idle == 0:
            yield from incumbent.drop_subchannel()
        yield from incumbent.redraw()
        idle = 0 if _has_gained(incumbent, before) else idle + 1


def _has_gained(incumbent: Incumbent, before: Allocation | None) -> bool:
    if before is None or incumbent.best is None:
        return incumbent.best is not before
    unserved, cost = rank(incumbent.descent.problem, incumbent.best)
    return (unserved, cost * 1.001) < rank(incumbent.descent.problem, before)


def _sharing_time(descent: Descent) -> Descent:
    """With a third of the time that is left, so that one large solve cannot starve the iterations after it."""
    return replace(descent, limits=replace(descent.limits, budget=descent.limits.budget.share(1 / 3)))


def _as_claimed(descent: Descent, point: Point) -> Allocation:
    return Allocation.from_dense(point.power_w, point.uplink_mbps, point.downlink_mbps, descent.wanted | point.served)
