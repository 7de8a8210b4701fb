"""Planning one part of a city where values or a budget decide which sites are served."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.cells import searches
from fdflow.models.equipment.cells.chain_solver import ChainSolver
from fdflow.models.equipment.cells.schedules import AFTER_KICK, FRESH, GENTLE, HOT, Cooling
from fdflow.models.equipment.cells.solver import CellSolver
from fdflow.models.equipment.cells.valued_chain import BudgetChain, ValuedChain
from fdflow.models.equipment.cluster import ClusterSolver
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.money.stages import within_budget
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import cost_breakdown, find_violations


@dataclass(frozen=True)
class MoneyParams:
    """Efforts are shares of a part's usual moves."""

    start_effort: float = 0.5
    starts: int = 2
    search_effort: float = 1.5
    gentle_effort: float = 0.15
    hot_starts: int = 6  # in a small part
    # A plan for all sites is a start that has its relays in good places. It may be the best, if little is left out.
    full_plan_effort: float = 0.25
    most_served: float = 0.85  # of the sites in reach, from which that plan gets the whole of its usual effort
    spent_share: float = 0.9  # of the budget; an earlier plan that costs as much is only adjusted
    scip_share: float = 0.15  # of the time that is left


PARAMS = MoneyParams()


def without_money(network: EquipmentNetwork) -> EquipmentNetwork:
    """Every site is to be served, at any cost."""
    return replace(network, value=np.full(network.n_sites, np.inf), budget=())


class MoneySolver(ChainSolver):
    def solve(self, budget: Budget) -> None:
        """From nothing."""
        self._chain.tolerate_harm()
        is_small, empty = self._is_small, Design.empty(self._network)
        starts = [FRESH] * PARAMS.starts + [HOT] * (PARAMS.hot_starts * is_small)
        for index, cooling in enumerate(starts):
            self._run("start", empty, cooling, PARAMS.start_effort, budget.share(0.4 / (len(starts) - index)))
        serves_most = self.best is not None and self._share_served(self.best.design) >= PARAMS.most_served
        effort = 1.0 if is_small or serves_most else PARAMS.full_plan_effort
        if (start := self._part_of_a_full_plan(budget.scaled(effort).share(0.5))) is not None:
            self._record("backbone", start)
            self._run("backbone", start, AFTER_KICK, PARAMS.start_effort, budget.share(0.5))
        self._from_best(PARAMS.start_effort, budget)

    def keep(self, earlier: Design, budget: Budget) -> None:
        if not find_violations(without_money(self._network), earlier):
            earlier = within_budget(self._network, earlier)
        super().keep(earlier, budget)

    def repair(self, budget: Budget, n_failures: int) -> None:
        self._chain.tolerate_harm()
        if n_failures:
            self._from_best(PARAMS.start_effort, budget)
        elif self._preferred is not None:
            self.keep(self._preferred, budget)
        else:
            self._grow(self._best_design, budget)

    def improve(self, budget: Budget) -> None:
        self._from_best(PARAMS.search_effort, budget)

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        for index in range(PARAMS.starts):
            effort, trial = PARAMS.search_effort / PARAMS.starts, budget.share(1 / (PARAMS.starts - index))
            self._run("search", Design.empty(self._network), FRESH, effort, trial)

    @cached_property
    def _chain(self) -> ValuedChain:
        kind = BudgetChain if self._part.budget else ValuedChain
        return kind(self._part, self._around, self._seed, self._margin_db)

    def _share_served(self, design: Design) -> float:
        in_reach = self._network.has_demand & reach.servable(self._network)
        return float(design.served[in_reach].sum() / max(1, in_reach.sum()))

    def _grow(self, start: Design, budget: Budget) -> None:
        """Gently, and then with a whole search if there is much to add."""
        step = self._run("start", start, GENTLE, PARAMS.gentle_effort, budget.share(0.3), kicks=False)
        spent = cost_breakdown(self._network, start).total
        has_money = not self._part.budget or spent < PARAMS.spent_share * sum(self._part.budget)
        if step is None or (has_money and not self._keeps_units and self._share_served(start) < 1):
            self._run("search", start if step is None else step.design, AFTER_KICK, PARAMS.start_effort, budget)

    def _from_best(self, effort: float, budget: Budget) -> None:
        self._run("search", self._best_design, AFTER_KICK, effort, budget)

    def _run(
        self, stage: str, start: Design, cooling: Cooling, effort: float, budget: Budget, kicks: bool = True
    ) -> Step | None:
        chain, n_moves = self._chain, effort * self._moves * budget.effort
        if isinstance(chain, BudgetChain):
            return self._found(stage, searches.spend(chain, start, cooling, n_moves, budget, kicks))
        found = searches.build(chain, start, cooling, n_moves / 2, budget.share(0.5))
        if kicks and found is not None:
            found = searches.improve(chain, found, n_moves / 2, budget)
        return self._found(stage, found)

    def _part_of_a_full_plan(self, budget: Budget) -> Design | None:
        """As much as the money buys of a plan for all sites."""
        part = replace(self._part, city=without_money(self._part.city), budget=())
        solver: CellSolver | ClusterSolver
        if part.city.plans_cells or part.city.has_far_field:
            solver = CellSolver(part, self._around, self._seed, self._margin_db)
            solver.solve(budget)
        else:
            solver = ClusterSolver(part, self._around, self._seed, self._margin_db)
            fibre_sets = choose_fibre(part.network, replace(budget, effort=1.0).share(PARAMS.scip_share))
            solver.solve(fibre_sets, budget)
        return None if solver.best is None else within_budget(self._network, solver.best.design)
