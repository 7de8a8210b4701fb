"""What SCIP's branch and bound proves about a MILP."""

from itertools import pairwise

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.scip import Limits, LinearProgram, Solver, Strategy

_TOLERANCE = 1e-6  # relative and absolute, for SCIP's rounding

# Only the dual bound is wanted, and a few variables decide it.
_STRATEGY = Strategy(
    {
        "misc/usesymmetry": 0,
        "presolving/maxrestarts": 0,
        "branching/pscost/priority": 100_000,
        "nodeselection/bfs/stdpriority": 1_000_000,
        "limits/gap": 1e-5,
    },
    trims=False,
)


def branch_and_bound(program: LinearProgram, is_integer: Bools, nodes: int, budget: Budget) -> float:
    """SCIP's dual bound. If its LP solver fails, nothing is proven."""
    solver = Solver(program, is_integer.astype(float), _STRATEGY, Limits(nodes, budget=budget))
    return max(0.0, solver.dual_bound(_TOLERANCE, _TOLERANCE)) if solver.optimise() else 0.0


def merge_twins(program: LinearProgram, is_integer: Bools) -> tuple[LinearProgram, Bools]:
    """One variable for the sum of each set of continuous ones that have the same cost and column."""
    columns = program.matrix.tocsc()
    twins: dict[object, int] = {}
    twin = np.zeros(len(is_integer), np.int64)
    for index, (start, end) in enumerate(pairwise(columns.indptr.tolist())):
        column = program.cost[index], columns.indices[start:end].tobytes(), columns.data[start:end].tobytes()
        twin[index] = twins.setdefault(index if is_integer[index] else column, len(twins))
    first = np.unique(twin, return_index=True)[1]
    lower, upper = (np.bincount(twin, side).astype(float) for side in (program.lower, program.upper))
    merged = program._replace(cost=program.cost[first], matrix=columns[:, first].tocsr(), lower=lower, upper=upper)
    return merged, is_integer[first]
