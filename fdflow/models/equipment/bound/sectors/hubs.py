"""The sites that could feed others, what that costs, and which sites a choice of them reaches."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.network import EquipmentNetwork

NO_HUB = -1


class BuiltSectors(NamedTuple):
    """Each is free at its own aim, whatever links it has."""

    site: Ints
    position: Ints  # among the catalogue's sectors
    azimuth_deg: Floats
    is_pinned: Bools


def list_built_sectors(network: EquipmentNetwork) -> BuiltSectors:
    built, catalogue = network.built, network.catalogue
    ends = np.flatnonzero(catalogue.is_sector(built.product))
    units, first = np.unique(built.unit.flat[ends], return_index=True)
    ends, is_pinned = ends[first], np.isin(units, built.unit[network.is_pinned[built.links]])
    position = built.product.flat[ends] - len(catalogue.radios)
    return BuiltSectors(network.ends[built.links].flat[ends], position, built.azimuth_deg.flat[ends], is_pinned)


class Hubs:
    """A *hub* is a site in one role: as a root, or as a relay. A plan *opens* those that it uses.

    A site that pays for its mast has a third role, in which it has fibre for itself alone and needs no mast.
    A *spoke* is an arc from a hub to a site that has no fibre yet.
    """

    def __init__(self, task: ServiceTask) -> None:
        self.task, network = task, task.network
        self.is_usable = (reach.best_radio_mbps(network) > 0) | network.wired_mbps.any(axis=1)
        sites = np.arange(network.n_sites)
        self.built = list_built_sectors(network)
        has_mast = task.is_pinned | (task.needs_radios & task.must_connect & ~task.is_optional)
        self.mast_price = mast = network.site_cost * (task.needs_radios & ~has_mast)
        fibre = np.where(network.is_root, 0.0, network.fibre_cost)
        # A site with a pinned sector is a hub in every plan.
        self.is_fixed = np.isin(sites, self.built.site[self.built.is_pinned])
        role = np.nan_to_num(np.minimum(fibre, np.where(network.can_relay, network.relay_cost, np.inf)), posinf=0.0)
        role *= self.is_fixed
        self.fixed_cost = float(network.site_cost[has_mast].sum() + role.sum() + task.prepaid.sum())
        roots, relays = sites[task.may_be_root], sites[network.can_relay & ~network.is_root]
        alone = sites[
            task.may_be_root & task.must_connect & task.needs_radios & ~task.is_pinned & (network.site_cost > 0)
        ]
        self.site = np.concatenate([roots, relays, alone])
        self.price = np.concatenate([fibre[roots], network.relay_cost[relays], (fibre - network.site_cost)[alone]])
        self.price += (mast - role)[self.site]
        self.is_relay = np.repeat([False, True, False], [len(roots), len(relays), len(alone)])
        self.relay_at = np.full(network.n_sites, NO_HUB)
        self.relay_at[relays] = np.flatnonzero(self.is_relay)

        arcs = np.flatnonzero(self.is_usable.repeat(2) & ~network.is_root[task.receivers])
        leaving = incidence(task.senders[arcs], arcs, (network.n_sites, len(task.senders)))
        spokes = leaving[self.site[: len(roots) + len(relays)]].tocoo()
        self.spoke_hub, self.spoke_arc = spokes.row.astype(np.int64), spokes.col.astype(np.int64)
        shape = network.n_sites, len(self.site)
        self.neighbours = incidence(task.receivers[self.spoke_arc], self.spoke_hub, shape)  # (site, hub)
        self.own_fibre = incidence(self.site[~self.is_relay], np.flatnonzero(~self.is_relay), shape)  # (site, hub)
        self._parents = sparse.csr_array(self.neighbours[self.site].multiply(self.is_relay[:, None]))  # (hub, hub)
        self._parents.eliminate_zeros()
        self._children = self._parents.T.tocsr()

    def __len__(self) -> int:
        return len(self.site)

    def sector_price(self, position: int) -> Floats:
        """(site,) of its first sector of this kind, with its least power."""
        sector, built = self.task.network.catalogue.sectors[position], self.built
        has_one = np.isin(np.arange(self.task.network.n_sites), built.site[built.position == position])
        return np.asarray(sector.price * ~has_one + self.task.power_price(sector))

    def depth(self, is_open: Bools) -> Floats:
        """Each hub's fewest hops from a root, over open hubs. Both are (hub,), or (hub, case)."""
        return self._spread(np.where(self.is_relay, np.inf, np.zeros(is_open.T.shape)).T, self._parents, is_open)

    def hops_to(self, sites: Ints, is_open: Bools) -> Floats:
        """(hub, one of these sites): the fewest hops over open hubs. No path to a site passes through that site."""
        is_there = self.site[:, None] == sites
        beside = np.where(self.neighbours[sites].toarray().T > 0, 1.0, np.inf)
        hops = self._spread(beside, self._children, is_open & ~is_there)
        return np.where(is_there, np.where(self.is_relay[:, None], np.inf, 0.0), hops)

    def feeders(self, is_open: Bools) -> Floats:
        """(site,) the open hubs that can feed it within the hop limit. Its own fibre counts as two."""
        is_live = is_open & self.task.in_reach(self.depth(is_open) + 1)
        return np.asarray(self.neighbours @ is_live + 2 * (self.own_fibre @ is_open))

    def _spread(self, hops: Floats, steps: sparse.csr_array, is_open: Bools) -> Floats:
        """Breadth first, from the hubs whose hops are finite, which must all be the same. It ends at the hop limit."""
        level = hops.min(initial=np.inf)
        while level < self.task.network.rules.max_hops and (front := (hops == level) & is_open).any():
            level += 1
            hops[(steps @ front.astype(np.float32) > 0) & np.isinf(hops)] = level
        return hops


def incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """1 at each of these places, however often it is listed."""
    matrix = sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), shape)
    matrix.data[:] = 1
    return matrix
