"""Planning one part of a city with dishes: fibre, then spectrum, then a longer search, and then SCIP's iterations."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.engine.rounds import Score
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.branches import near_trouble, offer_links, roots_of, settled_branches
from fdflow.models.equipment.chains.left_out import with_paths
from fdflow.models.equipment.dear_links import dear_links, surroundings
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.kept import is_a_plan, is_mostly_new, kept_settings, without_idle_links
from fdflow.models.equipment.milp.refine import PARAMS as REFINING
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver
from fdflow.models.equipment.search.changes import FIRM, MILD
from fdflow.models.equipment.search.far_forecast import FarForecast
from fdflow.models.equipment.search.power import with_old_powers
from fdflow.models.equipment.search.search import (
    AROUND,
    FRESH,
    GENTLE,
    GROWING,
    REHEAT,
    STRICT,
    Schedule,
    WindowAnnealer,
)
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.spectrum_trials import SpectrumTrials, channels_in_use
from fdflow.models.equipment.standing import carried
from fdflow.models.equipment.useful_radios import dish_price_unit
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.scenario.channel_table import NO_CHANNEL

Left = Literal["all", "split", "none"]
"""The branches of a kept design whose routes a search leaves as they are. It cannot split traffic itself."""


@dataclass(frozen=True)
class ClusterParams:
    """Efforts are for each site, and a unit is about a second."""

    fibre_effort: float = 0.04  # for each set of fibre that is tried
    spectrum_effort: float = 0.01  # for each narrower band that is tried
    path_effort: float = 0.02  # for each search from new paths to sites that are left out
    search_effort: float = 0.06  # on the best of them
    improve_effort: float = 0.1
    rebuild_effort: float = 0.015  # for each site around a dear link
    rebuild_failures: int = 16  # in a row, and as many again for every four dear links
    rebuild_sites: int = 64  # in a city that is larger, windows do that work
    gentle_effort: float = 0.01
    growth_effort: float = 0.25  # for each site that is new to a network that is kept
    least_keeping_effort: float = 0.1  # in all, for each search that keeps a network
    fitting_tries: tuple[Left, ...] = ("all", "split", "split", "none")  # short, as each stays near its first find
    fibre_share: float = 0.15  # of the time that is left
    # In choosing among steps, as shares of the cheapest radio's price:
    per_change: float = 3.0  # for each link of an earlier plan that is added, removed or changed
    per_power_change: float = 0.7  # of that, where only its powers change
    per_built_power: float = 0.15  # for each built link whose powers change
    real_gain: float = 0.1  # less has only shaved watts
    few_changes: float = 16.0  # dearer ones are tried again with all links on offer
    survival_factor: float = 2.0  # rings take more moves to settle than trees
    small_sites: int = 40  # below this, effort falls with the square of the size, and every set of fibre is tried


PARAMS = ClusterParams()
_OF_ROUTES = ("traffic", "max_hops", "demand", "root_capacity_mbps")
"""The rules that traffic on top of old routes may break."""


class ClusterSolver(PartSolver):
    """For dishes alone."""

    def __init__(
        self, part: Part, around: Design, seed: list[int], margin_db: float = 0.0, far: FarForecast | None = None
    ) -> None:
        super().__init__(part, around, seed, margin_db)
        self._far, self._unit = far, dish_price_unit(self._network)
        n_sites, factor = len(part.members), PARAMS.survival_factor if self._network.survive else 1.0
        self._size = n_sites * min(1.0, n_sites / PARAMS.small_sites) * factor  # multiplies each effort
        self._is_paid = channels_in_use(self._network.catalogue, part.others(around))
        self._preferred: Design | None = None
        self._reluctance = MILD
        self._path_price = 0.0  # of the dearest path that a site was given; leaving a site out must cost more
        self._is_local = False  # whether a search is offered few links but those at the sites that are left out
        self._last: tuple[Ints, WindowAnnealer] | None = None  # with the links that it was offered

    def solve(self, fibre_sets: Sequence[Ints], budget: Budget) -> None:
        """From what stands. Where there is no choice of fibre or spectrum, one long search does better than two."""
        starts = [self._standing_with(sites) for sites in fibre_sets]
        is_alone = len(starts) == 1 and self._is_paid.all()
        if self._preferred is None and 2 * starts[0].n_unserved < self._network.has_demand.sum():
            self._set_built_links(starts[0], budget.share(0.2))
        self._search(*starts)
        for index, start in enumerate(starts):
            trial = budget.scaled((PARAMS.fibre_effort + PARAMS.search_effort * is_alone) * self._size)
            trial = trial.share(0.6 if is_alone else 1 / (len(starts) - index + 2))
            if index == 0 or self._is_worth_trying(start):
                self._run("fibre" if index else "start", start, FRESH, trial, self._all_channels)
        self._lay_paths(budget.share(0.3))
        self._save_spectrum(budget.share(0.6))
        if not is_alone:
            self._reheat(REHEAT, budget.scaled(PARAMS.search_effort * self._size).share(0.9))
        if self._preferred is None and self._part.city.n_sites <= PARAMS.rebuild_sites:
            self._rebuild_dear_links(budget)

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
                effort = PARAMS.search_effort * self._size
                self._keeping("search", self._best_or(earlier), REHEAT, budget.share(0.7), effort)
                self._lay_paths(budget.share(0.7))
        self._take_back_changes(budget)

    def repair(self, budget: Budget, n_failures: int) -> None:
        if self._preferred is not None and n_failures and self.best is not None:
            # A site that is served outweighs any number of changes.
            self._reluctance, start = FIRM if n_failures == 1 else MILD, self.best.design
            effort = PARAMS.improve_effort * self._size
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
            self._reheat(GENTLE, budget.scaled(PARAMS.gentle_effort * self._size))
            self._lay_paths(budget)

    def improve(self, budget: Budget) -> None:
        self._lay_paths(budget.share(0.3))
        self._reheat(REHEAT, budget.scaled(PARAMS.improve_effort * self._size))

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        trial = budget.scaled(PARAMS.improve_effort * self._size)
        is_open = self._all_channels if self.best is None else self._open_channels(self.best.design)
        self._run("fibre", self._standing_with(fibre), FRESH, trial, is_open)

    def refine(self, budget: Budget) -> None:
        """SCIP sees the part alone, so among other links a short search then fits its result to them.

        It would only save money in a large design that is to be kept, and is then spared.
        """
        if self._is_settled and (len(self.steps) == 1 or len(self._part.members) > REFINING.whole_sites):
            return
        start = Design.empty(self._network) if self.best is None else self.best.design
        designs = list(refine(self._network, start, np.flatnonzero(self._part.is_member), self._seed[0], budget))
        if designs and self._part.others(self._around).has_radio.any():
            trial = budget.scaled(PARAMS.gentle_effort * self._size)
            self._run("milp", designs[-1], GENTLE, trial, self._open_channels(designs[-1]))
        else:
            for design in designs:
                self._record("milp", self._as_before(design))
        if not designs and self.best is not None:
            # The steps then show how long the stage took, and that it gained nothing.
            self.steps.append(replace(self.best, stage="milp", elapsed_s=time.time() - self._began_at))

    @property
    def _is_complete(self) -> bool:
        return self.best is not None and not self._unavoidable.leaves_out_less(self.best.score)

    @property
    def _is_settled(self) -> bool:
        is_kept = self._preferred is not None and not is_mostly_new(self._network, self._preferred)
        return is_kept and self._is_complete

    @property
    def _has_changed_little(self) -> bool:
        most_cost = PARAMS.few_changes * self._unit
        return self.best is not None and self._is_complete and self._cost_of_changes(self.best.design) <= most_cost

    def _best_or(self, design: Design) -> Design:
        return design if self.best is None else self.best.design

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
            effort = max(PARAMS.least_keeping_effort, PARAMS.search_effort * self._size)
            self._run("start", start, REHEAT, budget.scaled(effort), self._all_channels)
            self._last = None

    def _fit(self, earlier: Design, budget: Budget, is_local: bool) -> None:
        """First with the old powers held, and then with room to rearrange."""
        self._is_local, self._last = is_local, None
        for left in PARAMS.fitting_tries:
            self._keeping("search", earlier, AROUND, budget.share(0.15), left=left)
            if is_a_plan(self._network, earlier):
                self._keeping("search", earlier, STRICT, budget.share(0.15), left=left)
        n_new = (~earlier.served).sum() * min(1.0, self._size / max(1, len(self._part.members)))
        self._keeping("search", earlier, GROWING, budget.share(0.4), PARAMS.growth_effort * n_new)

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
        effort = max(PARAMS.least_keeping_effort, PARAMS.gentle_effort * self._size + more_effort)
        is_paid = self._open_channels(self._preferred or start)
        self._run(stage, start, schedule, budget.scaled(effort), self._all_channels, is_paid, left)

    def _take_back_changes(self, budget: Budget) -> None:
        """A warm search leaves some that were needed only on its way."""
        if self.best is not None and self._cost_of_changes(self.best.design) > 0:
            self._keeping("search", self.best.design, AROUND, budget)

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
        """Beyond the price of changing a built link. What the preferred design has bought counts as spent."""
        network, earlier, unit = self._network, self._preferred, self._unit
        assert earlier is not None
        kept = kept_settings(network, design.links, earlier)
        is_same = design.has_radio & (design.radio == kept.radio)
        is_retuned = ~kept.has_channel(design) | (design.at_ends(design.units.phase) != kept.phase).any(axis=1)
        is_retuned &= is_same & (kept.channel != NO_CHANNEL)
        is_turned = (np.abs(kept.powers_for(design) - design.at_ends(design.units.power_dbm)) > 0).any(axis=1)
        is_turned &= ~is_retuned
        lost = earlier.rows(earlier.has_radio & ~np.isin(earlier.links, design.links[design.has_radio]))
        lost = lost.rows(~network.is_built[lost.links])
        spent = network.radio_price[lost.links, lost.radio].sum()
        spent += network.fibre_cost[earlier.is_new_root & ~design.is_new_root].sum()
        changes = is_retuned + PARAMS.per_power_change * is_turned
        changes += (design.has_radio & ~is_same) * is_a_plan(network, earlier)
        shares = PARAMS.per_change * (changes[~kept.is_standing].sum() + len(lost.links))
        return float(spent + unit * (shares + PARAMS.per_built_power * (is_turned & kept.is_standing).sum()))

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
        avoidable = (prices - self._unit).clip(min=0).sum() + costs.spectrum + costs.sites + costs.relays
        more_fibre = cost_breakdown(network, start).fibre - costs.fibre
        return bool(avoidable > more_fibre if more_fibre >= 0 else avoidable < -more_fibre)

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
        effort = max(PARAMS.least_keeping_effort, PARAMS.path_effort * self._size)
        for joins in True, False:
            while (best := self.best) is not None and not self._is_complete:
                if (paths := with_paths(self._network, best.design, joins)) is None:
                    break
                self._path_price, trial = max(self._path_price, paths.price), budget.scaled(effort).share(0.5)
                is_paid = self._open_channels(best.design)
                step = self._run("search", paths.design, GENTLE, trial, self._all_channels, is_paid)
                if step is None or not step.score.leaves_out_less(best.score):
                    break

    def _rebuild_dear_links(self, budget: Budget) -> None:
        """Each in turn. Whether a search needs one is much a matter of luck, so many short ones beat one long one."""
        n_tries = n_failures = 0
        while (best := self.best) is not None and not budget.is_out_of_time:
            links = dear_links(self._network, best.design, self._unit)
            if not len(links) or n_failures >= PARAMS.rebuild_failures * min(budget.effort, 1) * (1 + len(links) / 4):
                return
            found = self._rebuilt(best.design, links[n_tries % len(links)], n_tries, budget)
            if found is not None and score(self._network, found) < best.score.less(PARAMS.real_gain * self._unit):
                self._record("search", found)
            n_tries, n_failures = n_tries + 1, n_failures + 1 if self.best is best else 0

    def _rebuilt(self, design: Design, link: int, n_tries: int, budget: Budget) -> Design | None:
        part, (members, offered, start) = self._part, surroundings(self._network, design, link)
        tunable = np.setdiff1d(start.links[start.has_radio], offered)
        scope = Scope(part.sites[members], part.links[offered], part.links[tunable], self._margin_db, self._far)
        placed = part.placed(start, self._around)
        search = WindowAnnealer(part.city, placed, scope, [*self._seed, len(self.steps), n_tries])
        search.confine(self._open_channels(design))
        trial = budget.scaled(PARAMS.rebuild_effort * len(members))
        found = search.run(placed, self._keeping_paths(REHEAT), trial)
        return None if found is None else self._as_before(part.own(found))

    def _save_spectrum(self, budget: Budget) -> None:
        """With each set of fibre that could then be the best. The searches so far took spectrum as free."""

        def search(start: Design, is_open: Bools, left: Budget) -> Step | None:
            return self._run(
                "spectrum", start, REHEAT, left.scaled(PARAMS.spectrum_effort * self._size).share(0.4), is_open
            )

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
