"""The best of the bounds that a network's size allows."""

import math
from dataclasses import dataclass

from fdflow.core.arrays import Bools
from fdflow.core.budget import USUAL, Budget
from fdflow.models.equipment.bound.branching import branch_and_bound, merge_twins
from fdflow.models.equipment.bound.counting import count_links
from fdflow.models.equipment.bound.duality import price_rows
from fdflow.models.equipment.bound.relaxation import Form, Relaxation
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses, list_uses
from fdflow.models.equipment.network import EquipmentNetwork


@dataclass(frozen=True)
class ProofParams:
    """Sizes are what SCIP or the memory can take. Work is for the usual effort."""

    most_whole_uses: int = 1_000
    most_pooled_feeders: int = 25_000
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
    bound = count_links(task)
    has_room = budget.effort > 0 and not budget.is_out_of_time and task.is_usable.sum() <= PARAMS.most_links
    if math.isinf(bound) or not task.must_connect.any() or not has_room:
        return bound
    uses = list_uses(task)
    if len(uses.arc) <= PARAMS.most_whole_uses:
        forms = [Form.POOLED, Form.WHOLE]
    else:
        forms = [Form.POOLED, Form.LINEAR] if uses.from_root.sum() <= PARAMS.most_pooled_feeders else [Form.LINEAR]
    for index, form in enumerate(forms):
        if not budget.is_out_of_time and math.isfinite(bound):
            bound = max(bound, solve_form(task, uses, form, budget.share(1 / (len(forms) - index))))
    return bound


def scope(network: EquipmentNetwork) -> str:
    """One sentence on what the bound covers."""
    return (
        f"The bound covers every plan on the {network.n_links:,} candidate links that serves and protects the same "
        "sites, with any radios, channels, routes and fibre."
    )


def solve_form(task: ServiceTask, uses: Uses, form: Form, budget: Budget) -> float:
    relaxation, effort = Relaxation(task, uses, form), min(budget.effort, PARAMS.most_effort)
    program, is_integer = relaxation.program.relaxed(), relaxation.is_integer
    del relaxation  # which holds a second copy of the matrix
    if form is Form.LINEAR:
        iterations = min(PARAMS.most_iterations, PARAMS.iteration_work / program.matrix.nnz)
        return price_rows(program, effort * iterations, budget)
    program, is_integer = merge_twins(program, is_integer)
    nodes = min(PARAMS.most_nodes, PARAMS.node_work / len(is_integer))
    return branch_and_bound(program, is_integer, math.ceil(effort * nodes), budget)
