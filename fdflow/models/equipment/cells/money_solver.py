"""Planning one part of a city where values or a budget decide which sites are served."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.cells import searches
from fdflow.models.equipment.cells.chain_solver import ChainSolver
from fdflow.models.equipment.cells.schedules import AFTER_KICK, FRESH, GENTLE, HOT, Cooling
from fdflow.models.equipment.cells.solver import CellSolver
from fdflow.models.equipment.cells.valued_chain import BudgetChain, ValuedChain
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.money.stages import within_budget, worth_buying
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.standing import carried
from fdflow.models.equipment.verifier import cost_breakdown, find_violations


@dataclass(frozen=True)
class MoneyParams:
    """Efforts are shares of a part's usual moves."""

    start_effort: float = 0.5
    starts: int = 2
    search_effort: float = 1.5
    growing_searches: int = 5  # for a design that is kept, which gets no waves of windows afterwards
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
    """The chain chooses the sites. Where dishes must survive failures, the search for dishes then protects them, since
    it closes rings far better."""

    def _solve(self, budget: Budget) -> None:
        self._chain.tolerate_harm()
        is_small, empty = self._is_small, Design.empty(self._network)
        starts = [FRESH] * PARAMS.starts + [HOT] * (PARAMS.hot_starts * is_small)
        for index, cooling in enumerate(starts):
            self._run("start", empty, cooling, PARAMS.start_effort, budget.share(0.4 / (len(starts) - index)))
        self._choose_spectrum(budget.share(0.3))
        if is_small and self._needs_rings:  # backups may be all the protection that the money buys
            chain = self._chain_on(self._part)
            for _ in range(PARAMS.hot_starts):
                n_moves = PARAMS.start_effort * self._moves * budget.effort
                self._rerouted(self._found("start", _search(chain, empty, HOT, n_moves, budget.share(0.05), True)))
        serves_most = self.best is not None and self._share_served(self.best.design) >= PARAMS.most_served
        effort = 1.0 if is_small or serves_most else PARAMS.full_plan_effort
        if (step := self._plan_for("backbone", self._network.has_demand, budget.scaled(effort).share(0.5))) is not None:
            self._keep_to_spectrum()
            self._run("backbone", step.design, AFTER_KICK, PARAMS.start_effort, budget.share(0.5))
        self._from_best(PARAMS.start_effort, budget.share(0.9))
        self._narrow_spectrum(budget)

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
        self._from_best(PARAMS.search_effort, budget.share(0.9))
        self._narrow_spectrum(budget.share(0.5))
        self._tidy(budget)

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        self._keep_to_spectrum()
        for index in range(PARAMS.starts):
            effort, trial = PARAMS.search_effort / PARAMS.starts, budget.share(1 / (PARAMS.starts + 1 - index))
            step = self._run("search", Design.empty(self._network), FRESH, effort, trial)
        self._protect(step, budget)

    def _tidy(self, budget: Budget) -> None:
        if not self._needs_rings:
            super()._tidy(budget)

    def _try_lease(self, start: Design | None, n_moves: float, budget: Budget) -> Step | None:
        start, cooling = (Design.empty(self._network), FRESH) if start is None else (start, AFTER_KICK)
        return self._run("search", start, cooling, n_moves / self._moves, replace(budget, effort=1.0))

    @cached_property
    def _chain(self) -> ValuedChain:
        city = replace(self._part.city, survive_share=self._part.city.survive_share * (not self._needs_rings))
        return self._chain_on(replace(self._part, city=city))

    def _chain_on(self, part: Part) -> ValuedChain:
        return (BudgetChain if part.budget else ValuedChain)(part, self._around, self._seed, self._margin_db)

    @cached_property
    def _needs_rings(self) -> bool:
        return self._network.survive is not None and not _plans_cells(without_money(self._part.city))

    def _share_served(self, design: Design) -> float:
        in_reach = self._network.has_demand & reach.servable(self._network)
        return float(design.served[in_reach].sum() / max(1, in_reach.sum()))

    def _grow(self, start: Design, budget: Budget) -> None:
        """Gently, and then with whole searches if there is much to add."""
        step = self._run("start", start, GENTLE, PARAMS.gentle_effort, budget.share(0.3), kicks=False)
        spent = cost_breakdown(self._network, start).total
        has_money = not self._part.budget or spent < PARAMS.spent_share * sum(self._part.budget)
        if step is None or (has_money and not self._keeps_units and self._share_served(start) < 1):
            steps = [] if step is None else [step]
            for index in range(PARAMS.growing_searches):
                start, trial = step.design if step else start, budget.share(0.7 / (PARAMS.growing_searches - index))
                steps += filter(None, [self._run("search", start, AFTER_KICK, PARAMS.start_effort, trial)])
                step = min(steps, key=self._score_for_service, default=None)
        self._protect(step, budget)

    def _score_for_service(self, step: Step) -> tuple[float, ...]:
        """Its protection is still to come where that needs rings."""
        design = replace(step.design, exposed=step.design.exposed & (not self._needs_rings))
        return score(self._network, design).rank

    def _from_best(self, effort: float, budget: Budget) -> None:
        trial = budget.share(0.5 if self._needs_rings else 1.0)
        self._keep_to_spectrum()
        self._protect(self._run("search", self._best_design, AFTER_KICK, effort, trial), budget)

    def _run(
        self, stage: str, start: Design, cooling: Cooling, effort: float, budget: Budget, kicks: bool = True
    ) -> Step | None:
        found = _search(self._chain, start, cooling, effort * self._moves * budget.effort, budget, kicks)
        if found is not None and self._needs_rings:
            found = replace(found, exposed=found.served & ~found.is_new_root & self._network.needs_protection)
        return self._rerouted(self._found(stage, found))

    def _rerouted(self, step: Step | None) -> Step | None:
        """Or a better one on its links, where traffic may split and run round rings. That hears only the part."""
        if step is None or self._part.others(self._around).has_radio.any():
            return step
        routed, design = carried(self._network, step.design), step.design
        gains = (routed.served > design.served).any() or (routed.served & ~routed.exposed & design.exposed).any()
        if gains and not find_violations(without_money(self._network), routed):
            return self._record(step.stage, within_budget(self._network, routed)) or step
        return step

    def _protect(self, step: Step | None, budget: Budget) -> None:
        """Under a budget, protection gets only the money that serving leaves."""
        if not self._needs_rings or step is None or not step.design.exposed.any():
            return
        if sum(self._part.budget or [np.inf]) - step.cost >= self._network.catalogue.price_unit:
            self._plan_for("search", step.design.served, budget)

    def _plan_for(self, stage: str, is_wanted: Bools, budget: Budget) -> Step | None:
        """What is worth buying of a plan that serves and protects these sites, whatever that costs."""
        city, network, kept = self._part.city, self._network, self._preferred
        is_wanted = is_wanted | (False if kept is None else kept.served)
        asks = ~np.isin(np.arange(city.n_sites), self._part.sites[~is_wanted])
        city = replace(
            without_money(city), uplink_mbps=city.uplink_mbps * asks, downlink_mbps=city.downlink_mbps * asks
        )
        part, around = replace(self._part, city=city, budget=()), _on(city, self._around)
        solver = (CellSolver if _plans_cells(city) else ClusterSolver)(part, around, self._seed, self._margin_db)
        if kept is not None:
            solver.keep(_on(part.network, kept), budget)
        elif isinstance(solver, CellSolver):
            solver.solve(budget)
        else:
            solver.solve(choose_fibre(part.network, replace(budget, effort=1.0).share(PARAMS.scip_share)), budget)
        if solver.best is None:
            return None
        found = solver.best.design
        found = replace(found, served=found.served & (is_wanted | ~network.has_demand | found.is_new_root))
        return self._rerouted(self._record(stage, worth_buying(network, found)))


def _search(
    chain: ValuedChain, start: Design, cooling: Cooling, n_moves: float, budget: Budget, kicks: bool
) -> Design | None:
    if isinstance(chain, BudgetChain):
        return searches.spend(chain, start, cooling, n_moves, budget, kicks)
    found = searches.build(chain, start, cooling, n_moves / 2, budget.share(0.5))
    return searches.improve(chain, found, n_moves / 2, budget) if kicks and found is not None else found


def _plans_cells(city: EquipmentNetwork) -> bool:
    """The search for dishes would need a forecast of the far field."""
    return city.plans_cells or city.has_far_field


def _on(network: EquipmentNetwork, design: Design) -> Design:
    """For a network in which fewer sites have demand."""
    return replace(design, served=design.served | ~network.has_demand, exposed=design.exposed & network.has_demand)
