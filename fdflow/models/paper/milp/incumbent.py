"""The best allocation so far, and the restarts that move Algorithm 1 off a stable point to look for a better one."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.discards import discard
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.cleanup import beats, rank, settle
from fdflow.models.paper.milp.descent import Descent
from fdflow.models.paper.milp.model import solve_at_held_power
from fdflow.models.paper.milp.point import Point, all_on, scaled_up, within_limits
from fdflow.models.paper.milp.region import held_region
from fdflow.models.paper.milp.variables import Goal


@dataclass(frozen=True)
class RestartParams:
    """How far from the incumbent a restart may begin."""

    least_gain: float = 1e-9  # the share of the cost that tells a better allocation from rounding
    least_trim_gain: float = 1e-4  # the share of the cost that halving the power must save, for trimming to be tried
    drop_power_factor: float = 1e3  # the remaining subchannels need a far higher SINR to take over the load
    redraw_nodes: int = 30  # a redraw only has to be different, not optimal
    most_extra_links: int = 60  # unused links offered to a redraw; more make its MILP slow
    least_extra_share: float = 0.3  # of those; the number is random, so that both near and far choices are tried
    extra_subchannel_odds: float = 0.5  # that an unused subchannel is offered too
    most_optimism_bits: float = 4.0  # power control may raise an SINR by up to 2 to this power
    favoured_weight: float = 5.0  # for links that are free or reach an unserved site, which are likelier to help
    all_subchannels_share: float = 0.25  # of its size limit; a problem this small is widened to every subchannel


RESTARTS = RestartParams()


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
        if self.best is None or beats(self.descent.problem, allocation, self.best, RESTARTS.least_gain):
            self.best = allocation
            yield allocation
        else:
            discard("iterate", "it is no better than the incumbent", level=logging.DEBUG)

    def follow(self, points: Iterable[Point]) -> Iterator[Allocation]:
        """Offers each point, and trims the power of the last if that could make it the best."""
        problem, last = self.descent.problem, None
        for point in points:
            if settled := settle(problem, point):
                yield from self.offer(last := settled)
        if last is None or self.best is None:
            return
        unserved, cost = rank(problem, last)
        hoped_cost = cost * (1 + RESTARTS.least_trim_gain) - problem.prices.power_per_w * last.power_w.sum() / 2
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
        else:
            discard("iterate", "its restart meets less demand than the incumbent", level=logging.DEBUG)

    def widen(self, most_couplings: int, power_factor: float) -> Iterator[Allocation]:
        """(11) with every binary free, from a multiple of the power, with as many unused slots as the size allows."""
        problem, point = self.descent.problem, self._best_point()
        point = replace(point, power_w=scaled_up(problem, point.power_w, power_factor))
        subchannels = (point.power_w > 0).any(axis=0) | problem.is_access
        is_small = problem.n_links**2 * problem.n_subchannels <= RESTARTS.all_subchannels_share * most_couplings
        if is_small or not point.served[self.descent.wanted].all():
            subchannels[:] = True
        room = int(np.sqrt(most_couplings / max(subchannels.sum(), 1))) - point.is_powered.sum()
        extra_slots = np.outer(point.is_powered | self._extra_links(point, room), subchannels)
        if moved := self.descent.step(point, extra_slots=extra_slots, in_part=True):
            yield from self.offer(settle(problem, moved))
            yield from self.restart(moved)

    def drop_subchannel(self) -> Iterator[Allocation]:
        """Takes away the paid subchannel that the fewest links use, and lets the others make up for it."""
        problem, power_w = self.descent.problem, self._best_point().power_w
        users = (power_w > 0).sum(axis=0)
        paid = np.flatnonzero((users > 0) & ~problem.is_access)
        if len(paid) and (users > 0).sum() > 1 and problem.prices.subchannel > 0:
            power_w[:, paid[users[paid].argmin()]] = 0
            power_w = scaled_up(problem, power_w, RESTARTS.drop_power_factor)
            yield from self.restart(replace(self._best_point(), power_w=power_w, share=1.0 - problem.has_demand))

    def redraw(self) -> Iterator[Allocation]:
        """Picks links afresh, from those in use and some others, at the SINRs that power control might give them."""
        problem, point, rng = self.descent.problem, self._best_point(), self.rng
        most_extra = min((~point.is_powered).sum(), RESTARTS.most_extra_links)
        n_extra = int(np.ceil(rng.uniform(RESTARTS.least_extra_share, 1) * most_extra))
        links = point.is_powered | self._extra_links(point, n_extra)
        extra_subchannels = rng.random(problem.n_subchannels) < RESTARTS.extra_subchannel_odds
        subchannels = (point.power_w > 0).any(axis=0) | problem.is_access | extra_subchannels
        power_w = within_limits(problem, all_on(problem) * np.outer(links, subchannels))
        region = held_region(problem, power_w, power_w * point.is_powered[:, None])
        optimistic = replace(region, sinr=region.sinr * 2 ** rng.uniform(0, RESTARTS.most_optimism_bits))
        limits = replace(self.descent.limits, nodes=RESTARTS.redraw_nodes, seed=int(rng.integers(2**30)))
        warm_start = Point.without_traffic(problem, power_w)
        drawn = solve_at_held_power(problem, optimistic, warm_start, Goal(self.descent.wanted, in_part=True), limits)
        if drawn is None:
            return
        if (slots := np.packbits(drawn.power_w > 0).tobytes()) in self._drawn:
            discard("iterate", "its slots have been tried before", level=logging.DEBUG)
            return
        self._drawn.add(slots)
        yield from self.restart(replace(drawn, share=warm_start.share))

    def _best_point(self) -> Point:
        return Point.of(self.descent.problem, self.best or Allocation.empty(self.descent.problem))

    def _extra_links(self, point: Point, count: int) -> Bools:
        """A random choice of the unused links, which favours those that are free or reach an unserved site."""
        problem, short = self.descent.problem, self.descent.wanted & ~point.served
        favoured = short[problem.link_from] | short[problem.link_to] | problem.is_built | problem.is_pinned
        weight = np.where(favoured, RESTARTS.favoured_weight, 1)
        sort_key = np.where(point.is_powered, np.inf, self.rng.random(problem.n_links) / weight)
        return np.isin(np.arange(problem.n_links), np.argsort(sort_key)[: max(count, 0)]) & ~point.is_powered
