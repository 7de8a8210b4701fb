"""A lower bound on the cost of any plan, under exact SINR. docs/bounds.md proves each inequality."""

import math

from fdflow.budget import USUAL, Budget
from fdflow.model.arrays import Bools
from fdflow.model.network import Network
from fdflow.solver.bound.ladder import Ladder
from fdflow.solver.bound.refutation import compile_search
from fdflow.solver.bound.task import Task


def lower_bound(network: Network, served: Bools, upper_cost: float = math.inf, budget: Budget = USUAL) -> float:
    """No plan that serves these sites costs less. It stops early on proving a known plan at `upper_cost` optimal."""
    return Ladder(Task(network, served), budget).climb(upper_cost)


def warm_up() -> None:
    """Compile the kernels, so that no deadline pays for it."""
    compile_search()
