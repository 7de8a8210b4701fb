"""A mixed-integer linear program held as arrays, and built from named families of rows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.scip import Limits as Limits
from fdflow.core.scip import LinearProgram, Solver, Strategy

ALL = None
"""In place of a term's rows: one entry in each row of the family, in order."""

Terms = tuple[Ints | None, ArrayLike, ArrayLike]  # rows within the family, coefficients, columns

_LINEAR = Strategy({"propagating/maxroundsroot": 0}, presolve="OFF")
# Each solve has a few tens of nodes, too few to repay a thorough root node.
_MIXED_INTEGER = Strategy(
    {
        "misc/usesymmetry": 0,
        "presolving/maxrestarts": 0,
        "separating/maxroundsroot": 3,
        "separating/maxrounds": 0,
        "branching/pscost/priority": 100_000,  # strong branching costs too many of these dense LPs
        "limits/gap": 1e-6,
    },
    separating="FAST",
    heuristics="DEFAULT",
)


class Columns(NamedTuple):
    lower: Floats
    upper: Floats
    cost: Floats
    guess: Floats
    priority: Floats  # in branching; 0 for a continuous variable


class Program:
    """Minimises. Variables are known by their column numbers, and rows come in named families."""

    def __init__(self) -> None:
        self.n_columns = 0
        self.row_names: list[str] = []
        self._columns: list[Floats] = []
        self._sides: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[Floats] = [np.zeros((3, 0))]

    @property
    def columns(self) -> Columns:
        return Columns(*np.hstack(self._columns))

    def add_continuous(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf, cost: ArrayLike = 0.0
    ) -> Ints:
        return self._add_columns(count, lower, upper, cost, math.nan, 0)

    def add_binaries(
        self,
        guess: Bools,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        cost: ArrayLike = 0.0,
        priority: ArrayLike = 1,
    ) -> Ints:
        """`guess` is their value in the point that guides the solve. SCIP branches on high priorities first."""
        return self._add_columns(len(guess), lower, upper, cost, guess, priority)

    def add_rows(
        self,
        family: str,
        labels: Sequence[object] | Ints,
        *terms: Terms,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> slice:
        """One row `family[label]` for each label: lower ≤ the sum of the terms ≤ upper. Returns their places."""
        for rows, coefficients, columns in terms:
            within = np.arange(len(labels)) if rows is ALL else rows
            shape = np.broadcast(within, columns, coefficients).shape
            self._entries.append(_stacked(shape, within + len(self.row_names), columns, coefficients))
        self._sides.append(_stacked((len(labels),), lower, upper))
        self.row_names += [f"{family}[{label}]" for label in labels]
        return slice(len(self.row_names) - len(labels), len(self.row_names))

    def solve_as_guessed(self, limits: Limits) -> Floats | None:
        """With each binary held at its guess, which leaves a linear program."""
        columns = self.columns
        held = np.clip(columns.guess, columns.lower, columns.upper)
        is_binary = columns.priority > 0
        lower, upper = np.where(is_binary, held, columns.lower), np.where(is_binary, held, columns.upper)
        return self._solve(self.relaxed()._replace(lower=lower, upper=upper), limits, None)

    def solve(self, limits: Limits, start: Floats | None = None) -> Floats | None:
        """The best values found within the limits; `start` if there is nothing better."""
        values = self._solve(self.relaxed(), limits, start)
        return start if values is None else values

    def relaxed(self) -> LinearProgram:
        """With no variable held to whole numbers."""
        rows, places, coefficients = np.hstack(self._entries)
        shape = (len(self.row_names), self.n_columns)
        matrix = sparse.csr_array((coefficients, (rows.astype(int), places.astype(int))), shape=shape)
        matrix.eliminate_zeros()
        columns, sides = self.columns, np.hstack(self._sides)
        return LinearProgram(columns.cost, matrix, sides[0], sides[1], columns.lower, columns.upper)

    def cost_of(self, values: Floats) -> float:
        return float(self.columns.cost @ values)

    def _add_columns(self, count: int, *parts: ArrayLike) -> Ints:
        self._columns.append(_stacked((count,), *parts))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def _solve(self, program: LinearProgram, limits: Limits, start: Floats | None) -> Floats | None:
        if limits.budget.is_out_of_time:
            return None
        priority = self.columns.priority
        strategy = _MIXED_INTEGER if priority[program.lower < program.upper].any() else _LINEAR
        solver = Solver(program, priority, strategy, limits, self.row_names)
        if start is not None:
            solver.start_from(start)
        solver.optimise()
        return next(solver.solutions(), None)


def _stacked(shape: tuple[int, ...], *parts: ArrayLike) -> Floats:
    """One flat row for each part, broadcast to the shape."""
    stack = np.empty((len(parts), *shape))
    for index, part in enumerate(parts):
        stack[index] = part
    return stack.reshape(len(parts), -1)
