"""Searches that start from drafts, which settle the fibre and the dear radios."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.efforts import EFFORTS, REAL_GAIN
from fdflow.models.equipment.dishes.searches import DishSearches
from fdflow.models.equipment.draft.drafter import Drafter, can_draft
from fdflow.models.equipment.search.schedules import DRAFTED, REDRAFTED
from fdflow.models.equipment.verifier import cost_breakdown


@dataclass(frozen=True)
class DraftedParams:
    # The share of each root's air that a draft may count on:
    air_shares: tuple[float, ...] = (0.8, 0.6, 0.45)  # in turn, until one works
    rising_air_shares: tuple[float, ...] = (0.5, 0.62, 0.75, 0.9)  # in turn, until one is cheaper than the plan
    rival_air_shares: tuple[float, ...] = (0.75, 0.9)  # the same, with any fibre
    close_share: float = 0.015  # of its price, which a draft that works may exceed; more where the effort is less
    least_effort: float = 0.2  # below this, that share grows no more
    left_out_share: float = 0.1  # of the sites; a draft that leaves out more has missed what the town needs
    least_sites: int = 20  # fewer seldom fill the air at a root


PARAMS = DraftedParams()


class DraftedSearches(DishSearches, ABC):
    @property
    def _drafts(self) -> bool:
        return self._preferred is None and self._suits_drafts

    @cached_property
    def _suits_drafts(self) -> bool:
        return len(self._part.members) >= PARAMS.least_sites and can_draft(self._network)

    def _follow_drafts(self, fibre_sets: Sequence[Ints], budget: Budget) -> bool:
        """Each leaves more air to spare than the last. Returns whether one served nearly all sites."""
        drafter, tried_price = self._drafter(fibre_sets), 0.0
        close_share = PARAMS.close_share / max(PARAMS.least_effort, budget.effort)
        for air_share in PARAMS.air_shares:
            draft = drafter.draft(air_share, budget.share(0.3), trades_fibre=True)
            if draft.n_unserved > PARAMS.left_out_share * len(self._part.members):
                return False
            # One that buys no more than the last would fare no better.
            if self._price(draft) > tried_price + self._unit and self._beats_best(draft, close_share):
                trial, tried_price = budget.scaled(EFFORTS.draft * self._size).share(0.6), self._price(draft)
                self._run("search", draft, DRAFTED, trial, self._all_channels)
                self._lay_paths(budget.share(0.3))
            if budget.is_out_of_time or not self._beats_best(draft, close_share):
                break
        return self.best is not None and self.best.design.n_unserved <= draft.n_unserved

    def _redraft(self, fibre: Ints, budget: Budget, trades_fibre: bool) -> bool:
        """Searches from the most cautious draft that is cheaper than the best step. Returns whether it works."""
        drafter = self._drafter([fibre])
        for air_share in PARAMS.rival_air_shares if trades_fibre else PARAMS.rising_air_shares:
            if self._beats_best(draft := drafter.draft(air_share, budget.share(0.15), trades_fibre), 0.0):
                trial = budget.scaled(EFFORTS.redraft * self._size).share(0.7)
                return bool(self._run("search", draft, REDRAFTED, trial, self._open_channels(self._best_or(draft))))
        return False

    def _drafter(self, fibre_sets: Sequence[Ints]) -> Drafter:
        others = self._part.others(self._around)
        n_others = np.bincount(others.units.site, minlength=self._part.city.n_sites)[self._part.sites]
        return Drafter(self._network, fibre_sets, 1.0 * n_others, [*self._seed, len(self.steps)])

    def _beats_best(self, draft: Design, by_share: float) -> bool:
        """With one link for each site that it lacks."""
        if self.best is None or 2 * self.best.design.n_unserved > self._network.has_demand.sum():
            return True
        lacking = self._unit * (max(0, draft.n_unserved - self.best.design.n_unserved) + REAL_GAIN)
        return self._price(draft) + lacking < (1 - by_share) * self._price(self.best.design)

    def _price(self, design: Design) -> float:
        """Of what a draft pays for."""
        costs = cost_breakdown(self._network, design)
        return costs.radios + costs.fibre + costs.relays
