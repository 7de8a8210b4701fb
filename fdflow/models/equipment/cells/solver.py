"""Planning one part of a city with sectors: SCIP chooses relays and fibre, and the search builds on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.backbone import Backbone, list_backbones
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.branches import rows_at, with_fibre
from fdflow.models.equipment.cells import searches
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.chain_solver import ChainSolver
from fdflow.models.equipment.cells.equipping import equipped
from fdflow.models.equipment.cells.schedules import FRESH, GENTLE, HOT, Cooling
from fdflow.models.equipment.chains.left_out import with_paths
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.dishes.solver import ClusterSolver
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score_at


@dataclass(frozen=True)
class CellParams:
    """Efforts are shares of a part's moves."""

    start_effort: float = 0.15
    backbone_effort: float = 0.5  # for all of SCIP's backbones together
    least_moves_per_site: float = 2000  # with fewer, a second backbone is tried only if sites are left out
    search_effort: float = 0.7
    gentle_effort: float = 0.15
    path_effort: float = 0.3  # for each search from new paths to sites that are left out
    many_new_share: float = 0.25  # of the sites; a network that gains as many is planned on a backbone of SCIP's
    sketched_relays: int = 5  # from which a search that starts over first sketches them
    sketch_effort: float = 0.75  # its moves take half as long
    hot_starts: int = 4  # in a small part
    town_hot_starts: int = 2  # at least
    town_hot_moves: float = 200_000  # for all of them
    close_share: float = 0.15  # of the best cost, by which a plan on less spectrum may be dearer and get kicks
    dish_share: float = 0.5  # of the sites with demand; with as many on dishes or left out, dishes alone are tried too
    scip_share: float = 0.2  # of the time that is left


PARAMS = CellParams()


