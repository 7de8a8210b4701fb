"""Choosing a tile's masts. SCIP starts from the plan, and improves on it in one neighbourhood after another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.core.scip import Limits, Solver, Strategy
from fdflow.models.equipment.masts.clearance import needed_rise_m
from fdflow.models.equipment.masts.failures import cut_off_false_protection
from fdflow.models.equipment.masts.feeds import list_feeds
from fdflow.models.equipment.masts.heights import STEP_M, in_steps
from fdflow.models.equipment.masts.model import MastModel
from fdflow.models.equipment.masts.tiles import Tile
from fdflow.scenario.model import Scenario


@dataclass(frozen=True)
class ChoiceParams:
    whole_feeds: int = 600  # up to which one solve has them all
    whole_nodes: int = 300
    nodes: int = 10  # in each neighbourhood
    neighbours: int = 12  # the least sites in one
    tall_hubs: int = 6  # the sites whose mast would open most paths, each of which gets a neighbourhood
    cut_rounds: int = 8  # of solving again, while a solution has sites that one failure cuts off


PARAMS = ChoiceParams()
_STRATEGY = Strategy(
    {
        "misc/usesymmetry": 0,
        "presolving/maxrestarts": 0,
        "separating/maxroundsroot": 3,
        "separating/maxrounds": 0,
        "branching/pscost/priority": 100_000,
    },
    separating="FAST",
    heuristics="DEFAULT",
    scales_cost=False,  # a metre of mast would sink below the tolerance, beside the weight of serving a site
)


def choose_rise_m(scenario: Scenario, tile: Tile, keeps_links: bool, budget: Budget) -> Floats:
    """(site,) how much further each antenna should rise. With `keeps_links`, only for the sites that are left out."""
    rise_m, feeds = np.zeros(tile.network.n_sites), list_feeds(scenario, tile)
    if keeps_links:
        is_wanting = tile.is_left_out | np.isinf(tile.hops)
        feeds = feeds.take(feeds.is_planned | is_wanting[feeds.ends].any(axis=1))
    if not feeds.needs_mast.any():
        return rise_m
    search = _Search(model := MastModel(tile, feeds), budget)
    search.improve(feeds.is_planned, PARAMS.whole_nodes)
    if len(feeds) <= PARAMS.whole_feeds:
        for is_free in ~feeds.needs_mast, np.ones(len(feeds), bool):  # so a mast must beat the best plan without
            search.improve(is_free, PARAMS.whole_nodes)
    else:
        for is_free in search.neighbourhoods():
            search.improve(is_free, PARAMS.nodes)
    rise_m[model.sites] = STEP_M * search.values[model.steps]
    opened = feeds.take(feeds.needs_mast & (search.values[model.bought] > 0))
    return needed_rise_m(scenario, opened.ends, opened.product, in_steps(rise_m, tile.room_m))


class _Search:
    def __init__(self, model: MastModel, budget: Budget) -> None:
        self._model, self._budget = model, budget
        self.values = model.program.columns.lower  # nothing is built, and only the anchors are served

    def improve(self, is_free: Bools, nodes: int) -> None:
        """With these feeds, and those that are bought now."""
        model, found = self._model, None
        is_barred = ~is_free & (self.values[model.bought] == 0)
        barred = np.setdiff1d(model.columns_only_for(is_barred), np.flatnonzero(self.values))
        kept = self._kept(is_free)
        for _ in range(PARAMS.cut_rounds):
            if (found := self._solve(barred, kept, nodes)) is None:
                return
            exposed = cut_off_false_protection(model, found)
            found[model.protected[exposed]] = 0
            if model.program.cost_of(found) < model.program.cost_of(self.values):
                self.values = found
            if not len(exposed):
                return

    def _kept(self, is_free: Bools) -> Ints:
        """Columns that may not fall, which spares SCIP the thought: a site that must be served stays so, and keeps its
        links unless it or their other end has free feeds."""
        model, network = self._model, self._model.tile.network
        is_owed = (network.has_demand & ~network.has_value)[model.sites] & (not network.budget)
        is_near = np.isin(np.arange(len(model.sites)), model.outer[is_free])
        is_far = is_owed[model.outer] & ~is_near[model.outer] & ~is_near[model.inner]
        return np.append(model.served[is_owed], model.bought[is_far])

    def _solve(self, barred: Ints, kept: Ints, nodes: int) -> Floats | None:
        if self._budget.is_out_of_time:
            return None
        model, program = self._model, self._model.program.relaxed()
        program.upper[barred], program.lower[kept] = 0, self.values[kept]
        limits = Limits(nodes, budget=self._budget, gap=model.hurdle / 2)
        solver = Solver(program, model.program.columns.priority, _STRATEGY, limits)
        solver.start_from(self.values)
        solver.optimise()
        return next(solver.solutions(), None)

    def neighbourhoods(self) -> Iterator[Bools]:
        """The free feeds of each: around the sites that are left out, around the hubs that are paid for, into the best
        places for a mast, around all other sites, and at last around each mast, which may have become needless."""
        model, network, sites = self._model, self._model.tile.network, self._model.sites
        is_new = ~model.is_anchor
        yield from self._around(self._is_left_out() & is_new, is_new)
        is_paid = self.values[model.fibre] * ~model.is_anchor + self.values[model.relay] * network.relay_cost[sites] > 0
        for hub in np.flatnonzero(is_paid):
            yield from self._around(np.arange(len(sites)) == hub, is_new)
        spares_outer = model.feeds.needs_mast & (model.feeds.corners_m[:, 0, 0] == 0)
        n_spokes = np.bincount(model.inner[spares_outer], minlength=len(sites))
        for hub in np.argsort(-n_spokes, kind="stable")[: min(PARAMS.tall_hubs, (n_spokes > 1).sum())]:
            yield (model.inner == hub) | (model.outer == hub)
        yield from self._around(is_new, is_new)
        yield from self._around(self.values[model.steps] > 0, is_new)

    def _is_left_out(self) -> Bools:
        model, values = self._model, self.values
        is_unserved = model.tile.network.has_demand[model.sites] & (values[model.served] == 0)
        return np.asarray(is_unserved | model.needs_protection & (values[model.protected] == 0))

    def _around(self, is_seed: Bools, is_new: Bools) -> Iterator[Bools]:
        """For each seed that is in no earlier one's: the feeds of its nearest sites, and of the idle ones that it could
        hang from. None of those is new afterwards. The sites that hang from it may move to another hub."""
        model, xyz_m, is_seed = self._model, self._model.tile.network.xyz_m[self._model.sites], is_seed.copy()
        for seed in (seed for seed in np.flatnonzero(is_seed) if is_seed[seed]):
            is_near = np.zeros(len(xyz_m), bool)
            is_near[np.argsort(np.linalg.norm(xyz_m - xyz_m[seed], axis=1), kind="stable")[: PARAMS.neighbours]] = True
            is_near[model.inner[(model.outer == seed) & (self.values[model.served] == 0)[model.inner]]] = True
            is_seed &= ~is_near
            is_new &= ~is_near
            is_bought, is_hub = self.values[model.bought] > 0, np.zeros(len(xyz_m), bool)
            is_hub[model.inner[is_bought]] = True
            hangs_from_seed = np.isin(model.outer, model.outer[is_bought & (model.inner == seed)])
            yield is_near[model.outer] | hangs_from_seed & (is_hub | is_near)[model.inner]
