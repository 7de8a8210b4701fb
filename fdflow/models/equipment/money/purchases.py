"""A design as things to buy, each with its price and with the others that it is useless without.

Any set of them that has all that its members need is a design that holds, since it has less traffic and less
interference than the whole.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.models.equipment.design import NO_UNIT, Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import Rerouted, Survival, capacity_mbps, unit_prices
from fdflow.models.shared.rerouting import route


class Items(NamedTuple):
    """The number of each thing that can be bought."""

    link: Ints  # (row,)
    unit: Ints
    # (site,)
    reach: Ints  # its routes to the roots, or its fibre
    protection: Ints
    roof: Ints
    relay: Ints
    spectrum: Ints  # (piece,) between two edges of channels in use


@dataclass(frozen=True, eq=False)
class Purchases:
    network: EquipmentNetwork
    design: Design

    @cached_property
    def items(self) -> Items:
        counts = [len(self.design.links), len(self.design.units), *[self.network.n_sites] * 4, len(self._pieces[0])]
        return Items(*np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]))

    @cached_property
    def price(self) -> Floats:
        network, design, items = self.network, self.design, self.items
        price = np.zeros(sum(map(len, items)))
        price[items.unit] = unit_prices(network, design) + network.power_per_w * 10 ** (design.units.power_dbm / 10 - 3)
        price[items.reach] = np.where(design.is_new_root, network.fibre_cost, 0.0)
        price[items.roof] = network.site_cost * np.isin(np.arange(network.n_sites), design.units.site)
        price[items.relay], price[items.spectrum] = network.relay_cost * design.is_relay, self._pieces[0]
        return price

    @cached_property
    def needs(self) -> Ints:
        """(pair, 2) an item, and one that it needs."""
        pairs = [*self._equipment_needs(), *self._route_needs(), *self._protection_needs()]
        return np.unique(np.concatenate([np.column_stack(np.broadcast_arrays(*pair)) for pair in pairs]), axis=0)

    def with_needs(self, chosen: Ints) -> Bools:
        """(item,) these, and all that they need."""
        start = len(self.price)
        tails, heads = np.append(self.needs[:, 0], np.full(len(chosen), start)), np.append(self.needs[:, 1], chosen)
        found = breadth_first_order(site_graph(start + 1, tails, heads), start, return_predecessors=False)
        return np.isin(np.arange(start), found)

    def bought(self, is_bought: Bools) -> Design:
        """Of a set of items that has all that it needs."""
        network, design, items = self.network, self.design, self.items
        is_reached, is_new_root = is_bought[items.reach] & design.served, is_bought[items.reach] & design.is_new_root
        senders, receivers = network.ends[design.links].ravel(), network.ends[design.links, ::-1].ravel()
        is_fed, (uplink_mbps, downlink_mbps) = is_reached & ~is_new_root, self._flow_mbps
        return replace(
            design,
            uplink_mbps=route(senders, receivers, uplink_mbps, network.uplink_mbps * is_fed).reshape(-1, 2),
            downlink_mbps=route(receivers, senders, downlink_mbps, network.downlink_mbps * is_fed).reshape(-1, 2),
            is_new_root=is_new_root,
            served=is_reached | ~network.has_demand,
            exposed=is_fed & network.needs_protection & (design.exposed | ~is_bought[items.protection]),
            is_relay=design.is_relay & is_bought[items.relay],
        ).rows(is_bought[items.link])

    @cached_property
    def is_protected(self) -> Bools:
        """(site,) in the whole design, by its links."""
        design = self.design
        return self.network.needs_protection & design.served & ~design.exposed & ~design.is_new_root

    @cached_property
    def _pieces(self) -> tuple[Floats, Bools]:
        """The price of each piece of spectrum, and (unit, piece) whether the unit's channel covers it."""
        channels, used = self.network.catalogue.channels, self.design.units.channel
        low_mhz, high_mhz = channels.low_mhz[used, None], channels.high_mhz[used, None]
        prices, covers = [np.zeros(0)], [np.zeros((len(used), 0), bool)]
        for index, band in enumerate(self.network.catalogue.bands):
            if band.price_per_mhz:
                is_own = channels.band[used, None] == index
                edges_mhz = np.union1d(low_mhz[is_own], high_mhz[is_own])
                covers.append(is_own & (low_mhz <= edges_mhz[:-1]) & (edges_mhz[1:] <= high_mhz))
                prices.append(band.price_per_mhz * np.diff(edges_mhz) * covers[-1].any(axis=0))
        return np.concatenate(prices), np.hstack(covers)

    @cached_property
    def _flow_mbps(self) -> Floats:
        """(uplink or downlink, arc), without what is only rounding."""
        flow_mbps = np.array([self.design.uplink_mbps.ravel(), self.design.downlink_mbps.ravel()])
        return np.where(flow_mbps > TRAFFIC_SLACK_MBPS**2, flow_mbps, 0.0)

    @cached_property
    def _outer_and_inner(self) -> Ints:
        """(outer or inner, uplink or downlink, arc) the sites at its ends, of which the inner is nearer to a root."""
        ends = self.network.ends[self.design.links]
        return np.array([[ends.ravel(), ends[:, ::-1].ravel()], [ends[:, ::-1].ravel(), ends.ravel()]])

    def _equipment_needs(self) -> Iterator[tuple[Ints, Ints]]:
        items, design, units = self.items, self.design, self.design.units
        rows, sides = np.nonzero(design.unit_at != NO_UNIT)
        yield items.link[rows], items.unit[design.unit_at[rows, sides]]
        yield items.unit, items.roof[units.site]
        users, pieces = np.nonzero(self._pieces[1])
        yield items.unit[users], items.spectrum[pieces]
        is_sector = self.network.catalogue.is_sector(units.product)
        yield items.unit[is_sector], items.relay[units.site[is_sector]]
        has_fibre = is_sector & design.is_new_root[units.site]  # and so pays no relay_cost
        yield items.unit[has_fibre], items.reach[units.site[has_fibre]]

    def _route_needs(self) -> Iterator[tuple[Ints, Ints]]:
        directions, arcs = np.nonzero(self._flow_mbps)
        outer, inner = self._outer_and_inner[:, directions, arcs]
        yield from self._hop_needs(self.items.reach[outer], arcs, inner)

    def _hop_needs(self, users: Ints, arcs: Ints, inner: Ints) -> Iterator[tuple[Ints, Ints]]:
        for needed in (self.items.link[arcs // 2], self.items.reach[inner], self.items.relay[inner]):
            yield users, needed

    def _protection_needs(self) -> Iterator[tuple[Ints, Ints]]:
        """A site needs each hop that its traffic takes only after some failure."""
        yield self.items.protection, self.items.reach
        if self.is_protected.any():
            sites, arcs, inner = np.array(list(set(self._detours())), np.int64).reshape(-1, 3).T
            yield from self._hop_needs(self.items.protection[sites], arcs, inner)

    def _detours(self) -> Iterator[tuple[int, int, int]]:
        """A site, such an arc, and its inner end. Only the links around each failure are looked at."""
        survival = Survival(self.network, self.design, capacity_mbps(self.network, self.design))
        if (intact_mbps := survival.reroute(None)) is None:
            return  # a design that does not hold is only being ranked
        is_used, (outer, inner) = intact_mbps.reshape(2, -1) > TRAFFIC_SLACK_MBPS**2, self._outer_and_inner.tolist()
        ways_out: dict[tuple[int, int], list[int]] = defaultdict(list)  # by direction and inner end
        for direction, arc in np.ndindex(is_used.shape):
            ways_out[direction, inner[direction][arc]].append(arc)
        intact = Rerouted(np.arange(len(self.design.links)), intact_mbps)
        for found in chain([intact], filter(None, map(survival.around, survival.failures()))):
            arcs = (2 * found.rows[:, None] + np.arange(2)).ravel()
            was_used, is_used[:, arcs] = is_used[:, arcs], found.flow_mbps.reshape(2, -1) > TRAFFIC_SLACK_MBPS**2
            directions, at = np.nonzero(is_used[:, arcs] & (self._flow_mbps[:, arcs] == 0))
            for direction, detour in zip(directions.tolist(), arcs[at].tolist(), strict=True):
                behind = [outer[direction][detour]]
                for site in behind:
                    further = {outer[direction][arc] for arc in ways_out[direction, site] if is_used[direction, arc]}
                    behind += further.difference(behind)
                    yield site, detour, inner[direction][detour]
            is_used[:, arcs] = was_used
