"""The one place that hands a program to SCIP."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Any, Literal, NamedTuple

import numpy as np
from pyscipopt import LP, SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, ExprCons, Model, quicksum
from scipy import sparse

from fdflow.core.arrays import Floats
from fdflow.core.budget import USUAL, Budget

log = logging.getLogger(__name__)

Emphasis = Literal["DEFAULT", "FAST", "OFF"]


@dataclass(frozen=True)
class Limits:
    """A limit on nodes makes a solve repeatable; the budget's deadline can only cut it short."""

    nodes: int
    seed: int = 0
    budget: Budget = USUAL
    cutoff: float = math.inf  # only values that cost less are of use
    gap: float = 0.0  # the solve ends once no values can be cheaper by this much


class LinearProgram(NamedTuple):
    """Minimise cost · x, with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Strategy:
    """How SCIP goes about one kind of program."""

    parameters: Mapping[str, float | str]
    presolve: Emphasis = "FAST"
    separating: Emphasis = "OFF"
    heuristics: Emphasis = "OFF"
    trims: bool = True  # keeps back fixed columns and rows that cannot bind, as the hand-over is most of a small solve
    scales_cost: bool = True  # powers of microwatts would otherwise cost less than SCIP's tolerance


class Solver:
    """Branch and bound. A column with a priority above 0 is an integer, and SCIP branches on the highest first."""

    def __init__(
        self, program: LinearProgram, priority: Floats, strategy: Strategy, limits: Limits, names: Sequence[str] = ()
    ) -> None:
        self._program, self._strategy, self._limits, self._names = program, strategy, limits, names
        self._is_integer = priority > 0
        self._is_free = is_free = (program.lower < program.upper) | (not strategy.trims)
        self._fixed = np.where(is_free, 0.0, program.lower)
        self._cost_unit = (np.abs(program.cost[is_free]).max(initial=0) / 100 or 1.0) if strategy.scales_cost else 1.0
        self._model = model = self._new_model()
        self._variables = []
        columns = np.column_stack([program.lower, program.upper, program.cost / self._cost_unit, priority])
        for lower, upper, cost, rank in columns[is_free].tolist():
            self._variables.append(model.addVar("", "I" if rank else "C", lower, upper, cost))
            if rank > 1:
                model.chgVarBranchPriority(self._variables[-1], int(rank))
        self.n_columns, self.n_entries, self._n_rows = len(self._variables), 0, 0  # of what SCIP was given
        self._error: BaseException | None = None
        self._has_begun = False
        self._add_new_rows(program)

    def start_from(self, values: Floats) -> None:
        model, solution = self._model, self._model.createSol()
        for variable, value in zip(self._variables, values[self._is_free].tolist(), strict=True):
            model.setSolVal(solution, variable, value)
        if model.checkSol(solution, printreason=False, original=True):  # addSol would take an infeasible one
            model.addSol(solution)

    def add_rows_lazily(self, holds: Callable[[Floats], bool], extended: Callable[[], LinearProgram]) -> None:
        """Only values that `holds` accepts are solutions. After a refusal, SCIP gets the new rows of `extended()`."""
        verdicts: dict[bytes, bool] = {}

        def accepts(solution: Any) -> bool:
            values = self._values(solution)
            if (key := values[self._is_integer].astype(np.int32).tobytes()) not in verdicts:
                try:
                    verdicts[key] = holds(values)
                except BaseException as error:  # SCIP's callbacks would swallow it
                    verdicts[key], self._error = False, error
                    self._model.interruptSolve()
            return verdicts[key]

        handler = _LazyRows(accepts, lambda: self._add_new_rows(extended()))
        last = -10_000_000  # so that only values which meet all other rows are judged
        self._model.includeConshdlr(handler, "lazy", "", enfopriority=last, chckpriority=last, needscons=False)
        # Dual reductions reason from all rows, and some are still to come.
        self._model.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False})

    def watch_pivots(self, may_go_on: Callable[[int], bool], most_per_lp: int) -> None:
        """Between LPs, `may_go_on` is told the simplex pivots since its last call, and can interrupt the solve."""
        n_told = 0

        def tell(*_: Any) -> None:
            nonlocal n_told
            n_before, n_told = n_told, self._model.getNLPIterations()
            if not may_go_on(n_told - n_before):
                self._model.interruptSolve()

        self._model.attachEventHandlerCallback(tell, [SCIP_EVENTTYPE.LPEVENT, SCIP_EVENTTYPE.NODEFOCUSED])
        self._model.setParam("lp/iterlim", most_per_lp)

    def optimise(self) -> bool:
        """Searches the limits' number of nodes, and as many more at each further call. False if the LP solver fails."""
        model, budget = self._model, self._limits.budget
        if budget.is_out_of_time:  # some rows may then be missing
            return True
        n_nodes, seconds = (model.getNTotalNodes(), model.getSolvingTime()) if self._has_begun else (0, 0.0)
        model.setParam("limits/totalnodes", n_nodes + max(1, self._limits.nodes))
        model.setParam("limits/time", min(seconds + max(budget.seconds_left, 0.0), model.infinity()))
        self._has_begun = True
        try:
            model.optimizeNogil()  # holding the GIL would starve a worker's heartbeat
        except Exception as error:  # PySCIPOpt has no class of its own for this
            if "LP solver" not in str(error):
                raise
            log.info("SCIP's LP solver failed, so the solve ends with what it has found so far")
            return False
        finally:
            if self._error is not None:
                raise self._error
        return True

    def solutions(self) -> Iterator[Floats]:
        """Those found within the cutoff, the cheapest first."""
        found = map(self._values, self._model.getSols() if self._has_begun else [])
        return (values for values in found if self._program.cost @ values <= self._limits.cutoff)

    def dual_bound(self, relative_error: float = 0.0, absolute_error: float = 0.0) -> float:
        """No solution costs less, even if SCIP's bound on the scaled cost is too high by these errors."""
        if not self._has_begun:
            return -math.inf
        if self._model.getStatus() == "infeasible":
            return self._limits.cutoff
        scaled = self._model.getDualbound() * (1 - relative_error) - absolute_error
        return float(scaled * self._cost_unit + self._program.cost @ self._fixed)

    @property
    def stopped_at_node_limit(self) -> bool:
        return bool(self._model.getStatus() == "totalnodelimit")

    def close(self) -> None:
        """Frees SCIP's memory now. With callbacks, the model and this object refer to each other."""
        self._model.free()

    def _new_model(self) -> Any:
        model, strategy, limits = Model(), self._strategy, self._limits
        model.hideOutput()
        model.setPresolve(getattr(SCIP_PARAMSETTING, strategy.presolve))
        model.setSeparating(getattr(SCIP_PARAMSETTING, strategy.separating))
        model.setHeuristics(getattr(SCIP_PARAMSETTING, strategy.heuristics))
        model.setParams(dict(strategy.parameters))
        model.setParam("misc/catchctrlc", False)
        model.setParam("randomization/randomseedshift", limits.seed % 2**30)
        model.setParam("limits/absgap", limits.gap / self._cost_unit)
        if math.isfinite(limits.cutoff):
            model.setObjlimit((limits.cutoff - self._program.cost @ self._fixed) / self._cost_unit)
        return model

    def _add_new_rows(self, program: LinearProgram) -> bool:
        """Whether SCIP got any that it did not have."""
        matrix = program.matrix[:, self._is_free]
        lower, upper = np.array([program.row_lower, program.row_upper]) - program.matrix @ self._fixed
        rows, self._n_rows = np.arange(self._n_rows, len(lower)), len(lower)
        if self._strategy.trims:
            positive, negative = matrix.maximum(0), matrix.minimum(0)
            least = positive @ program.lower[self._is_free] + negative @ program.upper[self._is_free]
            most = positive @ program.upper[self._is_free] + negative @ program.lower[self._is_free]
            rows = rows[((least < lower - 1e-9) | (most > upper + 1e-9))[rows]]
        self.n_entries += int(np.diff(matrix.indptr)[rows].sum())
        for row in rows.tolist():
            if self._limits.budget.is_out_of_time:
                break
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            variables = map(self._variables.__getitem__, matrix.indices[span].tolist())
            total = quicksum(map(mul, variables, matrix.data[span].tolist()))
            self._model.addCons(ExprCons(total, lower[row], upper[row]), self._names[row] if self._names else "")
        return len(rows) > 0

    def _values(self, solution: Any) -> Floats:
        values = self._fixed.copy()
        values[self._is_free] = [self._model.getSolVal(solution, variable) for variable in self._variables]
        return np.where(self._is_integer, values.round(), values.clip(self._program.lower, self._program.upper))


