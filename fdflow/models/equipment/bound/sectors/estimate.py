"""The relaxation, narrowed to what a search can build: trees, with airtime to spare. It proves nothing."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.core.scip import Limits, Solver, Strategy
from fdflow.models.equipment.bound.sectors.connection import Connection
from fdflow.models.equipment.bound.sectors.feeds import NO_SECTOR, Feeds, Load
from fdflow.models.equipment.bound.sectors.hubs import NO_HUB, Hubs
from fdflow.models.equipment.bound.sectors.relaxation import SectorRelaxation

_STRATEGY = Strategy(
    {
        "misc/usesymmetry": 0,
        "presolving/maxrestarts": 0,
        "branching/pscost/priority": 100_000,
        "limits/gap": 1e-3,
        "heuristics/conflictdiving/freq": -1,  # its dive takes longer than the LP, and finds nothing here
    },
    heuristics="FAST",
)
_PIVOTS = 20_000  # of the simplex method, in a search that has a start; nodes differ too much in their work
_STEP_DEG = 60  # between the aims of a root's sectors; a relay's are taken to see all round
_PENALTY = 2.0  # for a site without service, in units of the dearest hub and link


class Outlook(NamedTuple):
    """What interference is taken to leave."""

    rate_share: float  # of each link's rate against noise alone
    reuse: float  # how often the sectors of one site can use each channel


def tree_feeds(hubs: Hubs, feeds: Feeds, is_offered: Bools) -> Feeds:
    """From these hubs, but none from a client to a sector, and none that only a site with spare links would want."""
    task = hubs.task
    site, is_relay = task.receivers[hubs.spoke_arc[feeds.spoke]], np.append(is_offered, False)[hubs.relay_at]
    has_sole = np.isin(np.arange(task.network.n_sites), site[feeds.load == Load.SOLE])
    is_wanted = (feeds.load == Load.SOLE) | is_relay[site] | (task.must_connect & ~has_sole)[site]
    is_buildable = (feeds.site_sector == NO_SECTOR) | ((feeds.hub_sector != NO_SECTOR) & is_relay[site])
    return feeds.take(is_offered[hubs.spoke_hub[feeds.spoke]] & feeds.is_two_way & is_wanted & is_buildable)


class Estimate(SectorRelaxation):
    """Only the hubs that are offered may open."""

    def __init__(
        self, connection: Connection, feeds: Feeds, is_offered: Bools, is_alone: Bools, outlook: Outlook
    ) -> None:
        hubs, is_sole = connection.hubs, feeds.load == Load.SOLE
        slower = np.where(is_sole, 1 / outlook.rate_share, 1.0)
        feeds = feeds._replace(
            mbps=feeds.mbps * np.where(is_sole | (feeds.pairing == 0), 1.0, outlook.rate_share),
            airtime_out=feeds.airtime_out * slower,
            airtime_back=feeds.airtime_back * slower,
        )
        dearest_sector = max(sector.price for sector in hubs.task.network.catalogue.sectors)
        penalty = _PENALTY * (hubs.price.max() + feeds.price.max(initial=0) + dearest_sector)
        super().__init__(connection, feeds, is_alone, np.where(is_alone & ~hubs.is_relay, _STEP_DEG, 360), penalty)
        self._is_offered = is_offered
        self._add_tree()
        self._add_room(outlook)

    def relax(self, limits: Limits) -> Floats | None:
        """How far the LP opens each hub."""
        values = self._solve(limits, np.zeros(len(self._hubs), bool), self._is_offered, is_whole=False)
        return None if values is None else values[self.is_open]

    def choose(self, limits: Limits, starts: list[Bools]) -> Bools | None:
        """The best hubs that it finds, which are no worse than the best of these."""
        tried = (self._solve(limits, is_open, is_open, is_whole=False) for is_open in starts)
        start = min((values for values in tried if values is not None), key=self.program.cost_of, default=None)
        values = self._solve(limits, np.zeros(len(self._hubs), bool), self._is_offered, is_whole=True, start=start)
        values = start if values is None else values
        return None if values is None else values[self.is_open] > 0.5

    def _solve(
        self, limits: Limits, least: Bools, most: Bools, is_whole: bool, start: Floats | None = None
    ) -> Floats | None:
        if limits.budget.is_out_of_time:
            return None
        program, priority = self.program.relaxed(), np.zeros(self.program.n_columns)
        is_free = (self._hubs.price == 0) & ~self._hubs.is_relay & self._is_offered
        program.lower[self.is_open], program.upper[self.is_open] = least | is_free, most | is_free
        priority[self.is_open] = is_whole * np.where(self._hubs.is_relay, 1, 2)
        solver, pivots_left = Solver(program, priority, _STRATEGY, limits), _PIVOTS * limits.budget.effort

        def may_go_on(n_pivots: int) -> bool:
            nonlocal pivots_left
            pivots_left -= n_pivots
            return pivots_left > 0

        if start is not None:
            solver.start_from(start)
            solver.watch_pivots(may_go_on, round(pivots_left))
        solver.optimise()
        values = next(solver.solutions(), None)
        solver.close()
        return values

    def _add_tree(self) -> None:
        """tree: one link enters a site, or two if it is protected.  trunk: only a relay takes more than its demand."""
        task, hubs, sites = self._task, self._hubs, np.arange(self._network.n_sites)
        self.program.add_rows("tree", sites, self._sum(self.site, 1.0), upper=1 + task.must_survive)
        self._add_needs("tree.spare", sites, 2.0 * task.must_survive, self._sum(self.site, 1.0))
        is_sole = self.feeds.load == Load.SOLE
        leaves = np.isin(sites, self.site[is_sole]) & (hubs.relay_at != NO_HUB)
        relays = hubs.site, -1.0 * hubs.is_relay, self.is_open
        self.program.add_rows(
            "trunk", sites, self._sum(self.site, 1.0 * (leaves[self.site] & ~is_sole)), relays, upper=0
        )

    def _add_room(self, outlook: Outlook) -> None:
        """air: a hub's sectors fit their band.  root: it takes no more than its own fibre does."""
        task, hubs, feeds, catalogue = self._task, self._hubs, self.feeds, self._network.catalogue
        pools = np.arange(self._n_pools)
        for position, band in enumerate(catalogue.bands):
            mhz = np.array([*(max(each.channel_mhz) * (each.band == position) for each in catalogue.sectors), 0.0])
            air = self._sum(self._pool, feeds.airtime_out * mhz[feeds.hub_sector] / band.width_mhz)
            self.program.add_rows(
                f"air.{band.name}", pools, air, (self._pool_of, -outlook.reuse, self.is_open), upper=0
            )
        most = np.minimum(task.fibre_mbps[hubs.site], task.demand_mbps.sum()) / task.unit_mbps
        sent = self._sum(self._pool, feeds.mbps * ~hubs.is_relay[self._hub] / task.unit_mbps)
        self.program.add_rows("root", pools, sent, (self._pool_of, -most, self.is_open), upper=0)
