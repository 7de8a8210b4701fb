"""The moves that change links, and the choice among all moves. Each returns whether it has changed anything."""

import math

from fdflow.core.jit import inlined, kernel, pick, uniform
from fdflow.models.equipment.cells.kernels import beams, edits, homes, rings
from fdflow.models.equipment.cells.kernels.move_kinds import (
    CLIENT,
    CLOSE_CELL,
    CLOSE_SITE,
    DROP,
    EJECT,
    EXCHANGE,
    FIBRE,
    MESH,
    MOVE_CELL,
    MOVE_SITE,
    OPEN,
    REHANG,
    RESTAGE,
    RESTORE,
    REVERSE,
    RING,
)
from fdflow.models.equipment.cells.kernels.records import NONE, NOW, WIRE, Problem, State
from fdflow.models.equipment.cells.kernels.routes import hops_to_root
from fdflow.models.equipment.cells.kernels.tuning import tune

_NEAR_NEIGHBOURS = 12
_ANY_ENERGY = 1e300  # finite, so that only a link with no sector at all to join exceeds it
_FULL = 0.9  # the airtime at which a new sector takes in no more links


@kernel
def make_move(problem: Problem, state: State, move: int, index: int) -> bool:
    hub = state.links[NOW, index].cell
    if move < REHANG:
        is_on_air = hub != NONE and problem.products[state.cells[NOW, hub].product].kind != WIRE
        return is_on_air and tune(problem, state, move, index)
    if index >= problem.n_feeds:
        return False
    if move == FIBRE:
        return _trade_fibre(problem, state, index % problem.n_members)
    if move == RESTAGE:
        return index < problem.n_members and _restage(problem, state, index)
    if move == EXCHANGE:
        return _exchange(problem, state, index)
    if state.places[NOW, state.links[NOW, index].site].is_root:
        return False
    if move == RESTORE:
        return _restore(problem, state, index)
    if move == RING:
        return rings.change_ring(problem, state, index % problem.n_members)
    if move == OPEN:
        return _open(problem, state, index)
    if move in (CLOSE_CELL, MOVE_CELL, CLOSE_SITE, MOVE_SITE):
        return hub != NONE and _rebuild(problem, state, index, move >= CLOSE_SITE, move in (MOVE_CELL, MOVE_SITE))
    place, is_optional = (
        state.places[NOW, index % problem.n_members],
        problem.sites[index % problem.n_members].is_optional,
    )
    if move == DROP and is_optional and place.n_fed > 0 and pick(state.rng, 2):
        place.is_declined = not place.is_declined
        return True
    if move == CLIENT:
        return hub != NONE and _change_client(problem, state, index)
    homes.leave(problem, state, index)
    if move == DROP:
        return bool(hub != NONE)
    if move == MESH:
        return homes.link_sectors(problem, state, index)
    if move == REVERSE:
        return homes.feed_from_client(problem, state, index)
    return _rehang(problem, state, index, hub, move == EJECT)


@kernel
def _change_client(problem: Problem, state: State, index: int) -> bool:
    link = state.links[NOW, index]
    hub, before = link.cell, link.product
    product = state.cells[NOW, hub].product
    if problem.products[product].n_clients == 0:
        return False
    client = problem.clients_of[product, pick(state.rng, problem.products[product].n_clients)]
    if client == before:
        return False
    edits.detach(problem, state, index)
    edits.attach(problem, state, index, hub, client, NONE)
    return True


@kernel
def _rehang(problem: Problem, state: State, index: int, left: int, ejects: bool) -> bool:
    """From another sector than the one that it has `left`. With `ejects`, one of that sector's links moves on too."""
    weights = state.weights[0]
    per_overload, weights.per_overload = (
        weights.per_overload,
        weights.per_overload * (not ejects and pick(state.rng, 2) == 0),
    )
    hub, weights.per_overload = homes.best_cell(problem, state, index, left)[0], per_overload
    if hub == NONE or not homes.join(problem, state, index, hub):
        return False
    if not ejects:
        return True
    start = pick(state.rng, problem.n_feeds)
    for step in range(problem.n_feeds):
        other = (start + step) % problem.n_feeds
        if other != index and state.links[NOW, other].cell == hub:
            homes.leave(problem, state, other)
            if problem.sites[state.links[NOW, other].site].is_optional and pick(state.rng, 2):
                return True
            onward = homes.best_cell(problem, state, other, hub)[0]
            return onward != NONE and homes.join(problem, state, other, onward)
    return False


