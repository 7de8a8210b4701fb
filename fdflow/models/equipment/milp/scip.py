"""Branch and bound on a program that gains rows as solutions break them, within a counted amount of work."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.program import Limits, Program
from fdflow.core.scip import Solver, Strategy

Judge = Callable[[Floats], bool]
"""Whether values hold. If not, it adds rows to the program that they break."""

_LEAST_WORK = 0.3  # for any tree that is begun, so that the last sketch can still be tuned
# SCIP's heuristics stay off, because they take more time than the whole tree.
_STRATEGY = Strategy(
    {
        "misc/usesymmetry": 0,
        "lp/checkdualfeas": False,  # solving again at a tighter tolerance makes SoPlex cycle on SINR rows
        "lp/checkprimfeas": False,
        "presolving/maxrestarts": 0,
        "separating/maxroundsroot": 3,
        "separating/maxrounds": 0,
        # A few hundred nodes are too few to learn pseudo-costs or to repay strong branching.
        "branching/mostinf/priority": 100_000,
        "nodeselection/childsel": "l",
    },
    separating="FAST",
)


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


class LazyProgram(Program):
    def search(self, limits: Limits, work: Work, judge: Judge = lambda _: True) -> list[Floats]:
        """The values found that hold and cost less than the cutoff, the cheapest first."""
        if limits.budget.is_out_of_time:
            return []
        stop_at = min(0.0, work.left - _LEAST_WORK)

        def may_go_on(n_pivots: int) -> bool:
            work.count_pivots(n_pivots, solver.n_columns, solver.n_entries)
            return work.left > stop_at

        with closing(Solver(self.relaxed(), self.columns.priority, _STRATEGY, limits, self.row_names)) as solver:
            solver.add_rows_lazily(judge, self.relaxed)
            solver.watch_pivots(may_go_on, most_per_lp=1000 + 2 * solver.n_columns)
            if not solver.optimise():
                discard("window", "SCIP's LP solver failed")
            work.count_tree(solver.n_columns, solver.n_entries)
            return list(solver.solutions())
