"""Many short annealing runs. Most go to the subchannel count and layout that have come nearest to winning."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdflow.budget import Budget
from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Ints
from fdflow.model.problem import Problem
from fdflow.solver.power import crowding, reached_targets
from fdflow.solver.search.anneal import Schedule
from fdflow.solver.search.graph import SERVED, build_graph, first_genes
from fdflow.solver.search.spectrum import Layout, layouts
from fdflow.solver.search.walker import Walker
from fdflow.verifier import CostBreakdown, cost_breakdown, find_violations

WORK_PER_EFFORT = 1e9
"""One unit of effort is about a second on one core, but it is counted, not timed, so that it is repeatable."""

_HOPELESS_STRAIN = 25.0
_USUAL_RUN_WORK = 3e7  # for 25 sites
_OTHER_SHARING_ODDS = 0.2
_POLISH_ODDS = 0.15
_MOST_SITES_TO_MELT = 32  # in more, or among neighbours, heat alone seldom dissolves a ring
_MOST_FEWER_OPENERS = 8


@dataclass(eq=False)
class _Arm:
    n_paid: int
    layout: Layout
    walker: Walker | None = None
    nearest: float = 0.0  # the least strain of late among states that would beat the best plan


@dataclass(frozen=True, eq=False)
class _Best:
    allocation: Allocation
    genes: Ints
    costs: CostBreakdown
    unserved: int  # of the sites in reach
    price: float  # in links, crowding included
    arm: _Arm | None


class Search:
    """Improves on `start`, if that holds. `crowding_price`, in links per nat, buys room for neighbouring clusters."""

    def __init__(
        self, problem: Problem, seed: int | list[int], start: Allocation | None = None, crowding_price: float = 0.0
    ) -> None:
        self._problem, self._crowding_price = problem, crowding_price
        self._random = np.random.default_rng(seed)
        self._graph = build_graph(problem)
        self._genes = first_genes(problem, self._graph, start)
        self._unit = _price_unit(problem)
        self._arms = list(_arms(problem)) if problem.n_links else []
        self._best: _Best | None = None
        if not self.offer(start):
            self.offer(Allocation.empty(problem))
        self._openers = [] if start is not None and self.serves_all else self._opening()

    @property
    def best(self) -> Allocation | None:
        """None only while the pinned links cannot all be on the air."""
        return self._best.allocation if self._best else None

    def offer(self, allocation: Allocation | None) -> bool:
        """Go on from an allocation found elsewhere, if it holds and beats the best."""
        if allocation is None or find_violations(self._problem, allocation):
            return False
        genes = first_genes(self._problem, self._graph, allocation)
        genes[SERVED] &= allocation.served
        return self._consider(allocation, genes, None)

    def run(self, budget: Budget) -> Iterator[Allocation]:
        """Yields each improvement until the budget is spent."""
        left = budget.effort * WORK_PER_EFFORT
        usual = _USUAL_RUN_WORK * min(8.0, max(0.02, (len(self._graph.sites) / 25) ** 2))
        while left > 0 and self._arms and not budget.is_out_of_time:
            is_opening = bool(self._openers)
            arm = self._openers.pop(0) if is_opening else self._choose_arm()
            work = min(usual * (0.5 if is_opening else self._random.choice([1, 1, 2, 4])), max(left, usual / 4))
            work = min(work, max(0.01, 0.5 * budget.seconds_left) * WORK_PER_EFFORT)
            left -= work + 1e6
            if self._try(arm, work, is_opening):
                assert self._best is not None
                yield self._best.allocation

    @property
    def serves_all(self) -> bool:
        return self._best is not None and self._best.unserved == 0

    def _opening(self) -> list[_Arm]:
        """Every layout on all subchannels, then the simplest on ever fewer."""
        most = max((arm.n_paid for arm in self._arms), default=0)
        simplest = {arm.n_paid: arm for arm in reversed(self._arms) if arm.n_paid < most}
        on_fewer = sorted(simplest.values(), key=lambda arm: -arm.n_paid)
        return [arm for arm in self._arms if arm.n_paid == most] + on_fewer[:_MOST_FEWER_OPENERS]

    def _choose_arm(self) -> _Arm:
        best = self._best
        sharing = best.arm.layout.sharing if best and best.arm else _sharing_of(self._problem, self.best)
        most = self._arms[0].n_paid
        odds = np.array(
            [
                (1 if arm.layout.sharing == sharing else _OTHER_SHARING_ODDS)
                * (1 if self.serves_all or arm.n_paid == most else 0.02)
                / (1 + arm.nearest) ** 1.5
                for arm in self._arms
            ]
        )
        return self._arms[self._random.choice(len(odds), p=odds / odds.sum())]

    def _try(self, arm: _Arm, work: float, is_opening: bool) -> bool:
        best, spectrum_price = self._best, self._problem.prices.subchannel * arm.n_paid / self._unit
        schedule = self._schedule(work)
        genes = self._genes if is_opening or best is None else best.genes.copy()
        aims_lower = False
        if is_opening or best is None or (best.unserved and self._random.random() < 0.7):
            schedule = self._serving(
                schedule, genes, sheds=not is_opening or (not self.serves_all and not self._openers)
            )
        elif self._random.random() < _POLISH_ODDS and best.arm is not None:
            arm, spectrum_price = best.arm, self._problem.prices.subchannel * best.arm.n_paid / self._unit
            power_weight = 4 / max(best.allocation.power_w.sum(), 1e-12) * (self._crowding_price == 0)
            schedule = schedule._replace(link_ceiling=best.costs.links / self._unit + 0.01, power_weight=power_weight)
        elif self._problem.prices.link > 0:
            aims_lower = True
            schedule = schedule._replace(link_ceiling=self._ceiling(best, spectrum_price))
            is_stiff = self._crowding_price > 0 or len(self._graph.sites) > _MOST_SITES_TO_MELT
            if self._random.random() < (0.8 if is_stiff else 0.25):
                schedule = self._forcing(schedule)
        if arm.walker is None:
            arm.walker = Walker(self._problem, self._graph, arm.layout, self._random)
        arm.walker.lean_towards(self.best)
        to_beat = (float(best.unserved), best.price - spectrum_price - 1e-7) if best else (math.inf, math.inf)
        find, nearest = arm.walker.run(genes, schedule, to_beat)
        if aims_lower:
            nearest = min(nearest, _HOPELESS_STRAIN)
            arm.nearest = min(nearest, 0.2 * nearest + 0.8 * arm.nearest + 0.1) if arm.nearest else nearest + 0.01
        return find is not None and self._consider(find.allocation, find.genes, arm)

    def _schedule(self, work: float) -> Schedule:
        prices = self._problem.prices
        return Schedule(
            work=float(work),
            first_heat=self._between(1.0, 3.0),
            last_heat=0.15,
            first_link_weight=1.0,
            last_link_weight=0.3,
            link_ceiling=math.inf,
            excess_weight=self._between(2.0, 8.0),
            unserved_weight=0.0,
            power_weight=0.0,
            soft_echo=0.8,
            max_echo=0.97 if self._crowding_price else 0.999,
            link_price=prices.link / self._unit,
            power_price=prices.power_per_w / self._unit,
            crowding_price=float(self._crowding_price),
        )

    def _serving(self, schedule: Schedule, genes: Ints, sheds: bool) -> Schedule:
        """A run with no ceiling. It starts out serving all, and if it `sheds`, serving grows cheaper to give up."""
        genes[SERVED] = self._graph.can_serve
        if not sheds or self._random.random() < 0.25:
            return schedule._replace(first_link_weight=3 * schedule.first_heat, last_link_weight=0.3, last_heat=0.08)
        return schedule._replace(
            first_link_weight=0.7 * schedule.first_heat,
            last_link_weight=0.06,
            last_heat=0.05,
            unserved_weight=self._between(4.0, 16.0),
        )

    def _forcing(self, schedule: Schedule) -> Schedule:
        """Two rings become one at once, and the sites are then shared out again.

        Only a low echo keeps the strain of so overloaded a state finite and smooth enough to lead back.
        """
        return schedule._replace(
            first_heat=self._between(0.5, 2.0),
            last_heat=0.05,
            excess_weight=200.0,
            soft_echo=self._between(0.15, 0.4),
        )

    def _ceiling(self, best: _Best, spectrum_price: float) -> float:
        """The most links with which a plan would be cheaper by more than a little power."""
        prices = self._problem.prices
        step = min(1.0, prices.subchannel / self._unit or 1.0)
        return float(math.floor(best.costs.total / self._unit - spectrum_price - 0.5 * step))

    def _between(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self._random.random())

    def _consider(self, allocation: Allocation, genes: Ints, arm: _Arm | None) -> bool:
        costs, best = cost_breakdown(self._problem, allocation), self._best
        price = search_price(self._problem, allocation, self._crowding_price)
        unserved = int((self._graph.can_serve & ~allocation.served).sum())
        if best is not None and (unserved, price) >= (best.unserved, best.price):
            return False
        if best is None or unserved < best.unserved or price < best.price - 0.25:
            for other in self._arms:
                other.nearest = 0.0
        self._best = _Best(allocation, genes, costs, unserved, price, arm)
        return True


def search_price(problem: Problem, allocation: Allocation, crowding_price: float) -> float:
    """What the search lowers: the cost, counted in links, plus the price of crowding."""
    price = cost_breakdown(problem, allocation).total / _price_unit(problem)
    if crowding_price:
        price += crowding_price * crowding(problem, allocation.links, reached_targets(problem, allocation))
    return price


def _price_unit(problem: Problem) -> float:
    """A link, or where links are free, a milliwatt or a subchannel."""
    prices = problem.prices
    return prices.link or 1e-3 * prices.power_per_w or prices.subchannel or 1.0


def _arms(problem: Problem) -> Iterator[_Arm]:
    """From most subchannels to fewest. Those that no link can use are left out, and the strongest come first."""
    snr = problem.desired_gain / problem.noise_w
    paid = np.flatnonzero(~problem.is_access & ((snr > 0).any(axis=0) | (not snr.any())))
    paid = paid[np.argsort(-np.log1p(snr[:, paid] * problem.link_power_w[:, None]).sum(axis=0).round(6), kind="stable")]
    counts = range(len(paid), -1, -1) if problem.prices.subchannel > 0 else [len(paid)]
    for n_paid in counts:
        for layout in layouts(problem, np.sort(paid[:n_paid])):
            yield _Arm(n_paid, layout)


def _sharing_of(problem: Problem, allocation: Allocation | None) -> str:
    """The layout that most resembles an allocation from elsewhere."""
    power_w = np.zeros((0, 0)) if allocation is None else allocation.power_w[allocation.is_powered]
    power_w = power_w[:, (power_w > 0).any(axis=0)]
    if problem.is_access.any():
        return "waterfill"
    if problem.duplex == "half":
        return "alternate"
    return "flat" if (power_w > 0).all() else "waterfill"
