"""A mixed-integer linear program held as arrays, and the one place that hands it to SCIP."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyscipopt import SCIP_PARAMSETTING, Model
from pyscipopt.scip import Expr, ExprCons, Term
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import USUAL, Budget

log = logging.getLogger(__name__)

ALL = None
"""In place of a term's rows: one entry in each row of the family, in order."""

Terms = tuple[Ints | None, ArrayLike, ArrayLike]  # rows within the family, coefficients, columns


@dataclass(frozen=True)
class Limits:
    """A limit on nodes makes a solve repeatable; the budget's deadline can only cut it short."""

    nodes: int
    seed: int = 0
    budget: Budget = USUAL
    cutoff: float = math.inf  # only values that cost less are of use
    gap: float = 0.0  # the solve ends once no values can be cheaper by this much


class _Columns(NamedTuple):
    lower: Floats
    upper: Floats
    cost: Floats
    guess: Floats
    priority: Floats  # 0 for a continuous variable


class LinearProgram(NamedTuple):
    """Minimise cost · x, with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


class Program:
    """Minimises. Variables are known by their column numbers, and rows come in named families."""

    def __init__(self) -> None:
        self.n_columns = 0
        self.row_names: list[str] = []
        self._columns: list[Floats] = []
        self._sides: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[Floats] = [np.zeros((3, 0))]

    def add_continuous(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf, cost: ArrayLike = 0.0
    ) -> Ints:
        return self._add_columns(count, lower, upper, cost, math.nan, 0)

    def add_binaries(
        self, guess: Bools, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0, cost: ArrayLike = 0.0, priority: int = 1
    ) -> Ints:
        """`guess` is their value in the point that guides the solve. SCIP branches on high priorities first."""
        return self._add_columns(len(guess), lower, upper, cost, guess, priority)

    def add_integers(self, count: int, upper: ArrayLike, cost: ArrayLike = 0.0, priority: int = 1) -> Ints:
        """Whole numbers from zero, which is also their guess."""
        return self._add_columns(count, 0.0, upper, cost, 0.0, priority)

    def add_rows(
        self,
        family: str,
        labels: Sequence[object] | Ints,
        *terms: Terms,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        """One row `family[label]` for each label: lower ≤ the sum of the terms ≤ upper."""
        for rows, coefficients, columns in terms:
            within = np.arange(len(labels)) if rows is ALL else rows
            shape = np.broadcast(within, columns, coefficients).shape
            self._entries.append(_stacked(shape, within + len(self.row_names), columns, coefficients))
        self._sides.append(_stacked((len(labels),), lower, upper))
        self.row_names += [f"{family}[{label}]" for label in labels]

    def solve_as_guessed(self, limits: Limits) -> Floats | None:
        """With each binary held at its guess, which leaves a linear program."""
        columns = self._all_columns()
        held = np.clip(columns.guess, columns.lower, columns.upper)
        is_binary = columns.priority > 0
        lower, upper = np.where(is_binary, held, columns.lower), np.where(is_binary, held, columns.upper)
        return self._solve(columns._replace(lower=lower, upper=upper), limits, None)

    def solve(self, limits: Limits, start: Floats | None = None) -> Floats | None:
        """The best values found within the limits; `start` if there is nothing better."""
        values = self._solve(self._all_columns(), limits, start)
        return start if values is None else values

    def relaxed(self) -> LinearProgram:
        """With no variable held to whole numbers."""
        rows, places, coefficients = np.hstack(self._entries)
        shape = (len(self.row_names), self.n_columns)
        matrix = sparse.csr_array((coefficients, (rows.astype(int), places.astype(int))), shape=shape)
        matrix.eliminate_zeros()
        columns, sides = self._all_columns(), np.hstack(self._sides)
        return LinearProgram(columns.cost, matrix, sides[0], sides[1], columns.lower, columns.upper)

    def cost_of(self, values: Floats) -> float:
        return float(self._all_columns().cost @ values)

    def _add_columns(self, count: int, *parts: ArrayLike) -> Ints:
        self._columns.append(_stacked((count,), *parts))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def _all_columns(self) -> _Columns:
        return _Columns(*np.hstack(self._columns))

    def _solve(self, columns: _Columns, limits: Limits, start: Floats | None) -> Floats | None:
        """Fixed variables, and rows that cannot bind, never reach SCIP: handing them over is most of a small solve."""
        if limits.budget.is_out_of_time:
            return None
        matrix = self.relaxed().matrix
        free = columns.lower < columns.upper
        values = np.where(free, 0.0, columns.lower)
        lower, upper = np.hstack(self._sides) - matrix @ values
        limits = replace(limits, cutoff=limits.cutoff - float(columns.cost @ values))
        matrix, columns = matrix[:, free], _Columns(*(part[free] for part in columns))
        positive, negative = matrix.maximum(0), matrix.minimum(0)
        least = positive @ columns.lower + negative @ columns.upper
        most = positive @ columns.upper + negative @ columns.lower
        binding = np.flatnonzero((least < lower - 1e-9) | (most > upper + 1e-9))
        model, variables = _new_model(columns, limits)
        terms = np.fromiter((Term(variable) for variable in variables), object, len(variables))
        for row in binding.tolist():
            if limits.budget.is_out_of_time:
                return None
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            total = Expr(dict(zip(terms[matrix.indices[span]], matrix.data[span].tolist(), strict=True)))
            model.addCons(ExprCons(total, _finite(lower[row]), _finite(upper[row])), self.row_names[row])
        found = _optimise(model, variables, limits, None if start is None else start[free])
        if found is None or columns.cost @ found > limits.cutoff:
            return None
        values[free] = np.where(columns.priority > 0, found.round(), found.clip(columns.lower, columns.upper))
        return values


def _stacked(shape: tuple[int, ...], *parts: ArrayLike) -> Floats:
    """One flat row for each part, broadcast to the shape."""
    stack = np.empty((len(parts), *shape))
    for index, part in enumerate(parts):
        stack[index] = part
    return stack.reshape(len(parts), -1)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None


def _new_model(columns: _Columns, limits: Limits) -> tuple[Any, list[Any]]:
    model = Model()
    model.hideOutput()
    is_linear = not columns.priority.any()
    if is_linear:
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setParams({"propagating/maxroundsroot": 0})
    else:
        model.setPresolve(SCIP_PARAMSETTING.FAST)
        model.setSeparating(SCIP_PARAMSETTING.FAST)
        model.setParams(_BRANCH_AND_BOUND)
    model.setParams(
        {
            "misc/catchctrlc": False,
            "limits/totalnodes": max(1, limits.nodes),
            "randomization/randomseedshift": limits.seed % 2**30,
        }
    )
    # Powers of microwatts would otherwise cost less than SCIP's tolerance.
    unit = np.abs(columns.cost).max(initial=0) / 100 or 1.0
    model.setParam("limits/absgap", limits.gap / unit)
    if math.isfinite(limits.cutoff):
        model.setObjlimit(limits.cutoff / unit)
    variables = []
    for lower, upper, cost, _, priority in zip(*(part.tolist() for part in columns), strict=True):
        kind = "C" if not priority else "B" if upper <= 1 else "I"
        variables.append(model.addVar("", kind, _finite(lower), _finite(upper), cost / unit))
        if priority > 1:
            model.chgVarBranchPriority(variables[-1], int(priority))
    return model, variables


# Each solve has a few tens of nodes, too few to repay a thorough root node.
_BRANCH_AND_BOUND = {
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    "branching/pscost/priority": 100_000,  # strong branching costs too many of these dense LPs
    "limits/gap": 1e-6,
}


def _optimise(model: Any, variables: list[Any], limits: Limits, start: Floats | None) -> Floats | None:
    if start is not None:
        solution = model.createSol()
        for variable, value in zip(variables, start.tolist(), strict=True):
            model.setSolVal(solution, variable, value)
        if model.checkSol(solution, printreason=False, original=True):
            model.addSol(solution)
    model.setParam("limits/time", min(max(limits.budget.seconds_left, 0.0), 1e20))
    try:
        model.optimizeNogil()
    except Exception as error:  # PySCIPOpt has no class of its own for this
        if "LP solver" not in str(error):
            raise
        log.info("SCIP's LP solver failed, so the solve ends with what it has found so far")
    if model.getNSols() == 0:
        return None
    best = model.getBestSol()
    return np.array([model.getSolVal(best, variable) for variable in variables], float)
