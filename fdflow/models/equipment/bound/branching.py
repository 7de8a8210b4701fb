"""A bound for a small MILP, from SCIP."""

from fdflow.core.arrays import Floats
from fdflow.core.budget import Budget
from fdflow.core.scip import Limits, LinearProgram, Solver, Strategy

TOLERANCE = 1e-6  # relative and absolute, for SCIP's rounding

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


def branch_and_bound(program: LinearProgram, priority: Floats, nodes: int, budget: Budget) -> float:
    """SCIP's dual bound. If its LP solver fails, nothing is proven."""
    solver = Solver(program, priority, _STRATEGY, Limits(nodes, budget=budget))
    return max(0.0, solver.dual_bound(TOLERANCE, TOLERANCE)) if solver.optimise() else 0.0
