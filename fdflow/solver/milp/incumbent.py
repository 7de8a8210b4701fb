"""The best allocation so far, and the ways of moving Algorithm 1 off a stable point to look for a better one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Bools
from fdflow.solver.milp.cleanup import rank, settle
from fdflow.solver.milp.descent import Descent
from fdflow.solver.milp.model import solve_at_held_power
from fdflow.solver.milp.point import Point, all_on, louder, within_limits
from fdflow.solver.milp.region import held_region
from fdflow.solver.milp.variables import Goal

_REDRAW_NODES = 30
_MOST_EXTRA_LINKS = 60
_WORTH_TRIMMING = 1e-4  # the share of the cost that halving the power must save


@dataclass(eq=False)
class Incumbent:
    """Each method yields the allocations that become the best. `best` is None until one has passed the verifier."""

    descent: Descent
    rng: np.random.Generator
    best: Allocation | None = None
    _drawn: set[bytes] = field(default_factory=set, init=False)

    @property
    def is_out_of_time(self) -> bool:
        return self.descent.limits.budget.is_out_of_time

    def offer(self, allocation: Allocation | None) -> Iterator[Allocation]:
        if allocation is None:
            return
        unserved, cost = rank(self.descent.problem, allocation)
        if self.best is None or (unserved, cost * (1 + 1e-9)) < rank(self.descent.problem, self.best):
            self.best = allocation
            yield allocation

    def follow(self, points: Iterable[Point]) -> Iterator[Allocation]:
        """Offers each point, and trims the power of the last if that could make it the best."""
        problem, last = self.descent.problem, None
        for point in points:
            last = settle(problem, point) or last
            yield from self.offer(last)
        if last is None or self.best is None:
            return
        unserved, cost = rank(problem, last)
        hoped_cost = cost * (1 + _WORTH_TRIMMING) - problem.prices.power_per_w * last.power_w.sum() / 2
        if last is self.best or (unserved, hoped_cost) < rank(problem, self.best):
            for trimmed in self.descent.trim(last):
                yield from self.offer(trimmed)

    def restart(self, point: Point | None) -> Iterator[Allocation]:
        """Algorithm 1 from a point that need not carry the demand, by linear programs and held-power steps alone."""
        if point is None:
            return
        linear = replace(self.descent, limits=replace(self.descent.limits, nodes=0))
        point = [point, *linear.meet_demand(point)][-1]
        best_shortfall = np.inf if self.best is None else (~self.best.served[linear.wanted]).sum()
        if linear.shortfall(point) < best_shortfall + 1e-6:
            yield from self.follow(linear.cut_cost(point))

    def widen(self, most_couplings: int, gain: float) -> Iterator[Allocation]:
        """(11) with every binary free, from `gain` times the power, with as many unused slots as the size allows."""
        problem, point = self.descent.problem, self._best_point()
        point = replace(point, power_w=louder(problem, point.power_w, gain))
        subchannels = (point.power_w > 0).any(axis=0) | problem.is_access
        if (
            problem.n_links**2 * problem.n_subchannels <= most_couplings // 4
            or not point.served[self.descent.wanted].all()
        ):
            subchannels[:] = True
        room = int(np.sqrt(most_couplings / max(subchannels.sum(), 1))) - point.is_lit.sum()
        spare = np.outer(point.is_lit | self._extra_links(point, room), subchannels)
        if moved := self.descent.step(point, spare=spare, in_part=True):
            yield from self.offer(settle(problem, moved))
            yield from self.restart(moved)

    def drop_subchannel(self) -> Iterator[Allocation]:
        """Takes away the paid subchannel that the fewest links use, and lets the others make up for it."""
        problem, power_w = self.descent.problem, self._best_point().power_w
        users = (power_w > 0).sum(axis=0)
        paid = np.flatnonzero((users > 0) & ~problem.is_access)
        if len(paid) and (users > 0).sum() > 1 and problem.prices.subchannel > 0:
            power_w[:, paid[users[paid].argmin()]] = 0
            power_w = louder(problem, power_w, 1e3)
            yield from self.restart(replace(self._best_point(), power_w=power_w, share=1.0 - problem.has_demand))

    def redraw(self) -> Iterator[Allocation]:
        """Picks links afresh, from those in use and some others, at the SINRs that power control might give them."""
        problem, point, rng = self.descent.problem, self._best_point(), self.rng
        n_extra = int(np.ceil(rng.uniform(0.3, 1) * min((~point.is_lit).sum(), _MOST_EXTRA_LINKS)))
        links = point.is_lit | self._extra_links(point, n_extra)
        subchannels = (point.power_w > 0).any(axis=0) | problem.is_access | (rng.random(problem.n_subchannels) < 0.5)
        power_w = within_limits(problem, all_on(problem) * np.outer(links, subchannels))
        region = held_region(problem, power_w, power_w * point.is_lit[:, None])
        hopeful = replace(region, sinr=region.sinr * 2 ** rng.uniform(0, 4))
        limits = replace(self.descent.limits, nodes=_REDRAW_NODES, seed=int(rng.integers(2**30)))
        guide = Point.without_traffic(problem, power_w)
        drawn = solve_at_held_power(problem, hopeful, guide, Goal(self.descent.wanted, in_part=True), limits)
        if drawn and (slots := np.packbits(drawn.power_w > 0).tobytes()) not in self._drawn:
            self._drawn.add(slots)
            yield from self.restart(replace(drawn, share=guide.share))

    def _best_point(self) -> Point:
        return Point.of(self.descent.problem, self.best or Allocation.empty(self.descent.problem))

    def _extra_links(self, point: Point, count: int) -> Bools:
        """A random choice of the unused links, which favours those that are free or reach an unserved site."""
        problem, short = self.descent.problem, self.descent.wanted & ~point.served
        favoured = short[problem.link_from] | short[problem.link_to] | problem.is_built | problem.is_pinned
        lots = np.where(point.is_lit, np.inf, self.rng.random(problem.n_links) / np.where(favoured, 5, 1))
        return np.isin(np.arange(problem.n_links), np.argsort(lots)[: max(count, 0)]) & ~point.is_lit
