"""Protection by rings. A site without a backup may count on one further out, and its branch then runs backwards.

Either end of a backup can rescue the sites on its own route. An *end* is 2·link for the hub, and 2·link + 1 for the
far end.
"""

from fdflow.core.jit import inlined, kernel, pick
from fdflow.models.equipment.cells.kernels import edits
from fdflow.models.equipment.cells.kernels.records import DOWN, NONE, NOW, UP, Problem, State

_SAME_MBPS = 1e-9


@inlined
def outlasts(problem: Problem, state: State, site: int, other: int) -> bool:
    """Whether the route of another site outlasts each failure that takes this one's feed with it."""
    places, links = state.places[NOW], state.links[NOW]
    while not (problem.sites_fail and other == places[site].parent):
        if places[other].is_root:
            return True
        if links[other].cell == links[site].cell:
            break
        other = places[other].parent
    return False


@inlined
def sites_of(state: State, end: int) -> tuple[int, int]:
    """The site at this end of a link, and the one at its other end."""
    link = state.links[NOW, end >> 1]
    hub_site = state.cells[NOW, link.cell].site
    return (link.site, hub_site) if end & 1 else (hub_site, link.site)


@kernel
def find_rescues(problem: Problem, state: State) -> None:
    """For each member, the end of a backup at which its traffic comes in when its feed is lost."""
    links, places, is_wanted = state.links[NOW], state.places[NOW], False
    for member in range(problem.n_members):
        backup = problem.n_members + member
        has_backup = links[backup].cell != NONE
        state.visits[member].rescue = 2 * backup + 1 if has_backup else NONE
        is_wanted |= places[member].is_on_ring and not has_backup
    for takes_new_relay in range(2 * is_wanted):
        for index in range(problem.n_members, problem.n_feeds):
            far_site, is_relay = problem.sites[links[index].site], places[links[index].site].n_fed > 0
            is_free = is_relay or (far_site.can_relay and far_site.relay_cost == 0)
            if links[index].cell != NONE and is_free != bool(takes_new_relay):
                for end in range(2 * index, 2 * index + 2):
                    _rescue_route(problem, state, end)


@inlined
def _rescue_route(problem: Problem, state: State, end: int) -> None:
    links, places = state.links[NOW], state.places[NOW]
    site, other = sites_of(state, end)
    while not places[site].is_root and links[site].cell != links[end >> 1].cell:
        if not outlasts(problem, state, site, other):
            return
        if places[site].is_on_ring and state.visits[site].rescue == NONE:
            state.visits[site].rescue = end
        site = places[site].parent


@inlined
def mark_relays(problem: Problem, state: State) -> None:
    """The far end of a backup is one if it passes on more than is owed behind it."""
    flows = state.flows
    for member in range(problem.n_members):
        end = state.visits[member].rescue
        if end != NONE:
            site, is_behind = state.links[NOW, end >> 1].site, end & 1
            own_mbps = (flows[site, DOWN].owed_mbps + flows[site, UP].owed_mbps) * is_behind
            if flows[member, DOWN].owed_mbps + flows[member, UP].owed_mbps > own_mbps + _SAME_MBPS:
                state.visits[site].is_relay = True


@kernel
def change_ring(problem: Problem, state: State, site: int) -> bool:
    """A site begins or ceases to count on a ring. One with a backup may give up either link for that, or swap them."""
    place, backup = state.places[NOW, site], problem.n_members + site
    if state.links[NOW, backup].cell != NONE:
        kind = pick(state.rng, 3)
        if kind > 0:
            _swap_feed_and_backup(problem, state, site)
        if kind < 2:
            edits.detach(problem, state, backup)
            place.is_on_ring = True
    elif place.is_on_ring:
        place.is_on_ring = False
    else:
        put_on_ring(problem, state, site)
    return bool(place.parent != NONE)


@inlined
def put_on_ring(problem: Problem, state: State, site: int) -> None:
    """With the sites on its route."""
    for _ in range(problem.most_depth):
        if site == NONE or state.places[NOW, site].is_root:
            return
        state.places[NOW, site].is_on_ring = True
        site = state.places[NOW, site].parent


@inlined
def _swap_feed_and_backup(problem: Problem, state: State, site: int) -> None:
    feed, backup, cells = state.links[NOW, site], state.links[NOW, problem.n_members + site], state.cells[NOW]
    feed.cell, backup.cell = backup.cell, feed.cell
    feed.far_cell, backup.far_cell = backup.far_cell, feed.far_cell
    feed.product, backup.product = backup.product, feed.product
    feed.arc, backup.arc = backup.arc, feed.arc
    feed.power_dbm, backup.power_dbm = backup.power_dbm, feed.power_dbm
    state.places[NOW, site].parent = cells[feed.cell].site
    for index in (feed.cell, feed.far_cell, backup.cell, backup.far_cell):
        if index != NONE:
            cells[index].is_touched = True
