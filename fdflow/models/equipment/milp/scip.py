"""Branch and bound on a program that gains rows as solutions break them, all within one tree."""

from collections.abc import Callable
from contextlib import closing

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.program import Limits, Program
from fdflow.core.scip import Solver, Strategy
from fdflow.models.equipment.milp.work import Work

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
