"""Dividing a network: its branches, and the links that a part of it may choose from.

A *branch* is a set of sites that hang together once the roots are taken away, or that share a root's sector. No failure
or route joins two branches, so one can be planned again while the others keep their traffic.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.core.networks import site_graph
from fdflow.core.tiling import members_of, split_evenly
from fdflow.models.equipment.design import Design, Topology
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.reach import possible_relays


@dataclass(frozen=True)
class OfferParams:
    """A search's table of gains grows with the square of the links that it is offered."""

    most_links: int = 3000  # long links matter too: they leave a crowded site in other directions
    root_choices: int = 5  # of a site's shortest links to roots
    trunk_choices: int = 3  # to sites that are fewer hops from a root, for the hop limit and for trunks
    local_choices: int = 6  # of the shortest links of a site that has all it needs, in mending a plan


PARAMS = OfferParams()


def roots_of(network: EquipmentNetwork, design: Topology) -> Bools:
    return network.is_root | design.is_new_root


def label_branches(network: EquipmentNetwork, design: Topology) -> Ints:
    """(site,) shared by the sites of one branch. A root, or a site without links, has a label of its own."""
    ends = network.ends[np.union1d(design.links, np.flatnonzero(network.is_pinned))]
    if isinstance(design, Design):
        ends = np.concatenate([ends, _sharing_a_unit(network, design.rows(design.has_radio))])
    return label_groups(ends, roots_of(network, design))


def _sharing_a_unit(network: EquipmentNetwork, design: Design) -> Ints:
    """(pair, 2) sites, which join the far ends of each unit's links."""
    units, far_ends = design.unit_at.ravel(), network.ends[design.links, ::-1].ravel()
    one_far_end = np.zeros(len(design.units), np.int64)
    one_far_end[units] = far_ends
    return np.column_stack([far_ends, one_far_end[units]])


def groups_of_branches(network: EquipmentNetwork, design: Design, sites: Ints, size: int) -> list[Ints]:
    """The branches that hold these sites, gathered by place into groups of about this many sites."""
    label, sites = label_branches(network, design), sites[~roots_of(network, design)[sites]]
    labels, first = np.unique(label[sites], return_index=True)
    if len(labels) == 0:
        return []
    n_groups = min(len(labels), math.ceil(np.isin(label, labels).sum() / size))
    tiles = split_evenly(network.xyz_m[sites[first], :2], n_groups)
    return [np.flatnonzero(np.isin(label, labels[tile])) for tile in members_of(tiles) if len(tile)]


def label_groups(ends: Ints, is_root: Bools) -> Ints:
    """(site,) shared by the sites that links with these ends join without passing a root."""
    graph = site_graph(len(is_root), *ends[~is_root[ends].any(axis=1)].T)
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def hops_to_roots(ends: Ints, is_root: Bools) -> Floats:
    """(site,) over links with these ends; infinite where they lead to no root."""
    graph, roots = site_graph(len(is_root), *ends.T), np.flatnonzero(is_root)
    return np.asarray(dijkstra(graph, directed=False, indices=roots, unweighted=True, min_only=True))


def rows_at(network: EquipmentNetwork, design: Topology, sites: Ints) -> Bools:
    return np.asarray(np.isin(network.ends[design.links], sites).any(axis=1))


def settled_branches(network: EquipmentNetwork, design: Design, *, only_split: bool) -> Design:
    """The links with traffic in the branches that expose no site; or only in those whose traffic runs on no tree."""
    is_root = roots_of(network, design)
    used = design.rows(np.flatnonzero((design.reserved_mbps + design.load_mbps).any(axis=1)))
    ends = network.ends[used.links]
    label = label_groups(ends, is_root)
    branch = label[np.where(is_root[ends[:, 0]], ends[:, 1], ends[:, 0])]
    is_loaded = used.load_mbps.any(axis=1)
    n_links = np.bincount(branch, is_loaded, len(label))
    n_sites = np.bincount(label, np.isin(np.arange(len(label)), ends[is_loaded]) & ~is_root, len(label))
    is_chosen = ~np.isin(branch, label[design.exposed]) & ~is_root[ends].all(axis=1)
    return used.rows(is_chosen & ((n_links > n_sites)[branch] | (not only_split)))


def without_branches(network: EquipmentNetwork, design: Design, sites: Ints) -> Design:
    """With the branches that hold these sites taken down, and their sites unserved."""
    label, is_root = label_branches(network, design), roots_of(network, design)
    is_lost = np.isin(label, label[sites]) & ~is_root
    kept = design.rows(~rows_at(network, design, np.flatnonzero(is_lost)))
    served = kept.served & ~(is_lost & network.has_demand)
    return replace(kept, served=served, exposed=kept.exposed & ~is_lost, is_relay=kept.is_relay & ~is_lost)


def with_fibre(network: EquipmentNetwork, sites: Ints) -> Design:
    """No links yet, and fibre at these sites."""
    empty, is_new_root = Design.empty(network), np.isin(np.arange(network.n_sites), sites)
    return replace(empty, is_new_root=is_new_root, served=empty.served | is_new_root)


def offer_links(network: EquipmentNetwork, design: Design) -> Ints:
    """All links, if they are few. Else each site's shortest, some towards roots, and all that are owned or in use."""
    ends, is_root = network.ends, roots_of(network, design)
    far_ends, is_owned = ends[:, ::-1], network.is_built | network.is_pinned
    leads_inwards = ~network.is_root[ends] & possible_relays(network)[far_ends]
    if network.n_links <= PARAMS.most_links:
        return np.union1d(design.links, np.flatnonzero(is_owned | leads_inwards.any(axis=1)))
    hops, length_m = hops_to_roots(ends, is_root), network.length_m.repeat(2)
    is_chosen = is_owned | network.wired_mbps.any(axis=1)
    is_chosen[design.links] = True
    for is_of_kind, count in (
        (~is_root[far_ends], max(3, PARAMS.most_links // network.n_sites)),
        (is_root[far_ends], PARAMS.root_choices),
        (np.isfinite(network.fibre_cost[far_ends]) & ~is_root[far_ends], 1),
        (hops[far_ends] < hops[ends], PARAMS.trunk_choices),
    ):
        is_wanted = is_of_kind & leads_inwards
        rank = rank_within((2 * ends + is_wanted).ravel(), length_m).reshape(-1, 2)
        is_chosen |= (is_wanted & (rank < count)).any(axis=1)
    return np.flatnonzero(is_chosen)


def near_trouble(network: EquipmentNetwork, design: Design, links: Ints) -> Ints:
    """Of these links: all that are owned or at a site that the design leaves out, and a few short ones elsewhere."""
    ends, length_m = network.ends[links], network.length_m[links].repeat(2)
    to_root = roots_of(network, design)[ends[:, ::-1]]
    rank = rank_within((2 * ends + to_root).ravel(), length_m).reshape(-1, 2)
    is_chosen = (~design.served | design.exposed)[ends] | (rank < PARAMS.local_choices) & ~network.is_root[ends]
    return links[is_chosen.any(axis=1) | (network.is_built | network.is_pinned | network.wired_mbps.any(axis=1))[links]]
