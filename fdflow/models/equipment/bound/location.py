"""Which sites should get fibre: a facility location problem, on estimates of what the air at a root can carry."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL, Limits, Program
from fdflow.models.equipment.bound.borders import list_borders
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import list_feeders


@dataclass(frozen=True)
class LocationParams:
    crowding_db: float = 3.0  # a link hears as much from the rest of the city as from its own root's other links
    distance_price: float = 0.1  # in links, for each typical link's length from a site to its root: long links crowd
    ring_premium: float = 1.0  # on a trunk's upgrade, where sites are protected: rings seldom fill one
    roots_tried: int = 4  # for each site, the nearest that have fibre, and as many that may get it
    hubs_tried: int = 2  # and the nearest of each sparse choice, so that a site need not have a root close by


PARAMS = LocationParams()


class FibreSet(NamedTuple):
    cost: float  # estimated, beyond one cheap link for each site
    sites: Ints


class FacilityLocation:
    """Traffic counts in sites of typical demand."""

    def __init__(self, task: ServiceTask) -> None:
        self._task, network = task, task.network
        self._roots, self._sites = np.flatnonzero(task.may_be_root), np.flatnonzero(task.must_connect)
        self._is_new = ~network.is_root[self._roots]
        self._hops = task.hops_from(self._roots)[:, self._sites]
        self._offers = list_offers(task, PARAMS.crowding_db)
        self._borders = list_borders(task)
        self.penalty = 10 * float(network.fibre_cost[self._roots][self._is_new].max() + task.price.max(initial=1.0))
        self._chain, self._trunk_price = self._trunks()
        self._homes = self._list_homes()

    def solve(self, limits: Limits, fewest: float = 0, most: float = np.inf) -> FibreSet | None:
        """With this many new roots. None if the deadline cuts it short: SCIP's first finds buy nearly all fibre."""
        if fewest > self._is_new.sum() or limits.budget.is_out_of_time:
            return None
        task, program = self._task, Program()
        saved = task.typical_price * task.must_connect + task.network.relay_cost * likely_relays(task)
        price = np.where(self._is_new, (task.network.fibre_cost - saved)[self._roots], 0.0)
        is_root = program.add_binaries(~self._is_new, lower=~self._is_new, cost=price)
        program.add_rows("roots", [0], (np.zeros(1, int), self._is_new, is_root), lower=fewest, upper=most)
        self._add_homes(program, is_root, self._add_supply(program, is_root))
        self._add_borders(program, is_root)
        values = program.solve(limits)
        if values is None or limits.budget.is_out_of_time:
            return None
        return FibreSet(program.cost_of(values), self._roots[self._is_new & (values[is_root] > 0.5)])

    def _add_supply(self, program: Program, is_root: Ints) -> Ints:
        """What each root can send: no more than its links carry, and those share its neighbours and its air."""
        task, offers, roots = self._task, self._offers, self._roots
        # A ring has two ends, and one link more than it has sites. The far end of a trunk starts several.
        rings = task.typical_price * np.maximum(1, offers.sites / self._chain) / 2
        protection = rings + PARAMS.ring_premium * offers.upgrade
        price = offers.upgrade + protection * task.must_survive[self._sites].mean()
        links = program.add_continuous(len(offers.root), upper=offers.links, cost=price)
        supply = program.add_continuous(len(roots), upper=task.fibre_mbps[roots] / task.unit_mbps)
        program.add_rows("supply", roots, (ALL, 1, supply), (offers.root, -offers.sites, links), upper=0)
        neighbours = np.bincount(task.network.ends[task.is_usable].reshape(-1), minlength=task.network.n_sites)
        most = np.minimum(neighbours, task.most_radios)[roots]
        program.add_rows("neighbours", roots, (offers.root, 1, links), (ALL, -most, is_root), upper=0)
        # A link that can work at a fast step is also counted at the slower ones, but works at only one.
        pairs, pair = np.unique(np.column_stack([offers.root, offers.radio]), axis=0, return_inverse=True)
        closing = np.zeros(len(pairs))
        np.maximum.at(closing, pair, offers.links)
        program.add_rows("radio", pairs[:, 0], (pair, 1, links), (ALL, -closing, is_root[pairs[:, 0]]), upper=0)
        for index, band in enumerate(task.network.catalogue.bands):
            air = offers.air_mhz * (offers.band == index) / (2 * band.width_mhz)
            program.add_rows(f"air.{band.name}", roots, (offers.root, air, links), (ALL, -1, is_root), upper=0)
        return supply

    def _add_homes(self, program: Program, is_root: Ints, supply: Ints) -> None:
        """Each site draws its demand from roots in reach. Where a root may fail, it draws its share from two."""
        task, sites, (root, site, price) = self._task, self._sites, self._homes
        homes = 1 + task.must_survive[sites] * (task.network.survive == "site")
        is_own, new = self._roots[root] == sites[site], self._is_new[root]
        share = program.add_continuous(len(root), upper=1, cost=price / homes[site])
        in_reach = task.in_reach(self._hops[root, site])
        left_out = program.add_continuous(len(sites), upper=1, cost=self.penalty)
        program.add_rows("home", sites, (site, in_reach, share), (ALL, 1, left_out), lower=1)
        exposed = program.add_continuous(len(sites), upper=1, cost=self.penalty / 4)
        second = (site, 1.0 + is_own, share), (ALL, 1, left_out), (ALL, 1, exposed)
        program.add_rows("second", sites, *second, lower=np.where(homes > 1, 2, -np.inf))
        program.add_rows("open", site[new], (ALL, 1, share[new]), (ALL, -1, is_root[root[new]]), upper=0)
        # A ring has two feeders, and each must carry all that is owed.
        load_mbps = np.maximum(task.demand_mbps, 2 * task.owed_mbps)[sites] / homes
        drawn = load_mbps[site] / task.unit_mbps * ~is_own
        program.add_rows("load", self._roots, (root, drawn, share), (ALL, -1, supply), upper=0)

    def _add_borders(self, program: Program, is_root: Ints) -> None:
        """A set without enough new roots pays for the cheapest links across its border, beyond a typical one."""
        row = np.zeros(1, np.int64)
        for index, border in enumerate(self._borders):
            dearer = np.sort(self._task.least_price[border.arcs // 2] - self._task.typical_price).clip(min=0)
            price = np.append(dearer, [self.penalty / 4] * border.least)[: border.least]
            roots = row, border.weights, is_root[np.searchsorted(self._roots, border.roots)]
            links = row, 1, program.add_continuous(border.least, upper=1, cost=price)
            program.add_rows("border", [index], roots, links, lower=border.least)

    def _list_homes(self) -> tuple[Ints, Ints, Floats]:
        """Roots that sites may draw on, those sites, and the price. Beyond a few hops it takes trunk radios."""
        task, network, hops = self._task, self._task.network, self._hops
        demand = task.demand_mbps[self._sites] / task.unit_mbps
        distance_m = cdist(network.xyz_m[self._roots], network.xyz_m[self._sites])
        typical_m = np.median(network.length_m) if network.n_links else 0.0
        price = self._trunk_price * demand * (hops.clip(max=network.n_sites) - self._chain).clip(min=0)
        price += PARAMS.distance_price * self._task.typical_price * distance_m / max(typical_m, 1.0)
        # Those in reach come first. After a failure any root that links lead to will do.
        nearness = np.where(task.in_reach(hops), price, price + price.max() + 1)
        pools = [(~self._is_new, PARAMS.roots_tried), (self._is_new, PARAMS.roots_tried)]
        for radius in sorted({min(radius, network.rules.max_hops) for radius in (1, 2, 4, np.inf)}):
            hubs = cover(np.isfinite(hops) & (hops <= radius), network.fibre_cost[self._roots], ~self._is_new)
            pools.append((hubs, PARAMS.hubs_tried))
        is_tried = np.zeros(hops.shape, bool)
        for pool, count in pools:
            nearest = np.where(np.isfinite(hops[pool]), nearness[pool], np.inf).argsort(axis=0, kind="stable")[:count]
            is_tried[np.flatnonzero(pool)[nearest], np.arange(len(self._sites))] = True
        root, site = np.nonzero(is_tried & np.isfinite(hops))
        return root, site, price[root, site]

    def _trunks(self) -> tuple[float, float]:
        """How many sites a chain of cheap links feeds, and the typical price of taking one more over one more hop."""
        offers = self._offers
        is_cheap = offers.upgrade == 0
        chain = float(np.median(offers.sites[is_cheap])) if is_cheap.any() else 1.0
        is_trunk = ~is_cheap & (offers.sites > chain)
        best = np.full(len(self._roots), self._task.typical_price)
        np.minimum.at(best, offers.root[is_trunk], offers.upgrade[is_trunk] / (offers.sites[is_trunk] - chain))
        return max(chain, 1.0), float(np.median(best))


def likely_relays(task: ServiceTask) -> Bools:
    """The sites that are some site's only step towards the fibre that there is."""
    hops, inner, outer = (
        task.hops_from_nearest(task.network.is_root),
        task.senders[task.arcs],
        task.receivers[task.arcs],
    )
    leads_in = (hops[inner] < hops[outer]) & task.must_connect[outer]
    n_steps = np.bincount(outer[leads_in], minlength=len(hops))
    return np.isin(np.arange(len(hops)), inner[leads_in & (n_steps[outer] == 1)])


def cover(reaches: Bools, price: Floats, is_given: Bools) -> Bools:
    """Greedily, rows of (root, site) that reach every site which the given ones do not, and some row does."""
    is_open, chosen = ~reaches[is_given].any(axis=0), np.zeros(len(reaches), bool)
    gain = reaches[:, is_open].sum(axis=1)
    while gain.any():
        best = np.where(gain > 0, price / gain.clip(min=1), np.inf).argmin()
        chosen[best] = True
        gain -= reaches[:, is_open & reaches[best]].sum(axis=1)
        is_open &= ~reaches[best]
    return chosen


class Offers(NamedTuple):
    """The links that a root can have. Those that are alike count as one entry."""

    root: Ints  # a position among the sites that are or may become roots
    radio: Ints
    band: Ints
    sites: Floats  # how many of typical demand one link feeds
    upgrade: Floats  # beyond the price of a typical link
    air_mhz: Floats
    links: Ints  # how many are alike


def list_offers(task: ServiceTask, crowding_db: float) -> Offers:
    """Links feed whole sites, and run at more than half of their best rate: many slow links would not fit the city."""
    network, modes = task.network, task.modes
    feeders = list_feeders(task, task.may_be_root, crowding_db)
    sites = feeders.mbps / task.unit_mbps
    sites = np.where(sites < 1, sites, np.floor(sites)).clip(max=1 if network.rules.max_hops == 1 else np.inf)
    radio = modes.radio[feeders.mode]
    _, choice = np.unique(np.column_stack([feeders.arc, radio]), axis=0, return_inverse=True)
    best = np.zeros(len(sites))
    np.maximum.at(best, choice, sites)
    # Of the modes that feed equally many, the one that takes the least air.
    order = np.argsort(feeders.air_mhz, kind="stable")
    kept = order[np.unique(np.column_stack([choice, sites])[order], axis=0, return_index=True)[1]]
    kept = kept[sites[kept] > best[choice[kept]] / 2]
    feeders, sites, radio = feeders.take(kept), sites[kept], radio[kept]
    root = np.searchsorted(np.flatnonzero(task.may_be_root), task.senders[feeders.arc])
    upgrade = (task.price[feeders.arc // 2, radio] - task.typical_price).clip(min=0)
    keys = np.column_stack([root, radio, sites, upgrade])
    _, first, alike, count = np.unique(keys, axis=0, return_index=True, return_inverse=True, return_counts=True)
    air_mhz = np.bincount(alike, feeders.air_mhz) / count
    band = modes.band[feeders.mode[first]]
    return Offers(root[first], radio[first], band, sites[first], upgrade[first], air_mhz, count)
