"""SCIP's iterations on a design: a small problem whole, and a large one window by window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import USUAL, Budget
from fdflow.core.discards import discard
from fdflow.core.program import Limits
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.milp import constraints
from fdflow.models.equipment.milp.air import FixedLinks
from fdflow.models.equipment.milp.choose import Focus, OpenArea
from fdflow.models.equipment.milp.model import CutPool, WindowMilp, objective
from fdflow.models.equipment.milp.options import Options, list_options
from fdflow.models.equipment.milp.routing import Cut
from fdflow.models.equipment.milp.scip import Work
from fdflow.models.equipment.milp.tune import rework, settle, tune
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.useful_radios import dish_price_unit
from fdflow.models.equipment.verifier import find_violations


@dataclass(frozen=True)
class RefineParams:
    whole_sites: int = 6  # so many members are one exact window
    work_per_site: float = 8 / 120
    # Each focus is tried at each size in turn: the sites whose links may change, and the most links that do.
    sizes: tuple[tuple[int, int], ...] = ((8, 5), (14, 8))
    nodes: int = 150  # in a tree that could save up to two of the cheapest radios
    most_stake: float = 5.0  # the nodes grow with what it could save, up to so many times
    least_gain: float = 0.1  # as a share of the cheapest radio's price
    verified_rows: int = 500  # the verifier's work grows with the square of a design, so a larger one is checked once


PARAMS = RefineParams()


def refine(
    network: EquipmentNetwork, design: Design, members: Ints, seed: int = 0, budget: Budget = USUAL
) -> Iterator[Design]:
    """Yields designs that pass the verifier, each better than the last. Only the members' links get new settings."""
    if budget.effort <= 0 or budget.is_out_of_time:
        return
    pairs = DishPairs.of(network, design).by_link()
    area = OpenArea(network, pairs, np.unique(members).astype(np.int64))
    if len(area.members) <= PARAMS.whole_sites:
        whole = Neighbourhood(pairs, FixedLinks.of(network, pairs), area.members, area.links)
        yield from (found.as_design(network) for found in improvements(whole, seed, budget))
        return
    finds = _finds(area, pairs, seed, budget)
    for found in finds if len(pairs.links) <= PARAMS.verified_rows else list(finds)[-1:]:
        if not holds(network, found):
            return
        yield found.as_design(network)


def _finds(area: OpenArea, design: DishPairs, seed: int, budget: Budget) -> Iterator[DishPairs]:
    network, cheapest, air = area.network, dish_price_unit(area.network), None
    work = Work(PARAMS.work_per_site * len(area.members) * budget.effort)
    limits = Limits(PARAMS.nodes, seed, budget, gap=PARAMS.least_gain * cheapest)
    cuts: list[Cut] = []
    for n_sites, n_changes in PARAMS.sizes:
        tried: set[Focus] = set()
        while focus := next((focus for focus in area.focuses(design, seed) if focus not in tried), None):
            if work.is_spent or budget.is_out_of_time:
                return
            air = FixedLinks.of(network, design) if air is None else air
            if focus.kind == "spectrum":
                cheaper = replace(limits, cutoff=design.cost(network) - limits.gap)
                found = tune(air, design, np.array(focus.links), area.links, cheaper, work)
            else:
                freedom = area.around(design, focus, n_sites, limits.gap)
                nodes = int(PARAMS.nodes * np.clip(freedom.stake / cheapest / 2, 1, PARAMS.most_stake))
                pool = CutPool(cuts, proves_hops=False, work=work)
                found = rework(design, air, freedom, n_changes, area.links, replace(limits, nodes=nodes), pool)
            if found is None:
                tried.add(focus)
            else:
                design, air = found, air.changed_to(found)
                yield design


@dataclass(frozen=True)
class ExactParams:
    nodes: int = 2_000  # in each solve; the networks that brute force can check need fewer
    work: float = 3.0  # for all solves together
    guesses: int = 3  # choices of radios that the relaxation proposes, before all are left open at once
    most_options: int = 64  # in one exact model, whose rows grow with the square of this
    least_gain: float = 2e-5  # as a share of the cost; without it SCIP would branch over microwatts


SOLVING = ExactParams()


def improvements(window: Neighbourhood, seed: int, budget: Budget) -> Iterator[DishPairs]:
    """Each is verified, and better than the last.

    The relaxation proposes radios. They are tuned first for its own routes, and then by the exact model. That is far
    quicker than leaving all open, and is proof enough once the relaxation has nothing better to propose.
    """
    if not len(window.sites):
        return
    options, pool = list_options(window), CutPool(work=Work(SOLVING.work * budget.effort))
    held = options.rows.links[options.is_held]
    limits = Limits(math.ceil(SOLVING.nodes * min(budget.effort, 10)), seed, budget)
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
    for guess in range(SOLVING.guesses + 1):
        if (sketch := next(relaxed.solve(limits), None)) is None:
            return
        limits = replace(limits, gap=least_gain(window.network, sketch))
        kept, required = options, held
        if guess < SOLVING.guesses:
            kept, required = options.take(options.have_radios_of(sketch)), sketch.links[sketch.has_radio]
            constraints.other_radios(relaxed.v, relaxed.v.options.have_radios_of(sketch))
        found = next(WindowMilp(window, shortlist(kept), required, pool, is_exact=True).solve(limits), None)
        if found is not None and holds(window.network, found):
            limits = to_beat(window, found, limits)
            yield found


def least_gain(network: EquipmentNetwork, design: DishPairs) -> float:
    return SOLVING.least_gain * max(design.cost(network), 1.0)


def to_beat(window: Neighbourhood, design: DishPairs, limits: Limits) -> Limits:
    gain = least_gain(window.network, design)
    return replace(limits, cutoff=objective(window, design) - gain, gap=gain)


def shortlist(options: Options) -> Options:
    """The held rows, and as many others as an exact model can take: the fastest, then the quietest."""
    offered = options.take(~options.is_held)
    merit = offered.best_mbps.sum(axis=1) + 1e-3 * np.log1p(offered.best_sinr.max(axis=2).min(axis=1))
    return options.take(options.is_held).joined([offered.shortlist(SOLVING.most_options, merit)])


def holds(network: EquipmentNetwork, design: DishPairs) -> bool:
    if violations := find_violations(network, design.as_design(network)):
        discard("iterate", f"broke the rule {violations[0].rule}")
    return not violations
