"""Planning one part of a city with dishes: fibre, then spectrum, then a longer search, and then SCIP's iterations."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.branches import offer_links, with_fibre
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver
from fdflow.models.equipment.search.far_forecast import FarForecast
from fdflow.models.equipment.search.search import FRESH, GENTLE, REHEAT, Schedule, WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Catalogue


@dataclass(frozen=True)
class ClusterParams:
    """Efforts are for each site, and a unit is about a second."""

    fibre_effort: float = 0.04  # for each set of fibre that is tried
    spectrum_effort: float = 0.01  # for each narrower band that is tried
    spectrum_trials: int = 6  # in one band
    search_effort: float = 0.06  # on the best of them
    improve_effort: float = 0.1
    gentle_effort: float = 0.01
    survival_factor: float = 2.0  # rings take more moves to settle than trees
    small_sites: int = 40  # below this, effort falls with the square of the size, and every set of fibre is tried


PARAMS = ClusterParams()


def channels_in_use(catalogue: Catalogue, design: Design) -> Bools:
    """Those that cost nothing more: all of a free band's, and else those below the top in use in each block."""
    channels, used = catalogue.channels, design.units.channel[design.units.channel != NO_CHANNEL]
    top_mhz = np.full((len(catalogue.bands), 1 + channels.block.max(initial=0)), -np.inf)
    top_mhz[[not band.price_per_mhz for band in catalogue.bands]] = np.inf
    np.maximum.at(top_mhz, (channels.band[used], channels.block[used]), channels.high_mhz[used])
    return np.asarray(channels.high_mhz <= top_mhz[channels.band, channels.block])


