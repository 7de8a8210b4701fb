"""The best design for one small window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.program import Limits
from fdflow.models.equipment.milp import constraints
from fdflow.models.equipment.milp.model import CutPool, WindowMilp, objective
from fdflow.models.equipment.milp.options import Options, list_options
from fdflow.models.equipment.milp.scip import Work
from fdflow.models.equipment.milp.tune import settle
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.verifier import find_violations


@dataclass(frozen=True)
class ExactParams:
    nodes: int = 2_000  # in each solve; the networks that brute force can check need fewer
    work: float = 3.0  # for all solves together
    guesses: int = 3  # choices of radios that the relaxation proposes, before all are left open at once
    most_options: int = 64  # in one exact model, whose rows grow with the square of this
    least_gain: float = 2e-5  # as a share of the cost; without it SCIP would branch over microwatts


PARAMS = ExactParams()


def improvements(window: Neighbourhood, seed: int, budget: Budget) -> Iterator[DishPairs]:
    """Each is verified, and better than the last.

    The relaxation proposes radios. They are tuned first for its own routes, and then by the exact model. That is far
    quicker than leaving all open, and is proof enough once the relaxation has nothing better to propose.
    """
    if not len(window.sites):
        return
    options, pool = list_options(window), CutPool(work=Work(PARAMS.work * budget.effort))
    held = options.rows.links[options.is_held]
    limits = Limits(math.ceil(PARAMS.nodes * min(budget.effort, 10)), seed, budget)
    keeps_pinned = np.isin(window.links[window.part.is_pinned], window.design.links[window.design.has_radio]).all()
    if keeps_pinned:
        limits = to_beat(window, window.design, limits)
    relaxed = WindowMilp(window, options.undominated(window.traffic.demand_mbps.sum()), held, pool, is_exact=False)
    if (sketch := next(relaxed.solve(limits), None)) is None:
        return
    any_cost = replace(limits, cutoff=math.inf, gap=least_gain(window.network, sketch))
    found = settle(window.design_air, sketch, window.offered, any_cost, pool.work)
    if found is not None and objective(window, found) <= limits.cutoff and holds(window.network, found):
        limits = to_beat(window, found, limits)
        yield found
    for guess in range(PARAMS.guesses + 1):
        if (sketch := next(relaxed.solve(limits), None)) is None:
            return
        limits = replace(limits, gap=least_gain(window.network, sketch))
        kept, required = options, held
        if guess < PARAMS.guesses:
            kept, required = options.take(options.have_radios_of(sketch)), sketch.links[sketch.has_radio]
            constraints.other_radios(relaxed.v, relaxed.v.options.have_radios_of(sketch))
        found = next(WindowMilp(window, shortlist(kept), required, pool, is_exact=True).solve(limits), None)
        if found is not None and holds(window.network, found):
            limits = to_beat(window, found, limits)
            yield found


def least_gain(network: EquipmentNetwork, design: DishPairs) -> float:
    return PARAMS.least_gain * max(design.cost(network), 1.0)


def to_beat(window: Neighbourhood, design: DishPairs, limits: Limits) -> Limits:
    gain = least_gain(window.network, design)
    return replace(limits, cutoff=objective(window, design) - gain, gap=gain)


def shortlist(options: Options) -> Options:
    """The held rows, and as many others as an exact model can take: the fastest, then the quietest."""
    offered = options.take(~options.is_held)
    merit = offered.best_mbps.sum(axis=1) + 1e-3 * np.log1p(offered.best_sinr.max(axis=2).min(axis=1))
    return options.take(options.is_held).joined([offered.shortlist(PARAMS.most_options, merit)])


def holds(network: EquipmentNetwork, design: DishPairs) -> bool:
    if violations := find_violations(network, design.as_design(network)):
        discard("iterate", f"broke the rule {violations[0].rule}")
    return not violations
