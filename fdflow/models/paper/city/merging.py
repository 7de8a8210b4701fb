"""Taking changes into a city's state, so that it still holds afterwards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.discards import Work, discard
from fdflow.core.tiling import members_of
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.methods import window_price
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.power_control import power_use, set_powers
from fdflow.models.paper.city.state import Change, CityState, missing_pinned
from fdflow.models.paper.city.window import Window, cut_window
from fdflow.models.paper.network import Network
from fdflow.models.paper.verifier import find_violations


@dataclass(frozen=True)
class MergeParams:
    limit_share: float = 0.995  # of each limit; the rest is for the far links that a window does not hear
    # A change must hold with this power of the far margin. A window's search had all of it, but others have changed
    # meanwhile. A cluster's had more, and one that clashes costs less to refuse here than to find in power control.
    far_margin_exponent: float = 0.75
    cluster_far_margin_exponent: float = 1.5
    most_local_overloads: int = 1000  # with more overloaded links, no one change is to blame
    loudest_share: float = 0.15  # of the changes, which are then left out at the first try


PARAMS = MergeParams()


@dataclass(frozen=True)
class Terms:
    """A change must serve more sites, or as many at a price that is lower by `least_gain`, in links."""

    work: Work  # what the changes are, for counting those that are left out
    n_paid: int
    least_gain: float = 0.0
    far_margin: float = 1.0
    is_of_clusters: bool = False  # that were searched with room for their neighbours


class _RefusedError(Exception):
    """A change is left out. The message is the reason."""


def merge(city: City, state: CityState, changes: Sequence[Change], terms: Terms) -> CityState:
    """Admit one change after another by a local check, then set all powers of the city again.

    Where that fails, the changes nearest to the failures are left out, twice as many each time.
    """
    changes, breadth = list(changes), 1
    while True:
        merged, admitted = state, []
        for change in changes:
            try:
                merged = _admit(city, merged, change, terms)
                admitted.append(change)
            except _RefusedError as refusal:
                discard(terms.work, str(refusal))
        if not admitted:
            return state
        after, overload, on_air = set_powers(city, merged)
        if (overload <= 1).all():
            if holds_but_for_pins(on_air, after.allocation):
                return after
            discard(terms.work, "the verifier rejects the city with it and the others", len(admitted))
            return state
        changes, breadth = _without_blamed(city, after, overload, admitted, breadth), 2 * breadth
        discard(terms.work, "no powers for the whole city meet its targets", len(admitted) - len(changes))


def split_into_branches(graph: LinkGraph, change: Change) -> Iterator[Change]:
    """So that a clash with the rest of the city costs one branch, not all. A link between roots stands alone."""
    city, branch = graph.city, graph.branches(change.links)
    senders, receivers = city.link_from[change.links], city.link_to[change.links]
    branch_of_link = np.where(city.is_root[senders], branch[receivers], branch[senders])
    sites_of = members_of(branch[change.sites])
    for label, rows in enumerate(members_of(branch_of_link)):
        if len(rows):
            inside = sites_of[label] if label < len(sites_of) else rows[:0]
            by_link = change.links[rows], change.target[rows], change.uplink_mbps[rows], change.downlink_mbps[rows]
            power_w = None if change.power_w is None else change.power_w[rows]
            yield Change(change.sites[inside], change.served[inside], *by_link, power_w)


def holds_but_for_pins(network: Network, allocation: Allocation) -> bool:
    """Pinned links may still be off the air, since repairs take them on."""
    return all(fault.rule == "pinned" for fault in find_violations(network, allocation))


def _admit(city: City, state: CityState, change: Change, terms: Terms) -> CityState:
    window = cut_window(city, state, change.sites, change.links, terms.n_paid, PARAMS.limit_share)
    new = window.allocate(change)
    if new is None:
        raise _RefusedError("no powers meet its targets beside its neighbours")
    if find_violations(window.problem, new):
        raise _RefusedError("it breaks a limit beside its neighbours")
    exponent = PARAMS.cluster_far_margin_exponent if terms.is_of_clusters else PARAMS.far_margin_exponent
    if window.allocate(replace(change, target=terms.far_margin**exponent * change.target)) is None:
        raise _RefusedError("it leaves no margin for far links")
    old = window.present(state)
    if old is not None and not len(missing_pinned(window.problem, old)):
        old_price, new_price = (window_price(window.problem, one) for one in (old, new))
        if (new.n_unserved, new_price + terms.least_gain) >= (old.n_unserved, old_price):
            raise _RefusedError("it gains too little beside its neighbours")
    after = replace_rows(state, window, change, new)
    if overloads_neighbours(city, state, after):
        raise _RefusedError("its neighbours would need more power than they have")
    return after


def overloads_neighbours(city: City, before: CityState, after: CityState) -> bool:
    return bool(power_use(city, after).max(initial=0) > power_use(city, before).max(initial=PARAMS.limit_share))


def replace_rows(state: CityState, window: Window, change: Change, new: Allocation) -> CityState:
    now = state.allocation
    power_w, served = now.power_w.copy(), now.served.copy()
    power_w[window.response.rows] = window.response.power_w(new)
    served[change.sites] = change.served

    def swap(old: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([np.delete(old, window.rows, axis=0), added])

    allocation = replace(
        now,
        links=swap(now.links, change.links),
        power_w=swap(power_w, new.power_w),
        uplink_mbps=swap(now.uplink_mbps, change.uplink_mbps),
        downlink_mbps=swap(now.downlink_mbps, change.downlink_mbps),
        served=served,
    )
    return CityState(allocation, swap(state.target, change.target))


def _without_blamed(
    city: City, state: CityState, overload: Floats, changes: list[Change], breadth: int
) -> list[Change]:
    """The changes but for the `breadth` nearest to each of the worst rows, or the loudest if much of the city fails.

    At most half go at once: a city whose links are too many together can still take some of them.
    """
    if (overload > 1).sum() <= PARAMS.most_local_overloads:
        place = (city.x_m + 1j * city.y_m)[city.link_to]
        spots = place[state.allocation.links[(overload > 1) & (overload >= overload.max() / (2 * breadth))]]
        distance_m = [np.abs(spots[:, None] - place[change.links]).min(axis=1, initial=np.inf) for change in changes]
        blamed = np.unique(np.argsort(distance_m, axis=0, kind="stable")[:breadth])
        if len(blamed) <= len(changes) / 2:
            return [change for index, change in enumerate(changes) if index not in blamed]
    sent_w = np.bincount(state.allocation.links, state.allocation.power_w.sum(axis=1), city.n_links)
    quietest = np.argsort([sent_w[change.links].max(initial=0) for change in changes], kind="stable")
    n_kept = int(len(changes) * max(0.5, 1 - PARAMS.loudest_share * breadth))
    return [changes[index] for index in np.sort(quietest[:n_kept])]