class ClusterSolver(PartSolver):
    """For dishes alone."""

    def __init__(
        self, part: Part, around: Design, seed: list[int], margin_db: float = 0.0, far: FarForecast | None = None
    ) -> None:
        super().__init__(part, around, seed, margin_db)
        self._far = far
        n_sites, factor = len(part.members), PARAMS.survival_factor if self._network.survive else 1.0
        self._size = n_sites * min(1.0, n_sites / PARAMS.small_sites) * factor  # multiplies each effort
        self._is_paid = channels_in_use(self._network.catalogue, part.others(around))
        self._preferred: Design | None = None
        self._last: tuple[Ints, WindowAnnealer] | None = None  # with the links that it was offered

    def solve(self, fibre_sets: Sequence[Ints], budget: Budget) -> None:
        """From nothing. Where there is no choice of fibre or spectrum, one long search does better than two."""
        starts = [with_fibre(self._network, sites) for sites in fibre_sets]
        is_alone = len(starts) == 1 and self._is_paid.all()
        self._search(*starts)
        for index, start in enumerate(starts):
            trial = budget.scaled((PARAMS.fibre_effort + PARAMS.search_effort * is_alone) * self._size)
            trial = trial.share(0.6 if is_alone else 1 / (len(starts) - index + 2))
            if index == 0 or self._is_worth_trying(start):
                self._run("fibre" if index else "start", start, FRESH, trial, self._all_channels)
        if (best := self.best) is not None:
            self._narrow(best, budget.share(0.5))
        if not is_alone:
            self._reheat(REHEAT, budget.scaled(PARAMS.search_effort * self._size).share(0.9))

    def prefer(self, design: Design) -> None:
        self._preferred, self._last = design, None

    def keep(self, earlier: Design, budget: Budget) -> None:
        self.prefer(earlier)
        trial = budget.scaled(PARAMS.gentle_effort * self._size).share(0.3)
        step = self._run("start", earlier, GENTLE, trial, self._open_channels(earlier))
        if step is None or self._unavoidable.leaves_out_less(step.score):
            trial = budget.scaled(PARAMS.search_effort * self._size)
            self._run("search", earlier if step is None else step.design, REHEAT, trial, self._all_channels)

    def repair(self, budget: Budget, n_failures: int) -> None:
        if self.best is None or 2 * self.best.design.n_unserved > self._network.has_demand.sum():
            self.solve([np.flatnonzero(self._part.own(self._around).is_new_root)], budget)
        elif n_failures:
            self.improve(budget)
        else:
            self._reheat(GENTLE, budget.scaled(PARAMS.gentle_effort * self._size))

    def improve(self, budget: Budget) -> None:
        self._reheat(REHEAT, budget.scaled(PARAMS.improve_effort * self._size))

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        trial = budget.scaled(PARAMS.improve_effort * self._size)
        is_open = self._all_channels if self.best is None else self._open_channels(self.best.design)
        self._run("fibre", with_fibre(self._network, fibre), FRESH, trial, is_open)

    def refine(self, budget: Budget) -> None:
        """SCIP sees the part alone, so among other links a short search then fits its result to them."""
        start = Design.empty(self._network) if self.best is None else self.best.design
        designs = list(refine(self._network, start, np.flatnonzero(self._part.is_member), self._seed[0], budget))
        if designs and self._part.others(self._around).has_radio.any():
            trial = budget.scaled(PARAMS.gentle_effort * self._size)
            self._run("milp", designs[-1], GENTLE, trial, self._open_channels(designs[-1]))
        else:
            for design in designs:
                self._record("milp", design)
        if not designs and self.best is not None:
            # The steps then show how long the stage took, and that it gained nothing.
            self.steps.append(replace(self.best, stage="milp", elapsed_s=time.time() - self._began_at))

    @property
    def _all_channels(self) -> Bools:
        return np.ones(len(self._is_paid), bool)

    def _open_channels(self, design: Design) -> Bools:
        return channels_in_use(self._network.catalogue, design) | self._is_paid

    def _is_worth_trying(self, start: Design) -> bool:
        """More fibre can save about what the dear radios and the spectrum cost. Less pays only where those are few."""
        network, best = self._network, self.best
        is_small = len(self._part.members) < PARAMS.small_sites
        if best is None or is_small or self._unavoidable.leaves_out_less(best.score):
            return True
        costs, design = cost_breakdown(network, best.design), best.design
        prices = network.radio_price[design.links[design.has_radio], design.radio[design.has_radio]]
        avoidable = (
            (prices - network.catalogue.price_unit).clip(min=0).sum() + costs.spectrum + costs.sites + costs.relays
        )
        more_fibre = cost_breakdown(network, start).fibre - costs.fibre
        return bool(avoidable > more_fibre if more_fibre >= 0 else avoidable < -more_fibre)

    def _search(self, *designs: Design) -> WindowAnnealer:
        """One that can start from these. Its tables take seconds, so the last is kept while it has their links."""
        if self._last is None or not all(np.isin(design.links, self._last[0]).all() for design in designs):
            part, kept = self._part, [] if self._preferred is None else [self._preferred]
            offered = np.unique(np.concatenate([offer_links(self._network, design) for design in (*designs, *kept)]))
            scope = Scope(part.members, part.links[offered], margin_db=self._margin_db, far=self._far)
            self._last = offered, WindowAnnealer(part.city, self._around, scope, [*self._seed, len(self.steps)])
            for design in kept:
                self._last[1].prefer(part.placed(design, self._around))
        return self._last[1]

    def _run(self, stage: str, start: Design, schedule: Schedule, budget: Budget, is_open: Bools) -> Step | None:
        search = self._search(start)
        search.confine(is_open)
        found = search.run(self._part.placed(start, self._around), schedule, budget, self._unavoidable)
        return self._found(stage, None if found is None else self._part.own(found))

    def _reheat(self, schedule: Schedule, budget: Budget) -> None:
        if (best := self.best) is not None:
            is_open = self._open_channels(best.design) | self._unavoidable.leaves_out_less(best.score)
            self._run("search", best.design, schedule, budget, is_open)

    def _narrow(self, best: Step, budget: Budget) -> None:
        """Gives back the top of each block that has a price: a third at a time, and less after each failure."""
        catalogue, channels = self._network.catalogue, self._network.catalogue.channels
        priced = [(index, band) for index, band in enumerate(catalogue.bands) if band.price_per_mhz > 0]
        for index, (position, block) in ((index, each) for index, band in priced for each in enumerate(band.spectrum)):
            in_block, cut = (channels.band == index) & (channels.block == position), 1 / 3
            high_mhz = channels.high_mhz - block.low_mhz
            for _ in range(0 if budget.is_out_of_time else PARAMS.spectrum_trials):
                is_open = self._open_channels(best.design)
                top_mhz = high_mhz[is_open & in_block].max(initial=0.0)
                if not (is_open & in_block & ~self._is_paid).any():
                    break
                is_open &= ~in_block | self._is_paid | (high_mhz <= (1 - cut) * top_mhz + 1e-9)
                trial = budget.scaled(PARAMS.spectrum_effort * self._size).share(0.4)
                step = self._run("spectrum", best.design, REHEAT, trial, is_open)
                if step is not None and self._score_in_city(step) < self._score_in_city(best):
                    best = step
                elif high_mhz[is_open & in_block].max(initial=0.0) + channels.width_mhz[in_block].min() >= top_mhz:
                    break
                else:
                    cut /= 2
