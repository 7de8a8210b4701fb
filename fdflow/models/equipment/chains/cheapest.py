"""The cheapest chain of new links to a site: a shortest path within the hop limit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.models.equipment.branches import hops_to_roots
from fdflow.models.equipment.chains.hops import list_hops
from fdflow.models.equipment.chains.settings import settings_price
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork


class Chain(NamedTuple):
    price: float
    sites: list[int]  # from its start outwards


class _Step(NamedTuple):
    """The last link of a chain."""

    kind: int  # a position among the hops
    arc: int
    before: "_Step | None"


class Chains:
    """Chains start at the design's roots, or at new fibre. With `joins` they may also start at any site that it
    connects, and use the airtime that its sectors have left, whether or not the links further in have room."""

    def __init__(self, network: EquipmentNetwork, design: Design, joins: bool = False) -> None:
        self._network, self._hops = network, list(list_hops(network, design, joins))
        self._inner, self._outer = network.ends.ravel(), network.ends[:, ::-1].ravel()
        has_fibre, n_units = (
            network.is_root | design.is_new_root,
            np.bincount(design.units.site, minlength=network.n_sites),
        )
        self._mast_price = network.site_cost * (n_units == 0)
        self._relay_price = np.where(network.can_relay, network.relay_cost * ~design.is_relay, np.inf)
        self.fibre_price = np.where(has_fibre, 0.0, network.fibre_cost)
        depth = hops_to_roots(network.ends[design.links], has_fibre)
        is_joined = joins & np.isfinite(depth) & ~has_fibre & network.can_relay
        self._start_price = np.where(is_joined, self._relay_price, self.fibre_price)
        self._start_depth = np.where(is_joined, depth, 0)
        self._free_units = network.rules.max_neighbours - n_units
        self._has_radio = np.array([[hop.inner != NO_RADIO] for hop in self._hops])
        self._ends_in_sector = network.catalogue.is_sector(np.array([[hop.outer] for hop in self._hops]))
        takes_unit = self._has_radio & [[hop.azimuth_deg is None] for hop in self._hops]
        fits = (self._free_units[self._inner] >= takes_unit) & (self._free_units[self._outer] >= self._has_radio)
        is_open = ~np.isin(np.arange(len(self._inner)), design.arcs) & ~has_fibre[self._outer]
        self._price = np.where(fits & is_open, [hop.price for hop in self._hops], np.inf)  # (kind, arc)
        self._mbps = np.array([(hop.downlink_mbps, hop.uplink_mbps) for hop in self._hops]).swapaxes(0, 1)
        ends, rules = network.ends[design.links], network.rules
        self._fibre_mbps = np.array(  # (direction, site): what is left of each root's
            [
                most - has_fibre * np.bincount(inner.ravel(), mbps.ravel(), network.n_sites)
                for most, inner, mbps in (
                    (rules.root_downlink_mbps, ends, design.downlink_mbps),
                    (rules.root_uplink_mbps, ends[:, ::-1], design.uplink_mbps),
                )
            ]
        )

    def estimates(self, sites: Ints, share: Floats | float = 1.0) -> Floats:
        """For each, the least price of its own fibre, or of a chain for this share of its demand, without settings."""
        rates = np.unique(np.concatenate([self._mbps.ravel(), self._fibre_mbps.ravel(), [0.0, np.inf]]))
        # All demands between two rates have the same chains.
        needs, kind = np.unique(rates[rates.searchsorted(self._needed_mbps(share)[sites])], axis=0, return_inverse=True)
        prices = self.fibre_price[sites].copy()
        for index, needed_mbps in enumerate(needs):
            own = kind == index
            prices[own] = np.minimum(
                prices[own], self._spread(self._prices_for(needed_mbps), needed_mbps)[0][sites[own]]
            )
        return prices

    def tries(
        self, site: int, share: float = 1.0, below: float = math.inf, avoids: Bools | bool = False
    ) -> Iterator[Chain]:
        """Chains past the sites to avoid, each priced with the channels and powers that its links would need alone.

        That price is infinite where no setting will do. The last is the cheapest, if any chain is below this price.
        """
        needed_mbps = self._needed_mbps(share)[site]
        price, settled = self._prices_for(needed_mbps), set[tuple[int, int]]()
        price[:, np.broadcast_to(avoids, self._network.n_sites)[self._inner]] = np.inf
        while True:
            prices, steps = self._spread(price, needed_mbps, below)
            if not prices[site] < below:
                return
            links: list[tuple[int, int]] = []
            step = steps.get(site)
            while step is not None:
                links.insert(0, (step.kind, step.arc))
                step = step.before
            added = {
                (kind, arc): settings_price(self._network, self._hops[kind], arc, *needed_mbps)
                for kind, arc in links
                if (kind, arc) not in settled
            }
            yield Chain(float(prices[site]) + sum(added.values()), [*(int(self._inner[arc]) for _, arc in links), site])
            if not added:
                return
            for link, amount in added.items():
                price[link] += amount
            settled.update(added)

    def _needed_mbps(self, share: Floats | float) -> Floats:
        """(site, direction)"""
        return np.column_stack([self._network.downlink_mbps * share, self._network.uplink_mbps * share])

    def _prices_for(self, needed_mbps: Floats) -> Floats:
        return np.where((self._mbps >= needed_mbps[:, None, None]).all(axis=0), self._price, np.inf)

    def _spread(self, price: Floats, needed_mbps: Floats, below: float = math.inf) -> tuple[Floats, dict[int, _Step]]:
        """Bellman and Ford's method: the least price of a chain that ends at each site, and its last link."""
        network, has_room = self._network, (self._fibre_mbps >= needed_mbps[:, None]).all(axis=0)
        to_end, to_pass, front = np.full((3, network.n_sites), np.inf)
        ending, passing, depth = dict[int, _Step](), dict[int, _Step](), 0
        while depth < network.rules.max_hops and (np.isfinite(front).any() or depth <= self._start_depth.max()):
            is_start = has_room & (self._start_depth == depth) & (self._start_price < np.minimum(front, to_pass))
            front = np.where(is_start, self._start_price, front)
            to_pass = np.minimum(to_pass, front)
            arcs = np.flatnonzero(front[self._inner] < below)
            inner, outer = self._inner[arcs], self._outer[arcs]
            masts = (self._mast_price * is_start)[inner] + self._mast_price[outer]
            reached = front[inner] + price[:, arcs] + self._has_radio * masts
            as_leaf = reached + np.where(self._ends_in_sector, self._relay_price[outer], 0.0)
            as_relay = np.where(
                self._free_units[outer] >= 2 * self._has_radio, reached + self._relay_price[outer], np.inf
            )
            before = {site: step for site, step in passing.items() if not is_start[site]}
            self._keep_cheaper(to_end, ending, arcs, as_leaf, before)
            front = self._keep_cheaper(to_pass, passing, arcs, as_relay, before)
            depth += 1
        return to_end, ending

    def _keep_cheaper(
        self, least: Floats, steps: dict[int, _Step], arcs: Ints, price: Floats, before: dict[int, _Step]
    ) -> Floats:
        """Updates both where a (kind, arc) is cheaper. Returns the new prices, which are infinite elsewhere."""
        kind, price, outer = price.argmin(axis=0), price.min(axis=0), self._outer[arcs]
        cheaper = np.flatnonzero(price < least[outer])
        cheaper = cheaper[rank_within(outer[cheaper], price[cheaper]) == 0]
        for index in cheaper.tolist():
            arc = int(arcs[index])
            steps[int(outer[index])] = _Step(int(kind[index]), arc, before.get(int(self._inner[arc])))
        changed = np.full(len(least), np.inf)
        least[outer[cheaper]] = changed[outer[cheaper]] = price[cheaper]
        return changed
