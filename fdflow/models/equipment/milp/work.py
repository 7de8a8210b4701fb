"""Work is counted and not timed, so that a solve without a deadline is the same on every machine."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class WorkParams:
    """Fitted so that a unit is about a second of one core."""

    per_window: float = 0.055  # to list its options and write its rows
    per_tree: float = 0.01
    per_column: float = 3e-5
    per_entry: float = 2e-6  # of the matrix
    per_pivot: float = 3e-5
    per_pivot_and_entry: float = 2.5e-9  # where a column counts as ten entries
    per_routed_arc: float = 2.5e-6


PARAMS = WorkParams()


@dataclass
class Work:
    left: float = math.inf

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def count_window(self) -> None:
        self.left -= PARAMS.per_window

    def count_tree(self, n_columns: int, n_entries: int) -> None:
        self.left -= PARAMS.per_tree + PARAMS.per_column * n_columns + PARAMS.per_entry * n_entries

    def count_pivots(self, count: int, n_columns: int, n_entries: int) -> None:
        self.left -= count * (PARAMS.per_pivot + PARAMS.per_pivot_and_entry * (n_entries + 10 * n_columns))

    def count_routings(self, count: int, n_arcs: int) -> None:
        self.left -= PARAMS.per_routed_arc * count * n_arcs