@kernel
def _draw_relay(problem: Problem, state: State, site: int) -> int:
    """A neighbour that may relay, more often a near one; or NONE."""
    first, count = problem.sites[site].first_neighbour, problem.sites[site].n_neighbours
    for _ in range(_NEAR_NEIGHBOURS if count else 0):
        other = problem.neighbours[
            first + pick(state.rng, min(count, _NEAR_NEIGHBOURS) if pick(state.rng, 2) else count)
        ]
        if problem.sites[other].can_relay or state.places[NOW, other].is_root:
            return int(other)
    return NONE


@kernel
def _connect(problem: Problem, state: State, site: int, shunned: int, wants_dish: bool) -> bool:
    """Makes sure that a site which is to relay has a route. One that has none may take others with it on the way."""
    is_rooted = hops_to_root(problem, state, site) != NONE
    if site >= problem.n_members or state.places[NOW, site].is_root or (is_rooted and not wants_dish):
        return is_rooted
    homes.leave(problem, state, site)
    if not is_rooted and problem.sites[site].is_optional:
        state.places[NOW, site].is_declined = pick(state.rng, 4) == 0
    parent = homes.draw_parent(problem, state, site, True, shunned)
    if wants_dish and parent != NONE and homes.open_cell(problem, state, site, parent, False) != NONE:
        return True
    if homes.rehome(problem, state, site, NONE, shunned, math.inf if parent == NONE or pick(state.rng, 4) else 0.0):
        return True
    parent = homes.draw_parent(problem, state, site, False, shunned)
    if parent == NONE:
        parent = _draw_relay(problem, state, site)
        if (
            parent == NONE
            or parent >= problem.n_members
            or state.links[NOW, parent].cell != NONE
            or state.places[NOW, parent].is_root
        ):
            return False
        onward = homes.draw_parent(problem, state, parent, False, shunned)
        if onward == NONE or homes.open_cell(problem, state, parent, onward, pick(state.rng, 2) == 0) == NONE:
            return False
    return homes.open_cell(problem, state, site, parent, pick(state.rng, 2) == 0) != NONE


@kernel
def _open(problem: Problem, state: State, index: int) -> bool:
    """A new cell for this link. A sector also takes in the sites around that have none, and some that have."""
    rng, site, left = state.rng, state.links[NOW, index].site, state.links[NOW, index].cell
    homes.leave(problem, state, index)
    parent = homes.draw_parent(problem, state, index, True, NONE) if pick(rng, 3) else NONE
    if parent == NONE:
        parent = _draw_relay(problem, state, site)
        if parent == NONE or not _connect(problem, state, parent, NONE, pick(rng, 3) == 0):
            return False
    hub = homes.open_cell(problem, state, index, parent, pick(rng, 3 if state.places[NOW, site].n_fed == 0 else 2) > 0)
    if index >= problem.n_members and pick(rng, 2):
        rings.put_on_ring(problem, state, site)
        rings.put_on_ring(problem, state, parent)
    if hub == NONE or not beams.is_sector(problem.products[state.cells[NOW, hub].product]):
        return hub != NONE
    cell, around = state.cells[NOW, hub], problem.sites[parent]
    from_same, from_others, start = uniform(rng), uniform(rng) ** 2 * pick(rng, 2), pick(rng, around.n_neighbours)
    for step in range(around.n_neighbours):
        member = problem.neighbours[around.first_neighbour + (start + step) % around.n_neighbours]
        if member >= problem.n_members or not problem.sites[member].asks or state.places[NOW, member].is_root:
            continue
        if max(cell.down_airtime, cell.up_airtime) > _FULL:
            break
        other = member + index - site  # a backup, if the first link is one
        for own in range(member, problem.n_feeds, problem.n_members):
            if state.links[NOW, own].cell == NONE:
                other = own
                break
        before = state.links[NOW, other].cell
        if before == NONE:
            if _is_worth_a_client(problem, state, member, hub):
                homes.join(problem, state, other, hub)
        elif (
            before != hub
            and uniform(rng) < (from_same if before == left else from_others)
            and homes.can_join(problem, state, other, hub)[0]
        ):
            homes.leave(problem, state, other)
            homes.join(problem, state, other, hub)
    _centre(state, hub)
    return True


