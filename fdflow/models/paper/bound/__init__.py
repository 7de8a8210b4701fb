"""A lower bound on the cost of any plan, under exact SINR. docs/bounds.md proves each inequality."""

import math

from fdflow.core.arrays import Bools
from fdflow.core.budget import USUAL, Budget
from fdflow.models.paper.bound.instance import Instance
from fdflow.models.paper.bound.ladder import Ladder
from fdflow.models.paper.bound.refutation import compile_search
from fdflow.models.paper.network import Network


def lower_bound(network: Network, served: Bools, upper_cost: float = math.inf, budget: Budget = USUAL) -> float:
    """No plan that serves these sites costs less. It stops early on proving a known plan at `upper_cost` optimal."""
    return Ladder(Instance(network, served), budget).climb(upper_cost)


def warm_up() -> None:
    """Compile the kernels, so that no deadline pays for it."""
    compile_search()
