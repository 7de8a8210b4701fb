"""Where the districts lie, what each one hears around it, and which must wait for which."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fdflow.core.arrays import Floats, Ints, rank_within
from fdflow.core.tiling import split_evenly
from fdflow.models.paper.city import link_graph
from fdflow.models.paper.city.link_graph import link_strength, pinned_between_roots
from fdflow.models.paper.city.network import City


@dataclass(frozen=True)
class DistrictParams:
    sites: int = 400  # some seconds of search, which outweighs cutting the district out
    fewest: int = 16  # with fewer, nearly all would be neighbours and wait for each other,
    least_sites: int = 100  # but each must hold a few windows
    cell_sites: int = 16  # nearness is judged on cells, which are small where sites are dense
    halo_cells: int = 21  # around each cell of a district, so that a window at its edge finds its responding links


PARAMS = DistrictParams()


class Layout:
    """Districts are given as a number for each site, or -1. The first also has the pinned links between roots."""

    def __init__(self, city: City) -> None:
        self._city, self._xy_m = city, np.column_stack([city.x_m, city.y_m])
        self._cell = split_evenly(self._xy_m, math.ceil(city.n_sites / PARAMS.cell_sites))
        self._centres_m = _centres_m(self._xy_m, self._cell)
        self._tree = KDTree(self._centres_m)
        at_root = np.flatnonzero(city.is_root[city.link_from] != city.is_root[city.link_to])
        ends = np.stack([city.link_from[at_root], city.link_to[at_root]])
        is_up = city.is_root[ends[1]]
        feeder, root = np.where(is_up, ends, ends[::-1])
        rank = rank_within(2 * feeder + is_up, -link_strength(city)[at_root])
        is_offered = (rank < link_graph.PARAMS.root_choices) | (city.is_built | (city.wired_mbps > 0))[at_root]
        self._feeder, self._root = feeder[is_offered], root[is_offered]
        pinned = pinned_between_roots(city)
        self._pinned_roots = np.union1d(city.link_from[pinned], city.link_to[pinned])

    def divide(self, unit_of_site: Ints, random: np.random.Generator, wanted: Ints | None = None) -> Ints:
        """Whole units, between borders that are turned at random. With `wanted`, only the districts of those sites.

        They are numbered turn by turn, and no two of a turn are neighbours.
        """
        members, district = np.flatnonzero(unit_of_site >= 0), np.full(len(unit_of_site), -1)
        if len(members) == 0:
            return district
        unit = np.unique(unit_of_site[members], return_inverse=True)[1]
        turned = _centres_m(self._xy_m[members], unit) @ (1, 1j) * np.exp(1j * random.uniform(0, np.pi / 2))
        size = min(PARAMS.sites, max(PARAMS.least_sites, len(members) / PARAMS.fewest))
        xy_m = np.column_stack([turned.real, turned.imag])
        district[members] = split_evenly(xy_m, math.ceil(len(members) / size), np.bincount(unit))[unit]
        if wanted is not None:
            members = members[np.isin(district[members], district[wanted])]
        kept = np.full(len(district), -1)
        kept[members] = np.unique(district[members], return_inverse=True)[1]
        turns: list[int] = []
        for earlier in self.waits_for(kept):
            turns.append(min(set(range(len(earlier) + 1)) - {turns[other] for other in earlier}))
        return np.asarray(np.append(np.argsort(np.argsort(turns, kind="stable")), -1)[kept])

    def waits_for(self, district_of_site: Ints) -> list[list[int]]:
        """For each district, its neighbours of a lower number. Any two that are offered one root are neighbours."""
        cells = self._cells_of(district_of_site)
        shared = csr_array(cells @ cells.T)
        neighbours = np.split(shared.indices, shared.indptr[1:-1])
        return [np.sort(others[others < index]).tolist() for index, others in enumerate(neighbours)]

    def with_halo(self, district_of_site: Ints, index: int) -> Ints:
        """A district's sites, their roots, and the sites around both."""
        cells = self._cells_of(district_of_site)[[index]].indices
        nearest = self._tree.query(self._centres_m[cells], min(PARAMS.halo_cells, len(self._centres_m)))[1]
        return np.flatnonzero(np.isin(self._cell, np.union1d(cells, nearest)))

    def _cells_of(self, district_of_site: Ints) -> csr_array:
        """(district, cell): those of its sites, and of the roots that they are usually offered."""
        district = np.concatenate([district_of_site, district_of_site[self._feeder], 0 * self._pinned_roots])
        cell = np.concatenate([self._cell, self._cell[self._root], self._cell[self._pinned_roots]])
        entries = np.ones((district >= 0).sum()), (district[district >= 0], cell[district >= 0])
        return csr_array(entries, shape=(count_districts(district_of_site), len(self._centres_m)))


def count_districts(district_of_site: Ints) -> int:
    """At least one, for the pinned links between roots."""
    return int(district_of_site.max(initial=0)) + 1


def _centres_m(xy_m: Floats, label: Ints) -> Floats:
    return np.column_stack([np.bincount(label, axis_m) for axis_m in xy_m.T]) / np.bincount(label)[:, None]