@inlined
def _is_worth_a_client(problem: Problem, state: State, member: int, hub: int) -> bool:
    site, client = problem.sites[member], problem.clients_of[state.cells[NOW, hub].product, 0]
    return not site.is_optional or site.penalty > problem.products[client].price * state.stages[-1].price


@inlined
def _centre(state: State, hub: int) -> None:
    cell = state.cells[NOW, hub]
    if not cell.is_built:
        edits.turn(cell, round((cell.left_deg + cell.right_deg) / 2))


@kernel
def _rebuild(problem: Problem, state: State, index: int, is_whole_site: bool, moves: bool) -> bool:
    """Takes down the link's cell, or all cells of that site, and finds new homes for their links.

    With `moves`, the first goes to a new cell, which may be at a new relay. More are opened only where they must be.
    """
    rng, orphans, links, cells = state.rng, state.orphans, state.links[NOW], state.cells[NOW]
    hub, start, n_orphans = links[index].cell, pick(rng, problem.n_feeds), 1
    old_site, orphans[0] = cells[hub].site, index
    for step in range(problem.n_feeds):
        other = (start + step) % problem.n_feeds
        at = links[other].cell
        if other != index and at != NONE and (at == hub or (is_whole_site and cells[at].site == old_site)):
            orphans[n_orphans], n_orphans = other, n_orphans + 1
    for position in range(n_orphans):
        homes.leave(problem, state, orphans[position])
    favourite, is_root, opened = NONE, state.places[NOW, old_site].is_root, NONE
    shunned = old_site if is_whole_site and not is_root else NONE
    if moves:
        kind = pick(rng, 4)
        favourite = (
            old_site
            if kind == 0
            else homes.draw_parent(problem, state, index, True, shunned)
            if kind == 1
            else _draw_relay(problem, state, links[index].site)
        )
        shunned = NONE if favourite == old_site else shunned
        is_new_relay = favourite != NONE and state.places[NOW, favourite].n_fed == 0 and favourite != old_site
        if favourite == NONE or not _connect(problem, state, favourite, shunned, is_new_relay and pick(rng, 3) == 0):
            return False
        opened = homes.open_cell(problem, state, index, favourite, n_orphans > 1 or pick(rng, 2) == 0)
        if opened == NONE:
            return False
        for position in range(1, n_orphans):
            if links[orphans[position]].cell == NONE:
                homes.join(problem, state, orphans[position], opened)
    opens_more = pick(rng, 4) == 0  # for the sake of optional sites
    for _ in range(2):  # a link that hangs from another orphan has no route until that is back
        for position in range(n_orphans):
            other = orphans[position]
            site = links[other].site
            if links[other].cell != NONE:
                continue
            if problem.sites[site].is_optional and state.places[NOW, site].n_fed == 0 and not opens_more:
                _join_if_worth_it(problem, state, other)
            else:
                homes.rehome(problem, state, other, favourite, shunned, _ANY_ENERGY)
    if opened != NONE and beams.is_sector(problem.products[cells[opened].product]):
        _centre(state, opened)
    return True


@kernel
def _join_if_worth_it(problem: Problem, state: State, index: int) -> bool:
    """For an optional site, and only a sector that stands."""
    hub, energy = homes.best_cell(problem, state, index, NONE)
    return energy < problem.sites[state.links[NOW, index].site].penalty and homes.join(problem, state, index, hub)


