"""Sets of sites that need a new root, or links across their border, whatever else a plan does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.bound.task import ServiceTask

_MOST_FAR_SITES = 300  # that get a border of their own; neighbours have much the same one
_MOST_NESTING = 10  # borders around the average site, at one price; the smallest come first


class Border(NamedTuple):
    """Links in use on these arcs, which lead into the set, plus the weights of its new roots, are at least `least`."""

    sites: Ints  # any one of which calls for it
    arcs: Ints
    roots: Ints
    weights: Floats
    least: int
    is_directed: bool = False  # whether a link counts only if it points inwards


def list_borders(task: ServiceTask) -> list[Border]:
    """Around the sets that links up to some price join to no root, or through one site only, and around far sites."""
    found = list(_beyond_reach(task))
    for price in np.unique(task.least_price[task.is_usable]) if task.is_usable.any() else [0.0]:
        links = task.least_price <= price
        for inside in _islands(task, links):
            arcs, roots = _around(task, inside)
            sites = inside[task.must_connect[inside]]
            found.append(Border(sites, arcs, roots, np.ones(len(roots)), 1, is_directed=True))
            if task.must_survive[inside].any():
                found.append(_two_paths(task, inside))
        for anchors in (task.network.is_root, task.may_be_root) if task.must_survive.any() else ():
            for gate, inside in _behind_gates(task, links, anchors):
                found.append(_past_gate(task, gate, inside))
    distinct: dict[object, Border] = {}
    for border in found:
        key = tuple(border.arcs), tuple(border.roots), border.least, border.is_directed
        distinct[key] = border._replace(sites=np.union1d(border.sites, distinct.get(key, border).sites))
    return list(distinct.values())


def _beyond_reach(task: ServiceTask) -> Iterator[Border]:
    """A site that no root reaches within the hop limit needs a new one that does."""
    far = np.flatnonzero(task.must_connect & ~task.in_reach(task.hops_from_nearest(task.network.is_root)))
    step = max(1, -(-len(far) // _MOST_FAR_SITES))
    for site, reaches in zip(far[::step], task.in_reach(task.hops_from(far[::step])), strict=True):
        roots = np.flatnonzero(reaches & task.may_be_root)
        yield Border(np.array([site]), np.zeros(0, np.int64), roots, np.ones(len(roots)), 1)


def _islands(task: ServiceTask, links: Bools) -> Iterator[Ints]:
    labels = task.groups(links)
    for label in np.setdiff1d(labels[task.must_connect], labels[task.network.is_root]):
        yield np.flatnonzero(labels == label)


def _behind_gates(task: ServiceTask, links: Bools, anchors: Bools) -> Iterator[tuple[int, Ints]]:
    """Each set with a protected site, whose paths to the anchors over these links all pass one site: its gate."""
    core = task.network.n_sites
    to_core = np.column_stack([np.flatnonzero(anchors), np.full(anchors.sum(), core)])
    ends = np.vstack([task.network.ends[links], to_core]).astype(np.int32)
    near, far = ends.ravel(), ends[:, ::-1].ravel()
    order, parent = depth_first_order(sparse.csr_array((np.ones(len(near)), (near, far)), (core + 1, core + 1)), core)
    place = np.zeros(core + 1, np.int64)
    place[order] = np.arange(len(order))
    # For each subtree of the search, its size and the earliest place that one of its links leads to.
    size, earliest = np.ones(core + 1, np.int64), place.copy()
    np.minimum.at(earliest, near, place[far])
    for site in order[:0:-1]:
        size[parent[site]] += size[site]
        earliest[parent[site]] = min(earliest[parent[site]], earliest[site])
    tops = order[1:][(parent[order[1:]] != core) & (earliest[order[1:]] >= place[parent[order[1:]]])]
    tops = tops[np.argsort(size[tops], kind="stable")]
    for top in tops[size[tops].cumsum() <= _MOST_NESTING * core]:
        inside = np.sort(order[place[top] : place[top] + size[top]]).astype(np.int64)
        if task.must_survive[inside].any():
            yield int(parent[top]), inside


def _past_gate(task: ServiceTask, gate: int, inside: Ints) -> Border:
    if task.network.survive != "site":
        return _two_paths(task, inside)
    arcs, roots = _around(task, inside)
    return Border(inside[task.must_survive[inside]], arcs[task.senders[arcs] != gate], roots, np.ones(len(roots)), 1)


def _two_paths(task: ServiceTask, inside: Ints) -> Border:
    """Where a root may fail, a protected site needs two of them, unless it is one itself."""
    arcs, roots = _around(task, inside)
    protected = inside[task.must_survive[inside]]
    site = protected[task.may_be_root[protected].argmin()]
    return Border(protected, arcs, roots, np.where((roots == site) | (task.network.survive != "site"), 2.0, 1.0), 2)


def _around(task: ServiceTask, inside: Ints) -> tuple[Ints, Ints]:
    """The arcs that enter a set, and its sites that may get fibre."""
    arcs = task.arcs_into[inside].indices.astype(np.int64)
    return np.sort(arcs[~np.isin(task.senders[arcs], inside)]), inside[task.may_be_root[inside]]
