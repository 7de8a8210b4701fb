"""What SCIP's branch and bound proves about a MILP."""

import logging
import math
from itertools import pairwise

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model
from pyscipopt.scip import Expr, ExprCons, Term

from fdflow.core.arrays import Bools
from fdflow.core.budget import Budget
from fdflow.core.program import LinearProgram

log = logging.getLogger(__name__)

_TOLERANCE = 1e-6  # relative and absolute, for SCIP's rounding

# Only the dual bound is wanted, and a few variables decide it.
_SETTINGS = {
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "branching/pscost/priority": 100_000,
    "nodeselection/bfs/stdpriority": 1_000_000,
    "limits/gap": 1e-5,
}


def branch_and_bound(program: LinearProgram, is_integer: Bools, nodes: int, budget: Budget) -> float:
    """SCIP's dual bound."""
    model = Model()
    model.hideOutput()
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setParams(_SETTINGS | {"limits/totalnodes": nodes})
    unit = np.abs(program.cost).max(initial=0) / 100 or 1.0
    columns = (
        part.tolist() for part in (np.where(is_integer, "I", "C"), program.lower, program.upper, program.cost / unit)
    )
    variables = [model.addVar("", *column) for column in zip(*columns, strict=True)]
    terms, matrix = np.fromiter(map(Term, variables), object, len(variables)), program.matrix
    for row, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        if budget.is_out_of_time:
            return 0.0
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        total = Expr(dict(zip(terms[matrix.indices[span]], matrix.data[span].tolist(), strict=True)))
        model.addCons(ExprCons(total, *(side if math.isfinite(side) else None for side in (lower, upper))))
    model.setParam("limits/time", min(max(budget.seconds_left, 0.0), 1e20))
    try:
        model.optimizeNogil()
    except Exception as error:  # PySCIPOpt has no class of its own for this
        if "LP solver" not in str(error):
            raise
        log.info("SCIP's LP solver failed, so its branch and bound proves nothing")
        return 0.0
    if model.getStatus() == "infeasible":
        return math.inf
    return max(0.0, float((model.getDualbound() * (1 - _TOLERANCE) - _TOLERANCE) * unit))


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
