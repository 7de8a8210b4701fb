"""The search's view of sites and links, and its state: the genes.

Each site has one parent link for downlink and one for uplink. They fix every link's load, and the links built are
their union, so a link that is one site's uplink parent and the next site's downlink parent is bought once.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.model.network import Network
from fdflow.solver.angles import Offsets, site_positions_m

# Rows of the genes. The first two are also the two sides of all arrays with a leading axis of 2.
DOWN, UP = 0, 1  # the parent link, or -1
SERVED = 2
POLARITY = 3  # 1 where a site sends in the same half of the spectrum as its downlink parent, not in the other
TOGGLES = 4  # one bit for each band in which a site departs from its half
N_GENES = 5


class Graph(NamedTuple):
    sites: Ints  # those that can have a parent
    is_root: Bools
    demand_mbps: Floats  # (side, site)
    can_serve: Bools
    parent_end: Ints  # (side, link): the sender on the downlink side, the receiver on the uplink side
    choices: Ints  # (side, site, choice): possible parent links, those of roots first
    n_choices: Ints
    n_root_choices: Ints
    between: Ints  # (sender, receiver): the link, or -1
    wired_mbps: Floats
    pinned: Ints
    purchase: Ints  # (link,): links with the same number are bought together; -1 where free
    in_pairs: bool
    typical_mbps: float
    has_rules: bool
    max_hops: float
    max_neighbours: Floats
    min_angle_deg: float
    position_m: Offsets
    fibre_mbps: Floats  # (side, site)


def build_graph(network: Network) -> Graph:
    n_sites, rules = network.n_sites, network.rules
    ends = np.array([network.link_from, network.link_to], dtype=np.int64).reshape(2, -1)
    demand_mbps = np.array([network.downlink_mbps, network.uplink_mbps], dtype=float) * ~network.is_root
    hops = np.array([shortest_paths(network, side, np.ones(network.n_links))[0] for side in (DOWN, UP)])
    in_reach = np.isfinite(hops) & (hops <= rules.max_hops)
    choices, n_choices, n_root_choices = _parent_choices(network, ends, in_reach & (hops < rules.max_hops))
    between = np.full((n_sites, n_sites), -1)
    between[ends[0], ends[1]] = np.where(is_usable(network), np.arange(network.n_links), -1)
    in_pairs = network.prices.link_pricing == "pair"
    purchase = np.arange(network.n_links)
    if in_pairs:
        purchase = np.maximum(purchase, network.reverse_link)
    fibre_mbps = np.array([np.full(n_sites, rules.root_downlink_mbps), np.full(n_sites, rules.root_uplink_mbps)], float)
    max_neighbours = np.full(n_sites, rules.max_neighbours, dtype=float)
    limits = np.concatenate([[rules.max_hops], max_neighbours, fibre_mbps.ravel()])
    return Graph(
        sites=np.flatnonzero(n_choices.any(axis=0)),
        is_root=np.array(network.is_root),
        demand_mbps=demand_mbps,
        can_serve=(in_reach | (demand_mbps == 0)).all(axis=0) & network.has_demand,
        parent_end=ends,
        choices=choices,
        n_choices=n_choices,
        n_root_choices=n_root_choices,
        between=between,
        wired_mbps=np.array(network.wired_mbps, dtype=float),
        pinned=np.flatnonzero(network.is_pinned),
        purchase=np.where(network.is_built, -1, purchase),
        in_pairs=in_pairs,
        typical_mbps=float(demand_mbps[demand_mbps > 0].mean()) if demand_mbps.any() else 1.0,
        has_rules=bool(np.isfinite(limits).any() or rules.min_angle_deg > 0),
        max_hops=float(rules.max_hops),
        max_neighbours=max_neighbours,
        min_angle_deg=float(rules.min_angle_deg),
        position_m=site_positions_m(network),
        fibre_mbps=fibre_mbps,
    )


def is_usable(network: Network) -> Bools:
    has_radio = (network.link_power_w > 0) & (network.desired_gain > 0).any(axis=1)
    return np.asarray((has_radio & (network.site_power_w[network.link_from] > 0)) | (network.wired_mbps > 0))


def shortest_paths(network: Network, side: int, length: Floats) -> tuple[Floats, Ints]:
    """Each site's distance from the nearest root on one side, and its parent link on that path, or -1."""
    parents, children = (network.link_from, network.link_to) if side == DOWN else (network.link_to, network.link_from)
    usable = is_usable(network)
    lengths = csr_array((length[usable], (parents[usable], children[usable])), shape=(network.n_sites,) * 2)
    distance, before, _ = dijkstra(
        lengths, indices=np.flatnonzero(network.is_root), min_only=True, return_predecessors=True
    )
    sites, parent_link = np.flatnonzero(before >= 0), np.full(network.n_sites, -1)
    ends = (before[sites], sites) if side == DOWN else (sites, before[sites])
    parent_link[sites] = network.find_links(*ends)
    return distance, parent_link


def first_genes(network: Network, graph: Graph, start: Allocation | None) -> Ints:
    """Serves every site in reach: along the heaviest flows of `start`, and otherwise along cheap, strong links."""
    genes = np.zeros((N_GENES, network.n_sites), np.int64)
    genes[SERVED] = graph.can_serve
    length = route_lengths(network)
    for side in (DOWN, UP):
        genes[side] = np.where(graph.n_choices[side] > 0, shortest_paths(network, side, length)[1], -1)
        if start is not None:
            flow_mbps = (start.downlink_mbps, start.uplink_mbps)[side]
            rows = np.argsort(flow_mbps, kind="stable")
            links = start.links[rows[flow_mbps[rows] > 0]]
            parents = genes[side].copy()
            parents[graph.parent_end[1 - side, links]] = links
            if _all_lead_to_roots(graph, side, parents):
                genes[side] = parents
    return genes


def route_lengths(network: Network) -> Floats:
    """Lengths under which shortest paths prefer free links, then strong ones, but take no more hops than they may."""
    snr = (network.desired_gain / network.noise_w).max(axis=1, initial=0) * network.link_power_w
    weakness = 1 / np.log2(2 + snr)
    is_free = network.is_built | (network.wired_mbps > 0)
    length = np.where(is_free, 0.02, 1 + weakness)
    return np.asarray(length + (2 * network.n_sites if np.isfinite(network.rules.max_hops) else 0))


def _all_lead_to_roots(graph: Graph, side: int, parents: Ints) -> bool:
    above = np.arange(len(parents))
    above[parents >= 0] = graph.parent_end[side, parents[parents >= 0]]
    for _ in range(len(parents).bit_length()):
        above = above[above]
    return bool(graph.is_root[above[parents >= 0]].all())


def _parent_choices(network: Network, ends: Ints, can_be_parent: Bools) -> tuple[Ints, Ints, Ints]:
    counts, root_counts = np.zeros((2, 2, network.n_sites), np.int64)
    choices = np.full((2, network.n_sites, network.n_sites), -1)
    for side in (DOWN, UP):
        parents, children = ends[side], ends[1 - side]
        links = np.flatnonzero(is_usable(network) & can_be_parent[side, parents] & ~network.is_root[children])
        links = links[np.lexsort((~network.is_root[parents[links]], children[links]))]
        child = children[links]
        choices[side, child, np.arange(len(links)) - np.searchsorted(child, child)] = links
        counts[side] = np.bincount(child, minlength=network.n_sites)
        root_counts[side] = np.bincount(child[network.is_root[parents[links]]], minlength=network.n_sites)
    return np.ascontiguousarray(choices[:, :, : max(1, counts.max())]), counts, root_counts
