"""Taking the districts' changes into the city's state together, less those under which it would not hold."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Ints
from fdflow.core.discards import discard
from fdflow.core.plans import Violation
from fdflow.models.paper.city.near_power import NearPower
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.power_control import limit_use
from fdflow.models.paper.city.state import Change, CityState
from fdflow.models.paper.network import Network
from fdflow.models.paper.verifier import violations_at

log = logging.getLogger(__name__)

_REFUSED = "the whole city does not hold with it"
_OUTGROWN = "the earlier run's, since the city no longer holds with it"


@dataclass(frozen=True)
class JoiningParams:
    steps_to_source: int = 6  # from a link that fails to its loudest interferer, and on, in search of a change
    narrow_tries: int = 4  # after these, ever more of the changes around a failure are left out too


PARAMS = JoiningParams()


class Choices:
    """A state's rows followed by those of some changes, of which any may be taken. No two have a site in common."""

    def __init__(self, city: Network, state: CityState, changes: Sequence[Change]) -> None:
        now = state.allocation
        self._change_of_site = np.full(city.n_sites, -1)
        self._served_after = now.served.copy()
        for index, change in enumerate(changes):
            self._change_of_site[change.sites], self._served_after[change.sites] = index, change.served
        replaced_by = np.maximum(*(self._change_of_site[end[now.links]] for end in (city.link_from, city.link_to)))
        counts = [len(change.links) for change in changes]
        self.change_of_row = np.concatenate([replaced_by, np.repeat(np.arange(len(changes)), counts).astype(int)])
        self.is_new = np.arange(len(self.change_of_row)) >= len(now.links)
        names = "links", "power_w", "uplink_mbps", "downlink_mbps"
        columns = {name: np.concatenate([getattr(part, name) for part in (now, *changes)]) for name in names}
        target = np.concatenate([state.target, *(change.target for change in changes)])
        self.rows = CityState(replace(now, **columns), target)

    def on_air(self, is_taken: Bools) -> Bools:
        return np.asarray(np.append(is_taken, False)[self.change_of_row] == self.is_new)

    def state(self, is_taken: Bools, rows: CityState | None = None) -> CityState:
        """`rows` are all of them with other powers."""
        after = (rows or self.rows).rows(np.flatnonzero(self.on_air(is_taken)))
        served = np.where(np.append(is_taken, False)[self._change_of_site], self._served_after, after.allocation.served)
        return CityState(replace(after.allocation, served=served), after.target)


def with_all(city: Network, state: CityState, changes: Sequence[Change]) -> CityState:
    """With the powers that the changes bring, and unchecked."""
    return Choices(city, state, changes).state(np.ones(len(changes), bool))


def join(city: City, state: CityState, changes: Sequence[Change], are_inherited: bool = False) -> CityState:
    """With new powers for the whole city, which the verifier accepts but for pinned links that are still to come.

    Inherited changes were not made for this city, so many may fail, and that says nothing about the districts' margins.
    """
    choices, is_taken = Choices(city, state, changes), np.ones(len(changes), bool)
    rows, attempt = choices.rows, 0
    system = NearPower(city, rows.allocation.links, choices.change_of_row if are_inherited else None)
    while is_taken.any():
        on_air = choices.on_air(is_taken)
        power_w, overload = system.control(rows.target * on_air[:, None], rows.allocation.power_w)
        rows = CityState(replace(rows.allocation, power_w=power_w), rows.target)
        after = choices.state(is_taken, rows)
        if not overload.any():
            overload[on_air] = limit_use(city, after)
        if not (overload > 1).any():
            faults = violations_at(city, after.allocation, system.least_sinr(power_w)[on_air])
            if all(fault.rule == "pinned" for fault in faults):
                return after
            overload = 2.0 * on_air * at_fault(city, rows.allocation.links, faults)
        blamed = _blamed(city, choices, is_taken, system, np.flatnonzero(overload > 1), attempt)
        log.info("%d links fail, so %d changes are left out", (overload > 1).sum(), len(blamed))
        discard("branch", _OUTGROWN if are_inherited else _REFUSED, len(blamed))
        is_taken[blamed], attempt = False, attempt + 1
    return state


def at_fault(city: Network, links: Ints, faults: Sequence[Violation]) -> Bools:
    """Whether a fault names each link or one of its ends. Pinned links that are off the air are left to repairs."""
    named = {fault.where for fault in faults if fault.rule != "pinned"}
    sites, is_named = city.find_sites(named), np.array([city.link_name(link) in named for link in links], bool)
    return np.asarray(is_named | np.isin(city.link_from[links], sites) | np.isin(city.link_to[links], sites))


def count_refused(discarded: Mapping[str, int]) -> int:
    """The changes that `join` has left out, from the counts of discarded work."""
    return discarded.get(f"branch: {_REFUSED}", 0)


def _blamed(city: City, choices: Choices, is_taken: Bools, system: NearPower, failing: Ints, attempt: int) -> Ints:
    """At least one of the taken changes: each failing row's own, or else that of a row that makes it fail."""
    change_of_row = np.where(choices.is_new & choices.on_air(is_taken), choices.change_of_row, -1)
    own = change_of_row[failing]
    source, at_source = failing[own < 0], own[own < 0]
    for _ in range(PARAMS.steps_to_source if len(source) else 0):
        source = system.loudest_source(source)
        at_source = np.where(at_source < 0, change_of_row[source], at_source)
    blamed = np.setdiff1d(np.concatenate([own, at_source]), [-1])
    if len(blamed) and attempt < PARAMS.narrow_tries:
        return blamed
    taken, receivers = np.flatnonzero(change_of_row >= 0), city.link_to[choices.rows.allocation.links]
    if len(taken) == 0 or len(failing) == 0:
        return np.flatnonzero(is_taken)
    xy_m, breadth = np.column_stack([city.x_m, city.y_m]), min(len(taken), 4 ** max(0, attempt - PARAMS.narrow_tries))
    nearest = KDTree(xy_m[receivers[taken]]).query(xy_m[receivers[failing[: 1 + len(taken) // breadth]]], breadth)[1]
    return np.union1d(blamed, change_of_row[taken[nearest]])
