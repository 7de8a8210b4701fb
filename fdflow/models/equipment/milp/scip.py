"""Branch and bound on a program that gains rows as solutions break them, all within one tree."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Model
from pyscipopt.scip import Expr, ExprCons, Term

from fdflow.core.arrays import Floats
from fdflow.core.discards import discard
from fdflow.core.program import Limits, Program
from fdflow.models.equipment.milp.work import Work

Judge = Callable[[Floats], bool]
"""Whether values hold. If not, it adds rows to the program that they break."""

_LEAST_WORK = 0.3  # for any tree that is begun, so that the last sketch can still be tuned
_SETTINGS = {
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,  # these reason from all rows, and some are still to come
    "misc/allowweakdualreds": False,
    "lp/checkdualfeas": False,  # solving again at a tighter tolerance makes SoPlex cycle on SINR rows
    "lp/checkprimfeas": False,
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    # A few hundred nodes are too few to learn pseudo-costs or to repay strong branching.
    "branching/mostinf/priority": 100_000,
    "nodeselection/childsel": "l",
}


class LazyProgram(Program):
    def search(self, limits: Limits, work: Work, judge: Judge = lambda _: True) -> list[Floats]:
        """The values found that hold and cost less than the cutoff, the cheapest first."""
        if limits.budget.is_out_of_time:
            return []
        return _Tree(self, self._all_columns().priority, limits, work, judge).search()


class _Tree(Conshdlr):  # type: ignore[misc]
    """Fixed columns, and rows that cannot bind, never reach SCIP: handing them over is much of a small solve."""

    def __init__(self, program: Program, priority: Floats, limits: Limits, work: Work, judge: Judge) -> None:
        self._program, self._limits, self._work, self._judge = program, limits, work, judge
        self._lp = lp = program.relaxed()
        self._is_free, self._is_whole = lp.lower < lp.upper, priority > 0
        self._fixed = np.where(self._is_free, 0.0, lp.lower)
        self._verdicts: dict[bytes, bool] = {}
        self._error: BaseException | None = None
        self._n_rows = self._n_entries = self._n_pivots = 0
        self._stop_at = min(0.0, work.left - _LEAST_WORK)

        self._scip = scip = Model()
        scip.hideOutput()
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)  # they take more time than the whole tree
        scip.setPresolve(SCIP_PARAMSETTING.FAST)
        scip.setSeparating(SCIP_PARAMSETTING.FAST)
        scip.setParams(_SETTINGS)
        # Powers of microwatts would otherwise cost less than SCIP's tolerance.
        unit = np.abs(lp.cost[self._is_free]).max(initial=0) / 100 or 1.0
        scip.setParam("limits/absgap", limits.gap / unit)
        scip.setParam("limits/totalnodes", limits.nodes)
        scip.setParam("randomization/randomseedshift", limits.seed % 2**30)
        if np.isfinite(limits.cutoff):
            scip.setObjlimit((limits.cutoff - lp.cost @ self._fixed) / unit)
        self._variables = []
        columns = np.column_stack([lp.lower, lp.upper, lp.cost, priority])
        for lower, upper, cost, rank in columns[self._is_free].tolist():
            self._variables.append(scip.addVar("", "B" if rank else "C", lower, upper, cost / unit))
            if rank > 1:
                scip.chgVarBranchPriority(self._variables[-1], int(rank))
        self._terms = np.fromiter(map(Term, self._variables), object, len(self._variables))

    def search(self) -> list[Floats]:
        scip, last = self._scip, -10_000_000  # only values that meet all other rows are judged
        self._hand_over_rows()
        scip.includeConshdlr(self, "lazy", "", enfopriority=last, chckpriority=last, needscons=False)
        scip.attachEventHandlerCallback(self._count_pivots, [SCIP_EVENTTYPE.LPEVENT, SCIP_EVENTTYPE.NODEFOCUSED])
        scip.setParam("lp/iterlim", 1000 + 2 * len(self._variables))  # work is only counted between LPs
        scip.setParam("limits/time", min(max(self._limits.budget.seconds_left, 0.0), 1e20))
        try:
            scip.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no class of its own for this
            if "LP solver" not in str(error):
                raise
            discard("window", "SCIP's LP solver failed")
        self._work.count_tree(len(self._variables), self._n_entries)
        found = [self._values(solution) for solution in scip.getSols()]
        scip.free()  # the model and its handler refer to each other
        if self._error is not None:
            raise self._error
        return [values for values in found if self._lp.cost @ values <= self._limits.cutoff]

    def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE if self._holds(solution) else SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, _constraints: Any, _n_useful: int, breaks_other_rows: bool, *_: Any) -> dict[str, Any]:
        if breaks_other_rows:
            return {"result": SCIP_RESULT.INFEASIBLE}
        if self._holds(None):
            return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": SCIP_RESULT.CONSADDED if self._hand_over_rows() else SCIP_RESULT.CUTOFF}

    consenfops = consenfolp

    def conslock(self, *_: Any) -> None:
        """Without dual reductions no variable needs a lock."""

    def _holds(self, solution: Any) -> bool:
        values = self._values(solution)
        if (key := np.packbits(values[self._is_whole] > 0.5).tobytes()) not in self._verdicts:
            try:
                self._verdicts[key] = self._judge(values)
            except BaseException as error:  # SCIP's callbacks would swallow it
                self._verdicts[key], self._error = False, error
                self._scip.interruptSolve()
        return self._verdicts[key]

    def _count_pivots(self, *_: Any) -> None:
        n_pivots = self._scip.getNLPIterations()
        self._work.count_pivots(n_pivots - self._n_pivots, len(self._variables), self._n_entries)
        self._n_pivots = n_pivots
        if self._work.left <= self._stop_at:
            self._scip.interruptSolve()

    def _values(self, solution: Any) -> Floats:
        values = self._fixed.copy()
        values[self._is_free] = [self._scip.getSolVal(solution, variable) for variable in self._variables]
        return np.where(self._is_whole, values.round(), values.clip(self._lp.lower, self._lp.upper))

    def _hand_over_rows(self) -> bool:
        """Whether SCIP got any that it did not have."""
        lp = self._program.relaxed() if self._n_rows else self._lp
        names, matrix = self._program.row_names, lp.matrix[:, self._is_free]
        lower, upper = np.array([lp.row_lower, lp.row_upper]) - lp.matrix @ self._fixed
        positive, negative = matrix.maximum(0), matrix.minimum(0)
        least = positive @ lp.lower[self._is_free] + negative @ lp.upper[self._is_free]
        most = positive @ lp.upper[self._is_free] + negative @ lp.lower[self._is_free]
        rows = np.flatnonzero((least < lower - 1e-9) | (most > upper + 1e-9))
        rows, self._n_rows = rows[rows >= self._n_rows], len(names)
        self._n_entries += int(np.diff(matrix.indptr)[rows].sum())
        for row in rows.tolist():
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            total = Expr(dict(zip(self._terms[matrix.indices[span]], matrix.data[span].tolist(), strict=True)))
            sides = (float(side) if np.isfinite(side) else None for side in (lower[row], upper[row]))
            self._scip.addCons(ExprCons(total, *sides), names[row])
        return len(rows) > 0
