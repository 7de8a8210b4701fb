"""The part of a design that one MILP may change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.branches import label_groups
from fdflow.models.equipment.milp.air import FixedLinks
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs


class Traffic(NamedTuple):
    """Uplink, then downlink, along the first axis. Sites and arcs are a window's own."""

    outer: Ints  # (direction, arc): the end that this traffic keeps further from the roots
    inner: Ints
    demand_mbps: Floats  # (direction, site)
    fibre_mbps: Floats  # (direction, site): the most that it could take from the window as a root


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Each row of the design is one of three kinds.

    An *offered* link is chosen afresh. A *held* row keeps its settings, but is in a branch that the window touches, so
    its traffic is routed anew. An *outside* row also keeps its traffic and the capacity that it has reserved.
    """

    design: DishPairs
    design_air: FixedLinks
    members: Ints  # the sites whose fibre and service may change
    offered: Ints
    reroutes: bool = True  # if not, no row is held, and each offered link must carry what it has reserved

    @property
    def network(self) -> EquipmentNetwork:
        return self.design_air.network

    @cached_property
    def fixed(self) -> DishPairs:
        """The rows that are held or outside."""
        return self.design.rows(~np.isin(self.design.links, self.offered))

    @cached_property
    def air(self) -> FixedLinks:
        return self.design_air.changed_to(self.fixed)

    @cached_property
    def links(self) -> Ints:
        """Those that are offered or held, rising."""
        if not self.reroutes:
            return self.offered
        ends = self.network.ends[self.fixed.links]
        branch = label_groups(ends, self.stays_root)
        touched = np.union1d(self.members, self.network.ends[self.offered])
        is_touched = np.isin(branch, branch[touched]) & ~self.stays_root
        return np.union1d(self.offered, self.fixed.links[is_touched[ends].any(axis=1)])

    @cached_property
    def sites(self) -> Ints:
        return np.union1d(self.members, self.network.ends[self.links])

    @cached_property
    def outside(self) -> DishPairs:
        return self.fixed.rows(~np.isin(self.fixed.links, self.links))

    @cached_property
    def part(self) -> EquipmentNetwork:
        """The window's sites and links, numbered from 0. It has no media: the air is the whole network's."""
        return replace(self.network, media=()).cut(self.sites, self.links)

    @cached_property
    def is_member(self) -> Bools:
        return np.isin(self.sites, self.members)

    @cached_property
    def traffic(self) -> Traffic:
        part, outside, rules = self.part, self.outside, self.part.rules
        senders, receivers = part.ends.ravel(), part.ends[:, ::-1].ravel()
        demand_mbps = np.array([part.uplink_mbps, part.downlink_mbps]) * part.has_demand
        ends, n_sites = self.network.ends[outside.links], self.network.n_sites
        room_mbps = [
            rules.root_uplink_mbps - np.bincount(ends[:, ::-1].flat, outside.uplink_mbps.flat, n_sites)[self.sites],
            rules.root_downlink_mbps - np.bincount(ends.flat, outside.downlink_mbps.flat, n_sites)[self.sites],
        ]
        fibre_mbps = np.clip(room_mbps, 0, demand_mbps.sum(axis=1, keepdims=True))
        return Traffic(np.array([senders, receivers]), np.array([receivers, senders]), demand_mbps, fibre_mbps)

    @cached_property
    def ends_traffic(self) -> Bools:
        """The sites that stay roots and have room for all traffic. Another root may have to pass some on."""
        has_room = self.traffic.fibre_mbps >= self.traffic.demand_mbps.sum(axis=1, keepdims=True)
        return np.asarray(self.stays_root[self.sites] & has_room.all(axis=0))

    @cached_property
    def stays_root(self) -> Bools:
        is_member = np.isin(np.arange(self.network.n_sites), self.members)
        return self.network.is_root | (self.design.is_new_root & ~is_member)

    @cached_property
    def priced_relays(self) -> Ints:
        """The window's sites that can relay, but must pay for it. All their traffic is in the window."""
        return np.flatnonzero(self.part.can_relay & (self.part.relay_cost > 0) & ~self.stays_root[self.sites])

    def count_radios(self, rows: DishPairs) -> Ints:
        """At each of the window's sites."""
        ends = self.network.ends[rows.links[rows.has_radio]]
        return np.bincount(ends.ravel(), minlength=self.network.n_sites)[self.sites]
