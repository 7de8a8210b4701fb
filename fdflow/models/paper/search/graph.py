"""The search's view of sites and links, and the state that it changes.

Each site has one parent link for downlink and one for uplink. They fix every link's load, and the links built are
their union, so a link that is one site's uplink parent and the next site's downlink parent is bought once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import POSITION
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network
from fdflow.models.paper.reach import DOWN, UP, directions, usable_links


@dataclass(frozen=True)
class RouteParams:
    """The length of a link, for first routes. One that must be bought has a length between 1 and 2."""

    free_length: float = 0.02  # of a built or wired link; above zero, so that fewer hops still break a tie


ROUTES = RouteParams()


class RoutingGraph(NamedTuple):
    """What never changes during a search. `1 - direction` is the other direction."""

    sites: Ints  # those that can have a parent
    is_root: Bools
    demand_mbps: Floats  # (direction, site)
    can_serve: Bools
    parent_end: Ints  # (direction, link): the end nearer the root; for DOWN the sender, for UP the receiver
    choices: Ints  # (direction, site, choice): possible parent links, those of roots first
    n_choices: Ints  # (direction, site)
    n_root_choices: Ints  # (direction, site)
    between: Ints  # (sender, receiver): the usable link, or -1
    wired_mbps: Floats
    pinned: Ints
    item: Ints  # (link,): links with the same number are bought together; -1 where free
    in_pairs: bool  # whether both directions between two sites are one item


class Routing(NamedTuple):
    """One point of the search. Loads and powers follow from it.

    Where bands alternate, each site sends in the half of them that its downlink parent does not. The last two arrays
    hold the exceptions.
    """

    parent_link: Ints  # (direction, site), or -1
    is_served: Bools
    swaps_halves: Bools  # (site,)
    flipped_bands: Ints  # (site,): one bit for each band in which the site departs from its half


def clone(state: Routing) -> Routing:
    return Routing._make(array.copy() for array in state)


def build_graph(network: Network) -> RoutingGraph:
    n_sites, max_hops, usable = network.n_sites, network.rules.max_hops, usable_links(network)
    parent_end = np.array([direction.inner for direction in directions(network)], np.int64)
    demand_mbps = np.array([direction.demand_mbps for direction in directions(network)], float)
    hops = np.array([shortest_paths(network, direction, np.ones(network.n_links))[0] for direction in (UP, DOWN)])
    in_reach = np.isfinite(hops) & (hops <= max_hops)
    choices, n_choices, n_root_choices = _parent_choices(network, usable, parent_end, hops < max_hops)
    between = np.full((n_sites, n_sites), -1)
    between[network.link_from[usable], network.link_to[usable]] = np.flatnonzero(usable)
    in_pairs = network.prices.link_pricing == "pair"
    item = np.arange(network.n_links)
    if in_pairs:
        item = np.maximum(item, network.reverse_link)
    return RoutingGraph(
        sites=np.flatnonzero(n_choices.any(axis=0)).astype(POSITION),
        is_root=np.array(network.is_root),
        demand_mbps=demand_mbps,
        can_serve=(in_reach | (demand_mbps == 0)).all(axis=0) & network.has_demand,
        parent_end=parent_end.astype(POSITION),
        choices=choices,
        n_choices=n_choices,
        n_root_choices=n_root_choices,
        between=between,
        wired_mbps=np.array(network.wired_mbps, dtype=float),
        pinned=np.flatnonzero(network.is_pinned),
        item=np.where(network.is_built, -1, item),
        in_pairs=in_pairs,
    )


def shortest_paths(network: Network, direction: int, length: Floats) -> tuple[Floats, Ints]:
    """Each site's distance from the nearest root, for UP or DOWN, and its parent link on that path, or -1."""
    ends, usable = directions(network)[direction], usable_links(network)
    lengths = csr_array((length[usable], (ends.inner[usable], ends.outer[usable])), shape=(network.n_sites,) * 2)
    distance, before, _ = dijkstra(
        lengths, indices=np.flatnonzero(network.is_root), min_only=True, return_predecessors=True
    )
    sites, parent_link = np.flatnonzero(before >= 0), np.full(network.n_sites, -1)
    senders, receivers = (before[sites], sites) if direction == DOWN else (sites, before[sites])
    parent_link[sites] = network.find_links(senders, receivers)
    return distance, parent_link


def first_state(network: Network, graph: RoutingGraph, start: Allocation | None) -> Routing:
    """Serves every site in reach: along the heaviest flows of `start`, and otherwise along cheap, strong links."""
    n_sites, length = network.n_sites, route_lengths(network)
    parent_link = np.zeros((2, n_sites), np.int64)
    for direction in (UP, DOWN):
        shortest = shortest_paths(network, direction, length)[1]
        parent_link[direction] = np.where(graph.n_choices[direction] > 0, shortest, -1)
        if start is not None:
            flow_mbps = start.uplink_mbps if direction == UP else start.downlink_mbps
            rows = np.argsort(flow_mbps, kind="stable")
            links = start.links[rows[flow_mbps[rows] > 0]]
            heaviest = parent_link[direction].copy()
            heaviest[graph.parent_end[1 - direction, links]] = links
            if _all_lead_to_roots(graph, direction, heaviest):
                parent_link[direction] = heaviest
    return Routing(parent_link, graph.can_serve.copy(), np.zeros(n_sites, bool), np.zeros(n_sites, np.int64))


def route_lengths(network: Network) -> Floats:
    """Lengths under which shortest paths prefer free links, then strong ones. Under a hop limit, fewest hops win."""
    snr = (network.desired_gain / network.noise_w).max(axis=1, initial=0) * network.link_power_w
    weakness = 1 / np.log2(2 + snr)
    is_free = network.is_built | (network.wired_mbps > 0)
    length = np.where(is_free, ROUTES.free_length, 1 + weakness)
    return np.asarray(length + (2 * network.n_sites if np.isfinite(network.rules.max_hops) else 0))


def _all_lead_to_roots(graph: RoutingGraph, direction: int, parent_link: Ints) -> bool:
    """By pointer jumping: each round doubles how far up the tree `ancestor` points."""
    has_parent, ancestor = parent_link >= 0, np.arange(len(parent_link))
    ancestor[has_parent] = graph.parent_end[direction, parent_link[has_parent]]
    for _ in range(len(parent_link).bit_length()):
        ancestor = ancestor[ancestor]
    return bool(graph.is_root[ancestor[has_parent]].all())


def _parent_choices(network: Network, usable: Bools, parent_end: Ints, can_be_parent: Bools) -> tuple[Ints, Ints, Ints]:
    counts, root_counts = np.zeros((2, 2, network.n_sites), np.int64)
    choices = np.full((2, network.n_sites, network.n_sites), -1)
    for direction in (UP, DOWN):
        parents, children = parent_end[direction], parent_end[1 - direction]
        links = np.flatnonzero(usable & can_be_parent[direction, parents] & ~network.is_root[children])
        links = links[np.lexsort((~network.is_root[parents[links]], children[links]))]
        child = children[links]
        choices[direction, child, np.arange(len(links)) - np.searchsorted(child, child)] = links
        counts[direction] = np.bincount(child, minlength=network.n_sites)
        root_counts[direction] = np.bincount(child[network.is_root[parents[links]]], minlength=network.n_sites)
    return np.ascontiguousarray(choices[:, :, : max(1, counts.max())]), counts, root_counts
