"""Taking changes into a city's state, so that it still holds afterwards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.city.parts.atlas import Atlas
from fdflow.city.parts.power_control import budget_use, tune
from fdflow.city.parts.state import Change, State, missing_pinned
from fdflow.city.parts.window import Window, cut_window, far_margin
from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Floats
from fdflow.radio.city import City
from fdflow.solver.search.portfolio import search_price
from fdflow.verifier import find_violations

_SHARE = 0.995  # of each limit; the rest is for the far links that a window does not hear
_LOCAL_FAILURE_ROWS = 1000


@dataclass(frozen=True)
class Terms:
    """A change must serve more sites, or as many at a price that is lower by `least_gain`, in links."""

    n_paid: int
    crowding_price: float = 0.0
    least_gain: float = 0.0


def merge(city: City, state: State, changes: Sequence[Change], terms: Terms) -> State:
    """Admit one change after another by a local check, then re-tune the city.

    Where that fails, the changes nearest to the failures are left out, twice as many each time.
    """
    changes, breadth = list(changes), 1
    while True:
        merged, admitted = state, []
        for change in changes:
            if after := _admit(city, merged, change, terms):
                merged = after
                admitted.append(change)
        if not admitted:
            return state
        tuned, trouble = tune(city, merged)
        if (trouble <= 1).all():
            faults = find_violations(city, tuned.allocation)
            return tuned if all(fault.rule == "pinned" for fault in faults) else state
        changes, breadth = _spare(city, tuned, trouble, admitted, breadth), 2 * breadth


def split_into_branches(atlas: Atlas, change: Change) -> Iterator[Change]:
    """So that a clash with the rest of the city costs one branch, not all. A link between roots stands alone."""
    city, branch = atlas.city, atlas.branches(change.links)
    senders, receivers = city.link_from[change.links], city.link_to[change.links]
    branch_of_link = np.where(city.is_root[senders], branch[receivers], branch[senders])
    for label in np.unique(branch_of_link):
        inside, rows = branch[change.sites] == label, branch_of_link == label
        flows = change.uplink_mbps[rows], change.downlink_mbps[rows]
        yield Change(change.sites[inside], change.served[inside], change.links[rows], change.target[rows], *flows)


def _admit(city: City, state: State, change: Change, terms: Terms) -> State | None:
    window = cut_window(city, state, change.sites, change.links, terms.n_paid, _SHARE)
    new = window.allocate(change)
    if new is None or find_violations(window.problem, new):
        return None
    # Less than the search's margin, since neighbouring windows have changed meanwhile.
    if window.allocate(replace(change, target=far_margin(city) ** 0.75 * change.target)) is None:
        return None
    old = window.present(state)
    if old is not None and not len(missing_pinned(window.problem, old)):
        old_price, new_price = (search_price(window.problem, one, terms.crowding_price) for one in (old, new))
        if (new.n_unserved, new_price + terms.least_gain) >= (old.n_unserved, old_price):
            return None
    after = _replace_rows(state, window, change, new)
    use = budget_use(city, after)
    return after if use.max(initial=0) <= max(_SHARE, budget_use(city, state).max(initial=0)) else None


def _replace_rows(state: State, window: Window, change: Change, new: Allocation) -> State:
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
    return State(allocation, swap(state.target, change.target))


def _spare(city: City, state: State, trouble: Floats, changes: list[Change], breadth: int) -> list[Change]:
    """The changes but for the `breadth` nearest to each of the worst rows, or the loudest if much of the city fails."""
    if (trouble > 1).sum() > _LOCAL_FAILURE_ROWS:
        sent_w = np.bincount(state.allocation.links, state.allocation.power_w.sum(axis=1), city.n_links)
        quietest = np.argsort([sent_w[change.links].max(initial=0) for change in changes], kind="stable")
        return [changes[index] for index in np.sort(quietest[: int(len(changes) * max(0.0, 1 - 0.15 * breadth))])]
    place = city.x_m + 1j * city.y_m
    worst = np.flatnonzero((trouble > 1) & (trouble >= trouble.max() / (2 * breadth)))
    spots = place[city.link_to[state.allocation.links[worst]]]
    distance_m = np.array(
        [np.abs(spots[:, None] - place[city.link_to[change.links]]).min(axis=1, initial=np.inf) for change in changes]
    )
    blamed = set(np.argsort(distance_m, axis=0, kind="stable")[:breadth].ravel().tolist())
    return [change for index, change in enumerate(changes) if index not in blamed]
