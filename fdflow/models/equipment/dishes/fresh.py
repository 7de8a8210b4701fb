"""Planning a part anew: from drafts or from nothing, then spectrum, and last the tidying."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.dishes.dear_links import dear_links, surroundings
from fdflow.models.equipment.dishes.drafted import DraftedSearches
from fdflow.models.equipment.dishes.efforts import EFFORTS, REAL_GAIN
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.search.schedules import FRESH, REHEAT, TIDYING
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.spectrum_trials import SpectrumTrials
from fdflow.models.equipment.verifier import cost_breakdown


@dataclass(frozen=True)
class FreshParams:
    small_town_sites: int = 64  # a town of so many has time for searches of every kind
    rebuild_failures: int = 16  # in a row, and as many again for every four dear links


PARAMS = FreshParams()


class FreshSolver(DraftedSearches, ABC):
    def solve(self, fibre_sets: Sequence[Ints], budget: Budget) -> None:
        """From what stands. Drafts take spectrum as free, so where it has a price they are not enough."""
        is_drafted = self._drafts and self._follow_drafts(fibre_sets, budget.share(0.5))
        if not (is_drafted and self._is_complete and self._is_paid.all()) or self._is_small_town:
            self._search_afresh(fibre_sets, budget.share(0.9))
        self._tidy(budget)

    def improve(self, budget: Budget) -> None:
        self._lay_paths(budget.share(0.3))
        fibre = np.flatnonzero(self._best_or(self._part.own(self._around)).is_new_root)
        if not (self._drafts and self._is_complete) or self._is_small_town:
            self._reheat(REHEAT, budget.scaled(EFFORTS.improve * self._size).share(0.8))
            self._tidy(budget)
        elif self._part.is_whole:  # a rival tries other fibre
            self._redraft(fibre, budget, trades_fibre=False)
            self._tidy(budget.scaled(EFFORTS.last_tidy_factor))
        elif self._redraft(fibre, budget.scaled(EFFORTS.window_factor), trades_fibre=True):
            self._tidy(budget)

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        if self._drafts and self._is_complete and self._is_paid.all() and not self._is_small_town:
            self._redraft(fibre, budget, trades_fibre=True)
        else:
            is_open = self._all_channels if self.best is None else self._open_channels(self.best.design)
            trial = budget.scaled(EFFORTS.improve * self._size).share(0.8)
            self._run("fibre", self._standing_with(fibre), FRESH, trial, is_open)
        self._tidy(budget)

    @property
    def _is_small_town(self) -> bool:
        return self._part.city.n_sites <= PARAMS.small_town_sites

    def _tidy(self, budget: Budget) -> None:
        """Links that stand, or that an earlier plan has, are not moved for the look of it."""
        if self._preferred is None and not self._network.is_built.any():
            self._reheat(TIDYING, budget.scaled(EFFORTS.tidy * self._size))

    def _search_afresh(self, fibre_sets: Sequence[Ints], budget: Budget) -> None:
        """Where there is no choice of fibre or spectrum, one long search does better than two."""
        starts = [self._standing_with(sites) for sites in fibre_sets]
        is_alone = len(starts) == 1 and self._is_paid.all()
        if self._preferred is None and 2 * starts[0].n_unserved < self._network.has_demand.sum():
            self._set_built_links(starts[0], budget.share(0.2))
        self._search(*starts)
        for index, start in enumerate(starts):
            trial = budget.scaled((EFFORTS.fibre + EFFORTS.search * is_alone) * self._size)
            trial = trial.share(0.6 if is_alone else 1 / (len(starts) - index + 2))
            if not self._has_planned(start) and (index == 0 or self._is_worth_trying(start)):
                self._run("fibre" if index else "start", start, FRESH, trial, self._all_channels)
        self._lay_paths(budget.share(0.3))
        self._save_spectrum(budget.share(0.6))
        if not is_alone:
            self._reheat(REHEAT, budget.scaled(EFFORTS.search * self._size).share(0.9))
        if self._preferred is None and self._is_small_town:
            self._rebuild_dear_links(budget)

    def _standing_with(self, fibre: Ints) -> Design:
        """The design that is to be kept, or else the built dishes, with more fibre."""
        network, start = self._network, self._preferred or built_design(self._network)
        start = start.rows(start.radio < len(network.catalogue.radios))
        is_new_root = start.is_new_root | np.isin(np.arange(network.n_sites), fibre)
        is_linked = np.isin(np.arange(network.n_sites), network.ends[start.links])
        return replace(start, is_new_root=is_new_root, served=start.served | is_new_root | is_linked)

    def _set_built_links(self, start: Design, budget: Budget) -> None:
        """A search on them alone, since one that may buy links is slow to give them up again."""
        if self._network.is_built.any():
            self._offer(np.union1d(start.links, np.flatnonzero(self._network.is_pinned)))
            effort = max(EFFORTS.least_keeping, EFFORTS.search * self._size)
            self._run("start", start, REHEAT, budget.scaled(effort), self._all_channels)
            self._last = None

    def _has_planned(self, start: Design) -> bool:
        """Whether a draft with its fibre works. Only in a small town does a search from nothing often do better."""
        has_its_fibre = (self._best_or(start).is_new_root == start.is_new_root).all()
        return bool(self._drafts and not self._is_small_town and self._is_complete and has_its_fibre)

    def _is_worth_trying(self, start: Design) -> bool:
        """More fibre can save about what the dear radios and the spectrum cost. Less pays only where those are few."""
        network, best = self._network, self.best
        is_small = len(self._part.members) < EFFORTS.small_sites
        if best is None or is_small or self._unavoidable.leaves_out_less(best.score):
            return True
        costs, design = cost_breakdown(network, best.design), best.design
        prices = network.radio_price[design.links[design.has_radio], design.radio[design.has_radio]]
        avoidable = (prices - self._unit).clip(min=0).sum() + costs.spectrum + costs.sites + costs.relays
        more_fibre = cost_breakdown(network, start).fibre - costs.fibre
        return bool(avoidable > more_fibre if more_fibre >= 0 else avoidable < -more_fibre)

    def _rebuild_dear_links(self, budget: Budget) -> None:
        """Each in turn. Whether a search needs one is much a matter of luck, so many short ones beat one long one."""
        n_tries = n_failures = 0
        while (best := self.best) is not None and not budget.is_out_of_time:
            links = dear_links(self._network, best.design, self._unit)
            if not len(links) or n_failures >= PARAMS.rebuild_failures * min(budget.effort, 1) * (1 + len(links) / 4):
                return
            found = self._rebuilt(best.design, links[n_tries % len(links)], n_tries, budget)
            if found is not None and score(self._network, found) < best.score.less(REAL_GAIN * self._unit):
                self._record("search", found)
            n_tries, n_failures = n_tries + 1, n_failures + 1 if self.best is best else 0

    def _rebuilt(self, design: Design, link: int, n_tries: int, budget: Budget) -> Design | None:
        part, (members, offered, start) = self._part, surroundings(self._network, design, link)
        tunable = np.setdiff1d(start.links[start.has_radio], offered)
        scope = Scope(part.sites[members], part.links[offered], part.links[tunable], self._margin_db, self._far)
        placed = part.placed(start, self._around)
        search = WindowAnnealer(part.city, placed, scope, [*self._seed, len(self.steps), n_tries])
        search.confine(self._open_channels(design))
        trial = budget.scaled(EFFORTS.rebuild * len(members))
        found = search.run(placed, self._keeping_paths(REHEAT), trial)
        return None if found is None else self._as_before(part.own(found))

    def _save_spectrum(self, budget: Budget) -> None:
        """With each set of fibre that could then be the best. The searches so far took spectrum as free."""

        def search(start: Design, is_open: Bools, left: Budget) -> Step | None:
            return self._run("spectrum", start, REHEAT, left.scaled(EFFORTS.spectrum * self._size).share(0.4), is_open)

        trials, tried = (
            SpectrumTrials(self._network, self._is_paid, self._share, self._score_in_city, search),
            set[bytes](),
        )
        for step in sorted((step for step in self.steps if step.holds), key=self._score_in_city):
            fibre, spectrum = step.design.is_new_root.tobytes(), cost_breakdown(self._network, step.design).spectrum
            at_best = self._score_in_city(step).less(self._share * spectrum)
            if spectrum and fibre not in tried and at_best < self._score_in_city(self.best or step):
                trials.narrow(trials.widen(step, budget.share(0.3)), budget.share(0.6))
            tried.add(fibre)
