"""Which sites lose their path to or from a root when one link or one site fails.

A site is cut off exactly when the failed part dominates it: every path from a root passes through that part. In a
depth-first order of the dominator tree, all that one part dominates is one slice, so no set of sites is ever built.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from fdflow.core.arrays import Bools, Ints
from fdflow.physics.paths import pair_keys

_CORE = -1  # the fibre network behind all roots


class Topology(NamedTuple):
    is_root: Bools
    usable: Ints  # (step, 2): each sender with a receiver that a path may go on to
    failing: Ints  # (row of the plan, 2): the sender and the receiver of each link that may fail
    fails_in_pairs: bool  # a link takes the opposite direction with it
    dead_ends: Sequence[int] = ()  # sites that pass on no traffic but their own


@dataclass(frozen=True, eq=False)
class Dependence:
    """For one direction of traffic, the slice of `sites` that each failure cuts off."""

    sites: Ints  # the served sites with demand in this direction
    link_slices: Ints  # (row of the allocation, 2): start and stop
    site_slices: Ints  # (site, 2); a site is not in its own slice

    def cut_off(self, kind: Literal["link", "site"], position: int) -> Ints:
        return self.sites[slice(*(self.link_slices if kind == "link" else self.site_slices)[position])]


@dataclass(frozen=True, eq=False)
class FailureImpact:
    """A site counts once, whether it loses its uplink, its downlink or both."""

    uplink: Dependence
    downlink: Dependence
    by_link: Ints  # (row of the allocation,)
    by_site: Ints  # (site,) other sites only

    def cut_off_by_link(self, row: int) -> Ints:
        return np.union1d(self.uplink.cut_off("link", row), self.downlink.cut_off("link", row))


def impact_on(topology: Topology, needs_uplink: Bools, needs_downlink: Bools) -> FailureImpact:
    mirrored = topology._replace(usable=topology.usable[:, ::-1], failing=topology.failing[:, ::-1])
    uplink, downlink = _dependence(mirrored, needs_uplink), _dependence(topology, needs_downlink)
    downlink_rank = np.full(len(topology.is_root), -1)
    downlink_rank[downlink.sites] = np.arange(len(downlink.sites))
    ranks = downlink_rank[uplink.sites]
    return FailureImpact(
        uplink=uplink,
        downlink=downlink,
        by_link=_union_sizes(ranks, uplink.link_slices, downlink.link_slices),
        by_site=_union_sizes(ranks, uplink.site_slices, downlink.site_slices),
    )


def cut_off_together(topology: Topology, rows: Ints, needs_uplink: Bools, needs_downlink: Bools) -> tuple[Ints, Ints]:
    """The sites that lose their uplink, and their downlink, when these links all fail both ways at once."""
    steps = topology.usable[~np.isin(pair_keys(*topology.usable.T), pair_keys(*topology.failing[rows].T))]
    return _out_of_reach(topology, steps[:, ::-1], needs_uplink), _out_of_reach(topology, steps, needs_downlink)


def _out_of_reach(topology: Topology, steps: Ints, needs_path: Bools) -> Ints:
    core, roots = len(topology.is_root), np.flatnonzero(topology.is_root)
    inner, outer = steps[~np.isin(steps[:, 0], topology.dead_ends)].T
    inner, outer = np.append(inner, np.full_like(roots, core)), np.append(outer, roots)
    graph = csr_array((np.ones(len(inner)), (inner, outer)), shape=(core + 1, core + 1))
    return np.setdiff1d(np.flatnonzero(needs_path), breadth_first_order(graph, core, return_predecessors=False))


def _dependence(topology: Topology, needs_path: Bools) -> Dependence:
    """Each step is a link read from its end nearer the roots to its outer end."""
    is_root, steps, failing_steps, fails_in_pairs, dead_ends = topology
    steps = steps[~np.isin(steps[:, 0], dead_ends)]
    graph = nx.DiGraph(steps.tolist())
    graph.add_node(_CORE)
    graph.add_edges_from((_CORE, root) for root in np.flatnonzero(is_root).tolist())
    order, subtrees = _dominator_order(graph, len(is_root))
    rank = np.concatenate([[0], np.cumsum(needs_path[order])])
    only_way_in = _only_ways_in(steps, subtrees, is_root)

    inner, outer = failing_steps.T
    behind = np.where(only_way_in[outer] == inner, outer, -1)
    if fails_in_pairs:
        # At most one direction of a pair is an only way in, and a path that needs neither alone avoids both.
        behind = np.where(only_way_in[inner] == outer, inner, behind)
    below = np.column_stack([np.minimum(subtrees[:, 0] + 1, subtrees[:, 1]), subtrees[:, 1]])
    return Dependence(
        sites=order[needs_path[order]],
        link_slices=np.where(behind[:, None] >= 0, rank[subtrees[behind]], 0),
        site_slices=rank[below],
    )


def _dominator_order(graph: nx.DiGraph, n_sites: int) -> tuple[Ints, Ints]:
    """The reachable sites in depth-first order, and each site's subtree as a slice of it: empty if out of reach."""
    children: dict[int, list[int]] = defaultdict(list)
    for site, dominator in nx.immediate_dominators(graph, _CORE).items():
        if site != _CORE:
            children[dominator].append(site)
    order: list[int] = []
    subtrees = np.zeros((n_sites, 2), np.int64)
    pending = [(site, False) for site in children[_CORE]]
    while pending:
        site, leaving = pending.pop()
        subtrees[site, int(leaving)] = len(order)
        if not leaving:
            order.append(site)
            pending += [(site, True), *((child, False) for child in children[site])]
    return np.array(order, np.int64), subtrees


def _only_ways_in(steps: Ints, subtrees: Ints, is_root: Bools) -> Ints:
    """For each site, the neighbour whose link every path to it takes, or -1."""
    inner, outer = steps.T
    start, stop = subtrees.T
    comes_back = (start[outer] <= start[inner]) & (start[inner] < stop[outer])
    enters = (start[inner] < stop[inner]) & ~comes_back & ~is_root[outer]
    way_in = np.full(len(is_root), -1)
    way_in[outer[enters]] = inner[enters]
    return np.where(np.bincount(outer[enters], minlength=len(is_root)) == 1, way_in, -1)


def _union_sizes(downlink_ranks: Ints, uplink_slices: Ints, downlink_slices: Ints) -> Ints:
    """`downlink_ranks` says where each site of the uplink order stands in the downlink order."""
    uplink_sizes, downlink_sizes = np.diff(uplink_slices)[:, 0], np.diff(downlink_slices)[:, 0]
    sizes = uplink_sizes + downlink_sizes
    for part in np.flatnonzero((uplink_sizes > 0) & (downlink_sizes > 0)):
        ranks = downlink_ranks[slice(*uplink_slices[part])]
        sizes[part] -= np.count_nonzero((downlink_slices[part, 0] <= ranks) & (ranks < downlink_slices[part, 1]))
    return np.asarray(sizes)
