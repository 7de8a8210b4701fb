"""A bound for a linear programme of any size, from row prices that a first-order method improves."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdflow.core.arrays import Floats
from fdflow.core.budget import Budget
from fdflow.core.scip import LinearProgram

_ROUND = 100  # iterations between two looks at the bound
_RESTART_SHARE = 0.25  # of all iterations so far, that pass before the next restart
_FIRST_WEIGHT = 0.1  # of the usual ‖cost‖ / ‖least‖, which is too large where few columns are in use
_WEIGHT_STEP = 0.2  # how far a restart moves the weight towards what the last stretch suggests
_CONVERGED = 2e-5  # relative, and near what single precision reaches
_ROUNDING = 1e-9  # of the bound's terms, for their sums in double precision
_DISCOUNTS = (0.0, *2.0 ** np.arange(-15, -3))


class _Scaled(NamedTuple):
    """Minimise cost · x, with matrix x ≥ least and lower ≤ x ≤ upper. The matrix has a norm of at most 1."""

    cost: Floats
    matrix: sparse.csr_array
    least: Floats
    lower: Floats
    upper: Floats

    def bound(self, prices: Floats) -> float:
        """Weak duality holds for any prices ≥ 0. A discount helps where they make many columns slightly too cheap."""
        prices = prices.astype(float)
        worth, best = prices @ self.matrix, -np.inf
        for discount in _DISCOUNTS:
            reduced = self.cost - (1 - discount) * worth
            bound = (1 - discount) * (self.least @ prices) + reduced @ np.where(reduced < 0, self.upper, self.lower)
            if bound < best:  # it is concave in the discount
                break
            best = bound
        return float(best - _ROUNDING * (abs(best) + np.abs(self.least) @ prices))

    def is_met(self, values: Floats, bound: float) -> bool:
        """Whether these values nearly hold and cost nearly the bound, so that it cannot rise."""
        residual = np.linalg.norm((self.least - self.matrix @ values).clip(min=0))
        is_close = abs(self.cost @ values - bound) <= _CONVERGED * bound
        return bool(is_close and residual <= _CONVERGED * np.linalg.norm(self.least))


class Priced(NamedTuple):
    bound: float
    values: Floats  # near the optimum, as far as the method has got


def price_rows(program: LinearProgram, iterations: float, budget: Budget) -> Priced:
    """Reflected Halpern PDHG with restarts. Every variable needs finite bounds, and every row one side only."""
    scaled, unit = _scale(program)
    # Only the search for prices is in single precision, which halves its time.
    cost, matrix, least, lower, upper = (part.astype(np.float32) for part in scaled)
    weight = _FIRST_WEIGHT * _ratio(cost, least, 1.0)
    values, prices = anchor_values, anchor_prices = lower, np.zeros_like(least)
    next_values = values
    best, done, since = scaled.bound(prices), 0, 0
    while done < iterations and not budget.is_out_of_time:
        next_values = np.minimum(np.maximum(values - (cost - prices @ matrix) / weight, lower), upper)
        reflected = 2 * next_values - values
        next_prices = np.maximum(prices + weight * (least - matrix @ reflected), 0)
        pull = 1 / (since + 2)
        values = (1 - pull) * reflected + pull * anchor_values
        prices = (1 - pull) * (2 * next_prices - prices) + pull * anchor_prices
        done, since = done + 1, since + 1
        if done % _ROUND:
            continue
        best = max(best, scaled.bound(next_prices))
        if scaled.is_met(next_values, best):
            break
        if since >= _RESTART_SHARE * done:
            suggested = _ratio(next_prices - anchor_prices, next_values - anchor_values, weight)
            weight *= (suggested / weight) ** _WEIGHT_STEP
            values, prices = anchor_values, anchor_prices = next_values, next_prices
            since = 0
    return Priced(best, next_values * unit)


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
    matrix = sparse.csr_array((entries, places, starts), program.matrix.shape)
    least = np.where(is_lower, program.row_lower, program.row_upper) * rows
    return _Scaled(program.cost * columns, matrix, least, program.lower / columns, program.upper / columns), columns
