"""Iterates (11) from a valid allocation: splits traffic, trims power, drops what is not needed, serves more sites."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from fdflow.budget import USUAL, Budget
from fdflow.model.allocation import Allocation
from fdflow.model.problem import Problem
from fdflow.solver.milp.cleanup import settle
from fdflow.solver.milp.descent import Descent
from fdflow.solver.milp.incumbent import Incumbent
from fdflow.solver.milp.point import Point, all_on, louder
from fdflow.solver.milp.program import Limits
from fdflow.solver.unserved import reachable_sites

_NODES = 30
_WIDE_COUPLINGS = 4_000  # up to this size, (11) with every binary free takes about a second
_REDRAWS = 2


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
    descent = Descent(problem, wanted, Limits(_NODES, seed, budget))
    incumbent = Incumbent(descent, np.random.default_rng(seed), start)
    yield from _in_play(incumbent, start, trims)
    if thorough:
        yield from _beyond(incumbent)
    if incumbent.best is start:
        yield start


def _in_play(incumbent: Incumbent, start: Allocation, trims: int) -> Iterator[Allocation]:
    descent, problem = incumbent.descent, incumbent.descent.problem
    point = Point.of(problem, start)
    quick = replace(descent, held_nodes=1)
    if held := quick.at_held_power(replace(point, power_w=louder(problem, point.power_w, 1e6))):
        yield from incumbent.offer(settle(problem, held))
    for trimmed in descent.trim(incumbent.best or start, trims):
        yield from incumbent.offer(trimmed)


def _beyond(incumbent: Incumbent) -> Iterator[Allocation]:
    descent, problem = incumbent.descent, incumbent.descent.problem
    is_small = problem.n_links**2 * problem.n_subchannels <= _WIDE_COUPLINGS
    if is_small:
        yield from incumbent.restart(
            descent.at_held_power(Point.without_traffic(problem, all_on(problem)), in_part=True)
        )
        for gain in (1e3, 1):
            yield from incumbent.widen(4 * _WIDE_COUPLINGS, gain)
    yield from incumbent.drop_subchannel()
    # A small problem runs out of neighbourhoods long before a deadline.
    most_rounds = _REDRAWS if not descent.limits.budget.fills_time else 4 * problem.n_links if is_small else None
    for round_number in islice(count(1), most_rounds):
        if incumbent.is_out_of_time:
            return
        yield from incumbent.widen(2 * _WIDE_COUPLINGS, 30) if round_number % 8 == 0 else incumbent.redraw()
    for trimmed in descent.trim(incumbent.best or Allocation.empty(problem)):
        yield from incumbent.offer(trimmed)
