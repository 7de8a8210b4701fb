"""Which sites have a path to a root, as links come and go. Each change is followed only as far as it reaches."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.models.equipment.network import EquipmentNetwork


class Way(NamedTuple):
    """A site's first step on a shortest path to a root."""

    hops: int
    row: int | None  # None at a root, and over a wire
    next_site: int


class Routes:
    """Over some rows, of which those that `is_up` marks work at first, and over all wires."""

    def __init__(self, network: EquipmentNetwork, is_root: Bools, ends: Ints, is_up: Bools) -> None:
        wires = network.ends[network.wired_mbps.any(axis=1)]
        self._n_rows, self._ends = len(ends), np.vstack([ends, wires]).tolist()
        self._is_up = [*is_up.tolist(), *[True] * len(wires)]
        self._is_root, self._passes_on = is_root.tolist(), (is_root | network.can_relay).tolist()
        self._exits: list[list[tuple[int, int]]] = [[] for _ in is_root]
        for row, (one, other) in enumerate(self._ends):
            self._exits[one].append((row, other))
            self._exits[other].append((row, one))
        self.ways_at_first = self._shortest_ways()
        self.is_on_air = [site in self.ways_at_first for site in range(len(is_root))]

    def switch(self, is_up: Mapping[int, bool]) -> set[int]:
        """Returns the sites that come on the air or go off it."""
        waiting = [site for row, works in is_up.items() if works != self._is_up[row] for site in self._ends[row]]
        for row, works in is_up.items():
            self._is_up[row] = works
        known: dict[int, bool] = {}
        flipped = set()
        while waiting:
            site = waiting.pop()
            if self._has_path(site, known) != self.is_on_air[site]:
                self.is_on_air[site] = known[site]
                flipped.add(site)
                waiting += self._neighbours(site) if self._passes_on[site] else ()
        return flipped

    def _neighbours(self, site: int) -> Iterable[int]:
        return (other for row, other in self._exits[site] if self._is_up[row])

    def _has_path(self, start: int, known: dict[int, bool]) -> bool:
        if start in known:
            return known[start]
        seen, queue = {start}, deque([start])
        while queue:
            site = queue.popleft()
            if self._is_root[site] or known.get(site):
                known[start] = True
                return True
            further = {other for other in self._neighbours(site) if self._passes_on[other]} - seen
            seen |= further
            queue += further
        known |= dict.fromkeys(seen, False)
        return False

    def _shortest_ways(self) -> dict[int, Way]:
        ways = {site: Way(0, None, site) for site, is_root in enumerate(self._is_root) if is_root}
        queue = deque(ways)
        while queue:
            site = queue.popleft()
            for row, other in self._exits[site] if self._passes_on[site] else ():
                if self._is_up[row] and other not in ways:
                    ways[other] = Way(ways[site].hops + 1, row if row < self._n_rows else None, site)
                    queue.append(other)
        return ways
