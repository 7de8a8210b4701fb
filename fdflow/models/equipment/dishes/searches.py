"""Running one search after another on a part, each from a design and into a step."""

from abc import ABC
from dataclasses import replace
from typing import Literal

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.engine.rounds import Score
from fdflow.models.equipment.branches import near_trouble, offer_links, settled_branches
from fdflow.models.equipment.chains.left_out import with_paths
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.change_costs import cost_of_changes
from fdflow.models.equipment.dishes.efforts import EFFORTS
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.kept import without_idle_links
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver
from fdflow.models.equipment.search.changes import FIRM, MILD
from fdflow.models.equipment.search.far_forecast import FarForecast
from fdflow.models.equipment.search.power import with_old_powers
from fdflow.models.equipment.search.schedules import GENTLE, Schedule
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.spectrum_trials import channels_in_use
from fdflow.models.equipment.standing import carried
from fdflow.models.equipment.useful_radios import dish_price_unit
from fdflow.models.equipment.verifier import find_violations

Left = Literal["all", "split", "none"]
"""The branches of a kept design whose routes a search leaves as they are. It cannot split traffic itself."""
_OF_ROUTES = ("traffic", "max_hops", "demand", "root_capacity_mbps")
"""The rules that traffic on top of old routes may break."""


class DishSearches(PartSolver, ABC):
    def __init__(
        self, part: Part, around: Design, seed: list[int], margin_db: float = 0.0, far: FarForecast | None = None
    ) -> None:
        super().__init__(part, around, seed, margin_db)
        self._far, self._unit = far, dish_price_unit(self._network)
        n_sites, factor = len(part.members), EFFORTS.survival_factor if self._network.survive else 1.0
        self._size = n_sites * min(1.0, n_sites / EFFORTS.small_sites) * factor  # multiplies each effort
        self._is_paid = channels_in_use(self._network.catalogue, part.others(around))
        self._preferred: Design | None = None
        self._reluctance = MILD
        self._path_price = 0.0  # of the dearest path that a site was given; leaving a site out must cost more
        self._is_local = False  # whether a search is offered few links but those at the sites that are left out
        self._last: tuple[Ints, WindowAnnealer] | None = None  # with the links that it was offered

    @property
    def _is_complete(self) -> bool:
        return self.best is not None and not self._unavoidable.leaves_out_less(self.best.score)

    def _best_or(self, design: Design) -> Design:
        return design if self.best is None else self.best.design

    def _as_before(self, design: Design) -> Design:
        """With the old powers that a search has turned down, and without the links that it has kept for nothing."""
        if self._preferred is None and not self._network.is_built.any():
            return design
        if any(each.rule in _OF_ROUTES for each in find_violations(self._network, design)):
            design = carried(self._network, design).by_link()
        return with_old_powers(self._network, without_idle_links(self._network, design), self._firm)

    @property
    def _firm(self) -> Design | None:
        return self._preferred if self._reluctance == FIRM else None

    def _score_in_city(self, step: Step) -> Score:
        plain = super()._score_in_city(step)
        return plain if self._firm is None else plain.less(-self._cost_of_changes(step.design))

    def _cost_of_changes(self, design: Design) -> float:
        assert self._preferred is not None
        return cost_of_changes(self._network, self._preferred, design, self._unit)

    @property
    def _all_channels(self) -> Bools:
        return np.ones(len(self._is_paid), bool)

    def _open_channels(self, design: Design) -> Bools:
        return channels_in_use(self._network.catalogue, design) | self._is_paid

    def _search(self, *designs: Design) -> WindowAnnealer:
        """One that can start from these. Its tables take seconds, so the last is kept while it has their links."""
        if self._last is None or not all(np.isin(design.links, self._last[0]).all() for design in designs):
            part, kept = self._part, [] if self._preferred is None else [self._preferred]
            offered = np.unique(np.concatenate([offer_links(self._network, design) for design in (*designs, *kept)]))
            if self._is_local:
                offered = near_trouble(self._network, part.own(self._around), offered)
                offered = np.unique(np.concatenate([offered, *(design.links for design in (*designs, *kept))]))
            self._offer(offered)
        assert self._last is not None
        return self._last[1]

    def _offer(self, links: Ints) -> None:
        scope = Scope(self._part.members, self._part.links[links], margin_db=self._margin_db, far=self._far)
        self._last = links, WindowAnnealer(self._part.city, self._around, scope, [*self._seed, len(self.steps)])

    def _run(
        self,
        stage: str,
        start: Design,
        schedule: Schedule,
        budget: Budget,
        is_open: Bools,
        is_paid: Bools | None = None,
        left: Left = "split",
    ) -> Step | None:
        search = self._search(start)
        if self._preferred is not None:
            search.prefer(self._part.placed(self._preferred, self._around), self._reluctance)
            search.leave_routes(self._part.in_city(self._routes_to_leave(start, left)))
        search.confine(is_open, is_paid)
        found = search.run(
            self._part.placed(start, self._around), self._keeping_paths(schedule), budget, self._unavoidable
        )
        if found is None and schedule.dear_radios == "barred":
            return None  # a long shot, and no work that was lost
        return self._found(stage, None if found is None else self._as_before(self._part.own(found)))

    def _keeping_paths(self, schedule: Schedule) -> Schedule:
        first, last = (max(each, 2 * self._path_price / self._unit) for each in schedule.per_left_out)
        return replace(schedule, per_left_out=(first, last))

    def _routes_to_leave(self, start: Design, left: Left) -> Design:
        """The start's own, if it is a step. Else it need not hold, and they are those that the city has now."""
        routed = start if any(start is step.design for step in self.steps) else self._part.own(self._around)
        routed = settled_branches(self._network, routed, only_split=left == "split")
        return routed.rows(np.full(len(routed.links), left != "none" and np.isin(routed.links, start.links).all()))

    def _reheat(self, schedule: Schedule, budget: Budget) -> None:
        if (best := self.best) is not None:
            is_open = self._open_channels(best.design) | self._unavoidable.leaves_out_less(best.score)
            self._run("search", best.design, schedule, budget, is_open)

    def _lay_paths(self, budget: Budget) -> None:
        """To sites that are left out: from the nearest branch, and from a root where that branch has no room."""
        effort = max(EFFORTS.least_keeping, EFFORTS.path * self._size)
        for joins in True, False:
            while (best := self.best) is not None and not self._is_complete:
                if (paths := with_paths(self._network, best.design, joins)) is None:
                    break
                self._path_price, trial = max(self._path_price, paths.price), budget.scaled(effort).share(0.5)
                is_paid = self._open_channels(best.design)
                step = self._run("search", paths.design, GENTLE, trial, self._all_channels, is_paid)
                if step is None or not step.score.leaves_out_less(best.score):
                    break
