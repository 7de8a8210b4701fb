"""A bound for a linear programme of any size, from row prices that a first-order method improves."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fdflow.core.arrays import Floats
from fdflow.core.budget import Budget
from fdflow.core.jit import POSITION
from fdflow.core.scip import LinearProgram
from fdflow.models.equipment.bound.kernels.steps import Columns, Point, take_steps

_ROUND = 100  # iterations between two looks at the bound
_RESTART_SHARE = 0.25  # of all iterations so far, that pass before the next restart
_FIRST_WEIGHT = 0.1  # of the usual ‖cost‖ / ‖least‖, which is too large where few columns are in use
_WEIGHT_STEP = 0.2  # how far a restart moves the weight towards what the last stretch suggests
_DRIFT = 3.0  # a column at 0 rests for a round, if so many times its last change in worth would not make it pay
_CONVERGED = 2e-5  # relative, and near what single precision reaches
_NEARLY_MET, _HOPELESS = 1e-3, 0.01  # relative: a residual, and a margin that its last part hardly ever adds
_ROUNDING = 1e-9  # of the bound's terms, for their sums in double precision
_DISCOUNTS = (0.0, *2.0 ** np.arange(-15, -3))


class _Scaled(NamedTuple):
    """Minimise cost · x, with matrix x ≥ least and lower ≤ x ≤ upper. The matrix has a norm of at most 1."""

    cost: Floats
    matrix: sparse.csc_array
    least: Floats
    lower: Floats
    upper: Floats

    def bound(self, prices: Floats, worth: Floats) -> float:
        """Weak duality holds for any prices ≥ 0. A discount helps where they make many columns slightly too cheap.

        `worth` is prices @ matrix.
        """
        prices, best = prices.astype(float), -np.inf
        for discount in _DISCOUNTS:
            reduced = self.cost - (1 - discount) * worth
            bound = (1 - discount) * (self.least @ prices) + reduced @ np.where(reduced < 0, self.upper, self.lower)
            if bound < best:  # it is concave in the discount
                break
            best = bound
        return float(best - _ROUNDING * (abs(best) + np.abs(self.least) @ prices))

    def in_single_precision(self) -> Columns:
        """For the search for prices alone, which is then faster."""
        parts = self.cost, self.lower, self.upper, self.least, self.matrix.data
        cost, lower, upper, least, entries = (part.astype(np.float32) for part in parts)
        starts, rows = self.matrix.indptr.astype(POSITION), self.matrix.indices.astype(POSITION)
        return Columns(cost, lower, upper, least, entries, starts, rows)

    def is_met(self, values: Floats, bound: float, to_beat: float) -> bool:
        """Whether these values nearly hold, and cost so little that the bound cannot rise, or not far enough."""
        residual = float(np.linalg.norm((self.least - self.matrix @ values).clip(min=0)))
        cost, size = float(self.cost @ values), float(np.linalg.norm(self.least))
        is_hopeless = residual <= _NEARLY_MET * size and cost <= (1 - _HOPELESS) * to_beat
        return is_hopeless or (abs(cost - bound) <= _CONVERGED * bound and residual <= _CONVERGED * size)


class Priced(NamedTuple):
    bound: float
    values: Floats  # near the optimum, as far as the method has got


def price_rows(program: LinearProgram, iterations: float, budget: Budget, to_beat: float = -np.inf) -> Priced:
    """Reflected Halpern PDHG with restarts. Every variable needs finite bounds, and every row one side only.

    It gives up once the bound seems unable to pass `to_beat`.
    """
    scaled, unit = _scale(program)
    columns, weight = scaled.in_single_precision(), _FIRST_WEIGHT * _ratio(scaled.cost, scaled.least, 1.0)
    now = Point(columns.lower.copy(), np.zeros_like(columns.least))
    plain = anchor = _copy(now)
    worth, moving = np.zeros(len(unit)), np.arange(len(unit))
    best, done, since = scaled.bound(now.prices, worth), 0, 0
    while done < iterations and not budget.is_out_of_time:
        plain = Point(*take_steps(columns, moving, now, anchor, weight, since, since + _ROUND))
        done, since = done + _ROUND, since + _ROUND
        before, worth = worth, plain.prices @ scaled.matrix
        best = max(best, scaled.bound(plain.prices, worth))
        if scaled.is_met(plain.values, best, to_beat):
            break
        if since >= _RESTART_SHARE * done:
            suggested = _ratio(plain.prices - anchor.prices, plain.values - anchor.values, weight)
            weight *= (suggested / weight) ** _WEIGHT_STEP
            now, anchor, since = _copy(plain), plain, 0
        may_pay = worth + _DRIFT * np.abs(worth - before) >= scaled.cost
        moving = np.flatnonzero(may_pay | (now.values != 0) | (anchor.values != 0))
    return Priced(best, plain.values * unit)


def solve_exactly(program: LinearProgram, budget: Budget) -> Point | None:
    """The optimum of a small program, in which a row with an upper limit has a price ≤ 0.

    None if it has none, or time runs out.
    """
    if budget.is_out_of_time:
        return None
    is_lower = np.isfinite(program.row_lower)
    sign, most = np.where(is_lower, -1.0, 1.0), np.where(is_lower, -program.row_lower, program.row_upper)
    rows, limits = sparse.diags_array(sign) @ program.matrix, np.column_stack([program.lower, program.upper])
    options = {"time_limit": max(budget.seconds_left, 0.0)}
    solved = linprog(program.cost, rows, most, bounds=limits, method="highs-ds", options=options)
    return Point(solved.x, solved.ineqlin.marginals * sign) if solved.status == 0 else None


def compile_steps() -> None:
    one = np.ones(1)
    price_rows(LinearProgram(one, sparse.csr_array(np.ones((1, 1))), one, one * np.inf, 0 * one, one), 1, Budget())


def _copy(point: Point) -> Point:
    return Point(point.values.copy(), point.prices.copy())


def _ratio(above: Floats, below: Floats, otherwise: float) -> float:
    top, bottom = float(np.linalg.norm(above)), float(np.linalg.norm(below))
    return top / bottom if top and bottom else otherwise


def _scale(program: LinearProgram) -> tuple[_Scaled, Floats]:
    """Each entry is divided by the root of its row's sum and of its column's: Pock and Chambolle's preconditioner.

    Also returns what each scaled variable is multiplied by to give the program's.
    """
    is_lower, size = np.isfinite(program.row_lower), abs(program.matrix)
    rows, columns = (1 / np.sqrt(np.where(total > 0, total, 1.0)) for total in (size.sum(axis=1), size.sum(axis=0)))
    rows = np.where(is_lower, rows, -rows)
    places, starts = program.matrix.indices.astype(np.int32), program.matrix.indptr.astype(np.int32)
    entries = program.matrix.data * rows.repeat(np.diff(starts)) * columns[places]
    matrix = sparse.csr_array((entries, places, starts), program.matrix.shape).tocsc()
    least = np.where(is_lower, program.row_lower, program.row_upper) * rows
    return _Scaled(program.cost * columns, matrix, least, program.lower / columns, program.upper / columns), columns
