"""Planning one part of a city with sectors: SCIP chooses relays and fibre, and the search builds on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.models.equipment.bound.backbone import Backbone, choose_backbone
from fdflow.models.equipment.bound.fibre import choose_fibre
from fdflow.models.equipment.branches import rows_at, with_fibre
from fdflow.models.equipment.cells.annealer import CellAnnealer
from fdflow.models.equipment.cluster import ClusterSolver
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.history import Step
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score_at
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import PartSolver


@dataclass(frozen=True)
class CellParams:
    """Efforts are shares of the usual number of moves."""

    moves: float = 1e6  # for a part of the usual size
    usual_sites: int = 120  # below this, moves fall with the square of the size
    fewer_moves: float = 0.3  # above it they fall with this power of the size, since each takes longer
    least_moves: float = 15_000
    start_effort: float = 0.15
    backbone_effort: float = 0.5  # for all of SCIP's backbones together
    least_moves_per_site: float = 2000  # with fewer, a second backbone is tried only if sites are left out
    sketched_relays: int = 5  # from which a search that starts over first sketches them without interference
    sketch_effort: float = 1.5  # of the run that follows; its moves take half as long
    search_effort: float = 0.7
    gentle_effort: float = 0.15
    # The search for dishes can split traffic and close rings, so it gets its turn where dishes matter.
    small_sites: int = 12
    dish_share: float = 0.5  # of the sites with demand, that have dishes or are left out
    # Each of these is a share of the time that is left when a step begins.
    scip_share: float = 0.2


PARAMS = CellParams()


class CellSolver(PartSolver):
    def __init__(
        self, part: Part, around: Design, seed: list[int], margin_db: float = 0.0, keeps_units: bool = False
    ) -> None:
        """With `keeps_units` it only fits the units of the design that it is to prefer."""
        super().__init__(part, around, seed, margin_db)
        self._keeps_units = keeps_units
        size = len(part.members) / PARAMS.usual_sites
        self._moves = PARAMS.least_moves + PARAMS.moves * size ** (2 if size < 1 else -PARAMS.fewer_moves)

    @cached_property
    def _annealer(self) -> CellAnnealer:
        return CellAnnealer(self._part, self._around, self._seed, self._margin_db)

    def solve(self, budget: Budget) -> None:
        """A short search by itself comes first, which shows what SCIP's choice earns."""
        # SCIP can only guess whether the other roots have air for an idle one's sites, so here it idles none.
        with_all_roots = replace(self._network, site_cost=self._network.site_cost * ~self._network.is_root)
        backbones, moves = self._choose_backbones(with_all_roots, budget), self._moves * budget.effort
        alone = self._annealer.build(Design.empty(self._network), None, PARAMS.start_effort * moves, budget.share(0.1))
        self._found("start", alone)
        n_moves = PARAMS.backbone_effort * moves
        n_tried = min(len(backbones), max(1, int(n_moves / (PARAMS.least_moves_per_site * len(self._part.sites)))))
        for index, backbone in enumerate(backbones[: n_tried + 1]):
            if index < n_tried or not (budget.is_out_of_time or self._is_complete(self.steps[-1])):
                start, trial = (
                    with_fibre(self._network, backbone.new_roots),
                    budget.share(1 / (len(backbones) - index + 1)),
                )
                self._found("milp", self._annealer.build(start, backbone, n_moves / n_tried, trial))
        has_rival = self._dishes_matter
        self._search(PARAMS.search_effort, budget.share(0.5 if has_rival else 0.95))
        if has_rival and self._dishes_matter:
            self._plan_dishes(budget)

    def prefer(self, design: Design) -> None:
        self._annealer.prefer(design, self._keeps_units)

    def keep(self, earlier: Design, budget: Budget) -> None:
        self.prefer(earlier)
        n_moves = PARAMS.gentle_effort * self._moves * budget.effort
        step = self._found("start", self._annealer.adjust(earlier, n_moves, budget.share(0.5)))
        if step is None or self._unavoidable.leaves_out_less(step.score):
            self._search(PARAMS.search_effort, budget)

    def repair(self, budget: Budget, n_failures: int) -> None:
        if self.best is None or 2 * self.best.design.n_unserved > self._network.has_demand.sum():
            self.start_over(np.flatnonzero(self._part.own(self._around).is_new_root), budget)
        elif n_failures:
            self._search(PARAMS.search_effort / 2, budget)
        else:
            n_moves = PARAMS.gentle_effort * self._moves * budget.effort
            self._found("search", self._annealer.adjust(self.best.design, n_moves, budget))

    def improve(self, budget: Budget) -> None:
        self._search(1.0, budget)

    def start_over(self, fibre: Ints, budget: Budget) -> None:
        """On SCIP's first backbone if that gives up a root in use, or else on one drawn by lot. It has its own fibre."""
        backbones, n_moves = self._choose_backbones(self._network, budget), self._moves * budget.effort / 2
        present = Design.empty(self._network) if self.best is None else self.best.design
        if (is_lost := rows_at(self._network, present, backbones[0].idle_roots)).any():
            # Its sites must now reach the other roots, so the relays of every backbone are on offer at first.
            relays = np.unique(np.concatenate([np.flatnonzero(present.is_relay), *(each.relays for each in backbones)]))
            start, backbone = present.rows(~is_lost), replace(backbones[0], relays=relays)
        else:
            backbones = [each for each in backbones if len(each.idle_roots) <= len(backbones[0].idle_roots)]
            backbone = backbones[np.random.default_rng(self._seed).integers(len(backbones))]
            start, backbone = self._sketched(backbone, PARAMS.sketch_effort * n_moves, budget.share(0.3))
        step = self._found("milp", self._annealer.build(start, backbone, n_moves, budget.share(0.6)))
        if step is not None and not (self.best and self.best.score.leaves_out_less(step.score)):
            self._found("search", self._annealer.improve(step.design, PARAMS.search_effort * n_moves, budget))

    def _sketched(self, backbone: Backbone, n_moves: float, budget: Budget) -> tuple[Design, Backbone]:
        """A start and its backbone. Where relays are many, they are first moved to where the links' capacity wants them."""
        start = with_fibre(self._network, backbone.new_roots)
        if len(backbone.relays) < PARAMS.sketched_relays:
            return start, backbone
        sketch = CellAnnealer(self._part, self._part.in_city(start), self._seed).sketch(
            start, backbone, n_moves, budget
        )
        if sketch is None or self._unavoidable.leaves_out_less(score_at(sketch)):
            return start, backbone
        return sketch, replace(
            backbone, new_roots=np.flatnonzero(sketch.is_new_root), relays=np.flatnonzero(sketch.is_relay)
        )

    def _choose_backbones(self, network: EquipmentNetwork, budget: Budget) -> list[Backbone]:
        return choose_backbone(network, replace(budget, effort=1.0).share(PARAMS.scip_share), self._seed[0])

    def _is_complete(self, step: Step) -> bool:
        return step.stage == "milp" and step.holds and not self._unavoidable.leaves_out_less(step.score)

    def _search(self, effort: float, budget: Budget) -> None:
        start = self._part.own(self._around) if self.best is None else self.best.design
        self._found("search", self._annealer.improve(start, effort * self._moves * budget.effort, budget))

    @property
    def _dishes_matter(self) -> bool:
        """That search cannot hear sectors, so there must be none around."""
        network, catalogue = self._network, self._network.catalogue
        has_dishes = network.desired_gain.any() or network.wired_mbps.any()
        if not (catalogue.radios and has_dishes) or catalogue.is_sector(self._part.others(self._around).radio).any():
            return False
        if self.best is None or len(self._part.members) <= PARAMS.small_sites:
            return True
        design, score = self.best.design, self.best.score
        n_left_out = score.unserved + score.exposed - self._unavoidable.unserved - self._unavoidable.exposed
        return bool(
            (~catalogue.is_sector(design.radio)).sum() + n_left_out >= PARAMS.dish_share * network.has_demand.sum()
        )

    def _plan_dishes(self, budget: Budget) -> None:
        dishes = ClusterSolver(self._part, self._part.others(self._around), self._seed, self._margin_db)
        alone = replace(self._network, sector_gain=0 * self._network.sector_gain)
        dishes.solve(choose_fibre(alone, replace(budget, effort=1.0).share(PARAMS.scip_share)), budget.share(0.8))
        dishes.refine(budget)
        if dishes.best is not None:
            self._record("search", dishes.best.design)
