"""One network in, one plan out, in this process and on one core."""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.errors import FdflowError
from fdflow.core.plans import OPTIMAL_GAP, sound_bound
from fdflow.models.equipment.bound import lower_bound, value_bound
from fdflow.models.equipment.bound import warm_up as warm_up_bound
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.money_solver import MoneySolver
from fdflow.models.equipment.cells.solver import CellSolver
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.draft.drafter import Drafter
from fdflow.models.equipment.growth import grow
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.kept import is_mostly_new
from fdflow.models.equipment.margin.stage import seconds_to_keep, spend_on_margin
from fdflow.models.equipment.money.shares import check_required_links
from fdflow.models.equipment.money.stages import earlier_stages
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver
from fdflow.models.equipment.plan import EquipmentPlan, stage_plans
from fdflow.models.equipment.reasons import explain
from fdflow.models.equipment.search.schedules import FRESH
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.physics.paths import PathList
from fdflow.radio.medium import Medium
from fdflow.scenario.products import Band, Catalogue, Radio

PINNED_CONFLICT = (
    "No plan keeps all pinned links on the air with their radios and within the rules. Unpin some of them."
)


@dataclass(frozen=True)
class SolveParams:
    """Each share is of the time that is left when a step begins."""

    fibre_share: float = 0.15
    search_share: float = 0.6
    refine_share: float = 0.4
    cells_share: float = 0.75  # in place of those three, with sectors
    bound_share: float = 0.7
    closing_share: float = 0.03  # of the whole limit, to verify and explain
    least_overtime_s: float = 0.2  # no further search starts with less


PARAMS = SolveParams()


def solve(network: EquipmentNetwork, *, seed: int = 0, time_limit_s: float | None = None) -> EquipmentPlan:
    """The usual effort comes first. What is then left of a time limit goes into further searches."""
    check_required_links(network)
    warm_up(network.plans_cells)
    began_at, whole_budget = time.time(), Budget.within(time_limit_s).share(1 - PARAMS.closing_share)
    budget = whole_budget.keeping(seconds_to_keep(network, time_limit_s))
    solver = _solved_once(network, seed, budget)
    if (best := solver.best) is None:
        raise FdflowError(PINNED_CONFLICT)
    bound = lower_bound(network, *what_it_achieves(best.design), budget.share(PARAMS.bound_share))
    most_value = _most_value(network, best.design, budget.share(PARAMS.bound_share))
    has_overtime = time_limit_s is not None and (bound < (1 - OPTIMAL_GAP) * best.cost or network.weighs_money)
    has_overtime &= is_mostly_new(network, built_design(network))  # else more time would only trade changes for money
    while has_overtime and budget.seconds_left >= PARAMS.least_overtime_s:
        solver.improve(budget)
    final = solver.best or best
    if not is_covered(what_it_achieves(best.design), final.design):
        bound = lower_bound(network, *what_it_achieves(final.design), budget)
    if network.spend_on_margin:
        design = spend_on_margin(network, final.design, whole_budget).design
        design = final.design if score(network, final.design).leaves_out_less(score(network, design)) else design
        final = Step("margin", design, cost_breakdown(network, design).total, time.time() - began_at)
        solver.steps.append(final)
    reasons = explain(network, final.design)
    stages = stage_plans(network, earlier_stages(network, final.design), final.design, reasons)
    lower = sound_bound(bound, final.cost)
    return EquipmentPlan(network, final.design, lower, reasons, tuple(solver.steps), most_value, stages)


def _most_value(network: EquipmentNetwork, design: Design, budget: Budget) -> float | None:
    has_value = network.has_value.any()
    return value_bound(network, served_without_value(network, design.served), budget) if has_value else None


def served_without_value(network: EquipmentNetwork, served: Bools) -> int:
    return int((served & network.has_demand & ~network.has_value).sum())


def _solved_once(network: EquipmentNetwork, seed: int, budget: Budget) -> PartSolver:
    whole, empty = Part.whole(network), Design.empty(network)
    cell_solver = MoneySolver if network.weighs_money else CellSolver
    kind = cell_solver if network.plans_cells else ClusterSolver
    if grown := grow(network, lambda around: kind(whole, around, [seed]), budget.share(PARAMS.cells_share)):
        return grown
    if network.plans_cells:
        cells = cell_solver(whole, empty, [seed])
        cells.solve(budget.share(PARAMS.cells_share))
        return cells
    dishes = ClusterSolver(whole, empty, [seed])
    dishes.solve(choose_fibre(network, budget.share(PARAMS.fibre_share)), budget.share(PARAMS.search_share))
    dishes.refine(budget.share(PARAMS.refine_share))
    return dishes


def what_it_achieves(design: Design) -> tuple[Bools, Bools]:
    """The sites that it serves, and those that it protects."""
    return design.served, design.served & ~design.exposed


def is_covered(bounded: tuple[Bools, Bools], design: Design) -> bool:
    """Whether a bound for these served and protected sites holds for the design, which may achieve more."""
    return all((achieved >= wanted).all() for achieved, wanted in zip(what_it_achieves(design), bounded, strict=True))


@cache
def warm_up(plans_cells: bool = False) -> None:
    """Searches a root and one site. The first call on a machine compiles; later ones load the cache."""
    warm_up_bound()
    radio = Radio(
        name="", band=0, price=1.0, channel_mhz=(1.0,), min_power_dbm=0, max_power_dbm=0, noise_figure_db=0,
        gain_dbi=0, cancellation_db=0, mcs_sinr_db=(0.0,), mcs_bit_per_hz=(4.0,),
    )  # fmt: skip
    is_root, zeros = np.array([True, False]), np.zeros(2)
    network = EquipmentNetwork(
        catalogue=Catalogue((Band("", 1.0, 1.0, "tdd"),), (radio,)),
        media=(Medium(np.eye(2, 3), np.ones((2, 2), np.float32), PathList.joined([])),),
        site_ids=("root", "site"),
        is_root=is_root,
        uplink_mbps=1.0 * ~is_root,
        downlink_mbps=zeros,
        fibre_cost=zeros + np.inf,
        site_cost=zeros,
        relay_cost=zeros,
        can_relay=is_root,
        survive_share=zeros,
        value=zeros + np.inf,
        ends=np.array([[0, 1]]),
        desired_gain=np.ones((1, 1)),
        sector_gain=np.zeros((1, 0)),
        wired_mbps=np.zeros((1, 2)),
        built_radio=np.array([NO_RADIO]),
        is_pinned=np.array([False]),
    )
    start = Design.empty(network)
    if plans_cells:
        CellChain(Part.whole(network), start, [0]).begin(start)
    else:
        WindowAnnealer(network, start, Scope(np.array([1]), np.array([0])), [0]).run(start, FRESH, Budget(0.0))
        Drafter(network, [np.zeros(0, np.int64)], zeros, [0]).draft(1.0, Budget(0.0), trades_fibre=False)