class CellSolver(ChainSolver):
    _for_leases: Iterator[Backbone] | None = None  # each backbone in turn

    def _solve(self, budget: Budget) -> None:
        """A short search by itself comes first, which shows what SCIP's choice earns."""
        network, moves = self._network, self._moves * budget.effort
        self._chain.tolerate_harm()
        n_moves = PARAMS.backbone_effort * moves
        # SCIP can only guess whether the other roots have air for an idle one's sites, so here it idles none.
        more = self._backbones(replace(network, site_cost=network.site_cost * ~network.is_root), budget)
        backbones = list(islice(more, max(1, int(n_moves / (PARAMS.least_moves_per_site * network.n_sites)))))
        if self._is_a_town and self._chain.spectrum.ladders:
            self._for_leases = cycle([*backbones, *more])
        else:
            self._for_leases = cycle(backbones)
        if self._is_thorough(budget):
            self._start(FRESH, PARAMS.start_effort * moves, budget.share(0.1))
        self._choose_spectrum(budget.share(0.4))
        n_in_a_town = max(PARAMS.town_hot_starts, round(PARAMS.town_hot_moves / self._moves)) * self._is_a_town
        for _ in range(PARAMS.hot_starts if self._is_small else n_in_a_town):
            self._start(HOT, moves, budget.share(0.1))
        for index, backbone in enumerate(backbones):
            step = self._build_on(backbone, n_moves / len(backbones), budget.share(1 / (len(backbones) - index + 2)))
        for backbone in () if budget.is_out_of_time or self._is_complete(step) else islice(more, 1):
            self._build_on(backbone, n_moves / len(backbones), budget.share(0.5))
        self._lay_paths(self.best, budget.share(0.3))
        self._search(PARAMS.search_effort, budget.share(0.5 if self._dishes_matter else 0.9))
        self._narrow_spectrum(budget.share(0.5))
        if self._dishes_matter:
            self._plan_dishes(budget)

    def repair(self, budget: Budget, n_failures: int) -> None:
        self._chain.tolerate_harm()
        if self._keeps_units:
            self._search(PARAMS.gentle_effort, budget)
        elif n_failures and self.best is not None:
            self._search(PARAMS.search_effort / 2, budget)
        elif self._preferred is not None:
            self.keep(self._preferred, budget)
        elif self.best is None or 2 * self.best.design.n_unserved > self._network.has_demand.sum():
            self.start_over(np.zeros(0, np.int64), budget)
        else:
            self._adjust("search", self.best.design, budget)
        self._lay_paths(self.best, budget)

    def improve(self, budget: Budget) -> None:
        self._search(1.0, budget.share(0.9))
        self._narrow_spectrum(budget.share(0.5))
        self._tidy(budget)

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        """On SCIP's first backbone if that gives up a root, or else on one drawn by lot. Each has its own fibre."""
        backbones, n_moves = list(self._backbones(self._network, budget)), self._moves * budget.effort / 2
        self._keep_to_spectrum()
        present = Design.empty(self._network) if self.best is None else self.best.design
        if (is_lost := rows_at(self._network, present, backbones[0].idle_roots)).any():
            # Its sites must now reach the other roots, so the relays of every backbone are on offer at first.
            relays = np.unique(np.concatenate([np.flatnonzero(present.is_relay), *(each.relays for each in backbones)]))
            start, backbone = present.rows(~is_lost), replace(backbones[0], relays=relays)
        else:
            backbones = [each for each in backbones if len(each.idle_roots) <= len(backbones[0].idle_roots)]
            start, backbone = self._sketched(backbones[self._chain.random.integers(len(backbones))], budget.share(0.3))
        step = self._found("backbone", searches.build_on(self._chain, start, backbone, n_moves, budget.share(0.6)))
        step = self._lay_paths(step, budget.share(0.3))
        if step is not None and not (self.best and self.best.score.leaves_out_less(step.score)):
            found = searches.improve(self._chain, step.design, PARAMS.search_effort * n_moves, budget.share(0.9))
            self._found("search", found)
        if len(self.steps) > 1 and self.best is not self.steps[0]:
            self._tidy(budget)

    def _start(self, cooling: Cooling, n_moves: float, budget: Budget) -> None:
        self._found("start", searches.build(self._chain, Design.empty(self._network), cooling, n_moves, budget))

    def _build_on(self, backbone: Backbone, n_moves: float, budget: Budget) -> Step | None:
        start = with_fibre(self._network, backbone.new_roots)
        return self._found("backbone", searches.build_on(self._chain, start, backbone, n_moves, budget))

    def _try_lease(self, start: Design | None, n_moves: float, budget: Budget) -> Step | None:
        if start is None:
            self._for_leases = self._for_leases or cycle(self._backbones(self._network, budget))
            step = self._lay_paths(
                self._build_on(next(self._for_leases), n_moves, budget.share(0.5)), budget.share(0.5)
            )
        else:
            step = self._found("search", searches.set_up(self._chain, start, n_moves, budget.share(0.5)))
        if step is None or self.best is None or step.score.less(PARAMS.close_share * self.best.cost) > self.best.score:
            return step
        if not self._is_complete(step):
            return step
        return self._found("search", searches.improve(self._chain, step.design, n_moves, budget)) or step

    def _lay_paths(self, step: Step | None, budget: Budget) -> Step | None:
        """To the sites that it leaves out: from the nearest branch, and from a root where that branch has no room."""
        n_moves = PARAMS.path_effort * self._moves * budget.effort
        for joins in () if self._keeps_units else (True, False):
            while step is not None and not self._is_complete(step):
                if (paths := with_paths(self._network, step.design, joins, with_sectors=True)) is None:
                    break
                start = equipped(self._network, paths)
                found = self._found("search", searches.set_up(self._chain, start, n_moves, budget.share(0.5)))
                if found is None or not found.score.leaves_out_less(step.score):
                    break
                step = found
        return step

    def _is_complete(self, step: Step | None) -> bool:
        return step is not None and not self._unavoidable.leaves_out_less(step.score)

    def _backbones(self, network: EquipmentNetwork, budget: Budget) -> Iterator[Backbone]:
        effort = 1.0 if self._is_thorough(budget) else budget.effort
        return list_backbones(network, replace(budget, effort=effort).share(PARAMS.scip_share), self._seed[0])

    def _sketched(self, backbone: Backbone, budget: Budget) -> tuple[Design, Backbone]:
        """A start and its backbone. Where relays are many, they first move to where the links' capacity wants them."""
        start = with_fibre(self._network, backbone.new_roots)
        if len(backbone.relays) < PARAMS.sketched_relays:
            return start, backbone
        chain = CellChain(self._part, self._part.in_city(start), self._seed)
        sketch = searches.sketch(chain, start, backbone, PARAMS.sketch_effort * self._moves * budget.effort, budget)
        if sketch is None or self._unavoidable.leaves_out_less(score_at(sketch)):
            return start, backbone
        roots, relays = np.flatnonzero(sketch.is_new_root), np.flatnonzero(sketch.is_relay)
        return sketch, replace(backbone, new_roots=roots, relays=relays)

    def _grow(self, start: Design, budget: Budget) -> None:
        """The more sites are new to it, the more the search is like one from nothing."""
        is_new = ~start.served & reach.servable(self._network)
        new_share = is_new.sum() / max(1, self._network.has_demand.sum()) * (not self._keeps_units)
        if (
            self._network.survive
            and self._may_use_dishes_alone
            and not self._network.catalogue.is_sector(start.radio).any()
        ):
            # Its rings protect sites that have no backup of their own, which only the search for dishes can see.
            dishes = ClusterSolver(self._part, self._around, self._seed, self._margin_db)
            dishes.keep(start, budget.share(0.4))
            self._found("search", None if dishes.best is None else dishes.best.design)
        step = self._adjust("start", start, budget.share(0.3))
        if new_share > PARAMS.many_new_share:
            backbone, n_moves = next(self._backbones(self._network, budget)), self._moves * budget.effort
            has_fibre = start.is_new_root | np.isin(np.arange(self._network.n_sites), backbone.new_roots)
            backbone = replace(backbone, relays=np.union1d(backbone.relays, np.flatnonzero(start.is_relay)))
            found = searches.build_on(
                self._chain,
                replace(start, is_new_root=has_fibre),
                backbone,
                PARAMS.backbone_effort * n_moves,
                budget.share(0.5),
            )
            self._found("backbone", found)
        self._lay_paths(self.best, budget.share(0.3))
        if new_share > 0 or not self._is_complete(step):
            share = min(1.0, new_share / PARAMS.many_new_share) if self._is_complete(step) else 1.0
            self._search(PARAMS.search_effort * share, budget)

    def _adjust(self, stage: str, start: Design, budget: Budget) -> Step | None:
        n_moves = PARAMS.gentle_effort * self._moves * budget.effort
        return self._found(stage, searches.build(self._chain, start, GENTLE, n_moves, budget))

    def _search(self, effort: float, budget: Budget) -> None:
        n_moves = effort * self._moves * budget.effort
        self._keep_to_spectrum()
        self._found("search", searches.improve(self._chain, self._best_design, n_moves, budget))

    @property
    def _may_use_dishes_alone(self) -> bool:
        """The search for dishes cannot hear sectors, so none may be around or built."""
        network, catalogue = self._network, self._network.catalogue
        has_dishes = catalogue.radios and (network.desired_gain.any() or network.wired_mbps.any())
        others = np.append(self._part.others(self._around).radio, network.built.product)
        return bool(has_dishes and not catalogue.is_sector(others).any())

    @property
    def _dishes_matter(self) -> bool:
        """The search for dishes can split traffic and close rings."""
        network, catalogue = self._network, self._network.catalogue
        if not self._may_use_dishes_alone:
            return False
        if self.best is None or self._is_small:
            return True
        score, n_dishes = self.best.score, (~catalogue.is_sector(self.best.design.radio)).sum()
        n_left_out = score.unserved + score.exposed - self._unavoidable.unserved - self._unavoidable.exposed
        return bool(n_dishes + n_left_out >= PARAMS.dish_share * network.has_demand.sum())

    def _plan_dishes(self, budget: Budget) -> None:
        dishes = ClusterSolver(self._part, self._around, self._seed, self._margin_db)
        alone = replace(self._network, sector_gain=0 * self._network.sector_gain)
        dishes.solve(choose_fibre(alone, replace(budget, effort=1.0).share(PARAMS.scip_share)), budget.share(0.8))
        dishes.refine(budget)
        if dishes.best is not None:
            self._record("search", dishes.best.design)
