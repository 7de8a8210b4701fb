"""The steps of the primal-dual hybrid gradient method, in one pass over the matrix each."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import entry_point


class Columns(NamedTuple):
    """Minimise cost · x, with matrix x ≥ least and lower ≤ x ≤ upper. The matrix is stored by columns."""

    cost: Floats
    lower: Floats
    upper: Floats
    least: Floats
    entries: Floats
    starts: Ints
    rows: Ints


class Point(NamedTuple):
    values: Floats
    prices: Floats


@entry_point
def take_steps(
    program: Columns, moving: Ints, now: Point, anchor: Point, weight: float, first: int, last: int
) -> tuple[Floats, Floats]:
    """Moves `now` through these reflected steps since the anchor, and returns the last one before its reflection.

    The columns that are not `moving` stay at 0.
    """
    values, prices = np.zeros(len(now.values), np.float32), np.empty(len(now.prices), np.float32)
    lacking, step = np.empty(len(now.prices), np.float32), np.float32(1 / weight)
    for since in range(first, last):
        pull = np.float32(1 / (since + 2))
        for row, least in enumerate(program.least):
            lacking[row] = least
        for column in moving:
            reduced, span = program.cost[column], range(program.starts[column], program.starts[column + 1])
            for entry in span:
                reduced -= now.prices[program.rows[entry]] * program.entries[entry]
            value = min(max(now.values[column] - step * reduced, program.lower[column]), program.upper[column])
            reflected = value + value - now.values[column]
            values[column], now.values[column] = value, reflected + pull * (anchor.values[column] - reflected)
            if reflected != 0:
                for entry in span:
                    lacking[program.rows[entry]] -= reflected * program.entries[entry]
        for row in range(len(lacking)):
            price = max(now.prices[row] + weight * lacking[row], 0.0)
            mirrored = price + price - now.prices[row]
            prices[row], now.prices[row] = price, mirrored + pull * (anchor.prices[row] - mirrored)
    return values, prices
