"""Many short annealing runs, shared out as in a multi-armed bandit.

An *arm* is a number of paid subchannels with one layout of them. The arms whose runs came nearest to beating the
*incumbent*, the best allocation so far, get the most runs.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Problem
from fdflow.models.paper.power import log_det_barrier, reached_targets
from fdflow.models.paper.search import schedules
from fdflow.models.paper.search.anneal import Rank, Schedule
from fdflow.models.paper.search.annealer import Annealer
from fdflow.models.paper.search.graph import Routing, build_graph, clone, first_state
from fdflow.models.paper.search.spectrum import Layout, layouts
from fdflow.models.paper.verifier import CostBreakdown, cost_breakdown, find_violations

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PortfolioParams:
    """How long each run is, of which kind, and on which arm. Work is in counted nanoseconds."""

    work_per_effort: float = 1e9  # one unit of effort is about a second on one core
    run_work: float = 3e7  # many short runs from the incumbent beat a few long ones
    run_sites: int = 25  # the size that `run_work` is for; work grows with its square, as the moves to try do
    run_scale: tuple[float, float] = (0.02, 8.0)  # limits to that, so that even a large problem gets several runs
    run_lengths: tuple[int, ...] = (1, 1, 2, 4)  # drawn at random, since some gains take a longer run
    first_run_length: float = 0.5  # an arm's first run only has to find something feasible
    last_run_length: float = 0.25  # a shorter run could not cool, so the effort may be exceeded by this much
    setup_work: float = 1e6  # the Python around each run, which outweighs the run on a tiny problem
    most_time_share: float = 0.5  # of the time left, since a run cannot be stopped and its work is only an estimate
    least_run_s: float = 0.01  # so that runs do not shrink without end before a deadline

    most_first_runs_on_fewer: int = 8  # subchannel counts below the highest that get a first run; the bandit tries all
    serving_odds: float = 0.7  # while sites are left out, which matters more than any cost
    polish_odds: float = 0.15  # rare, since power is a small part of the cost
    removal_odds: float = 0.25  # in a small problem, temperature alone often merges two rings
    large_removal_odds: float = 0.8  # in a large one, or among neighbours' interference, it seldom does
    large_sites: int = 32  # the size beyond which a problem counts as large

    other_sharing_weight: float = 0.2  # the incumbent's way of sharing the bands is likely to stay the best
    fewer_subchannels_weight: float = 0.02  # while sites are left out, less spectrum hardly helps
    preference_exponent: float = 1.5  # how sharply nearly feasible arms are preferred
    most_infeasibility: float = 25.0  # nats; so that a hopeless arm keeps some chance
    infeasibility_rise: float = 0.2  # the weight of a worse run, so that one bad run does not condemn an arm
    infeasibility_drift: float = 0.1  # nats for each run, so that one good run does not favour an arm for ever
    tried_infeasibility: float = 0.01  # tells an arm that has been tried from one that has not
    forgetting_gain: float = 0.25  # in links; a larger gain changes what each arm must beat, so its estimate is reset


PORTFOLIO = PortfolioParams()


@dataclass(eq=False)
class _Arm:
    n_paid: int
    layout: Layout
    annealer: Annealer | None = None
    infeasibility: float = 0.0  # the recent least, among states that would beat the incumbent; 0 if untried

    def learn(self, least: float) -> None:
        """From a run's least infeasibility. The estimate falls at once and rises slowly."""
        least, rise = min(least, PORTFOLIO.most_infeasibility), PORTFOLIO.infeasibility_rise
        smoothed = rise * least + (1 - rise) * self.infeasibility + PORTFOLIO.infeasibility_drift
        self.infeasibility = min(least, smoothed) if self.infeasibility else least + PORTFOLIO.tried_infeasibility


@dataclass(frozen=True, eq=False)
class _Incumbent:
    allocation: Allocation
    state: Routing
    costs: CostBreakdown
    n_unserved: int  # of the sites in reach
    price: float  # in links, the barrier included
    arm: _Arm | None  # None if it was found elsewhere


@dataclass(frozen=True, eq=False)
class _Run:
    arm: _Arm
    state: Routing
    schedule: Schedule
    must_cost_less: bool = False  # than the incumbent; only such a run tells how promising its arm is


