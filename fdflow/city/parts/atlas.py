"""Dividing a city's sites into clusters and windows, and choosing the links that each one may use.

Both are made of branches: sets of sites that hang together once the roots are taken away. A branch of a plan can be
replaced without touching another's traffic, and a branch of the shortest paths can reach a root by itself.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.model.network import Network
from fdflow.solver.reach import DOWN, UP, site_graph
from fdflow.solver.search.graph import route_lengths, shortest_paths


@dataclass(frozen=True)
class GroupingParams:
    """A group is a cluster or a window. A factor multiplies the size that a group is meant to have."""

    most_sites: int = 400  # in one group, whose tensors grow with the square of its links
    site_choices: int = 12  # of its strongest links in, and as many out, that a site is offered
    root_choices: int = 3  # likewise, of its links with roots
    most_chosen_links: int = 1600  # the sites of a larger group are offered fewer
    whole_factor: float = 1.5  # a city, or all that one root feeds, stays in one cluster up to this size
    absorbing_factor: int = 3  # a cluster takes in the sites of small ones up to this size
    tie_offset: float = 3.0  # a site's k-th strongest link ties its ends by 1 / (offset + k)
    root_tie: float = 0.1  # the weight of sharing a root, beside that of a link
    tie_noise: float = 0.6  # the spread of the logarithm of a random factor on ties, so that waves cut differently


PARAMS = GroupingParams()


class Atlas:
    """A city's candidate links as a graph: shortest paths to the roots, and how closely sites are tied together."""

    def __init__(self, city: Network) -> None:
        self.city = city
        length = route_lengths(city)
        paths = [shortest_paths(city, side, length) for side in (UP, DOWN)]
        self._distance = np.minimum(paths[DOWN][0], paths[UP][0])
        self._parent_link = np.array([parents for _, parents in paths])
        self._strength = city.desired_gain.max(axis=1, initial=0) * city.link_power_w
        self._must_offer = city.is_built | city.is_pinned | (city.wired_mbps > 0)
        self._must_offer[self._parent_link[self._parent_link >= 0]] = True

    def branches(self, links: Ints, through_roots: bool = False) -> Ints:
        """A label for each site, shared by those that these links or pinned ones join."""
        city = self.city
        links = np.union1d(links, np.flatnonzero(city.is_pinned))
        if not through_roots:
            links = links[~city.is_root[city.link_from[links]] & ~city.is_root[city.link_to[links]]]
        graph = site_graph(city.n_sites, city.link_from[links], city.link_to[links])
        return np.asarray(connected_components(graph, directed=False)[1])

    def clusters(self, size: int) -> Ints:
        """Each site's cluster, or -1 for roots and for sites that no path reaches. Clusters hold about `size` sites."""
        city, forest = self.city, self._parent_link[self._parent_link >= 0]
        is_member = np.isfinite(self._distance) & ~city.is_root
        if is_member.sum() <= PARAMS.whole_factor * size:
            return np.where(is_member, 0, -1)
        catchment = self.branches(forest, through_roots=True)
        is_small = np.bincount(catchment)[catchment] <= PARAMS.whole_factor * size
        units = _Units(self, np.where(is_small, catchment, city.n_sites + self.branches(forest)), is_member)
        sweep = np.argsort(city.x_m, kind="stable") if city.x_m is not None else np.arange(city.n_sites)
        for site in sweep[is_member[sweep]]:
            units.grow([site], size, None)
        units.absorb_small(size // 2)
        return self._trim(units.group_of_site())

    def cluster_parts(self, site_cluster: Ints, index: int) -> tuple[Ints, Ints]:
        """A cluster's sites, roots included, and its candidate links."""
        members = np.flatnonzero(site_cluster == index)
        links = self.links_for(members, members[:0])
        if index == 0:
            links = np.union1d(links, pinned_between_roots(self.city))
        return with_roots(self.city, members, links), links

    def windows(self, links: Ints, seeds: Ints, sizes: Iterable[int], random: np.random.Generator | None) -> Ints:
        """Each site's window, or -1. Each grows from the next free seed, along the plan that uses `links`."""
        is_member = np.isfinite(self._distance) & ~self.city.is_root
        units, free_seeds = _Units(self, self.branches(links), is_member), iter(seeds[is_member[seeds]])
        is_linked = np.isin(np.arange(self.city.n_sites), [self.city.link_from[links], self.city.link_to[links]])
        for size in sizes:
            if not any(units.grow(self._way_in(seed, is_linked), size, random) for seed in free_seeds):
                break
        return self._trim(units.group_of_site())

    def links_for(self, sites: Ints, in_use: Ints) -> Ints:
        """Among these sites and the roots: each site's strongest links, those to its nearest roots, and all in use."""
        city = self.city
        is_inside = np.zeros(city.n_sites, bool)
        is_inside[sites] = True
        from_inside, to_inside = is_inside[city.link_from], is_inside[city.link_to]
        links = np.flatnonzero(from_inside | to_inside)
        senders, receivers = city.link_from[links], city.link_to[links]
        at_root = city.is_root[senders] | city.is_root[receivers]
        among = at_root | (from_inside[links] & to_inside[links])
        links, senders, receivers, at_root = links[among], senders[among], receivers[among], at_root[among]
        chosen = self._must_offer[links] | np.isin(links, in_use)
        count = max(2, min(PARAMS.site_choices, PARAMS.most_chosen_links // max(1, len(sites))))
        for end in (senders, receivers):
            rank = _rank_within(2 * end + at_root, -self._strength[links])
            chosen |= is_inside[end] & (rank < np.where(at_root, PARAMS.root_choices, count))
        return links[chosen]

    def _way_in(self, site: int, is_linked: Bools) -> list[int]:
        """The site and those on its shortest paths, as far as the first that the plan reaches."""
        way = [site]
        for side, parent_end in ((DOWN, self.city.link_from), (UP, self.city.link_to)):
            step = site
            while not is_linked[step] and self._parent_link[side, step] >= 0:
                step = parent_end[self._parent_link[side, step]]
                way.append(step)
        return [step for step in way if not self.city.is_root[step]]

    def _trim(self, group_of_site: Ints) -> Ints:
        """Leaves out the farthest sites of a group that is too large."""
        return np.where(_rank_within(group_of_site, self._distance) < PARAMS.most_sites, group_of_site, -1)

    @cached_property
    def ties(self) -> csr_array:
        """(site, site): how readily two sites could share a branch. A site's few strongest links count most."""
        city = self.city
        weight = 1 / (PARAMS.tie_offset + _rank_within(city.link_from, -self._strength))
        ties = csr_array((weight, (city.link_from, city.link_to)), shape=(city.n_sites,) * 2)
        return ties + ties.T


class _Units:
    """Sets of sites that stay together, as they are gathered into groups."""

    def __init__(self, atlas: Atlas, labels: Ints, is_member: Bools) -> None:
        members = np.flatnonzero(is_member)
        self._unit_of_site = np.full(len(labels), -1)
        self._unit_of_site[members] = np.unique(labels[members], return_inverse=True)[1]
        self._sizes = np.bincount(self._unit_of_site[members])
        belongs = csr_array(
            (np.ones(len(members)), (self._unit_of_site[members], members)), shape=(len(self._sizes), len(labels))
        )
        at_roots = belongs @ atlas.ties[:, atlas.city.is_root]
        self._ties = csr_array(belongs @ atlas.ties @ belongs.T + PARAMS.root_tie * (at_roots @ at_roots.T).sqrt())
        self._group = np.full(len(self._sizes), -1)
        self._n_groups = 0

    def grow(self, sites: list[int], size: int, random: np.random.Generator | None) -> bool:
        """Start a group with these sites' units, if all are free, and add the most closely tied up to about `size`."""
        units = np.unique(self._unit_of_site[sites])
        if (self._group[units] >= 0).any():
            return False
        pull, total = np.zeros(len(self._sizes)), 0
        while len(units):
            self._group[units] = self._n_groups
            total += self._sizes[units].sum()
            for unit in units:
                tied = slice(self._ties.indptr[unit], self._ties.indptr[unit + 1])
                pull[self._ties.indices[tied]] += self._ties.data[tied]
            fits = total + self._sizes / 2 <= size
            if random is not None and total == self._sizes[units[0]] <= 2 * size:
                fits |= self._sizes <= 2 * size  # even a large unit needs one neighbour to trade sites with
            free = np.flatnonzero((pull > 0) & (self._group < 0) & fits)
            appeal = pull[free] / np.sqrt(self._sizes[free])
            if random is not None:
                appeal *= random.lognormal(0, PARAMS.tie_noise, len(free))
            units = free[np.argsort(-appeal, kind="stable")[:1]]
        self._n_groups += 1
        return True

    def absorb_small(self, size: int) -> None:
        """Hand the units of groups below `size` to the most closely tied of the other groups."""
        group_sizes = np.bincount(self._group, self._sizes)
        is_small = group_sizes < size
        for unit in np.flatnonzero(is_small[self._group]):
            tied = slice(self._ties.indptr[unit], self._ties.indptr[unit + 1])
            pull = np.bincount(self._group[self._ties.indices[tied]], self._ties.data[tied], len(is_small))
            pull[is_small | (group_sizes > PARAMS.absorbing_factor * size)] = 0
            if pull.any():
                self._group[unit] = pull.argmax()
                group_sizes[self._group[unit]] += self._sizes[unit]
        self._group = np.unique(self._group, return_inverse=True)[1]

    def group_of_site(self) -> Ints:
        return np.asarray(np.append(self._group, -1)[self._unit_of_site])


def _rank_within(group: Ints, key: Floats) -> Ints:
    """For each entry, how many of its group have a lower key."""
    order = np.lexsort((key, group))
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def with_roots(city: Network, sites: Ints, links: Ints) -> Ints:
    """These sites and the ends of these links, in the city's order."""
    return np.unique(np.concatenate([sites, city.link_from[links], city.link_to[links]]))


def pinned_between_roots(city: Network) -> Ints:
    """They belong to no branch, so the first cluster or window takes them."""
    return np.flatnonzero(city.is_pinned & city.is_root[city.link_from] & city.is_root[city.link_to])
