"""A MILP that every true plan with sectors satisfies at no more than its cost. docs/bounds.md says why, row by row."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL, Program, Terms
from fdflow.models.equipment.bound.sectors.aims import list_aims
from fdflow.models.equipment.bound.sectors.connection import Connection
from fdflow.models.equipment.bound.sectors.cuts import broken_separators
from fdflow.models.equipment.bound.sectors.feeds import NO_SECTOR, Feeds, Load
from fdflow.models.equipment.bound.sectors.hubs import NO_HUB, incidence
from fdflow.models.equipment.branches import label_groups

_AIM, _TOTAL, _HUB, _ROOT, _ROOTS = 1, 2, 3, 4, 5  # priorities in branching


class SectorRelaxation:
    """Hubs that are not `is_alone` share a *pool* with their like: they add up their airtime and their traffic.

    Feeds from one pool to one site that are alike have one *share*, with the best of their amounts. Traffic counts in
    sites of typical demand, and every variable is bounded. With a `penalty`, a site may go without service at that
    price, which makes it an estimate and no relaxation.
    """

    def __init__(
        self, connection: Connection, feeds: Feeds, is_alone: Bools, step_deg: Ints, penalty: float | None = None
    ) -> None:
        self._hubs = hubs = connection.hubs
        self._task, self._network = task, network = hubs.task, hubs.task.network
        self.program = program = Program()
        self._district = label_groups(network.ends[hubs.is_usable], network.is_root)
        self._group = task.groups(hubs.is_usable)
        shared = np.where(hubs.is_relay, 2 * self._district[hubs.site], 2 * self._group[hubs.site] + 1)
        self._pool_of = _labels(np.where(is_alone, np.arange(len(hubs)), len(hubs) + shared))
        self._n_pools = int(self._pool_of.max(initial=-1)) + 1
        self._merge(feeds)

        program.add_continuous(1, 1, 1, hubs.fixed_cost)
        # A budget would rather buy a part of a dear root, and serve that part of many sites.
        self._is_dear = ~hubs.is_relay & (hubs.price > 0) & task.is_optional.any()
        priority = np.where(self._is_dear, _ROOT, _HUB)
        self.is_open = program.add_binaries(np.zeros(len(hubs), bool), cost=hubs.price, priority=priority)
        self.shares = program.add_continuous(len(self.site), upper=self._n_spokes, cost=self.feeds.price)
        self.is_spared = program.add_binaries(
            np.zeros(network.n_sites, bool),
            upper=task.is_optional | (penalty is not None),
            cost=(penalty or 0.0) * ~task.is_optional,
            priority=_AIM * task.is_optional,
        )
        self._is_self_fed = program.add_continuous(network.n_sites, upper=hubs.relay_at != NO_HUB)
        self._leads_on = program.add_continuous(network.n_sites, upper=hubs.relay_at != NO_HUB)
        self._add_hubs()
        if task.is_optional.any():
            self._add_optional_sites()
        else:
            self._add_connection(connection)
        self._add_links()
        self._add_own_units(self._add_sectors(step_deg))
        self._add_parents()
        if network.is_built.any() or network.is_pinned.any():
            self._add_entries()
        self._add_flow()

    def add_broken_separators(self, values: Floats) -> bool:
        """separator: a site that is served, or relays, has an open hub in each. Whether these values broke any."""
        hubs, program, row = self._hubs, self.program, np.zeros(1, np.int64)
        is_served = self._task.must_connect * (1 - values[self.is_spared])
        is_relay = np.append(values[self.is_open], 0.0)[hubs.relay_at]
        broken = list(broken_separators(hubs, values[self.is_open], np.maximum(is_served, is_relay)))
        for site, members in broken:
            opened = row, 1, self.is_open[members]
            if is_served[site] >= is_relay[site]:
                program.add_rows("separator", [site], opened, (row, 1, self.is_spared[site]), lower=1)
            else:
                program.add_rows(
                    "separator.relay", [site], opened, (row, -1, self.is_open[hubs.relay_at[site]]), lower=0
                )
        return bool(broken)

    def _merge(self, feeds: Feeds) -> None:
        hubs = self._hubs
        site, hub = self._task.receivers[hubs.spoke_arc[feeds.spoke]], hubs.spoke_hub[feeds.spoke]
        share = _labels(site, self._pool_of[hub], feeds.pairing, feeds.price, feeds.load, feeds.is_two_way)
        _, first, self._n_spokes = np.unique(share, return_index=True, return_counts=True)
        self.feeds, self.site, self._hub = feeds.take(first), site[first], hub[first]
        np.maximum.at(self.feeds.mbps, share, feeds.mbps)
        np.minimum.at(self.feeds.airtime_back, share, feeds.airtime_back)
        # A full link with the best rate carries what a slower one does in less airtime.
        is_sole = feeds.load == Load.SOLE
        np.minimum.at(self.feeds.airtime_out, share[is_sole], feeds.airtime_out[is_sole])
        np.maximum.at(self.feeds.airtime_out, share[~is_sole], feeds.airtime_out[~is_sole])
        self._pool, self._has_feeds = self._pool_of[self._hub], np.isin(np.arange(len(hubs)), hub)
        self._is_pooled = np.bincount(self._pool_of)[self._pool] > 1
        self._spokes = incidence(share, feeds.spoke, (len(first), len(hubs.spoke_arc)))  # (share, spoke)

    def _sum(self, row: Ints, weights: ArrayLike) -> Terms:
        """The weighted shares, each in its row."""
        weights = np.broadcast_to(weights, row.shape)
        kept = weights != 0
        return row[kept], weights[kept], self.shares[kept]

    def _add_limits(
        self, family: str, kept: Bools, keys: tuple[ArrayLike, ...], offers: sparse.csr_array, columns: Ints
    ) -> None:
        """For each site and key: Σ the kept shares ≤ Σ over their spokes of the columns that `offers` lists."""
        row = _labels(*(np.asarray(key)[kept] for key in (self.site, *keys)))
        n_rows = int(row.max(initial=-1)) + 1
        spokes = (incidence(row, np.flatnonzero(kept), (n_rows, len(kept))) @ self._spokes).sign()
        limit = (spokes @ offers).tocoo()
        terms = (row, 1, self.shares[kept]), (limit.row, -limit.data, columns[limit.col])
        self.program.add_rows(family, np.arange(n_rows), *terms, upper=0)

    def _add_limits_by_pool(self, family: str, kept: Bools, offers: sparse.csr_array, columns: Ints) -> None:
        """In a pool, some feeds to a site can come from only a few of its hubs, so each kind has a row too."""
        feeds = self.feeds
        self._add_limits(family, kept, (self._pool,), offers, columns)
        kinds = self._pool, feeds.pairing, feeds.price, feeds.is_two_way
        self._add_limits(f"{family}.kind", kept & self._is_pooled, kinds, offers, columns)

    def _add_hubs(self) -> None:
        """role: a site is one hub at most."""
        self.program.add_rows("role", np.arange(self._network.n_sites), (self._hubs.site, 1, self.is_open), upper=1)

    def _add_optional_sites(self) -> None:
        """once: a root is served.  mast: a served site pays for its mast, as a hub or as none.  roots: a plan
        that serves anything has a root, and a whole number of those that cost money."""
        hubs, program, sites = self._hubs, self.program, np.arange(self._network.n_sites)
        program.add_rows("once", sites, (hubs.site, ~hubs.is_relay, self.is_open), (ALL, 1, self.is_spared), upper=1)
        pays = self._task.is_optional & (hubs.mast_price > 0)
        is_leaf = program.add_continuous(len(sites), upper=pays, cost=hubs.mast_price)
        fates = (hubs.site, 1, self.is_open), (ALL, 1, is_leaf), (ALL, 1, self.is_spared)
        program.add_rows("mast", sites, *fates, lower=pays)
        row, n_dear = np.zeros(1, np.int64), program.add_binaries(np.zeros(1, bool), upper=len(hubs), priority=_ROOTS)
        program.add_rows("roots", [0], (row, ~hubs.is_relay, self.is_open), lower=1)
        program.add_rows("roots.dear", [0], (row, self._is_dear, self.is_open), (row, -1, n_dear), upper=0)
        program.add_rows("roots.dear", [1], (row, self._is_dear, self.is_open), (row, -1, n_dear), lower=0)

    def _add_connection(self, connection: Connection) -> None:
        """weight: the hubs weigh what `Connection` proved.  connection: its rows."""
        program = self.program
        weighed = np.zeros(1, np.int64), connection.weight, self.is_open
        program.add_rows("weight", [0], weighed, lower=connection.bound)
        matrix, least = connection.rows()
        entries = matrix.tocoo()
        program.add_rows(
            "connection", np.arange(len(least)), (entries.row, entries.data, self.is_open[entries.col]), lower=least
        )

    def _add_links(self) -> None:
        """link: Σ a spoke's shares with radios ≤ its hub is open.  wire: likewise, for its wire."""
        hubs, feeds = self._hubs, self.feeds
        spokes = np.arange(len(hubs.spoke_hub))
        of_hub = incidence(spokes, hubs.spoke_hub, (len(spokes), len(hubs)))
        self._add_limits_by_pool("link", feeds.pairing > 0, of_hub, self.is_open)
        self._add_limits("wire", feeds.pairing == 0, (self._pool,), of_hub, self.is_open)

    def _add_sectors(self, step_deg: Ints) -> list[Terms]:
        """aim, count: a pool pays for its open hubs' aims.  width: a link lies within an aim.  radios: all units fit.

        Returns minus the aims of each site as a relay.
        """
        hubs, feeds, network, program = self._hubs, self.feeds, self._network, self.program
        pools = np.arange(self._n_pools)
        degree = np.bincount(network.ends[hubs.is_usable].ravel(), minlength=network.n_sites)
        most = np.minimum(network.rules.max_neighbours, degree)[hubs.site]
        is_listed = self._has_feeds | np.isin(np.arange(len(hubs)), hubs.relay_at[self.site[feeds.site_sector >= 0]])
        units = [self._sum(self._pool, (feeds.pairing > 0) & (feeds.hub_sector == NO_SECTOR))]
        own_sectors: list[Terms] = []
        for position, sector in enumerate(network.catalogue.sectors):
            aims, price = list_aims(hubs, position, step_deg, is_listed), sector.price + self._task.power_price(sector)
            refund = sector.price * aims.is_built
            has_aim = program.add_binaries(np.zeros(len(aims.hub), bool), cost=-refund, priority=_AIM)
            most_sectors = np.bincount(self._pool_of, most)
            count = program.add_binaries(np.zeros(len(pools), bool), upper=most_sectors, cost=price, priority=_TOTAL)
            program.add_rows("aim", has_aim, (ALL, 1, has_aim), (ALL, -1, self.is_open[aims.hub]), upper=0)
            program.add_rows("count", pools, (self._pool_of[aims.hub], 1, has_aim), (ALL, -1, count), upper=0)
            self._add_limits_by_pool("width", feeds.hub_sector == position, aims.covers, has_aim)
            self._add_limits("width.own", feeds.site_sector == position, (self._pool,), aims.covers_feeder, has_aim)
            self._add_airtime(position, count)
            units.append((ALL, 1, count))
            own_sectors.append((hubs.site[aims.hub], -1.0 * hubs.is_relay[aims.hub], has_aim))
        program.add_rows("radios", pools, *units, (self._pool_of, -most, self.is_open), upper=0)
        return own_sectors

    def _add_own_units(self, own_sectors: list[Terms]) -> None:
        """self_fed: a site that is fed through its own sector is a relay that has one.  onward: a site that leads on
        is a relay with a sector, or with one of its pool's other links."""
        hubs, feeds, program, sites = self._hubs, self.feeds, self.program, np.arange(self._network.n_sites)
        is_relay, has_link = (
            (hubs.site, -1.0 * hubs.is_relay, self.is_open),
            program.add_continuous(len(sites), upper=1),
        )
        for family, variable, limit in (
            ("self_fed.relay", self._is_self_fed, [is_relay]),
            ("self_fed.sector", self._is_self_fed, own_sectors),
            ("self_fed.link", self._is_self_fed, [self._sum(self.site, -1.0 * (feeds.site_sector != NO_SECTOR))]),
            ("onward.relay", self._leads_on, [is_relay]),
            ("onward.unit", self._leads_on, [*own_sectors, (ALL, -1, has_link)]),
        ):
            program.add_rows(family, sites, (ALL, 1, variable), *limit, upper=0)
        others = self._sum(self._pool, -1.0 * (feeds.hub_sector == NO_SECTOR))
        claimed = self._pool_of, 1.0 * hubs.is_relay, has_link[hubs.site]
        program.add_rows("onward.link", np.arange(self._n_pools), claimed, others, upper=0)

    def _add_airtime(self, position: int, count: Ints) -> None:
        """airtime: each way fits the longer phase of a pool's sectors, and both fit their whole time.  max_links."""
        catalogue, feeds = self._network.catalogue, self.feeds
        sector = catalogue.sectors[position]
        shares = catalogue.band_of(sector).phase_shares
        # A sector that feeds its own site hears that link in the phase in which it hears its clients.
        is_full, own_pool = 1.0 * (feeds.load == Load.FULL), self._pool_of[self._hubs.relay_at[self.site]]
        for family, at_hub, at_site, most in (
            ("airtime.out", feeds.airtime_out, 0.0, 1.0),
            ("airtime.back", feeds.airtime_back, is_full, 1.0),
            ("airtime.both", feeds.airtime_out + feeds.airtime_back, is_full, sum(shares) / max(shares)),
            ("max_links", 1.0, 1.0, sector.max_links),
        ):
            sending = self._sum(self._pool, at_hub * (feeds.hub_sector == position))
            fed = self._sum(own_pool, at_site * (feeds.site_sector == position))
            self.program.add_rows(family, np.arange(self._n_pools), sending, fed, (ALL, -most, count), upper=0)

    def _add_needs(self, family: str, row: Ints, needed: Floats, *terms: Terms) -> None:
        """The terms ≥ what the sites of each row need, but for those that get fibre."""
        hubs, least = self._hubs, np.bincount(row, needed)
        spared = (row[hubs.site], needed[hubs.site] * ~hubs.is_relay, self.is_open), (row, needed, self.is_spared)
        self.program.add_rows(family, np.arange(len(least)), *terms, *spared, lower=least)

    def _add_parents(self) -> None:
        """parent: a link enters each served site and each relay.  second: a served site has a sole link, or two,
        or leads on.  both_ways: a protected one has two in each direction, or leads on."""
        task, hubs, feeds, sites = self._task, self._hubs, self.feeds, np.arange(self._network.n_sites)
        needed, protected = 1.0 * task.must_connect, 1.0 * task.must_survive
        is_plain = 1.0 * (feeds.site_sector == NO_SECTOR)
        other_relays = hubs.site, (needed - 1)[hubs.site] * hubs.is_relay, self.is_open
        self._add_needs(
            "parent", sites, needed, self._sum(self.site, is_plain), (ALL, 1, self._is_self_fed), other_relays
        )
        if task.is_optional.any():  # a relay need not be served itself
            entering = self._sum(self.site, is_plain), (ALL, 1, self._is_self_fed)
            self.program.add_rows(
                "parent.relay", sites, *entering, (hubs.site, -1.0 * hubs.is_relay, self.is_open), lower=0
            )
        halves = self._sum(self.site, is_plain * np.where(feeds.load == Load.SOLE, 1.0, 0.5))
        self._add_needs("second", sites, needed, halves, (ALL, 0.5, self._is_self_fed), (ALL, 0.5, self._leads_on))
        quarters = self._sum(self.site, protected[self.site] * is_plain * (1 + feeds.is_two_way) / 4)
        self._add_needs("both_ways", sites, protected, quarters, (ALL, protected, self._leads_on))

    def _add_entries(self) -> None:
        """entry: a district that must be served has a link from a root, or fibre. Free links could feed each other."""
        task, hubs, district = self._task, self._hubs, self._district
        is_needed = np.bincount(district, task.must_connect & ~task.is_optional) > 0
        feeders = self._sum(district[self.site], 1.0 * (~hubs.is_relay[self._hub] & is_needed[district[self.site]]))
        others = (district[hubs.site], ~hubs.is_relay, self.is_open), (district, is_needed[district], self.is_spared)
        self.program.add_rows("entry", np.arange(len(is_needed)), feeders, *others, lower=is_needed)

    def _add_flow(self) -> None:
        """flow: what enters a site, or a district, less what it relays ≥ its demand.  fibre: the roots can take it."""
        task, hubs = self._task, self._hubs
        demand, carried = task.demand_mbps / task.unit_mbps, self.feeds.mbps / task.unit_mbps
        sender, relayed = hubs.site[self._hub], carried * hubs.is_relay[self._hub]
        for row, leaving in (np.arange(len(demand)), relayed * ~self._is_pooled), (self._district, relayed):
            self._add_needs("flow", row, demand, self._sum(row[self.site], carried), self._sum(row[sender], -leaving))
        supply = np.minimum(task.fibre_mbps / task.unit_mbps, demand.sum())[hubs.site] * ~hubs.is_relay
        self._add_needs("fibre", self._group, demand, (self._group[hubs.site], supply, self.is_open))


def _labels(*keys: Ints | Floats | Bools) -> Ints:
    """From 0 up, and equal where all the keys are."""
    order = np.lexsort(keys[::-1])
    is_new = np.zeros(len(order), bool)
    for key in keys:
        is_new[1:] |= key[order[1:]] != key[order[:-1]]
    labels = np.empty(len(order), np.int64)
    labels[order] = is_new.cumsum()
    return labels
