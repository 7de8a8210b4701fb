"""Gains in two bytes each: the top of a 32-bit float without its sign, rounded up, so at most 0.4 % too high."""

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.kernel_cache import compile_cached

Shorts = NDArray[np.uint16]
_DROPPED_BITS = 15


def shortened(gain: Floats) -> Shorts:
    return np.asarray((gain.astype(np.float32).view(np.uint32) >> _DROPPED_BITS).astype(np.uint16) + (gain > 0))


def widened(gain: Shorts) -> Floats:
    return (gain.astype(np.uint32) << _DROPPED_BITS).view(np.float32)


def short_product(matrix: Shorts, vector: Floats) -> Floats:
    """`widened(matrix) @ vector`, in double precision and without a copy of the matrix."""
    product = np.empty(len(matrix))
    _fill_product(matrix, np.ascontiguousarray(vector, float), product)
    return product


def _multiply(matrix: Shorts, vector: Floats, product: Floats) -> None:
    for row in range(len(product)):
        total = 0.0
        for column in range(len(vector)):
            total += np.uint32(np.uint32(matrix[row, column]) << _DROPPED_BITS).view(np.float32) * vector[column]
        product[row] = total


_fill_product = compile_cached(_multiply, fastmath={"reassoc", "contract"})
