"""Raises a bound for each number of paid subchannels, always working on the lowest, since that one is the answer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.models.paper.bound.covers import Borders, raise_by_covers
from fdflow.models.paper.bound.instance import Instance
from fdflow.models.paper.bound.refutation import Refutation, Verdict
from fdflow.models.paper.bound.relaxation import Relaxation
from fdflow.models.paper.bound.sharing import PairLimits


@dataclass(frozen=True)
class LadderParams:
    """Work is counted in cases of the refutation, times links, so that a bound is the same on every machine."""

    most_searched_links: int = 500  # the tables of pairs grow with the square; beyond it, counting and covers only
    work_per_effort: int = 10_000_000  # a few seconds, as much as the search takes on a problem of that size
    slice_work: int = 100_000  # some tens of milliseconds, between looks at the deadline and at which bound is lowest
    least_case_work: int = 50  # a case has some overhead however few the links
    milp_node_cases: int = 150  # what one node of the relaxation takes
    milp_start_cases: int = 6_000  # what building the relaxation takes
    milp_slice_nodes: int = 20  # between looks at which bound is lowest
    closing_gap: float = OPTIMAL_GAP / 2  # the bound stops here, safely inside what counts as optimal
    negligible_power: float = OPTIMAL_GAP / 4  # as a share of the bound; less cannot keep a plan from being optimal


LADDER = LadderParams()


class Ladder:
    def __init__(self, instance: Instance, budget: Budget) -> None:
        self._instance, self._budget = instance, budget
        self._work_left = budget.effort * LADDER.work_per_effort
        # Indexed by the number of paid subchannels
        self._items = np.zeros(instance.n_paid + 1)
        self._costs = np.zeros(instance.n_paid + 1)

    def climb(self, upper_cost: float) -> float:
        """The best bound within the budget. It stops once a plan at `upper_cost` is optimal."""
        counts = range(self._instance.n_paid, -1, -1)
        steps = {n_paid: self._steps(n_paid) for n_paid in counts}
        # What holds with every subchannel holds with fewer, so even a past deadline gets this much.
        next(steps[self._instance.n_paid])
        while True:
            lowest = min(counts, key=self._bound)
            proven = self._bound(lowest)
            if self._budget.is_out_of_time or self._work_left <= 0 or proven >= upper_cost * (1 - LADDER.closing_gap):
                return proven
            if not next(steps[lowest], False):
                return min(map(self._bound, counts))

    def _bound(self, n_paid: int) -> float:
        return float(max(self._instance.cost(n_paid, self._items[n_paid]), self._costs[n_paid]))

    def _prove_items(self, n_paid: int, n_items: float) -> None:
        self._items[: n_paid + 1] = self._items[: n_paid + 1].clip(min=n_items)

    @cached_property
    def _pairs(self) -> PairLimits:
        return PairLimits(self._instance)

    def _steps(self, n_paid: int) -> Iterator[bool]:
        """From the quickest argument to the slowest, pausing after each slice of work."""
        instance = self._instance
        borders = Borders(instance, n_paid)
        self._prove_items(n_paid, borders.fewest_items() if instance.keeps_pins(n_paid) else math.inf)
        yield True
        counts_directions = instance.network.prices.link_pricing == "direction"
        if counts_directions and instance.network.prices.link > 0:
            for n_items in raise_by_covers(borders, self._budget):
                self._prove_items(n_paid, n_items)
                yield True
        if not 0 < len(instance.links) <= LADDER.most_searched_links:
            return
        power_cost = instance.likely_power_cost(n_paid)
        if counts_directions and power_cost < instance.network.prices.link:
            yield from self._refute(n_paid)
            power_matters = power_cost > LADDER.negligible_power * self._bound(n_paid)
            if not (power_matters or instance.has_fibre_limit):
                return
        yield from self._relax(borders, n_paid, max(self._bound(n_paid), power_cost) or 1.0)

    def _refute(self, n_paid: int) -> Iterator[bool]:
        """Refutes K items, then K + 1, until it fails. A proof for more subchannels may raise K meanwhile."""
        case_work = max(LADDER.least_case_work, len(self._instance.links))
        while True:
            n_items = self._items[n_paid]
            refutation = Refutation(self._instance, self._pairs, n_paid, int(n_items))
            self._work_left -= LADDER.slice_work
            while self._items[n_paid] == n_items:
                verdict = refutation.advance(LADDER.slice_work // case_work)
                self._work_left -= refutation.last_cases * case_work
                if verdict is Verdict.NOT_REFUTED:
                    return
                if verdict is Verdict.IMPOSSIBLE:
                    self._prove_items(n_paid, n_items + 1 if n_items < self._instance.n_items else math.inf)
                yield True

    def _relax(self, borders: Borders, n_paid: int, cost_scale: float) -> Iterator[bool]:
        relaxation = Relaxation(borders, self._pairs, n_paid, self._items[n_paid], cost_scale)
        self._work_left -= LADDER.milp_start_cases * len(self._instance.links)
        for cost in relaxation.bounds(LADDER.milp_slice_nodes, self._budget):
            self._costs[n_paid] = max(self._costs[n_paid], cost)
            self._work_left -= LADDER.milp_slice_nodes * LADDER.milp_node_cases * len(self._instance.links)
            yield True
