"""A lower bound on the cost of any plan with a catalogue, and the choice of fibre. docs/bounds.md has the model."""

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import USUAL, Budget
from fdflow.models.equipment.bound.fibre import rank_fibre
from fdflow.models.equipment.bound.proof import prove
from fdflow.models.equipment.bound.task import Task
from fdflow.models.equipment.network import EquipmentNetwork


def lower_bound(network: EquipmentNetwork, served: Bools, protected: Bools, budget: Budget = USUAL) -> float:
    """No plan that serves and protects at least these sites costs less. It may be infinite if there is no such plan."""
    return prove(Task(network, served, protected), budget)


def choose_fibre(network: EquipmentNetwork, served: Bools, protected: Bools, budget: Budget = USUAL) -> list[Ints]:
    """Up to three distinct sets of sites to make roots, the most promising first."""
    task = Task(network, served, protected)
    return rank_fibre(task, budget) if task.has_fibre_to_choose else [np.zeros(0, np.int64)]


def scope(network: EquipmentNetwork) -> str:
    """One sentence on what the bound covers."""
    return (
        f"The bound covers every plan on the {network.n_links:,} candidate links that serves and protects the same "
        "sites, with any radios, channels, routes and fibre."
    )
