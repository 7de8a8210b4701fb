"""`input.move_on_roof`: each antenna at the best spot on its roof, at the same level.

First a forest of clear links grows from the roots, and where it ends two antennas move to extend it. Then each antenna
takes the spot with the most clear links among those that keep its links of the forest. So no site loses its path.
"""

import heapq
from collections import deque
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import LinkTable, Scenario, antenna_positions_m
from fdflow.scenario.reading.frame import WGS84, transformer
from fdflow.scenario.terrain.roofs import FARTHEST_MOVE_M, Roofs
from fdflow.scenario.terrain.sight import Sight

_NEIGHBOURS = 16  # the nearest sites, by which a spot is judged


def moved_on_roofs(scenario: Scenario, findings: Findings) -> Scenario:
    sites = scenario.sites
    if scenario.allowed is not None or scenario.paths is not None:
        key = "input.paths" if scenario.allowed is None else "input.allowed_links"
        findings.doubt(f"input.move_on_roof moves nothing, since {key} are for where the antennas stand. Remove one")
        return scenario
    siting = _Siting(scenario)
    siting.grow_forest()
    siting.widen_views()
    x_m, y_m = siting.at_m[:, 0].copy(), siting.at_m[:, 1].copy()
    moved_m = np.hypot(x_m - sites.x_m, y_m - sites.y_m)
    lon, lat = transformer("input.move_on_roof", scenario.crs, WGS84).transform(x_m, y_m)
    if all(len(spots_m) == 1 for spots_m in siting.spots_m):
        findings.doubt(
            "input.move_on_roof moves nothing: no antenna that is free to move stands on a roof that a file shows"
        )
    findings.fact(f"input.move_on_roof: {(moved_m > 0).sum():,} antennas moved, by up to {moved_m.max():.0f} m")
    lat, lon = np.where(moved_m > 0, lat, sites.lat), np.where(moved_m > 0, lon, sites.lon)
    return replace(
        scenario, sites=replace(sites, x_m=x_m, y_m=y_m, lat=lat, lon=lon, given_lat=sites.lat, given_lon=sites.lon)
    )


def partners(table: LinkTable, n_sites: int) -> list[set[int]]:
    """For each site, those with which a table pairs it in either direction."""
    found: list[set[int]] = [set() for _ in range(n_sites)]
    for sender, receiver in zip(table.senders.tolist(), table.receivers.tolist(), strict=True):
        found[sender].add(receiver)
        found[receiver].add(sender)
    return found


class _Siting:
    def __init__(self, scenario: Scenario) -> None:
        sites, n_sites = scenario.sites, len(scenario.sites.ids)
        self._sight, self._limit_m = Sight.over_roofs(scenario), scenario.settings.links.max_length_m
        self.at_m = antenna_positions_m(sites)
        self._tree = KDTree(self.at_m, copy_data=True)
        self._forbidden, self._built, self._wired, measured = (
            partners(table, n_sites)
            for table in (scenario.forbidden, scenario.built_or_required, scenario.wired, scenario.path_gains)
        )
        roofs = Roofs(scenario, self._sight.obstacles)
        self.spots_m = [  # an antenna that exists, or whose gains were measured, stays
            at_m[None].copy()
            if self._built[site] or measured[site]
            else roofs.spots_m(at_m.copy(), sites.ground_m[site])
            for site, at_m in enumerate(self.at_m)
        ]
        self._is_reached = sites.is_root.copy()
        self._held: list[list[int]] = [[] for _ in range(n_sites)]  # the other ends of its links in the forest
        self._gaps: list[tuple[float, int, int]] = []  # a heap: length, a site that is reached, one that is not

    def grow_forest(self) -> None:
        self._spread(np.flatnonzero(self._is_reached).tolist())
        while self._gaps:
            _, inner, outer = heapq.heappop(self._gaps)
            if not self._is_reached[outer] and self._bridge(inner, outer):
                self._spread([outer])

    def widen_views(self) -> None:
        for site in range(len(self.at_m)):
            spots_m = self._free_spots_m(site)
            n_links = self._links(spots_m, self.at_m[self._nearest(site)]).sum(axis=1)
            self.at_m[site] = spots_m[n_links.argmax()]  # the first of the best is the nearest to where it was

    def _spread(self, starts: list[int]) -> None:
        """Breadth first, so that every site keeps its fewest hops."""
        queue = deque(starts)
        while queue:
            site = queue.popleft()
            near = self._allowed(site, self._tree.query_ball_point(self.at_m[site], self._limit_m + FARTHEST_MOVE_M))
            near = near[~self._is_reached[near]]
            fixed = self._wired[site] | (self._built[site] - self._forbidden[site])
            for other in [*sorted(fixed), *near[self._links(self.at_m[site, None], self.at_m[near])[0]].tolist()]:
                if not self._is_reached[other]:
                    self._reach(site, other, is_held=other not in fixed)
                    queue.append(other)
            near = near[~self._is_reached[near]]
            lengths_m = np.linalg.norm(self.at_m[near] - self.at_m[site], axis=1)
            for position in np.argsort(lengths_m)[:_NEIGHBOURS]:
                heapq.heappush(self._gaps, (float(lengths_m[position]), site, int(near[position])))

    def _bridge(self, inner: int, outer: int) -> bool:
        """Moves both ends, as little as will open a link."""
        spots_m = self._free_spots_m(inner), self.spots_m[outer]
        is_open = self._links(*spots_m)
        if not is_open.any():
            return False
        first_m, second_m = (
            np.linalg.norm(spots - self.at_m[site], axis=1) for spots, site in zip(spots_m, (inner, outer), strict=True)
        )
        first, second = np.unravel_index(np.where(is_open, first_m[:, None] + second_m, np.inf).argmin(), is_open.shape)
        self.at_m[inner], self.at_m[outer] = spots_m[0][first], spots_m[1][second]
        self._reach(inner, outer, is_held=True)
        return True

    def _reach(self, inner: int, outer: int, is_held: bool) -> None:
        self._is_reached[outer] = True
        if is_held:
            self._held[inner].append(outer)
            self._held[outer].append(inner)

    def _free_spots_m(self, site: int) -> Floats:
        spots_m = self.spots_m[site]
        is_now = (spots_m == self.at_m[site]).all(axis=1)
        return np.asarray(spots_m[is_now | self._links(spots_m, self.at_m[self._held[site]]).all(axis=1)])

    def _links(self, starts_m: Floats, ends_m: Floats) -> Bools:
        """(start, end): whether the path is short enough, and clear."""
        is_open: Bools = np.linalg.norm(starts_m[:, None] - ends_m, axis=2) <= self._limit_m
        starts, ends = np.nonzero(is_open)
        is_open[starts, ends] = self._sight.is_clear(starts_m[starts], ends_m[ends])
        return is_open

    def _nearest(self, site: int) -> Ints:
        _, near = self._tree.query(self.at_m[site], k=min(_NEIGHBOURS + 1, len(self.at_m)))
        return self._allowed(site, np.atleast_1d(near).tolist())

    def _allowed(self, site: int, others: list[int]) -> Ints:
        return np.array(sorted(set(others) - self._forbidden[site] - {site}), np.int64)