class _LazyRows(Conshdlr):  # type: ignore[misc]
    def __init__(self, accepts: Callable[[Any], bool], add_rows: Callable[[], bool]) -> None:
        self._accepts, self._add_rows = accepts, add_rows

    def conscheck(self, _constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.FEASIBLE if self._accepts(solution) else SCIP_RESULT.INFEASIBLE}

    def consenfolp(self, _constraints: Any, _n_useful: int, breaks_other_rows: bool, *_: Any) -> dict[str, Any]:
        if breaks_other_rows:
            return {"result": SCIP_RESULT.INFEASIBLE}
        if self._accepts(None):  # the solution of the current node
            return {"result": SCIP_RESULT.FEASIBLE}
        return {"result": SCIP_RESULT.CONSADDED if self._add_rows() else SCIP_RESULT.CUTOFF}

    consenfops = consenfolp

    def conslock(self, *_: Any) -> None:
        """Without dual reductions no variable needs a lock."""


class WarmLp:
    """An LP in values ≥ 0 that is solved again from its last basis, which takes a few pivots if little has moved."""

    def __init__(self, columns: list[list[tuple[int, float]]], cost: list[float], n_equations: int, most: Floats):
        """A column lists its rows and coefficients. The equations come first, then the rows that are ≤ `most`."""
        self._lp = lp = LP()
        self._upper: Floats = np.full(len(columns), lp.infinity())
        self._sides: Floats = np.zeros(n_equations)
        least = [0.0] * n_equations + [-lp.infinity()] * len(most)
        lp.addRows([[] for _ in least], least, [0.0] * n_equations + most.tolist())
        lp.addCols(columns, cost)

    def solve(self, upper: Floats, sides: Floats) -> Floats:
        """With these upper bounds on the columns, and these right-hand sides of the equations."""
        upper = upper.clip(max=self._lp.infinity())
        for column in np.flatnonzero(upper != self._upper).tolist():
            self._lp.chgBound(column, 0.0, upper[column])
        for row in np.flatnonzero(sides != self._sides).tolist():
            self._lp.chgSide(row, sides[row], sides[row])
        self._upper, self._sides = upper, sides
        self._lp.solve()
        return np.array(self._lp.getPrimal())

    def duals(self) -> Floats:
        """Of the equations, in the last solve."""
        return np.array(self._lp.getDual()[: len(self._sides)])