class Search:
    """Improves on `start`, if that holds. `barrier_price`, in links per nat, buys room for neighbouring clusters.

    A search that `is_brief` has only a few runs, so it spends none on polishing: each tries to remove a link.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int | list[int],
        start: Allocation | None = None,
        barrier_price: float = 0.0,
        is_brief: bool = False,
    ) -> None:
        self.problem, self._barrier_price = problem, barrier_price
        self._only_removes = is_brief and problem.prices.link > 0
        self._rng = np.random.default_rng(seed)
        self._graph = build_graph(problem)
        self._first_state = first_state(problem, self._graph, start)  # each first run goes on where the last ended
        self._unit = schedules.price_unit(problem.prices)
        self._arms = list(_arms(problem)) if problem.n_links else []
        self._incumbent: _Incumbent | None = None
        if not self.offer(start) and not find_violations(problem, nothing := Allocation.empty(problem)):
            self.offer(nothing)
        self._first_arms = [] if start is not None and self.serves_all else _first_arms(self._arms)

    @property
    def best(self) -> Allocation | None:
        """None only while the pinned links cannot all be on the air."""
        return self._incumbent.allocation if self._incumbent else None

    @property
    def serves_all(self) -> bool:
        """Whether the incumbent serves every site that has a path to a root."""
        return self._incumbent is not None and self._incumbent.n_unserved == 0

    def offer(self, allocation: Allocation | None) -> bool:
        """Go on from an allocation found elsewhere, if it holds and beats the incumbent."""
        if allocation is None:
            return False
        if violations := find_violations(self.problem, allocation):
            discard("find", f"it was offered as a start, but the verifier rejects it under {violations[0].rule}")
            return False
        state = first_state(self.problem, self._graph, allocation)
        state.is_served[~allocation.served] = False
        return self._consider(allocation, state, None)

    def run(self, budget: Budget, *, stays_flat: bool = False) -> Iterator[Allocation]:
        """Yields each improvement until the budget is spent. With `stays_flat` a flat incumbent stays so."""
        work_left = budget.effort * PORTFOLIO.work_per_effort
        stays_flat = stays_flat and self._sharing == "flat"
        arms = [arm for arm in self._arms if arm.layout.sharing == "flat" or not stays_flat]
        while work_left > 0 and arms and not budget.is_out_of_time:
            arm = next((arm for arm in self._first_arms if arm in arms), None)
            is_first = arm is not None
            if arm is None:
                arm = self._choose_arm(arms)
            else:
                self._first_arms.remove(arm)
            work = self._choose_work(is_first, work_left, budget)
            work_left -= work + PORTFOLIO.setup_work
            if improvement := self._anneal(self._choose_run(arm, work, is_first)):
                yield improvement

    @property
    def _sharing(self) -> str:
        best = self._incumbent
        return best.arm.layout.sharing if best and best.arm else _sharing_of(self.problem, self.best)

    def _choose_arm(self, arms: list[_Arm]) -> _Arm:
        sharing, most_paid = self._sharing, arms[0].n_paid
        weights = np.array(
            [
                (1 if arm.layout.sharing == sharing else PORTFOLIO.other_sharing_weight)
                * (1 if self.serves_all or arm.n_paid == most_paid else PORTFOLIO.fewer_subchannels_weight)
                / (1 + arm.infeasibility) ** PORTFOLIO.preference_exponent
                for arm in arms
            ]
        )
        return arms[self._rng.choice(len(weights), p=weights / weights.sum())]

    def _choose_work(self, is_first: bool, work_left: float, budget: Budget) -> float:
        least_scale, most_scale = PORTFOLIO.run_scale
        scale = min(most_scale, max(least_scale, (len(self._graph.sites) / PORTFOLIO.run_sites) ** 2))
        usual = PORTFOLIO.run_work * scale
        length = PORTFOLIO.first_run_length if is_first else float(self._rng.choice(PORTFOLIO.run_lengths))
        most_s = max(PORTFOLIO.least_run_s, PORTFOLIO.most_time_share * budget.seconds_left)
        most_work = max(work_left, usual * PORTFOLIO.last_run_length)
        return min(usual * length, most_work, most_s * PORTFOLIO.work_per_effort)

    def _choose_run(self, arm: _Arm, work: float, is_first: bool) -> _Run:
        """Serve more sites, polish the incumbent, or aim at a lower cost."""
        best, rng = self._incumbent, self._rng
        schedule = schedules.plain(rng, work, self.problem.prices, self._barrier_price)
        state = self._first_state if is_first or best is None else clone(best.state)
        if is_first or best is None or (best.n_unserved and rng.random() < PORTFOLIO.serving_odds):
            state.is_served[:] = self._graph.can_serve
            may_leave_out = not is_first or not (self.serves_all or self._first_arms)
            return _Run(arm, state, schedules.serving(rng, schedule, may_leave_out))
        if rng.random() < PORTFOLIO.polish_odds and best.arm is not None and not self._only_removes:
            power_w = float(best.allocation.power_w.sum())
            return _Run(best.arm, state, schedules.polishing(schedule, best.costs.links / self._unit, power_w))
        if self.problem.prices.link == 0:
            return _Run(arm, state, schedule)
        schedule = schedule._replace(max_items=self._max_items(best, arm))
        is_large = self._barrier_price > 0 or len(self._graph.sites) > PORTFOLIO.large_sites
        if rng.random() < (PORTFOLIO.large_removal_odds if is_large else PORTFOLIO.removal_odds) or self._only_removes:
            schedule = schedules.removing_links(rng, schedule)
        return _Run(arm, state, schedule, must_cost_less=True)

    def _max_items(self, best: _Incumbent, arm: _Arm) -> float:
        """The most items with which the arm beats the incumbent by half a link or subchannel, and not just by power."""
        least_step = min(1.0, self.problem.prices.subchannel / self._unit or 1.0)
        return float(math.floor(best.costs.total / self._unit - self._spectrum_price(arm) - least_step / 2))

    def _spectrum_price(self, arm: _Arm) -> float:
        return self.problem.prices.subchannel * arm.n_paid / self._unit

    def _anneal(self, run: _Run) -> Allocation | None:
        """The new incumbent, if the run finds one."""
        arm, best, to_beat = run.arm, self._incumbent, Rank(math.inf, math.inf)
        if best is not None:  # by more than rounding
            to_beat = Rank(float(best.n_unserved), best.price - self._spectrum_price(arm) - 1e-7)
        if arm.annealer is None:
            arm.annealer = Annealer(self.problem, self._graph, arm.layout, self._rng)
        found, state, least_infeasibility = arm.annealer.run(run.state, run.schedule, self.best, to_beat)
        if run.must_cost_less:
            arm.learn(least_infeasibility)
        if found is None or self._consider(found, state, arm):
            return found
        discard("find", "it is no better than the incumbent in double precision", level=logging.DEBUG)
        return None

    def _consider(self, allocation: Allocation, state: Routing, arm: _Arm | None) -> bool:
        costs, best = cost_breakdown(self.problem, allocation), self._incumbent
        price = search_price(self.problem, allocation, self._barrier_price)
        n_unserved = int((self._graph.can_serve & ~allocation.served).sum())
        if best is not None and (n_unserved, price) >= (best.n_unserved, best.price):
            return False
        if best is None or n_unserved < best.n_unserved or price < best.price - PORTFOLIO.forgetting_gain:
            for other in self._arms:
                other.infeasibility = 0.0
        self._incumbent = _Incumbent(allocation, state, costs, n_unserved, price, arm)
        source = "as offered" if arm is None else f"{arm.layout.sharing} on {arm.n_paid} paid subchannels"
        log.debug("The search is at cost %.6g with %d sites left out (%s)", costs.total, n_unserved, source)
        return True


def search_price(problem: Problem, allocation: Allocation, barrier_price: float) -> float:
    """What the search lowers: the cost, counted in links, plus the price of the barrier."""
    price = cost_breakdown(problem, allocation).total / schedules.price_unit(problem.prices)
    if barrier_price:
        price += barrier_price * log_det_barrier(problem, allocation.links, reached_targets(problem, allocation))
    return price


def _first_arms(arms: list[_Arm]) -> list[_Arm]:
    """Those that get one run before any is chosen at random: each on all subchannels, then the simplest on fewer."""
    most_paid = max((arm.n_paid for arm in arms), default=0)
    simplest = {arm.n_paid: arm for arm in reversed(arms) if arm.n_paid < most_paid}
    on_fewer = sorted(simplest.values(), key=lambda arm: -arm.n_paid)
    return [arm for arm in arms if arm.n_paid == most_paid] + on_fewer[: PORTFOLIO.most_first_runs_on_fewer]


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
