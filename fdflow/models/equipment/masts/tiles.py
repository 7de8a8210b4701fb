"""The parts of a planned city whose masts are chosen side by side, and what the plan has made of each site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.models.equipment import reach
from fdflow.models.equipment.branches import label_branches, roots_of
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork

MOST_SITES = 320  # beyond that, each of SCIP's solves spends too long on the sites that it leaves as they are


def split_into_tiles(network: EquipmentNetwork, design: Design) -> list[Ints]:
    """Halves the city across its longer side until the parts are small. A branch stays whole."""
    label = label_branches(network, design)
    sums_m = np.column_stack([np.bincount(label, axis) for axis in network.xyz_m[:, :2].T])[label]
    centre_m = sums_m / np.bincount(label)[label, None]
    tiles: list[Ints] = []
    waiting = [np.arange(network.n_sites)]
    while waiting:
        sites = waiting.pop()
        along_m = centre_m[sites, np.ptp(centre_m[sites], axis=0).argmax()]
        is_low = along_m < max(np.median(along_m), np.nextafter(along_m.min(), np.inf))
        if len(sites) <= MOST_SITES or is_low.all():
            tiles.append(sites)
        else:
            waiting += [sites[~is_low], sites[is_low]]
    return tiles


@dataclass(frozen=True, eq=False)
class Tile:
    """Its members are planned anew. Other sites stay as the design has them, and members may hang from those."""

    network: EquipmentNetwork
    design: Design
    members: Ints
    room_m: Floats  # (site,) how much further each antenna may rise
    price_per_m: float

    @cached_property
    def is_member(self) -> Bools:
        return np.isin(np.arange(self.network.n_sites), self.members)

    @cached_property
    def is_left_out(self) -> Bools:
        return ~self.design.served | self.design.exposed

    @cached_property
    def is_stuck(self) -> Bools:
        """Left out for want of capacity or by the rules: it has paths, and money is no reason."""
        network, design = self.network, self.design
        if network.budget or not self.is_left_out.any():
            return np.zeros(network.n_sites, bool)
        is_unserved = ~design.served & ~network.has_value & reach.servable(network)
        return np.asarray(is_unserved | design.exposed & reach.protectable(network))

    @cached_property
    def hops(self) -> Floats:
        """(site,) in the design; infinite where that has neither fibre nor a link."""
        graph = site_graph(self.network.n_sites, *self.network.ends[self.design.links].T)
        roots = np.flatnonzero(roots_of(self.network, self.design))
        return np.asarray(dijkstra(graph, directed=False, indices=roots, unweighted=True, min_only=True))

    @cached_property
    def is_anchor(self) -> Bools:
        """Reaches the core whatever the tile does. New fibre does so if sites of other tiles hang from it."""
        network, ends = self.network, self.network.ends[self.design.links]
        feeds_others = np.isin(np.arange(network.n_sites), ends[~self.is_member[ends].all(axis=1)])
        is_outside = ~self.is_member & np.isfinite(self.hops) & (self.hops < network.rules.max_hops)
        passes_on = network.can_relay | self.design.is_new_root
        return np.asarray(network.is_root | self.design.is_new_root & feeds_others | is_outside & passes_on)

    @cached_property
    def may_hang(self) -> Bools:
        return self.is_member & ~self.is_anchor

    @cached_property
    def may_feed(self) -> Bools:
        return self.is_anchor | self.is_member & reach.possible_relays(self.network)
