"""Which of two designs is the better: by pinned links off the air, then unserved sites, exposed sites and cost.

Every solver, merge and study compares the scores made here. The annealer's compiled loop keeps to the same order.
"""

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.engine.rounds import Score
from fdflow.models.equipment.design import Design, Topology
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown


def score(network: EquipmentNetwork, design: Design) -> Score:
    return score_at(design, cost_breakdown(network, design).total, len(pinned_off_air(network, design)))


def score_at(design: Topology, cost: float = 0.0, n_pinned_off_air: int = 0) -> Score:
    """Of a design whose cost and pinned links are known."""
    return Score(n_pinned_off_air, design.n_unserved, design.n_exposed, cost)


def pinned_off_air(network: EquipmentNetwork, design: Topology) -> Ints:
    return np.setdiff1d(np.flatnonzero(network.is_pinned), design.links)
