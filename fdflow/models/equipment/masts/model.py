"""A MILP of a tile without interference, in which masts compete with fibre, relays and dearer radios."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.program import ALL, Program, Terms
from fdflow.models.equipment.masts.clearance import N_CORNERS
from fdflow.models.equipment.masts.feeds import Feeds
from fdflow.models.equipment.masts.heights import STEP_M
from fdflow.models.equipment.masts.tiles import Tile
from fdflow.models.equipment.network import NO_RADIO
from fdflow.physics.paths import pair_keys


@dataclass(frozen=True)
class ModelParams:
    rank_ratio: float = 4.0  # by which the weight of one aim of a plan exceeds that of the next
    least_demand: float = 0.01  # of the mean, so that a site without any is connected too
    step_hurdle: float = 0.002  # of the price unit, for each step of mast, so that one that gains nothing loses a tie
    aims_per_width: int = 8  # a sector's edge lies on a grid this fine


PARAMS = ModelParams()


class MastModel:
    """Arrays of columns run over the `feeds` or over `sites`, among which `outer` and `inner` are positions."""

    def __init__(self, tile: Tile, feeds: Feeds) -> None:
        self.tile, self.feeds, self.program = tile, feeds, Program()
        self._bill: list[tuple[Ints, Floats]] = []
        self._of_feeds: list[tuple[Ints, Ints]] = []  # columns that are of no use without a feed, and that feed
        network, self.sites = tile.network, np.union1d(tile.members, feeds.inner)
        self.outer, self.inner = np.searchsorted(self.sites, feeds.ends).T
        self.link = np.unique(pair_keys(feeds.outer, feeds.inner), return_inverse=True)[1]
        self.is_anchor, self._rows = tile.is_anchor[self.sites], np.arange(len(feeds))
        self.needs_protection = network.needs_protection[self.sites] & ~self.is_anchor
        self.hurdle = PARAMS.step_hurdle * network.catalogue.price_unit
        self._add_sites()
        self.bought = self._of_feed(self._integers(len(feeds), price=feeds.price))
        self.carries = self.bought
        if self.needs_protection.any():
            self._add_second_paths()
        self._add_hanging()
        self._add_masts()
        self._add_units(self._add_traffic())
        self._add_hop_limit()
        self._add_budget()

    def columns_only_for(self, is_barred: Bools) -> Ints:
        """Those that no other feeds than these need."""
        columns, feeds = map(np.concatenate, zip(*self._of_feeds, strict=True))
        return np.setdiff1d(columns, columns[~is_barred[feeds]])

    def _integers(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = 1, price: ArrayLike = 0, weight: ArrayLike = 0
    ) -> Ints:
        """`price` is money, which counts against a budget. `weight` only ranks."""
        columns = self.program.add_binaries(np.zeros(count, bool), lower, upper, np.add(price, weight))
        self._bill.append((columns, np.broadcast_to(np.asarray(price, float), count)))
        return columns

    def _of_feed(self, columns: Ints, feeds: Ints | None = None) -> Ints:
        self._of_feeds.append((columns, self._rows if feeds is None else feeds))
        return columns

    def hub(self, sites: Ints, factor: float, rows: Ints | None = ALL) -> Iterator[Terms]:
        """Terms that are 1 where a site may pass traffic on."""
        yield from ((rows, factor, columns[sites]) for columns in (self.relay, self.fibre))

    def _add_sites(self) -> None:
        """relay + fibre ≤ served and protected ≤ served. An anchor counts as having fibre."""
        network, sites, is_anchor = self.tile.network, self.sites, self.is_anchor
        n_sites, fibre_cost = len(sites), np.where(is_anchor, 0.0, network.fibre_cost[sites])
        may_get_fibre = np.isfinite(fibre_cost)
        fibre_cost = np.where(may_get_fibre, fibre_cost, 0.0)
        serving, protecting = self._weights(fibre_cost)
        self.served = self._integers(n_sites, is_anchor, weight=protecting * self.needs_protection - serving)
        self.protected = self._integers(n_sites, upper=self.needs_protection, weight=-protecting)
        self.fibre = self._integers(n_sites, is_anchor, may_get_fibre, fibre_cost)
        self.relay = self._integers(n_sites, 0, network.can_relay[sites] & ~is_anchor, network.relay_cost[sites])
        every = np.arange(n_sites)
        self.program.add_rows("hub", sites, *self.hub(every, 1), (ALL, -1, self.served), upper=0)
        self.program.add_rows("protected", sites, (ALL, 1, self.protected), (ALL, -1, self.served), upper=0)

    def _weights(self, fibre_cost: Floats) -> tuple[Floats, float]:
        """Of serving each site, and of protecting one, in the order in which plans are ranked."""
        tile, network, sites = self.tile, self.tile.network, self.sites
        a_hop = 2 * max(product.price for product in network.catalogue.products) + network.catalogue.price_unit
        a_hop += (network.site_cost + network.relay_cost)[sites].max()
        a_hop += 2 * (tile.price_per_m + self.hurdle / STEP_M) * tile.room_m[sites].max()
        protecting = PARAMS.rank_ratio * a_hop + fibre_cost.max()
        has_value = network.has_value[sites]
        value = np.where(has_value, network.value[sites], 0.0)
        if network.budget and value.any():
            value *= PARAMS.rank_ratio * protecting / value[has_value].mean()
        serving = np.where(has_value, value, PARAMS.rank_ratio * max(protecting, value.max()))
        return serving * (network.has_demand[sites] & ~self.is_anchor), float(protecting)

    def _add_hanging(self) -> None:
        """A served site has fibre or hangs from a hub, two sites have one link at most, and a used roof is paid for."""
        add_rows, network, sites = self.program.add_rows, self.tile.network, self.sites
        add_rows("hangs", sites, (self.outer, 1, self.carries), (ALL, 1, self.fibre), (ALL, -1, self.served), lower=0)
        arcs, arc = np.unique(np.column_stack([self.outer, self.inner]), axis=0, return_inverse=True)
        rows, arc = np.arange(len(arcs)), arc.ravel()
        add_rows("from_hub", rows, (arc, 1, self.bought), *self.hub(arcs[:, 1], -1), upper=0)
        add_rows("one_link", np.unique(self.link), (self.link, 1, self.bought), upper=1)
        is_relay = self.is_anchor & (self.tile.hops[sites] > 0) & ~self.tile.design.is_relay[sites]
        price = network.site_cost[sites] * self.tile.is_member[sites] + network.relay_cost[sites] * is_relay
        is_used = self._integers(len(sites), price=price)
        for side in arcs.T:
            add_rows("roof", rows, (arc, 1, self.bought), (ALL, -1, is_used[side]), upper=np.where(price[side], 0, 1))

    def _add_second_paths(self) -> None:
        """A protected site has two links to hubs. One that it feeds counts too, if that passes traffic back."""
        add_rows, rows = self.program.add_rows, self._rows
        self.carries = self._of_feed(self._integers(len(rows)))
        self.returns = self._of_feed(self.program.add_continuous(len(rows), upper=1))
        for name, columns in ("carries", self.carries), ("returns", self.returns):
            add_rows(name, rows, (ALL, 1, columns), (ALL, -1, self.bought), upper=0)
        add_rows("returns_by_hub", rows, (ALL, 1, self.returns), *self.hub(self.outer, -1), upper=0)
        links = (self.outer, 1, self.bought), (self.inner, 1, self.returns)
        add_rows("two_links", self.sites, *links, (ALL, 2, self.fibre), (ALL, -2, self.protected), lower=0)

    def _add_masts(self) -> None:
        """A blocked feed that is bought takes a mix of its corners, and both its ends rise at least that far."""
        add_rows, blocked, n_sites = self.program.add_rows, np.flatnonzero(self.feeds.needs_mast), len(self.sites)
        room_m, price = self.tile.room_m[self.sites], STEP_M * self.tile.price_per_m
        self.steps = self._integers(n_sites, 0, np.ceil(room_m / STEP_M), price, self.hurdle)
        rows = np.arange(len(blocked)).repeat(N_CORNERS)
        mix = self._of_feed(self.program.add_continuous(len(rows), upper=1), blocked[rows])
        add_rows("mix", blocked, (rows, 1, mix), (ALL, -1, self.bought[blocked]), lower=0, upper=0)
        rise_m = self.feeds.corners_m[blocked].reshape(-1, 2)
        for side, site in enumerate((self.outer[blocked], self.inner[blocked])):
            add_rows("rise", blocked, (rows, rise_m[:, side], mix), (ALL, -STEP_M, self.steps[site]), upper=0)
        # Or the LP would pay a fraction of each of many paths, and so next to no mast.
        n_links = 1 + self.needs_protection.any() + self._needs_two_feeds()
        own = self.outer[blocked][rows], rise_m[:, 0], mix
        add_rows("own_rise", self.sites, own, (ALL, -STEP_M * n_links, self.steps), upper=0)

    @property
    def _demand_mbps(self) -> Floats:
        """(site, 2) uplink and downlink."""
        network = self.tile.network
        demand_mbps = np.column_stack([network.uplink_mbps, network.downlink_mbps])
        return np.asarray(demand_mbps[self.sites] * ~self.is_anchor[:, None])

    def _needs_two_feeds(self) -> Bools:
        best_mbps = np.zeros((len(self.sites), 2))
        np.maximum.at(best_mbps, self.outer, self.feeds.mbps)
        return np.asarray((self._demand_mbps > best_mbps).any(axis=1))

    def _add_traffic(self) -> list[tuple[Ints, Floats]]:
        """Each served site's demand flows to fibre. Gives each direction's flows, and their share of airtime."""
        program, rules, demand_mbps = self.program, self.tile.network.rules, self._demand_mbps
        airtimes: list[tuple[Ints, Floats]] = []
        unit_mbps = demand_mbps.max(axis=1).mean() or 1.0
        heavier = int(demand_mbps.sum(axis=0).argmax())
        is_enough = (demand_mbps[:, heavier] >= demand_mbps[:, 1 - heavier]).all()
        for way in [heavier] if is_enough else [0, 1]:
            own = (demand_mbps[:, way] / unit_mbps).clip(min=PARAMS.least_demand) * ~self.is_anchor
            rate = self.feeds.mbps[:, way] / unit_mbps
            limit_mbps = np.broadcast_to((rules.root_uplink_mbps, rules.root_downlink_mbps)[way], len(self.tile.hops))
            most = np.minimum(limit_mbps[self.sites] / unit_mbps + own, own.sum())
            flow = self._of_feed(program.add_continuous(len(rate), upper=own.sum()))
            into_fibre = program.add_continuous(len(own), upper=most)
            passing = (self.outer, 1, flow), (self.inner, -1, flow), (ALL, 1, into_fibre), (ALL, -own, self.served)
            program.add_rows("flow", self.sites, *passing, lower=0, upper=0)
            program.add_rows("fibre", self.sites, (ALL, 1, into_fibre), (ALL, -most, self.fibre), upper=0)
            program.add_rows(
                "rate", self._rows, (ALL, 1, flow), (ALL, -rate.clip(max=own.sum()), self.carries), upper=0
            )
            airtimes.append((flow, 1 / np.where(rate > 0, rate, np.inf)))
        return airtimes

    def _add_units(self, airtimes: list[tuple[Ints, Floats]]) -> None:
        """A client lies in a sector's beam, sectors have only so much airtime, and a site only so many units."""
        add_rows, network, product = self.program.add_rows, self.tile.network, self.feeds.product
        has_radio, is_client = product != NO_RADIO, network.catalogue.is_sector(product)
        units: list[Terms] = [(self.outer, has_radio, self.bought), (self.inner, has_radio & ~is_client, self.bought)]
        for position in np.unique(product[is_client]).tolist():
            sector = network.catalogue.sectors[position - len(network.catalogue.radios)]
            rows = np.flatnonzero(product == position)
            site, aims = self._add_aims(position, rows, sector.width_deg, sector.price)
            hubs, units = self.inner[rows], [*units, (site, 1, aims)]
            for columns, share in (self.bought, np.full(len(product), 1 / sector.max_links)), *airtimes:
                add_rows("sector_load", self.sites, (hubs, share[rows], columns[rows]), (site, -1, aims), upper=0)
        most_units = np.broadcast_to(network.rules.max_neighbours, network.n_sites)
        add_rows("units", self.sites, *units, upper=most_units[self.sites])

    def _add_aims(self, product: int, rows: Ints, width_deg: float, price: float) -> tuple[Ints, Ints]:
        """Sectors whose beam begins at a client, and those that are built. Gives their sites and their columns."""
        network, grid_deg = self.tile.network, width_deg / PARAMS.aims_per_width
        east_m, north_m, _ = (network.xyz_m[self.feeds.outer[rows]] - network.xyz_m[self.feeds.inner[rows]]).T
        bearing_deg = np.degrees(np.arctan2(east_m, north_m)) % 360
        edges = np.column_stack([self.inner[rows], bearing_deg // grid_deg * grid_deg])
        edges, first_client = np.unique(edges, axis=0, return_inverse=True)
        new = self._integers(len(edges), upper=np.bincount(self.inner[rows])[edges[:, 0].astype(np.int64)], price=price)
        self._of_feed(new[first_client.ravel()], rows)
        built_site = network.ends[network.built.links]
        is_owned = (network.built.product == product) & np.isin(built_site, self.sites)
        owned = np.searchsorted(self.sites, built_site[is_owned]), network.built.azimuth_deg[is_owned] - width_deg / 2
        edges = np.vstack([edges, np.unique(np.column_stack(owned), axis=0)])
        site, aims = edges[:, 0].astype(np.int64), np.append(new, self._integers(len(edges) - len(new)))
        client, aim = np.nonzero(self.inner[rows, None] == site)
        is_inside = (bearing_deg[client] - edges[aim, 1]) % 360 <= width_deg
        covering = client[is_inside], -1, aims[aim[is_inside]]
        self.program.add_rows("in_beam", rows, (ALL, 1, self.bought[rows]), covering, upper=0)
        return site, aims

    def _add_hop_limit(self) -> None:
        """hops[outer] ≥ hops[inner] + 1 on each arc that carries traffic."""
        if (most := self.tile.network.rules.max_hops) < self.tile.network.n_sites:
            fixed = np.where(self.is_anchor, np.nan_to_num(self.tile.hops[self.sites], posinf=0.0), 0.0)
            hops = self.program.add_continuous(len(self.sites), fixed, np.where(self.is_anchor, fixed, most))
            arcs, arc = np.unique(np.column_stack([self.outer, self.inner]), axis=0, return_inverse=True)
            steps = (ALL, 1, hops[arcs[:, 1]]), (ALL, -1, hops[arcs[:, 0]]), (arc.ravel(), most + 1, self.carries)
            self.program.add_rows("hops", np.arange(len(arcs)), *steps, upper=most)

    def _add_budget(self) -> None:
        """A tile has the money of all stages, in proportion to its sites."""
        if budget := self.tile.network.budget:
            terms = [(np.zeros(len(columns), np.int64), price, columns) for columns, price in self._bill]
            self.program.add_rows("budget", ["all"], *terms, upper=sum(budget) * self.tile.is_member.mean())
