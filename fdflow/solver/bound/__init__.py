"""A lower bound on the cost of any plan, under exact SINR. docs/bounds.md proves each inequality."""

import math

from fdflow.model.arrays import Bools
from fdflow.model.problem import Problem
from fdflow.solver.bound.ladder import FIXED_EFFORT, Ladder
from fdflow.solver.bound.refutation import compile_search
from fdflow.solver.bound.task import Task


def lower_bound(problem: Problem, served: Bools, upper_cost: float, *, deadline: float | None) -> float:
    """No plan that serves these sites costs less. Never above `upper_cost`, the cost of a known plan or infinity.

    `deadline` is a `time.time()` value; without one the effort is fixed and the result repeatable.
    """
    effort = FIXED_EFFORT if deadline is None else math.inf
    return min(upper_cost, Ladder(Task(problem, served), deadline, effort).climb(upper_cost))


def warm_up() -> None:
    """Compile the kernels, so that no deadline pays for it."""
    compile_search()
