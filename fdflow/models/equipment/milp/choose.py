"""Where in a large design SCIP could earn something, and what it may change there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.models.equipment import reach
from fdflow.models.equipment.branches import label_branches, roots_of
from fdflow.models.equipment.kept import kept_settings
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.radio_table import radio_table


@dataclass(frozen=True)
class ChooseParams:
    site_choices: int = 4  # the shortest links from each site near a focus to the others
    root_choices: int = 2  # and to roots
    channel_links: int = 8  # a channel that more links use is not worth trying to clear


PARAMS = ChooseParams()


class Focus(NamedTuple):
    """What one window is for. Its links are taken off the air, and must come back cheaper or not at all."""

    kind: Literal["left out", "dear", "spectrum", "fibre", "relay", "spare"]
    sites: tuple[int, ...] = ()
    links: tuple[int, ...] = ()


class Freedom(NamedTuple):
    members: Ints
    offered: Ints
    changeable: Ints  # the offered links, and held ones that may be dropped or set anew
    most_price: Floats  # of a radio, for each changeable link
    stake: float  # the price of the focus's links and relays; infinite for a site that is left out


class OpenArea:
    """The members, and the links among them and to roots. No other link gets new settings, and nor does a built one
    that is on the air with a known channel or phase: it keeps even its powers."""

    def __init__(self, network: EquipmentNetwork, design: DishPairs, members: Ints) -> None:
        self.network, self.members = network, members
        self._is_member = np.isin(np.arange(network.n_sites), members)
        self._stays_root = network.is_root | (design.is_new_root & ~self._is_member)
        may_end = self._is_member | self._stays_root
        self.links = np.flatnonzero(self._is_member[network.ends].any(axis=1) & may_end[network.ends].all(axis=1))
        standing = design.links[design.has_radio & kept_settings(network, design.links).is_standing]
        self._in_reach, self.links = self.links, np.setdiff1d(self.links, standing)
        self._ends = network.ends[self.links]

    def focuses(self, design: DishPairs, seed: int) -> Iterator[Focus]:
        """The most promising first."""
        network, rows = self.network, self._bought(design)
        yield from (Focus("left out", (site,)) for site in self._left_out(design).tolist())
        surcharge, price = self._surcharge(rows), network.radio_price[rows.links, rows.radio]
        reserved_mbps, dear = rows.reserved_mbps.max(axis=1), np.flatnonzero(surcharge > 0)
        for link in rows.links[dear[np.argsort(reserved_mbps[dear] / surcharge[dear], kind="stable")]].tolist():
            yield Focus("dear", links=(link,))
        yield from self._thin_channels(design)
        # New fibre repays at most the dear radios, the site's own links, and what it pays as a relay.
        ends = network.ends[rows.links]
        own_price = np.bincount(ends.ravel(), price.repeat(2), network.n_sites)
        may_pay = design.is_new_root | (network.fibre_cost < surcharge.sum() + own_price + self._relay_cost(design))
        yield from (Focus("fibre", (site,)) for site in np.flatnonzero(may_pay & self._is_member).tolist())
        is_relay = self._is_member & ~network.has_demand & ~roots_of(network, design) & (own_price > 0)
        for site in np.flatnonzero(is_relay).tolist():
            yield Focus("relay", (site,), tuple(rows.links[(ends == site).any(axis=1)].tolist()))
        paid = np.flatnonzero(self._relay_cost(design))
        yield from (Focus("relay", (site,)) for site in paid[np.argsort(own_price[paid], kind="stable")].tolist())
        idle = np.flatnonzero((surcharge == 0) & ~rows.load_mbps.any(axis=1))
        tie = np.random.default_rng(seed).random(len(idle))
        for link in rows.links[idle[np.lexsort((tie, reserved_mbps[idle]))]].tolist():
            yield Focus("spare", links=(link,))

    def around(self, design: DishPairs, focus: Focus, n_sites: int, least_gain: float) -> Freedom:
        """The links of so many sites near the focus may change, and the shortest links among them are offered."""
        network, is_root, rows = self.network, roots_of(self.network, design), self._bought(design)
        sites, links = np.array(focus.sites, np.int64), np.array(focus.links, np.int64)
        near = self._nearest(np.union1d(sites, network.ends[links]), ~is_root, n_sites)
        is_near = np.isin(np.arange(network.n_sites), np.union1d(near, sites))
        is_built = np.isin(self.links, design.links)
        is_free = (is_built & is_near[self._ends].any(axis=1)) | np.isin(self.links, links)
        is_free |= self._shortest(is_near, is_near, PARAMS.site_choices)
        is_free |= self._shortest(is_near, is_root, PARAMS.root_choices)
        if focus.kind == "fibre":
            branch = label_branches(network, design)
            is_relieved = np.isin(branch[network.ends[rows.links]], branch[sites]).any(axis=1)
            is_free |= np.isin(self.links, rows.links[is_relieved & (self._surcharge(rows) > 0)])
        changeable, price = self.links[is_free], np.zeros(network.n_links)
        price[rows.links] = network.radio_price[rows.links, rows.radio]
        most_price = np.full(len(changeable), np.inf)
        if len(links):
            # A fraction of a trunk radio would let the LP relaxation buy any capacity for next to nothing.
            most_price = np.maximum(price[changeable], price[links].max() - least_gain * (focus.kind == "dear"))
            most_price[np.searchsorted(changeable, links)] = price[links] - least_gain
        may_gain = np.isfinite(network.fibre_cost[near]) | np.isin(near, self._left_out(design))
        offered = np.union1d(self.links[is_free & ~is_built], links)
        stake = (
            np.inf if focus.kind == "left out" else float(price[links].sum() + self._relay_cost(design)[sites].sum())
        )
        return Freedom(np.union1d(sites, near[may_gain]), offered, changeable, most_price, stake)

    @cached_property
    def _hopeful(self) -> Bools:
        """(2, site): the members that these links could serve, and those that they could protect."""
        sites = np.union1d(self.members, self.network.ends[self._in_reach])
        part = replace(self.network, media=(), is_root=self._stays_root).cut(sites, self._in_reach)
        is_hopeful = np.zeros((2, self.network.n_sites), bool)
        is_hopeful[:, sites] = reach.servable(part), reach.protectable(part)
        return is_hopeful & self._is_member

    def _left_out(self, design: DishPairs) -> Ints:
        """The unserved members, then the exposed ones, without those that no plan could help."""
        is_left_out = np.array([~design.served, design.exposed]) & self._is_member
        return np.nonzero(is_left_out & self._hopeful if is_left_out.any() else is_left_out)[1]

    def _bought(self, design: DishPairs) -> DishPairs:
        """The rows of the area whose radios have a price."""
        rows = design.rows(np.isin(design.links, self.links) & design.has_radio)
        return rows.rows(self.network.radio_price[rows.links, rows.radio] > 0)

    def _relay_cost(self, design: DishPairs) -> Floats:
        """(site,) what each member pays."""
        return np.asarray(self.network.relay_cost * (design.is_relay & self._is_member))

    def _surcharge(self, rows: DishPairs) -> Floats:
        """What each costs above the cheapest radio that its link could have."""
        network, price = self.network, self.network.radio_price[rows.links]
        cheapest = np.where(network.desired_gain[rows.links] > 0, price, np.inf).min(axis=1)
        return np.asarray(network.radio_price[rows.links, rows.radio] - cheapest)

    def _thin_channels(self, design: DishPairs) -> Iterator[Focus]:
        """The few links that overlap one channel of a band with a price, if all of them are in the area."""
        for index, band in enumerate(self.network.catalogue.bands):
            if band.price_per_mhz > 0:
                rows = design.rows(design.has_radio & (radio_table(self.network.catalogue).band[design.radio] == index))
                shares = self.network.catalogue.channels.overlap(np.unique(rows.channel), rows.channel)
                users = [rows.links[share > 0] for share in shares]
                for links in sorted(users, key=len):
                    if len(links) <= PARAMS.channel_links and np.isin(links, self.links).all():
                        yield Focus("spectrum", links=tuple(links.tolist()))

    def _nearest(self, centres: Ints, is_open: Bools, count: int) -> Ints:
        """Open members. Those with a candidate link to a centre come first."""
        centres = centres[is_open[centres]] if is_open[centres].any() else centres
        sites, xyz_m = self.members[is_open[self.members]], self.network.xyz_m
        distance_m = np.linalg.norm(xyz_m[sites, None] - xyz_m[centres], axis=2).min(axis=1)
        is_linked = np.isin(sites, self._ends[np.isin(self._ends, centres).any(axis=1)])
        return sites[np.lexsort((distance_m, ~is_linked))[:count]]

    def _shortest(self, is_from: Bools, is_to: Bools, count: int) -> Bools:
        """Which of the area's links are among the shortest so many from one kind of site to another."""
        link, side = np.nonzero(is_from[self._ends] & is_to[self._ends[:, ::-1]])
        rank = rank_within(self._ends[link, side], self.network.length_m[self.links[link]])
        return np.isin(np.arange(len(self.links)), link[rank < count])
