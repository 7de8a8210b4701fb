"""Kernels work on their caller's arrays in place, through named tuples and references, and keep no hold on them."""

import sys
from typing import NamedTuple

import numba
import numpy as np

from fdflow.core.borrowing import borrow_tuples_of
from fdflow.core.jit import kernel
from fdflow.core.references import by_reference


class Table(NamedTuple):
    cells: np.ndarray
    factor: float


class Sheet(NamedTuple):
    table: Table


@kernel
def scale_row(table, row):
    for column, cell in enumerate(table.cells[row]):
        table.cells[row, column] = table.factor * cell


@kernel
def first_row_or(table, other):
    return table.cells[0] if table.factor > 0 else other


def scaled_sum(sheet: Sheet, other):
    table = by_reference(sheet.table)
    scale_row(table, 0)
    return first_row_or(table, other).sum()


def test_a_kernel_edits_borrowed_arrays_and_leaves_their_reference_counts_alone():
    borrow_tuples_of(scaled_sum)
    compiled, cells, other = numba.njit(scaled_sum), np.ones((2, 3)), np.zeros(3)
    sheet = Sheet(Table(cells, 2.0))
    counts = sys.getrefcount(cells), sys.getrefcount(other)
    assert [compiled(sheet, other) for _ in range(3)] == [6, 12, 24]
    assert cells.tolist() == [[8, 8, 8], [1, 1, 1]]
    assert (sys.getrefcount(cells), sys.getrefcount(other)) == counts
    assert "borrowed array" in str(compiled.signatures)
