"""The solver for dishes: planning anew, fitting new sites into a network that is kept, and SCIP's iterations."""

import time
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.budget import Budget
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.branches import roots_of
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.efforts import EFFORTS
from fdflow.models.equipment.dishes.fresh import FreshSolver
from fdflow.models.equipment.dishes.searches import Left
from fdflow.models.equipment.kept import is_a_plan, is_mostly_new
from fdflow.models.equipment.milp.refine import PARAMS as REFINING
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.search.changes import FIRM, MILD
from fdflow.models.equipment.search.schedules import AROUND, GENTLE, GROWING, REHEAT, STRICT, Schedule


@dataclass(frozen=True)
class SolverParams:
    fitting_tries: tuple[Left, ...] = ("all", "split", "split", "none")  # short, as each stays near its first find
    fibre_share: float = 0.15  # of the time that is left
    most_refined_sites: int = 64
    few_changes: float = 16.0  # in the cheapest radio's price; dearer ones are tried again with all links on offer


PARAMS = SolverParams()


class ClusterSolver(FreshSolver):
    def prefer(self, design: Design) -> None:
        self._preferred, self._last, self._is_local = design, None, False

    def keep(self, earlier: Design, budget: Budget) -> None:
        self.prefer(earlier)
        self._reluctance = FIRM
        if self._is_complete:
            return
        if is_mostly_new(self._network, earlier):
            rooted = replace(self._network, is_root=roots_of(self._network, earlier))
            fibre_sets = choose_fibre(rooted, replace(budget, effort=1.0).share(PARAMS.fibre_share))
            self.solve(fibre_sets, budget.share(0.8))
        else:
            self._fit(earlier, budget, is_local=bool(self._around.has_radio.any()))
            if self._is_local and not self._has_changed_little:
                self._fit(earlier, budget, is_local=False)
            if not self._is_complete:
                effort = EFFORTS.search * self._size
                self._keeping("search", self._best_or(earlier), REHEAT, budget.share(0.7), effort)
                self._lay_paths(budget.share(0.7))
        self._take_back_changes(budget)

    def repair(self, budget: Budget, n_failures: int) -> None:
        if self._preferred is not None and n_failures and self.best is not None:
            # A site that is served outweighs any number of changes.
            self._reluctance, start = FIRM if n_failures == 1 else MILD, self.best.design
            effort = EFFORTS.improve * self._size
            self._keeping("search", start, REHEAT, budget.share(0.8), effort, "split" if n_failures == 1 else "none")
            self._reluctance = FIRM
            self._take_back_changes(budget)
        elif self._preferred is not None:
            self.keep(self._preferred, budget)
        elif self.best is None or 2 * self.best.design.n_unserved > self._network.has_demand.sum():
            self.solve([np.flatnonzero(self._part.own(self._around).is_new_root)], budget)
        elif n_failures:
            self.improve(budget)
        else:
            self._reheat(GENTLE, budget.scaled(EFFORTS.gentle * self._size))
            self._lay_paths(budget)

    def refine(self, budget: Budget) -> None:
        """SCIP sees the part alone, so among other links a short search then fits its result to them.

        It would only save money in a large design that is to be kept, and is then spared. So it is in a large part
        of a city, where the neighbours take back nearly all that it gains.
        """
        if self._is_settled and (len(self.steps) == 1 or len(self._part.members) > REFINING.whole_sites):
            return
        if len(self._part.members) > PARAMS.most_refined_sites and not self._part.is_whole:
            return
        start = Design.empty(self._network) if self.best is None else self.best.design
        designs = list(refine(self._network, start, np.flatnonzero(self._part.is_member), self._seed[0], budget))
        if designs and self._part.others(self._around).has_radio.any():
            trial = budget.scaled(EFFORTS.gentle * self._size)
            self._run("milp", designs[-1], GENTLE, trial, self._open_channels(designs[-1]))
        else:
            for design in designs:
                self._record("milp", self._as_before(design))
        if not designs and self.best is not None:
            # The steps then show how long the stage took, and that it gained nothing.
            self.steps.append(replace(self.best, stage="milp", elapsed_s=time.time() - self._began_at))

    @property
    def _is_settled(self) -> bool:
        is_kept = self._preferred is not None and not is_mostly_new(self._network, self._preferred)
        return is_kept and self._is_complete

    @property
    def _has_changed_little(self) -> bool:
        most_cost = PARAMS.few_changes * self._unit
        return self.best is not None and self._is_complete and self._cost_of_changes(self.best.design) <= most_cost

    def _fit(self, earlier: Design, budget: Budget, is_local: bool) -> None:
        """First with the old powers held, and then with room to rearrange."""
        self._is_local, self._last = is_local, None
        for left in PARAMS.fitting_tries:
            self._keeping("search", earlier, AROUND, budget.share(0.15), left=left)
            if is_a_plan(self._network, earlier):
                self._keeping("search", earlier, STRICT, budget.share(0.15), left=left)
        n_new = (~earlier.served).sum() * min(1.0, self._size / max(1, len(self._part.members)))
        self._keeping("search", earlier, GROWING, budget.share(0.4), EFFORTS.growth * n_new)

    def _keeping(
        self,
        stage: str,
        start: Design,
        schedule: Schedule,
        budget: Budget,
        more_effort: float = 0.0,
        left: Left = "split",
    ) -> None:
        """On any channel, where spectrum that the start does not use has its price."""
        effort = max(EFFORTS.least_keeping, EFFORTS.gentle * self._size + more_effort)
        is_paid = self._open_channels(self._preferred or start)
        self._run(stage, start, schedule, budget.scaled(effort), self._all_channels, is_paid, left)

    def _take_back_changes(self, budget: Budget) -> None:
        """A warm search leaves some that were needed only on its way."""
        if self.best is not None and self._cost_of_changes(self.best.design) > 0:
            self._keeping("search", self.best.design, AROUND, budget)
