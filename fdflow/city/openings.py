"""The least changes of masts and limits that give a path to sites that have none.

It is Dijkstra's search outwards from the sites that have a path. A step is a link that exists, or one that a change
would open, and its length is the effort of all the changes on the way.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.radio.budget import desired_gain, link_power_dbm
from fdflow.radio.city import City
from fdflow.radio.direct import antenna_positions_m
from fdflow.radio.propagation import CLEAR_V, from_db, watts
from fdflow.radio.sight import Sight
from fdflow.radio.siting import partners
from fdflow.scenario.model import Scenario
from fdflow.solver.reach import directions, fewest_hops, usable_links
from fdflow.verifier import radio_mbps

# Efforts, in metres of mast.
_SECOND_MAST_M = 1.0
_DOUBLED_LENGTH_M = 5.0
_EXTRA_HOP_M = 3.0
_LISTED_LINK_M = 1.0
_TOO_WEAK_M = 1000.0  # a link that cannot carry the site's demand is the last resort

_NEAREST, _LEAST_BLOCKED, _CLEAR, _ALSO_CUT_OFF = 16, 16, 4, 8  # how many of each kind are tried from a site
_ROUNDING_M = 0.1  # heights are stated to this, and rounded up


class Step(NamedTuple):
    """A link that would exist if its ends rose by so much, and links could be so long."""

    inner: int  # the end that is nearer to a root
    outer: int
    inner_rise_m: float = 0.0
    outer_rise_m: float = 0.0
    mbps: float = math.inf  # alone on the air
    exists: bool = False


@dataclass(frozen=True)
class Opening:
    """All that must change for one site to have a path."""

    hops: float
    limit_m: float
    rises_m: Mapping[int, float] = field(default_factory=dict)
    opened: tuple[Step, ...] = ()


class Openings:
    def __init__(self, scenario: Scenario, city: City) -> None:
        self._scenario, self._city = scenario, city
        self.sight, self.at_m = Sight.over_roofs(scenario), antenna_positions_m(scenario.sites)
        self.limit_m = scenario.settings.links.max_length_m if scenario.allowed is None else math.inf
        usable = usable_links(city)
        self._hops = np.max([fewest_hops(city, way, usable) for way in directions(city)], axis=0)
        self._forbidden = partners(scenario.forbidden, city.n_sites)
        pairs = set(zip(city.link_from[usable].tolist(), city.link_to[usable].tolist(), strict=True))
        self.linked: list[list[int]] = [[] for _ in range(city.n_sites)]
        for sender, receiver in sorted(pairs):
            self.linked[sender] += [receiver] * ((receiver, sender) in pairs)

    def search(self) -> dict[int, Opening]:
        """For each site without a path that any change gives one."""
        is_cut_off = np.isinf(self._hops)
        steps: dict[int, list[Step]] = defaultdict(list)
        for site in np.flatnonzero(is_cut_off).tolist():
            for step in self._steps_to(site, is_cut_off):
                steps[step.inner].append(step)
        order = count()
        heap = [
            (0.0, next(order), site, Opening(self._hops[site], self.limit_m)) for site in steps if not is_cut_off[site]
        ]
        found: dict[int, Opening] = {}
        while heap:
            *_, site, opening = heapq.heappop(heap)
            if found.setdefault(site, opening) is opening:
                for step in (step for step in steps[site] if step.outer not in found):
                    longer = self._extended(opening, step)
                    heapq.heappush(heap, (self._effort_m(longer), next(order), step.outer, longer))
        return {site: opening for site, opening in found.items() if is_cut_off[site]}

    def demand_mbps(self, site: int) -> float:
        return float(max(self._city.uplink_mbps[site], self._city.downlink_mbps[site]))

    def _steps_to(self, site: int, is_cut_off: Bools) -> Iterator[Step]:
        yield from (Step(other, site, exists=True) for other in self.linked[site])
        others = self._worth_trying(site, is_cut_off)
        for at_outer, at_inner in ((True, False), (False, True), (True, True)):
            rises_m = self.sight.least_rise_m(self.at_m[site], self.at_m[others], at_outer, at_inner)
            is_possible = np.isfinite(rises_m) & ((rises_m > 0) | (not at_inner))
            rates_mbps = self._alone_mbps(site, others[is_possible], rises_m[is_possible])
            for other, rise_m, mbps in zip(
                others[is_possible].tolist(), rises_m[is_possible].tolist(), rates_mbps.tolist(), strict=True
            ):
                if mbps > 0:
                    yield Step(other, site, at_inner * rise_m, at_outer * rise_m, mbps)

    def _worth_trying(self, site: int, is_cut_off: Bools) -> Ints:
        lengths_m = np.linalg.norm(self.at_m - self.at_m[site], axis=1)
        others = np.argsort(lengths_m, kind="stable")
        others = others[~np.isin(others, [site, *self.linked[site], *self._forbidden[site]])]
        reached = others[~is_cut_off[others]]
        v = self.sight.worst_v(self.at_m[site], self.at_m[reached])
        is_near = lengths_m[reached] <= 2 * self.limit_m
        kinds = (
            reached[:_NEAREST],
            reached[self._hops[reached] < self._city.rules.max_hops][:_CLEAR],
            reached[is_near][np.argsort(v[is_near], kind="stable")[:_LEAST_BLOCKED]],
            reached[v <= CLEAR_V][:_CLEAR],
            others[is_cut_off[others]][:_ALSO_CUT_OFF],
        )
        return np.unique(np.concatenate(kinds))

    def _alone_mbps(self, site: int, others: Ints, rises_m: Floats) -> Floats:
        """What each link would carry once it is clear, at full power over its best number of subchannels."""
        city, model = self._city, self._city.path_model
        length_m = model.distance_m(site, others)
        longest_m = (
            np.hypot(length_m, rises_m)
            + _ROUNDING_M
            + rises_m * np.abs(self.at_m[others, 2] - self.at_m[site, 2]) / length_m.clip(min=1)
        )
        path_gain = (
            from_db(-sum(model.losses_db(site, others, np.zeros(len(others), np.uint16))))
            * (length_m.clip(min=1) / longest_m.clip(min=1)) ** 2
        )
        given = self._scenario.path_gains
        is_given = np.isin(others, [*given.receivers[given.senders == site], *given.senders[given.receivers == site]])
        is_given |= self._scenario.paths is not None
        path_gain = np.where(
            is_given, np.minimum(city.path_gain[site, others], city.path_gain[others, site]), path_gain
        )
        radio = self._scenario.settings.radio
        power_w = min(watts(link_power_dbm(self._scenario)), city.site_power_w[site])
        snr = power_w * desired_gain(self._scenario, path_gain, longest_m) / watts(radio.noise_dbm)
        shares = np.arange(1, radio.subchannels + 1)
        return np.asarray((shares * radio_mbps(city, snr[:, None] / shares)).max(axis=1))

    def _extended(self, opening: Opening, step: Step) -> Opening:
        if step.exists:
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
            for other in self.linked[site]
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
        effort_m += _EXTRA_HOP_M * max(opening.hops - self._city.rules.max_hops, 0)
        effort_m += _TOO_WEAK_M * any(step.mbps < self.demand_mbps(step.outer) for step in opening.opened)
        if math.isinf(self.limit_m):
            return effort_m + _LISTED_LINK_M * len(opening.opened)
        return effort_m + _DOUBLED_LENGTH_M * math.log2(opening.limit_m / self.limit_m)
