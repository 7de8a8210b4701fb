"""The kinds of annealing run. Each draws some of its settings at random, since no one value suits all problems."""

import math
from dataclasses import dataclass

import numpy as np

from fdflow.models.paper.network import Prices
from fdflow.models.paper.search.anneal import Schedule

Range = tuple[float, float]
"""A value is drawn from it log-uniformly."""


@dataclass(frozen=True)
class ScheduleParams:
    """Temperatures and weights are in nats, the unit of infeasibility."""

    first_temperature: Range = (1.0, 3.0)  # about one link's weight or more, so that early moves change links freely
    last_temperature: float = 0.15  # low enough to end at a feasible state
    first_link_weight: float = 1.0  # as much as a moderate overload, so that either may be traded for the other
    last_link_weight: float = 0.3  # falls, so that feasibility comes first in the end
    excess_weight: Range = (2.0, 8.0)  # above the temperature, but a run can still borrow a link for a few moves
    soft_loop_gain: float = 0.8  # a margin, which tells a state that barely holds from one with room to spare
    max_loop_gain: float = 0.999  # any nearer to 1, single precision cannot be trusted
    max_loop_gain_in_a_city: float = 0.97  # the neighbours' interference must still fit in

    serving_link_weight: float = 3.0  # times the temperature; without `max_items`, only this keeps the links few
    serving_last_temperature: float = 0.08  # colder, since any feasible state is a gain
    keep_all_odds: float = 0.25  # that a run which may leave sites out tries to serve all instead

    # A run that may leave sites out. Their weight falls with that of links, until leaving them out beats an overload.
    unserved_weight: Range = (4.0, 16.0)  # in links; above the two that a site can cost
    shedding_link_weight: float = 0.7  # times the temperature, so that sites are dropped and added at first
    shedding_last_link_weight: float = 0.06  # so that even the highest unserved weight ends below 1 nat
    shedding_last_temperature: float = 0.05  # below that weight, so that no site is left out by chance

    polish_weight: float = 4.0  # of all the incumbent's power, whose price alone is lost in the temperature

    removal_excess_weight: float = 200.0  # above any overload, so that the first chance to drop a link is taken
    removal_first_temperature: Range = (0.5, 2.0)  # cooler, to keep the rest of the plan
    removal_last_temperature: float = 0.05  # colder, since the state will have next to no room to spare
    removal_loop_gain: Range = (0.15, 0.4)  # only a low one keeps so high an infeasibility smooth enough to descend


SCHEDULES = ScheduleParams()


def price_unit(prices: Prices) -> float:
    """What the search counts in: a link, or where links are free, a milliwatt or a subchannel."""
    return prices.link or 1e-3 * prices.power_per_w or prices.subchannel or 1.0


def plain(rng: np.random.Generator, work: float, prices: Prices, barrier_price: float) -> Schedule:
    """Lowers the price, with the served sites as they are. Every other kind is a variation of this."""
    return Schedule(
        work=float(work),
        first_temperature=_draw(rng, SCHEDULES.first_temperature),
        last_temperature=SCHEDULES.last_temperature,
        first_link_weight=SCHEDULES.first_link_weight,
        last_link_weight=SCHEDULES.last_link_weight,
        max_items=math.inf,
        excess_weight=_draw(rng, SCHEDULES.excess_weight),
        unserved_weight=0.0,
        power_weight=0.0,
        soft_loop_gain=SCHEDULES.soft_loop_gain,
        max_loop_gain=SCHEDULES.max_loop_gain_in_a_city if barrier_price else SCHEDULES.max_loop_gain,
        link_price=prices.link / price_unit(prices),
        power_price=prices.power_per_w / price_unit(prices),
        barrier_price=float(barrier_price),
    )


def serving(rng: np.random.Generator, schedule: Schedule, may_leave_out: bool) -> Schedule:
    """Looks for a feasible state that serves as many sites as it can, with any number of links."""
    if not may_leave_out or rng.random() < SCHEDULES.keep_all_odds:
        return schedule._replace(
            first_link_weight=SCHEDULES.serving_link_weight * schedule.first_temperature,
            last_temperature=SCHEDULES.serving_last_temperature,
        )
    return schedule._replace(
        first_link_weight=SCHEDULES.shedding_link_weight * schedule.first_temperature,
        last_link_weight=SCHEDULES.shedding_last_link_weight,
        last_temperature=SCHEDULES.shedding_last_temperature,
        unserved_weight=_draw(rng, SCHEDULES.unserved_weight),
    )


def polishing(schedule: Schedule, n_items: float, power_w: float) -> Schedule:
    """Lowers power, or the barrier where that has a price, with no more items than the incumbent has."""
    power_weight = 0.0 if schedule.barrier_price else SCHEDULES.polish_weight / max(power_w, 1e-12)
    return schedule._replace(max_items=n_items + 0.01, power_weight=power_weight)  # a count from a quotient of costs


def removing_links(rng: np.random.Generator, schedule: Schedule) -> Schedule:
    """Gets within `max_items` at once by merging rings, whatever the overload, and then shares the sites out."""
    return schedule._replace(
        first_temperature=_draw(rng, SCHEDULES.removal_first_temperature),
        last_temperature=SCHEDULES.removal_last_temperature,
        excess_weight=SCHEDULES.removal_excess_weight,
        soft_loop_gain=_draw(rng, SCHEDULES.removal_loop_gain),
    )


def _draw(rng: np.random.Generator, between: Range) -> float:
    low, high = between
    return float(low * (high / low) ** rng.random())
