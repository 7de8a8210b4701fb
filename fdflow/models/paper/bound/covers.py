"""How many items must be bought across the border of a set of sites, and the counts that follow without a solver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import Budget
from fdflow.core.networks import site_graph
from fdflow.models.paper.bound.instance import FREE, Instance
from fdflow.models.paper.reach import DOWN, UP

NO_SET = -1
_ROUNDING = 1e-9


class Covers(NamedTuple):
    """Each row asks for `least` of its items. An infinite `least` says that no purchase would do."""

    items: csr_array
    least: Floats

    @classmethod
    def stack(cls, parts: list["Covers"]) -> "Covers":
        return cls(vstack([part.items for part in parts], format="csr"), np.concatenate([part.least for part in parts]))


class Borders:
    """The covers of one instance on a given number of paid subchannels."""

    def __init__(self, instance: Instance, n_paid: int) -> None:
        self.instance = instance
        radio_mbps, is_free = instance.radio_mbps(n_paid), instance.item == FREE
        self._free_mbps = instance.network.wired_mbps + radio_mbps * is_free
        self._bought_mbps = radio_mbps * ~is_free
        self.has_free_capacity: Bools = self._free_mbps > 0
        each_site = np.where(instance.network.is_root, NO_SET, np.arange(instance.network.n_sites))
        components = self.sets_joined_by(instance.carries[UP] | instance.carries[DOWN])
        self._at_sites = [self.around(each_site, direction) for direction in (UP, DOWN)]
        self._at_roots = [self.around(components, direction) for direction in (UP, DOWN)]

    def basic(self) -> Covers:
        """Around each site, and around each component that is joined to the others only through roots."""
        return Covers.stack(self._at_sites + self._at_roots)

    def fewest_items(self) -> float:
        """The best of the counting arguments."""
        if np.isinf(self.basic().least).any():
            return math.inf
        if self.instance.network.prices.link_pricing == "pair":
            return max(self._items_to_connect(), *(covers.least.sum() for covers in self._at_roots))
        # Links out of sites carry uplink and links out of roots downlink, so the two sums share no link.
        by_ends = (
            self._at_sites[direction].least.sum() + self._at_roots[1 - direction].least.sum()
            for direction in (UP, DOWN)
        )
        return float(max(*by_ends, self._items_to_connect(), self._items_for_hop_limit()))

    def sets_joined_by(self, links: Bools, connection: str = "weak") -> Ints:
        """A label for each site: the components of these links once the roots are taken out."""
        network = self.instance.network
        links = links & ~network.is_root[network.link_from] & ~network.is_root[network.link_to]
        graph = site_graph(network.n_sites, network.link_from[links], network.link_to[links])
        return np.where(network.is_root, NO_SET, connected_components(graph, connection=connection)[1])

    def around(self, labels: Ints, direction: int) -> Covers:
        """The traffic of each set of sites crosses its border, on what is free and on links that are bought."""
        instance, ends = self.instance, self.instance.directions[direction]
        n_sets, inside = int(labels.max(initial=NO_SET)) + 1, labels != NO_SET
        own, other = labels[ends.outer], labels[ends.inner]
        crossing = np.flatnonzero(instance.carries[direction] & (own != other) & (own != NO_SET))
        limit_mbps = np.where(instance.network.is_root, ends.fibre_mbps, np.inf)[ends.inner]
        demand_mbps = np.bincount(labels[inside], ends.demand_mbps[inside], n_sets)
        short_mbps = demand_mbps - np.bincount(own[crossing], np.minimum(self._free_mbps, limit_mbps)[crossing], n_sets)
        short = short_mbps > _ROUNDING * demand_mbps
        offered = crossing[short[own[crossing]] & (self._bought_mbps[crossing] > 0)]
        rows = (np.cumsum(short) - 1)[own[offered]]
        shape = int(short.sum()), instance.n_items
        items = csr_array((np.ones(len(rows)), (rows, instance.item[offered])), shape=shape)
        shares = np.minimum(self._bought_mbps, limit_mbps)[offered] / short_mbps[own[offered]]
        return Covers(items, _fewest_to_fill(rows, shares.clip(max=1), items.shape[0]))

    def _items_to_connect(self) -> float:
        """One item joins at most two of the groups that free links leave, and each group with demand needs a root."""
        network, free = self.instance.network, self.has_free_capacity
        graph = site_graph(network.n_sites, network.link_from[free], network.link_to[free])
        group = connected_components(graph, directed=False)[1]
        has_demand = sum(direction.demand_mbps for direction in self.instance.directions) > 0
        return float(len(np.setdiff1d(group[has_demand], group[network.is_root])))

    def _items_for_hop_limit(self) -> float:
        """A tree of shortest uplink paths has a leaf for every `max_hops` sites, and a leaf needs a link into it."""
        max_hops = self.instance.network.rules.max_hops
        if math.isinf(max_hops):
            return 0.0
        up, down = (direction.demand_mbps > 0 for direction in self.instance.directions)
        n_free = (self.has_free_capacity & (self.instance.carries[UP] | self.instance.carries[DOWN])).sum()
        return float((up & down).sum() + math.ceil(max(up.sum(), down.sum()) / max(1, max_hops)) - n_free)


def _fewest_to_fill(rows: Ints, shares: Floats, n_rows: int) -> Floats:
    """For each row, how many of its largest shares add up to one."""
    order = np.lexsort((-shares, rows))
    rows, shares = rows[order], shares[order]
    totals = np.bincount(rows, shares, n_rows)
    filled = np.cumsum(shares) - (np.cumsum(totals) - totals)[rows]
    return np.where(totals >= 1 - 1e-6, 1 + np.bincount(rows, filled < 1 - 1e-6, n_rows), np.inf)


@dataclass(frozen=True)
class CoverParams:
    """Limits on the cutting-plane loop. They count work, so that the bound does not depend on the machine."""

    patience: int = 4  # rounds without a gain; a degenerate LP often takes a few cuts before its value moves
    most_rounds: int = 40  # later rounds gain too little to raise a whole number of items
    most_nonzeros: int = 1_000_000  # summed over the rounds, so that a large city gets fewer of them
    most_pivots: int = 30_000  # in one round, against an LP that stalls
    bought_above: tuple[float, ...] = (1e-6, 0.4, 0.6)  # roundings of the solution; on both sides of the common ½


COVERS = CoverParams()


def raise_by_covers(borders: Borders, budget: Budget) -> Iterator[float]:
    """After each round, a number of items that no plan can do without."""
    covers, best, stalled, nonzeros = borders.basic(), 0.0, 0, 0
    for _ in range(COVERS.most_rounds):
        nonzeros += covers.items.nnz
        if stalled == COVERS.patience or not 0 < nonzeros <= COVERS.most_nonzeros:
            return
        options = {"maxiter": COVERS.most_pivots, "time_limit": max(0, budget.seconds_left)}
        ones = np.ones(borders.instance.n_items)
        solved = linprog(ones, -covers.items, -covers.least, bounds=(0, 1), method="highs-ds", options=options)
        if not solved.success:
            return
        value = _dual_value(covers, (-solved.ineqlin.marginals).clip(min=0))
        best, stalled = (value, 0) if value > best + 1e-3 else (best, stalled + 1)
        yield math.ceil(best - 1e-6)
        broken = _broken_covers(borders, solved.x)
        if np.isinf(broken.least).any():
            yield math.inf
        if len(broken.least) == 0 or np.isinf(broken.least).any():
            return
        covers = Covers.stack([covers, broken])


def _dual_value(covers: Covers, prices: Floats) -> float:
    """A bound for any prices of the rows, so that it does not rest on the solver's tolerances."""
    return float(covers.least @ prices + (1 - covers.items.T @ prices).clip(max=0).sum())


def _broken_covers(borders: Borders, bought: Floats) -> Covers:
    """Separation: tries the components of the solution, which finds rings that miss the roots or are too long."""
    use = np.append(bought, 0.0)[borders.instance.item] + borders.has_free_capacity
    groupings = (
        borders.sets_joined_by(use > level, kind) for level in COVERS.bought_above for kind in ("weak", "strong")
    )
    distinct = {labels.tobytes(): labels for labels in groupings}
    covers = Covers.stack(
        [borders.around(labels, direction) for labels in distinct.values() for direction in (UP, DOWN)]
    )
    broken = covers.items @ bought < covers.least - 1e-3
    return Covers(covers.items[broken], covers.least[broken])
