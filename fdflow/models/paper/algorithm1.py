"""The paper's Algorithm 1 from its all-on start, with the repairs that docs/model.md lists."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.budget import USUAL, Budget
from fdflow.core.program import Limits
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.cleanup import beats, settle
from fdflow.models.paper.milp.descent import DESCENT, Descent
from fdflow.models.paper.milp.incumbent import Incumbent
from fdflow.models.paper.milp.point import Point, all_on
from fdflow.models.paper.network import Problem
from fdflow.models.paper.unserved import reachable_sites
from fdflow.models.paper.verifier import find_violations


@dataclass(frozen=True)
class PaperParams:
    """What the paper leaves open, and how long the restarts go on."""

    nodes: int = 20  # for each solve of (11); many shallow solves gain more than a few deep ones
    solve_share: float = 1 / 3  # of the time left, so that one large solve cannot starve the iterations after it
    widening_couplings: int = 10_000  # larger programs take minutes and find less than the restarts do in seconds
    power_factors: tuple[float, ...] = (1e3, 1.0)  # to widen from: high, so that links can merge; then as they are
    least_gain: float = 1e-3  # of the cost; less is only trimmed power, and does not count as progress
    patience: int = 30  # restarts without progress
    patience_per_link: int = 2  # a tiny problem has fewer choices than that
    most_restarts: int = 100  # so that a run without a deadline ends even while small gains keep coming


PAPER = PaperParams()


def iterate_paper(problem: Problem, *, seed: int = 0, budget: Budget = USUAL) -> Iterator[Allocation]:
    """Yields each iterate that falls short of the demand, then each that is the best so far; the last is the best.

    Those that fall short claim every site, so the verifier rejects them. All others pass it. The last one fails only
    if no powers were found that keep the pinned links on the air.
    """
    descent = Descent(problem, problem.has_demand & reachable_sites(problem), Limits(PAPER.nodes, seed, budget))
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
    point = _with_share_of_time(descent).at_held_power(point, in_part=True) or point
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
    for power_factor in PAPER.power_factors:
        for _ in range(DESCENT.most_iterations):
            before = incumbent.best
            incumbent.descent = _with_share_of_time(descent)
            yield from incumbent.widen(PAPER.widening_couplings, power_factor)
            incumbent.descent = descent
            if not _has_gained(incumbent, before):
                break


def _restarts(incumbent: Incumbent) -> Iterator[Allocation]:
    """A stable point is only locally best, so the loop starts again from nearby choices of links."""
    patience = min(PAPER.patience, PAPER.patience_per_link * incumbent.descent.problem.n_links)
    idle = 0
    for _ in range(PAPER.most_restarts):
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
    return beats(incumbent.descent.problem, incumbent.best, before, PAPER.least_gain)


def _with_share_of_time(descent: Descent) -> Descent:
    return replace(descent, limits=replace(descent.limits, budget=descent.limits.budget.share(PAPER.solve_share)))


def _as_claimed(descent: Descent, point: Point) -> Allocation:
    return Allocation.from_dense(point.power_w, point.uplink_mbps, point.downlink_mbps, descent.wanted | point.served)
