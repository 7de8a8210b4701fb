"""Iterates (11) from a valid allocation: splits traffic, trims power, drops what is not needed, serves more sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from fdflow.core.budget import USUAL, Budget
from fdflow.core.program import Limits
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.milp.cleanup import settle
from fdflow.models.paper.milp.descent import Descent
from fdflow.models.paper.milp.incumbent import Incumbent
from fdflow.models.paper.milp.point import Point, all_on, scaled_up
from fdflow.models.paper.network import Problem
from fdflow.models.paper.unserved import reachable_sites


@dataclass(frozen=True)
class RefineParams:
    """Sizes are in couplings: pairs of slots that share a subchannel."""

    nodes: int = 30  # the start is good already, so a deeper tree seldom pays
    held_nodes: int = 1  # in the quick form, which runs in every window of a city
    held_power_factor: float = 1e6  # in effect up to the limits, so that links have room to take over others' traffic
    small_couplings: int = 4_000  # up to this size, (11) with every binary free takes about a second
    first_widening_couplings: int = 16_000  # enough for all slots of a small problem
    first_power_factors: tuple[float, ...] = (1e3, 1.0)  # high, so that links can merge; then as they are
    usual_rounds: int = 2  # of redrawing, unless there is time to fill; the search has tried most choices of links
    most_rounds_per_link: int = 4  # a small problem runs out of choices long before a deadline
    widening_period: int = 8  # rounds; a widening costs as much as several redraws
    later_widening_couplings: int = 8_000  # so that one round cannot take all the time
    later_power_factor: float = 30.0  # between the two that were tried first


REFINE = RefineParams()


def refine(
    problem: Problem,
    start: Allocation,
    *,
    thorough: bool = False,
    trims: int = 2,
    seed: int = 0,
    budget: Budget = USUAL,
) -> Iterator[Allocation]:
    """Yields allocations that pass the verifier, each with fewer unserved sites than the last or else no dearer.

    There is at least one: `start` itself if SCIP finds nothing better. The quick form keeps to the slots that have
    power, and lowers power `trims` times. `thorough` also tries other links, for a fixed number of rounds, or until the
    deadline if the budget fills the time.
    """
    wanted = problem.has_demand & (start.served | reachable_sites(problem))
    descent = Descent(problem, wanted, Limits(REFINE.nodes, seed, budget))
    incumbent = Incumbent(descent, np.random.default_rng(seed), start)
    point = Point.of(problem, start)
    loudest = replace(point, power_w=scaled_up(problem, point.power_w, REFINE.held_power_factor))
    if held := replace(descent, held_nodes=REFINE.held_nodes).at_held_power(loudest):
        yield from incumbent.offer(settle(problem, held))
    for trimmed in descent.trim(incumbent.best or start, trims):
        yield from incumbent.offer(trimmed)
    if thorough:
        yield from _with_other_links(incumbent)
    if incumbent.best is start:
        yield start


def _with_other_links(incumbent: Incumbent) -> Iterator[Allocation]:
    descent, problem = incumbent.descent, incumbent.descent.problem
    is_small = problem.n_links**2 * problem.n_subchannels <= REFINE.small_couplings
    if is_small:
        yield from incumbent.restart(
            descent.at_held_power(Point.without_traffic(problem, all_on(problem)), in_part=True)
        )
        for power_factor in REFINE.first_power_factors:
            yield from incumbent.widen(REFINE.first_widening_couplings, power_factor)
    yield from incumbent.drop_subchannel()
    most_rounds: int | None = REFINE.usual_rounds
    if descent.limits.budget.fills_time:
        most_rounds = REFINE.most_rounds_per_link * problem.n_links if is_small else None
    for round_number in islice(count(1), most_rounds):
        if incumbent.is_out_of_time:
            return
        if round_number % REFINE.widening_period == 0:
            yield from incumbent.widen(REFINE.later_widening_couplings, REFINE.later_power_factor)
        else:
            yield from incumbent.redraw()
    for trimmed in descent.trim(incumbent.best or Allocation.empty(problem)):
        yield from incumbent.offer(trimmed)
