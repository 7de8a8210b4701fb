"""What every plan for the served sites must do, stripped to what the bounds need."""

import math
from functools import cache

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.paper.bound.capacity import LinkCapacity
from fdflow.models.paper.network import Network
from fdflow.models.paper.reach import DOWN, UP, Direction, directions, fewest_hops, usable_links

# Taken off each site's demand, so that a plan which uses the verifier's room for rounding still lies above the bound.
FORGIVEN_MBPS = 5e-3
FREE = -1


class Instance:
    """Traffic to be carried, and the things that can be bought for it.

    An *item* is what the link price pays for: one link, or with pair pricing both directions between two sites.
    `item[link]` is FREE where the radio costs nothing more, because it is built or must be bought in any case.
    """

    def __init__(self, network: Network, served: Bools) -> None:
        self.network = network
        self.capacity = LinkCapacity(network)
        self.n_paid = int((~network.is_access).sum())
        self.n_access = network.n_subchannels - self.n_paid
        self.directions = tuple(
            direction._replace(demand_mbps=(direction.demand_mbps * served - FORGIVEN_MBPS).clip(min=0))
            for direction in directions(network)
        )
        self._radio_mbps = cache(self.capacity.with_paid)
        usable = usable_links(network)
        self.carries = tuple(self._may_carry(direction, usable) for direction in self.directions)
        self.links: Ints = np.flatnonzero(self.carries[UP] | self.carries[DOWN])
        self.has_fibre_limit = any(
            np.isfinite(direction.fibre_mbps[network.is_root]).any() for direction in self.directions
        )
        self.item, self.n_pinned_items = self._number_items()
        self.n_items = int(self.item.max(initial=FREE)) + 1

    def radio_mbps(self, n_paid: int) -> Floats:
        """The most traffic on each link's radio: its capacity, or all the traffic that could reach it."""
        traffic_mbps = sum(
            carries * (direction.demand_mbps.sum() - direction.demand_mbps[direction.inner])
            for direction, carries in zip(self.directions, self.carries, strict=True)
        )
        return np.asarray(np.minimum(self._radio_mbps(n_paid), traffic_mbps).clip(min=0))

    def keeps_pins(self, n_paid: int) -> bool:
        return bool((self._radio_mbps(n_paid)[self.network.is_pinned] > 0).all())

    def cost(self, n_paid: int, n_items: float) -> float:
        """Of that many paid subchannels and items, and of the pinned links that are not yet built."""
        if math.isinf(n_items):
            return math.inf
        prices = self.network.prices
        return prices.subchannel * n_paid + prices.link * (n_items + self.n_pinned_items)

    def likely_power_cost(self, n_paid: int) -> float:
        """A guess that only chooses the method: each site sends one root's share of the traffic on a typical link."""
        radio_mbps = self.radio_mbps(n_paid)
        links = np.flatnonzero(radio_mbps > 0)
        if len(links) == 0:
            return 0.0
        typical = links[np.argsort(self.capacity.gain_per_w[links].max(axis=1))[len(links) // 2]]
        share_mbps = max(direction.demand_mbps.sum() for direction in self.directions) / self.network.is_root.sum()
        load_mbps = np.minimum(share_mbps, 0.75 * radio_mbps[typical])
        power_w, _ = self.capacity.least_power_w(typical, load_mbps, n_paid + self.n_access)
        return float(self.network.prices.power_per_w * power_w * self.network.n_sites)

    def _may_carry(self, direction: Direction, usable: Bools) -> Bools:
        """Traffic ends at the first root that it meets, and has to get there within the hop limit."""
        hops = fewest_hops(self.network, direction, usable)[direction.inner]
        in_reach = hops < self.network.rules.max_hops
        return np.asarray(
            usable & in_reach & ~self.network.is_root[direction.outer] & (direction.demand_mbps > 0).any()
        )

    def _number_items(self) -> tuple[Ints, int]:
        network = self.network
        key = np.arange(network.n_links)
        if network.prices.link_pricing == "pair":
            key = np.where(network.reverse_link >= 0, np.minimum(key, network.reverse_link), key)
        pinned = np.unique(key[network.is_pinned & ~network.is_built])
        useful = (self.carries[UP] | self.carries[DOWN]) & (self._radio_mbps(self.n_paid) > 0)
        for_sale = useful & ~network.is_built & ~np.isin(key, pinned)
        item = np.full(network.n_links, FREE)
        item[for_sale] = np.unique(key[for_sale], return_inverse=True)[1]
        return item, len(pinned)
