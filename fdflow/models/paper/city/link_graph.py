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

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.core.networks import site_graph
from fdflow.models.paper.network import Network
from fdflow.models.paper.reach import DOWN, UP
from fdflow.models.paper.search.graph import route_lengths, shortest_paths
from fdflow.models.shared.grouping import Units, tie_sites


@dataclass(frozen=True)
class GroupingParams:
    """A group is a cluster or a window. A factor multiplies the size that a group is meant to have."""

    most_sites: int = 400  # in one group, whose tensors grow with the square of its links
    site_choices: int = 12  # of its strongest links in, and as many out, that a site is offered
    root_choices: int = 3  # likewise, of its links with roots
    most_chosen_links: int = 1600  # the sites of a larger group are offered fewer
    whole_factor: float = 1.5  # a city, or all that one root feeds, stays in one cluster up to this size


PARAMS = GroupingParams()


class LinkGraph:
    """A city's candidate links as a graph: shortest paths to the roots, and how closely sites are tied together."""

    def __init__(self, city: Network, is_open: Bools | None = None) -> None:
        """Paths and windows keep to the sites that are open, by default all."""
        self.city = city
        length = route_lengths(city)
        if is_open is not None:
            length[~(is_open[city.link_from] & is_open[city.link_to])] = np.inf
        paths = [shortest_paths(city, side, length) for side in (UP, DOWN)]
        self._distance = np.minimum(paths[DOWN][0], paths[UP][0])
        self._is_member = np.isfinite(self._distance) & ~city.is_root  # roots and sites without a path are in no group
        self._parent_link = np.array([parents for _, parents in paths])
        self._strength = link_strength(city)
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

    def units(self, links: Ints, left_out: Ints) -> Ints:
        """The branches of these links, joined along the shortest paths of the sites left out; -1 where no path is."""
        city, is_on_way, sites = self.city, np.zeros(self.city.n_links, bool), left_out
        is_linked = np.isin(np.arange(city.n_sites), [city.link_from[links], city.link_to[links]])
        while len(sites):
            steps = self._parent_link[:, sites[~is_linked[sites]]]
            steps = np.unique(steps[steps >= 0])
            steps = steps[~is_on_way[steps]]
            is_on_way[steps], sites = True, np.union1d(city.link_from[steps], city.link_to[steps])
        labels = self.branches(np.union1d(links, np.flatnonzero(is_on_way)))
        return np.where(self._is_member, labels, -1)

    def clusters(self, size: int) -> Ints:
        """Each site's cluster, or -1 for roots and for sites that no path reaches. Clusters hold about `size` sites."""
        city, is_member, forest = self.city, self._is_member, self._parent_link[self._parent_link >= 0]
        if is_member.sum() <= PARAMS.whole_factor * size:
            return np.where(is_member, 0, -1)
        catchment = self.branches(forest, through_roots=True)
        is_small = np.bincount(catchment)[catchment] <= PARAMS.whole_factor * size
        labels = np.where(is_small, catchment, city.n_sites + self.branches(forest))
        units = Units(self._ties, city.is_root, labels, is_member)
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
        units = Units(self._ties, self.city.is_root, self.branches(links), self._is_member)
        free_seeds = iter(seeds[self._is_member[seeds]])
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
            rank = rank_within(2 * end + at_root, -self._strength[links])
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
        return np.where(rank_within(group_of_site, self._distance) < PARAMS.most_sites, group_of_site, -1)

    @cached_property
    def _ties(self) -> csr_array:
        return tie_sites(self.city.n_sites, self.city.link_from, self.city.link_to, self._strength)


def link_strength(city: Network) -> Floats:
    """What each link's receiver gets at full power, in watts."""
    return np.asarray(city.desired_gain.max(axis=1, initial=0) * city.link_power_w)


def with_roots(city: Network, sites: Ints, links: Ints) -> Ints:
    """These sites and the ends of these links, in the city's order."""
    return np.unique(np.concatenate([sites, city.link_from[links], city.link_to[links]]))


def pinned_between_roots(city: Network) -> Ints:
    """They belong to no branch, so the first cluster or window takes them."""
    return np.flatnonzero(city.is_pinned & city.is_root[city.link_from] & city.is_root[city.link_to])
