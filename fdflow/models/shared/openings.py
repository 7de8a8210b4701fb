"""The least changes of masts and limits that give a path to sites that have none, or a second path.

It is Dijkstra's search outwards from the sites that have a path. A step is a link that exists, or one that a change
would open, and its length is the effort of all the changes on the way.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, product
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.propagation import CLEAR_V, from_db
from fdflow.radio.diffraction import beyond_one_edge_db
from fdflow.radio.medium import DirectGains
from fdflow.radio.path_model import PathModel
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.sites.siting import partners
from fdflow.scenario.terrain.sight import UP, Sight

# Efforts, in metres of mast.
_SECOND_MAST_M = 1.0
_DOUBLED_LENGTH_M = 5.0
_EXTRA_HOP_M = 3.0
_LISTED_LINK_M = 1.0
_DOUBLED_PRICE_M = 0.5
_TOO_WEAK_M = 1000.0  # a link that cannot carry the site's demand is the last resort

_NEAREST, _LEAST_BLOCKED, _CLEAR, _ALSO_CUT_OFF = 16, 16, 4, 8  # how many of each kind are tried from a site
_ROUNDING_M = 0.1  # heights are stated to this, and rounded up
_RAISED_ENDS = ((True, False), (False, True), (True, True))  # the outer and the inner


@dataclass(frozen=True, eq=False)
class Offer:
    """One kind of radio or sector that a new link could have."""

    model: PathModel
    path_gain: DirectGains  # as the antennas stand now
    # What links from a site to others would carry alone on the air, given their path gains and lengths.
    alone_mbps: Callable[[int, Ints, Floats, Floats], Floats]
    name: str = ""  # such as "radio dish"
    price_doublings: float = 0.0  # above the cheapest


@dataclass(frozen=True, eq=False)
class Mesh:
    """The links that exist, and the radios for new ones."""

    hops: Floats  # (site,) the fewest to a root; infinite without a path
    max_hops: float
    demand_mbps: Floats  # (site,) in the direction that has more
    linked: list[list[int]]  # for each site, those that it has a usable link with, both ways
    offers: list[Offer]
    dead_ends: Sequence[int] = ()  # sites that pass on no traffic but their own


def linked_both_ways(n_sites: int, senders: Ints, receivers: Ints) -> list[list[int]]:
    pairs = set(zip(senders.tolist(), receivers.tolist(), strict=True))
    linked: list[list[int]] = [[] for _ in range(n_sites)]
    for sender, receiver in sorted(pairs):
        linked[sender] += [receiver] * ((receiver, sender) in pairs)
    return linked


class PossibleLink(NamedTuple):
    """A link that would exist if its ends rose by so much, and links could be so long."""

    inner: int  # the end that is nearer to a root
    outer: int
    offer: Offer | None = None  # None for a link that exists
    inner_rise_m: float = 0.0
    outer_rise_m: float = 0.0
    mbps: float = math.inf  # alone on the air
    is_too_weak: bool = False  # for what its outer end is owed


@dataclass(frozen=True)
class Opening:
    """All that must change for one site to have a path."""

    hops: float
    limit_m: float
    rises_m: Mapping[int, float] = field(default_factory=dict)
    opened: tuple[PossibleLink, ...] = ()


class Barred(NamedTuple):
    """What a second path must avoid."""

    sites: frozenset[int] = frozenset()
    links: frozenset[frozenset[int]] = frozenset()

    def bars(self, step: PossibleLink) -> bool:
        return not self.sites.isdisjoint(step[:2]) or frozenset(step[:2]) in self.links


class Openings:
    def __init__(self, scenario: Scenario, mesh: Mesh) -> None:
        self._scenario, self.mesh = scenario, mesh
        self.at_m, sight = antenna_positions_m(scenario.sites), Sight.over_roofs(scenario)
        carriers_ghz = sorted({offer.model.frequency_ghz for offer in mesh.offers})
        self.sights = {ghz: replace(sight, frequency_ghz=ghz) for ghz in carriers_ghz}
        self.sight = self.sights[carriers_ghz[-1]]  # the one that needs the least clearance
        self.limit_m = scenario.settings.links.max_length_m if scenario.allowed is None else math.inf
        self._is_dead_end = np.isin(np.arange(len(self.at_m)), mesh.dead_ends)
        self._forbidden = partners(scenario.forbidden, len(self.at_m))

    def first_paths(self) -> dict[int, Opening]:
        """For each site without a path that any change gives one."""
        is_cut_off = np.isinf(self.mesh.hops)
        steps = self.steps_into(is_cut_off, is_cut_off)
        return self._search(steps, is_cut_off, self.mesh.hops, self.mesh.demand_mbps)

    def steps_into(self, is_wanted: Bools, is_cut_off: Bools) -> list[PossibleLink]:
        """Those worth trying that lead to the wanted sites, all of which are cut off."""
        return [step for site in np.flatnonzero(is_wanted).tolist() for step in self._steps_to(site, is_cut_off)]

    def second_paths(
        self, steps: list[PossibleLink], is_cut_off: Bools, barred: Barred, share: Floats
    ) -> dict[int, Opening]:
        """For the sites that are cut off when what is barred fails. Routes may then take any number of hops."""
        steps = [step for step in steps if not barred.bars(step)]
        return self._search(steps, is_cut_off, np.full(len(is_cut_off), -np.inf), share * self.mesh.demand_mbps)

    def _search(
        self, steps: list[PossibleLink], is_cut_off: Bools, hops: Floats, owed_mbps: Floats
    ) -> dict[int, Opening]:
        onward: dict[int, list[PossibleLink]] = defaultdict(list)
        for step in steps:
            onward[step.inner].append(step._replace(is_too_weak=bool(step.mbps < owed_mbps[step.outer])))
        order = count()
        heap = [(0.0, next(order), site, Opening(hops[site], self.limit_m)) for site in onward if not is_cut_off[site]]
        found: dict[int, Opening] = {}
        while heap:
            *_, site, opening = heapq.heappop(heap)
            if found.setdefault(site, opening) is opening:
                for step in (step for step in onward[site] if step.outer not in found):
                    longer = self._extended(opening, step)
                    heapq.heappush(heap, (self._effort_m(longer), next(order), step.outer, longer))
        return {site: opening for site, opening in found.items() if is_cut_off[site]}

    def _steps_to(self, site: int, is_cut_off: Bools) -> Iterator[PossibleLink]:
        yield from (PossibleLink(other, site) for other in self.mesh.linked[site] if not self._is_dead_end[other])
        others = self._worth_trying(site, is_cut_off)
        for (at_outer, at_inner), (frequency_ghz, sight) in product(_RAISED_ENDS, self.sights.items()):
            rises_m = sight.least_rise_m(self.at_m[site], self.at_m[others], at_outer, at_inner)
            is_possible = np.isfinite(rises_m) & ((rises_m > 0) | (not at_inner))
            inner, rises_m = others[is_possible], rises_m[is_possible]
            up_m = rises_m[:, None] * UP
            raised_m = self.at_m[site] + at_outer * up_m, self.at_m[inner] + at_inner * up_m
            _, low_k_db = beyond_one_edge_db(self._scenario, sight, *raised_m)
            for offer in (offer for offer in self.mesh.offers if offer.model.frequency_ghz == frequency_ghz):
                rates_mbps = self._alone_mbps(offer, site, inner, rises_m, low_k_db)
                for other, rise_m, mbps in zip(inner.tolist(), rises_m.tolist(), rates_mbps.tolist(), strict=True):
                    if mbps > 0:
                        yield PossibleLink(other, site, offer, at_inner * rise_m, at_outer * rise_m, mbps)

    def _worth_trying(self, site: int, is_cut_off: Bools) -> Ints:
        lengths_m = np.linalg.norm(self.at_m - self.at_m[site], axis=1)
        others = np.argsort(lengths_m, kind="stable")
        others = others[
            ~np.isin(others, [site, *self.mesh.linked[site], *self._forbidden[site]]) & ~self._is_dead_end[others]
        ]
        reached = others[~is_cut_off[others]]
        v = self.sight.worst_v(self.at_m[site], self.at_m[reached])
        is_near = lengths_m[reached] <= 2 * self.limit_m
        kinds = (
            reached[:_NEAREST],
            reached[self.mesh.hops[reached] < self.mesh.max_hops][:_CLEAR],
            reached[is_near][np.argsort(v[is_near], kind="stable")[:_LEAST_BLOCKED]],
            reached[v <= CLEAR_V][:_CLEAR],
            others[is_cut_off[others]][:_ALSO_CUT_OFF],
        )
        return np.unique(np.concatenate(kinds))

    def _alone_mbps(self, offer: Offer, site: int, others: Ints, rises_m: Floats, low_k_db: Floats) -> Floats:
        """What each link would carry once it is clear, with the loss that it would still have at the least k."""
        model = offer.model
        length_m = model.distance_m(site, others)
        longest_m = (
            np.hypot(length_m, rises_m)
            + _ROUNDING_M
            + rises_m * np.abs(self.at_m[others, 2] - self.at_m[site, 2]) / length_m.clip(min=1)
        )
        path_gain = (
            from_db(-sum(model.losses_db(site, others, np.zeros(len(others), np.uint16))) - low_k_db)
            * (length_m.clip(min=1) / longest_m.clip(min=1)) ** 2
        )
        given = self._scenario.path_gains
        is_given = np.isin(others, [*given.receivers[given.senders == site], *given.senders[given.receivers == site]])
        is_given |= self._scenario.paths is not None
        given_gain = np.minimum(offer.path_gain[site, others], offer.path_gain[others, site])
        return offer.alone_mbps(site, others, np.where(is_given, given_gain, path_gain), longest_m)

    def _extended(self, opening: Opening, step: PossibleLink) -> Opening:
        if step.offer is None:
            return replace(opening, hops=opening.hops + 1)
        rises_m = dict(opening.rises_m)
        for site, rise_m in ((step.inner, step.inner_rise_m), (step.outer, step.outer_rise_m)):
            if rise_m > rises_m.get(site, 0):
                rises_m[site] = rise_m
        opened = (*opening.opened, step)
        # A higher mast also lengthens the links that the site has, and those must not pass the limit.
        kept = [
            (site, other)
            for site in rises_m
            for other in self.mesh.linked[site]
            if self.length_m(site, other) <= self.limit_m
        ]
        new = [(each.inner, each.outer) for each in opened[-2:]]  # only these have an end that this step raises
        needed_m = max(self.length_m(*pair, rises_m) for pair in new + kept)
        return Opening(opening.hops + 1, max(opening.limit_m, needed_m), rises_m, opened)

    def length_m(self, first: int, second: int, rises_m: Mapping[int, float] | None = None) -> float:
        east_m, north_m, up_m = (self.at_m[second] - self.at_m[first]).tolist()
        if rises_m and (first in rises_m or second in rises_m):
            up_m = abs(up_m + rises_m.get(second, 0) - rises_m.get(first, 0)) + _ROUNDING_M
        return math.hypot(east_m, north_m, up_m)

    def _effort_m(self, opening: Opening) -> float:
        effort_m = sum(opening.rises_m.values()) + _SECOND_MAST_M * max(len(opening.rises_m) - 1, 0)
        effort_m += _EXTRA_HOP_M * max(opening.hops - self.mesh.max_hops, 0)
        effort_m += _TOO_WEAK_M * any(step.is_too_weak for step in opening.opened)
        effort_m += _DOUBLED_PRICE_M * sum(step.offer.price_doublings for step in opening.opened if step.offer)
        if math.isinf(self.limit_m):
            return effort_m + _LISTED_LINK_M * len(opening.opened)
        return effort_m + _DOUBLED_LENGTH_M * math.log2(opening.limit_m / self.limit_m)
