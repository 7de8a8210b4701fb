"""The best of the bounds that a network's size allows."""

import math
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, rank_within
from fdflow.core.budget import USUAL, Budget
from fdflow.models.equipment.bound.borders import list_borders
from fdflow.models.equipment.bound.branching import branch_and_bound
from fdflow.models.equipment.bound.duality import price_rows
from fdflow.models.equipment.bound.pooling import pooled_relaxation, with_slot_rows
from fdflow.models.equipment.bound.relaxation import Form, Relaxation
from fdflow.models.equipment.bound.sectors.proof import bound_with_sectors
from fdflow.models.equipment.bound.slow_radios import without_slow_radios
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses, list_uses
from fdflow.models.equipment.network import EquipmentNetwork


@dataclass(frozen=True)
class ProofParams:
    """Sizes are what SCIP or the memory can take. Work is for the usual effort."""

    most_whole_uses: int = 1_000
    most_linear_uses: int = 700_000
    most_links: int = 250_000
    node_work: float = 1e6  # nodes × columns
    most_nodes: int = 2_000
    iteration_work: float = 4e10  # iterations × entries of the matrix
    most_iterations: int = 8_000
    most_effort: float = 10.0  # the bounds gain next to nothing from more


PARAMS = ProofParams()


def lower_bound(network: EquipmentNetwork, served: Bools, protected: Bools, budget: Budget = USUAL) -> float:
    """No plan that serves and protects at least these sites costs less. It may be infinite if there is no such plan."""
    task = ServiceTask(network, served, protected)
    if (rest := without_slow_radios(task)) is None:
        return prove(task, budget)
    return max(prove(rest, budget.share(0.7)), prove(task, budget))


def prove(task: ServiceTask, budget: Budget) -> float:
    """A lower bound on the task's objective."""
    if task.network.catalogue.sectors:
        return bound_with_sectors(task, budget)
    bound = count_links(task)
    has_room = budget.effort > 0 and not budget.is_out_of_time and task.is_usable.sum() <= PARAMS.most_links
    if math.isinf(bound) or not task.must_connect.any() or not has_room:
        return bound
    uses = list_uses(task)
    forms = [Form.POOLED]
    if len(uses.arc) <= PARAMS.most_linear_uses:
        forms.append(Form.WHOLE if len(uses.arc) <= PARAMS.most_whole_uses else Form.LINEAR)
    for index, form in enumerate(forms):
        if not budget.is_out_of_time and math.isfinite(bound):
            bound = max(bound, solve_form(task, uses, form, budget.share(1 / (len(forms) - index)), bound))
    return bound


def scope(network: EquipmentNetwork) -> str:
    """One sentence on what the bound covers."""
    units = "radios, sectors, aims, relays" if network.catalogue.sectors else "radios"
    return (
        f"The bound covers every plan on the {network.n_links:,} candidate links that serves and protects the same "
        f"sites, with any {units}, channels, routes and fibre."
    )


def solve_form(task: ServiceTask, uses: Uses, form: Form, budget: Budget, to_beat: float = -math.inf) -> float:
    budget, borders = Budget(min(budget.effort, PARAMS.most_effort), budget.deadline), list_borders(task)
    relaxation = (
        pooled_relaxation(task, uses, borders) if form is Form.POOLED else Relaxation(task, uses, form, borders)
    )
    program = task.objective(relaxation.program.relaxed(), relaxation.is_spared)
    if form is Form.LINEAR:
        del relaxation  # which holds a second copy of the matrix
        iterations = min(PARAMS.most_iterations, PARAMS.iteration_work / program.matrix.nnz)
        return price_rows(program, budget.effort * iterations, budget, to_beat).bound
    program = with_slot_rows(relaxation, program, budget.share(1 / 2))
    nodes = min(PARAMS.most_nodes, PARAMS.node_work / len(program.cost))
    return branch_and_bound(program, relaxation.is_integer.astype(float), math.ceil(budget.effort * nodes), budget)


def count_links(task: ServiceTask) -> float:
    """A site pays for the link to its parent, or else for half of each link that it needs. Fibre replaces either."""
    network = task.network
    sites, prices = network.ends.reshape(-1), np.repeat(task.least_price, 2)
    place = rank_within(sites, prices)
    cheapest = np.full((2, network.n_sites), np.inf)
    cheapest[place[place < 2], sites[place < 2]] = prices[place < 2]
    halves = (cheapest[0] + np.where(task.must_survive, cheapest[1], 0.0)) / 2
    mast = network.site_cost * (task.needs_radios & ~task.pays_site)
    fixed_cost = float(network.site_cost[task.pays_site].sum() + task.prepaid.sum())
    return max(task.counted(np.minimum(each + mast, network.fibre_cost), fixed_cost) for each in (cheapest[0], halves))