@kernel
def _exchange(problem: Problem, state: State, index: int) -> bool:
    """Serves a site that is left out, in the place of one anywhere that is not, which keeps the cost much as it is."""
    links, places, rng = state.links[NOW], state.places[NOW], state.rng
    one, other = index % problem.n_members, pick(rng, problem.n_members)
    for _ in range(_NEAR_NEIGHBOURS):
        if (links[one].cell == NONE) == (links[other].cell == NONE):
            other = pick(rng, problem.n_members)
    comes, goes = (one, other) if links[one].cell == NONE else (other, one)
    if links[comes].cell != NONE or links[goes].cell == NONE or places[comes].is_root or not problem.sites[comes].asks:
        return False
    homes.leave(problem, state, goes)
    places[comes].stage = places[goes].stage
    return homes.rehome(problem, state, comes, NONE, NONE, _ANY_ENERGY if pick(rng, 4) else 0.0)


@kernel
def _restage(problem: Problem, state: State, site: int) -> bool:
    """Gives a site another stage, alone or with some of its cell; or swaps its stage with another site's."""
    places, rng, hub = state.places[NOW], state.rng, state.links[NOW, site].cell
    before, kind = places[site].stage, pick(rng, 4)
    if kind < 2:
        other = pick(rng, problem.n_members)
        places[site].stage, places[other].stage = places[other].stage, before
        return bool(places[site].stage != before)
    places[site].stage = stage = (before + 1 + pick(rng, len(state.stages) - 1)) % len(state.stages)
    for other in range(problem.n_members if kind == 2 and hub != NONE else 0):
        is_as_urgent = problem.sites[other].penalty >= problem.sites[site].penalty
        if state.links[NOW, other].cell == hub and stage > before:
            places[other].stage = max(places[other].stage, stage)
        elif state.links[NOW, other].cell == hub and is_as_urgent:
            places[other].stage = min(places[other].stage, stage)
    return True


@kernel
def _restore(problem: Problem, state: State, index: int) -> bool:
    """Hangs the link from a site to which it is pinned, built or to be kept."""
    site, parent, n_seen = state.links[NOW, index].site, NONE, 0
    first, count = problem.sites[site].first_neighbour, problem.sites[site].n_neighbours
    for other in problem.neighbours[first : first + count]:
        arc = problem.arcs[problem.arc_between[site, other]]
        if arc.is_pinned or arc.kept_product != NONE:
            n_seen += 1
            parent = other if pick(state.rng, n_seen) == 0 else parent
    if parent == NONE:
        return False
    homes.leave(problem, state, index)
    if not _connect(problem, state, parent, NONE, False):
        return False
    n_cells, start = state.tally[NOW].n_cells, pick(state.rng, 1 + state.tally[NOW].n_cells)
    for step in range(n_cells if pick(state.rng, 4) else 0):
        hub = (start + step) % n_cells
        cell = state.cells[NOW, hub]
        if cell.site == parent and cell.n_links > 0 and homes.join(problem, state, index, hub):
            return True
    return homes.open_cell(problem, state, index, parent, pick(state.rng, 2) == 0) != NONE


@kernel
def _trade_fibre(problem: Problem, state: State, site: int) -> bool:
    """Gives a site fibre, with a cell to use it. Or takes its fibre away, perhaps to a neighbour."""
    place, rng = state.places[NOW, site], state.rng
    if problem.sites[site].fibre_cost == math.inf:
        return False
    place.is_root = not place.is_root
    if place.is_root:
        homes.leave(problem, state, site)
        return True
    other = _draw_relay(problem, state, site) if pick(rng, 2) else NONE
    if other != NONE and other < problem.n_members and problem.sites[other].fibre_cost < math.inf:
        homes.leave(problem, state, other)
        state.places[NOW, other].is_root = True
    _connect(problem, state, site, NONE, pick(rng, 2) == 0)
    return True
