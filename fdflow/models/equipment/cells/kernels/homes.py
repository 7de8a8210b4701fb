"""Finding a cell for a link: the likeliest that stands, or a new one. Rates are guessed without interference."""

import math

from fdflow.core.jit import Record, inlined, kernel, pick, uniform
from fdflow.models.equipment.cells.kernels import beams, edits
from fdflow.models.equipment.cells.kernels.records import (
    BOTH,
    EXTRA_HOPS,
    FIXED,
    LEAST_DBM,
    NONE,
    NOW,
    UNSET,
    Problem,
    State,
)
from fdflow.models.equipment.cells.kernels.routes import can_back_up

_INTERFERENCE = 1.5  # by which a guess takes the noise to be raised
_NO_RATE = 10.0  # the airtime of a link that does not close
_ANY_SINR = 1e30  # reaches every step, but not the padding after the last
_TRIES = 12  # at drawing something suitable
_HEADROOM_DB = 12  # the most by which a new cell's levels exceed what its best step needs
_OTHER_PHASE = 0.15  # the chance that a new hub sends in the shorter phase, though it has more to send than to hear


@kernel
def may_hang_from(problem: Problem, state: State, index: int, parent: int) -> bool:
    """Whether a feed or a backup may lead to that site, as far as routes go."""
    site, places = state.links[NOW, index].site, state.places[NOW]
    if problem.arc_between[site, parent] == NONE or not (places[parent].is_root or problem.sites[parent].can_relay):
        return False
    if problem.n_feeds > problem.n_members:
        if parent < problem.n_members and _backup_parent(problem, state, parent) == site:
            return False
        if index >= problem.n_members:
            return can_back_up(problem, state, site, parent)
        if _backup_parent(problem, state, site) == parent:
            return False
    for _ in range(problem.max_hops + EXTRA_HOPS if problem.sites[site].asks else problem.most_depth):
        if places[parent].is_root:
            return True
        parent = places[parent].parent
        if parent in (NONE, site):
            break
    return False


@inlined
def _backup_parent(problem: Problem, state: State, site: int) -> int:
    cell = state.links[NOW, problem.n_members + site].cell
    return NONE if cell == NONE else int(state.cells[NOW, cell].site)


@kernel
def _guess_airtime(
    problem: Problem, state: State, index: int, cell: Record, client: int, gain: float
) -> tuple[float, float]:
    """Down and up."""
    place, site = state.places[NOW, state.links[NOW, index].site], problem.sites[state.links[NOW, index].site]
    share, phase = 1.0 if index < problem.n_members else site.share / 2, max(cell.phase, 0)
    gain, most_dbm = gain / _INTERFERENCE, problem.most_dbm[client, cell.channel]
    hub_dbm = problem.most_dbm[cell.product, cell.channel]
    down_snr = gain * problem.mw_of_dbm[hub_dbm - LEAST_DBM] / beams.noise_mw(problem, client, cell.channel)
    up_snr = gain * problem.mw_of_dbm[most_dbm - LEAST_DBM] / beams.noise_mw(problem, cell.product, cell.channel)
    down_mbps = beams.step_mbps(problem, cell, beams.steps_reached(problem, cell, down_snr, 0), LEAST_DBM)
    up_mbps = beams.step_mbps(problem, cell, beams.steps_reached(problem, cell, up_snr, 0), LEAST_DBM)
    down = share * place.down_mbps / (down_mbps * beams.phase_share(problem, cell.channel, phase) + 1e-9)
    up = share * place.up_mbps / (up_mbps * beams.phase_share(problem, cell.channel, 1 - phase) + 1e-9)
    return min(down, _NO_RATE), min(up, _NO_RATE)


@kernel
def best_client(
    problem: Problem, state: State, index: int, cell: Record, turn_deg: int
) -> tuple[int, float, float, float]:
    """For a link to this sector: the product, the energy that it is likely to add, and its airtime down and up.

    A client that would fill the sector by itself comes last, however cheap it is.
    """
    weights, product = state.weights[0], problem.products[cell.product]
    arc = problem.arc_between[cell.site, state.links[NOW, index].site]
    gain = problem.gain[arc >> 1, cell.product] * beams.sector_gain(
        problem, cell, float(cell.azimuth_deg + turn_deg), arc
    )
    best, least, best_down, best_up = NONE, math.inf, 0.0, 0.0
    for choice in range(product.n_clients):
        client = problem.clients_of[cell.product, choice]
        if weights.keeps_units and client != problem.kept_clients[index]:
            continue
        down, up = _guess_airtime(problem, state, index, cell, client, gain * problem.products[client].peak_gain)
        over = max(0.0, down - max(0.0, 1 - cell.down_airtime)) + max(0.0, up - max(0.0, 1 - cell.up_airtime))
        price = problem.products[client].price * (client != problem.arcs[arc ^ 1].built_product)
        price -= problem.arcs[arc].per_loss * (client == problem.arcs[arc ^ 1].kept_product)
        energy = price + weights.per_overload * over + weights.per_airtime * (down + up)
        energy += weights.noise * math.log(uniform(state.rng))
        if best == NONE or (max(down, up) > 1, energy) < (max(best_down, best_up) > 1, least):
            best, least, best_down, best_up = client, energy, down, up
    return best, least, best_down, best_up


@kernel
def can_join(problem: Problem, state: State, index: int, hub: int) -> tuple[bool, int]:
    """With the turn that it takes."""
    cell = state.cells[NOW, hub]
    product, arc = problem.products[cell.product], problem.arc_between[cell.site, state.links[NOW, index].site]
    if arc == NONE or cell.is_locked or cell.n_links >= product.max_links or problem.gain[arc >> 1, cell.product] == 0:
        return False, 0
    is_covered, turn_deg = edits.turn_to_cover(problem, cell, arc)
    is_covered &= turn_deg == 0 or not (state.weights[0].keeps_units or cell.is_built)
    return is_covered and may_hang_from(problem, state, index, cell.site), turn_deg


@kernel
def best_cell(problem: Problem, state: State, index: int, shunned: int) -> tuple[int, float]:
    """Of the sectors that stand, or NONE; and the energy that it is likely to add."""
    best, least, site = NONE, math.inf, state.links[NOW, index].site
    for hub in range(state.tally[NOW].n_cells):
        cell = state.cells[NOW, hub]
        if cell.n_links > 0 and hub != shunned and problem.arc_between[site, cell.site] != NONE:
            is_possible, turn_deg = can_join(problem, state, index, hub)
            if is_possible:
                energy = best_client(problem, state, index, cell, turn_deg)[1]
                if energy < least:
                    best, least = hub, energy
    return best, least


@kernel
def join(problem: Problem, state: State, index: int, hub: int) -> bool:
    cell = state.cells[NOW, hub]
    is_possible, turn_deg = can_join(problem, state, index, hub)
    if not is_possible:
        return False
    client, _, down, up = best_client(problem, state, index, cell, turn_deg)
    if client == NONE:
        return False
    edits.attach(problem, state, index, hub, client, NONE)
    cell.down_airtime, cell.up_airtime = cell.down_airtime + down, cell.up_airtime + up
    return True


@kernel
def leave(problem: Problem, state: State, index: int) -> None:
    """As `detach`, and gives the cell back an even share of its airtime."""
    link = state.links[NOW, index]
    if link.cell != NONE:
        cell = state.cells[NOW, link.cell]
        cell.down_airtime *= 1 - 1 / cell.n_links
        cell.up_airtime *= 1 - 1 / cell.n_links
        edits.detach(problem, state, index)


@kernel
def draw_product(problem: Problem, state: State, arc: int, wants_sector: bool) -> int:
    """One that is on offer for this arc, of the wanted kind if there is one; or NONE."""
    chosen, all_odds, has_wanted = problem.arcs[arc].kept_product, 0.0, False
    if (
        chosen != NONE
        and problem.gain[arc >> 1, chosen] > 0
        and not state.weights[0].keeps_units
        and pick(state.rng, 2)
    ):
        return int(chosen)
    chosen = NONE
    for index in range(len(problem.products)):
        is_sector = beams.is_sector(problem.products[index])
        if problem.gain[arc >> 1, index] > 0 and not (is_sector and state.weights[0].keeps_units):
            is_wanted = is_sector == wants_sector
            if is_wanted and not has_wanted:
                all_odds, has_wanted = 0.0, True
            if is_wanted == has_wanted:
                all_odds += problem.products[index].odds
                chosen = index if uniform(state.rng) * all_odds < problem.products[index].odds else chosen
    return chosen


@kernel
def draw_channel(problem: Problem, state: State, product: int, wants_width: bool) -> int:
    """Wide channels are few, so where width is wanted it is the widest of several."""
    best = NONE
    for _ in range(1 + pick(state.rng, _TRIES) * wants_width):
        channel = problem.channels_of[product, pick(state.rng, problem.products[product].n_channels)]
        if best == NONE or problem.channels[channel].width_mhz > problem.channels[best].width_mhz:
            best = channel
    return best


@kernel
def open_cell(problem: Problem, state: State, index: int, parent: int, wants_sector: bool) -> int:
    """A new cell at that site, with settings drawn at random, and the link hung from it; or NONE."""
    link = state.links[NOW, index]
    if not may_hang_from(problem, state, index, parent):
        return NONE
    arc = problem.arc_between[parent, link.site]
    if problem.arcs[arc].pinned_cell != NONE:
        edits.attach_pinned(problem, state, index, parent)
        return int(link.cell)
    chosen = draw_product(problem, state, arc, wants_sector)
    if chosen == NONE:
        return NONE
    hub = _draw_cell(problem, state, chosen, parent, arc, state.places[NOW, link.site])
    if not beams.is_sector(problem.products[chosen]):
        edits.attach(problem, state, index, hub, chosen, NONE)
        state.cells[NOW, hub].power_dbm = edits.kept_dbm(problem, arc, state.cells[NOW, hub], chosen, link.power_dbm)
    elif not (join(problem, state, index, hub) or _open_far_sector(problem, state, index, hub)):
        return NONE
    return hub


@kernel
def _draw_cell(problem: Problem, state: State, chosen: int, site: int, arc: int, place: Record) -> int:
    """A free cell of this product, as yet without links, aimed along an arc and set for the traffic of a place."""
    hub, product, rng = edits.free_cell(state), problem.products[chosen], state.rng
    cell, bearing = state.cells[NOW, hub], problem.bearings[product.band, arc]
    cell.site, cell.product, cell.idle_link, cell.is_locked = site, chosen, NONE, False
    cell.radio = chosen
    cell.left_deg, cell.right_deg, cell.down_airtime, cell.up_airtime = math.inf, -math.inf, 0.0, 0.0
    cell.channel = draw_channel(problem, state, chosen, True)
    first_share = problem.channels[cell.channel].first_share - problem.channels[cell.channel].second_share
    chance = 0.5 if first_share * (place.down_mbps - place.up_mbps) == 0 else _OTHER_PHASE
    cell.phase = int((first_share * (place.down_mbps - place.up_mbps) < 0) != (uniform(rng) < chance))
    if product.is_full_duplex and pick(rng, 2):
        cell.phase = BOTH
    cell.azimuth_deg = round(bearing.azimuth_deg) % 360 * beams.is_sector(product)
    cell.tilt_deg = max(-edits.MOST_TILT_DEG, min(round(bearing.elevation_deg), edits.MOST_TILT_DEG)) * (
        product.kind == FIXED
    )
    best_step = problem.steps[chosen, cell.channel, max(0, beams.steps_reached(problem, cell, _ANY_SINR, 0) - 1)]
    cell.level_db = 10 * math.log10(min(best_step.sinr, _ANY_SINR)) + _HEADROOM_DB * uniform(rng)
    cell.power_dbm = edits.allowed_dbm(
        problem, chosen, cell.channel, problem.most_dbm[chosen, cell.channel] - pick(rng, 2) * pick(rng, _HEADROOM_DB)
    )
    cell.is_built = False
    if pick(rng, 4):
        _set_as_it_was(problem, state, cell, arc)
    return hub


@inlined
def _set_as_it_was(problem: Problem, state: State, cell: Record, arc: int) -> None:
    """As the unit of its kind on this arc, or else as one of the sectors of its kind that are built at its site."""
    kept, site = problem.arcs[arc], problem.sites[cell.site]
    if kept.kept_product == cell.product:
        azimuth_deg, tilt_deg = kept.kept_azimuth_deg, kept.kept_tilt_deg
        channel, phase, power_dbm = kept.kept_channel, kept.kept_phase, kept.kept_dbm
        cell.is_built = kept.built_product == cell.product
    elif site.n_built > 0:
        built = problem.built_sectors[site.first_built + pick(state.rng, site.n_built)]
        if built.product != cell.product:
            return
        azimuth_deg, tilt_deg, cell.is_built = built.azimuth_deg, built.tilt_deg, True
        channel, phase, power_dbm = built.channel, built.phase, built.power_dbm
    else:
        return
    cell.azimuth_deg, cell.tilt_deg = azimuth_deg, tilt_deg
    cell.channel, cell.phase = cell.channel if channel == NONE else channel, cell.phase if phase == UNSET else phase
    cell.power_dbm = edits.allowed_dbm(
        problem, cell.product, cell.channel, cell.power_dbm if power_dbm == UNSET else power_dbm
    )


@kernel
def _open_far_sector(problem: Problem, state: State, index: int, hub: int) -> bool:
    """A second sector like the hub, that faces it."""
    cell, link = state.cells[NOW, hub], state.links[NOW, index]
    if not (problem.products[cell.product].meshes and can_join(problem, state, index, hub)[0]):
        return False
    edits.attach(problem, state, index, hub, cell.product, _facing(problem, state, hub, cell.product, link.site))
    return True


@kernel
def _facing(problem: Problem, state: State, other: int, product: int, site: int) -> int:
    """A free cell of this product at a site, set to work with another cell."""
    cell = state.cells[NOW, other]
    cell.n_links += 1  # or it might count as free
    index = edits.free_cell(state)
    cell.n_links -= 1
    state.cells[NOW, index] = cell
    new, bearing = (
        state.cells[NOW, index],
        problem.bearings[problem.products[cell.radio].band, problem.arc_between[site, cell.site]],
    )
    new.site, new.product, new.phase, new.n_links, new.is_built = site, product, 1 - cell.phase, 0, False
    new.azimuth_deg, new.tilt_deg = (
        (round(bearing.azimuth_deg) % 360, -cell.tilt_deg) if product == cell.product else (0, 0)
    )
    new.left_deg, new.right_deg, new.down_airtime, new.up_airtime = math.inf, -math.inf, 0.0, 0.0
    new.power_dbm = edits.allowed_dbm(problem, product, cell.channel, cell.power_dbm - pick(state.rng, _HEADROOM_DB))
    return index


@kernel
def feed_from_client(problem: Problem, state: State, index: int) -> bool:
    """Feeds a site through one of its own sectors, or a new one, from a client at its parent."""
    site, parent = state.links[NOW, index].site, draw_parent(problem, state, index, pick(state.rng, 4) > 0, NONE)
    if parent == NONE:
        return False
    arc = problem.arc_between[site, parent]
    far = _own_sector(problem, state, site, arc, NONE)
    if far == NONE:
        chosen = draw_product(problem, state, arc, True)
        if chosen == NONE or not beams.is_sector(problem.products[chosen]):
            return False
        far = _draw_cell(problem, state, chosen, site, arc, state.places[NOW, site])
    sector = state.cells[NOW, far].product
    if problem.products[sector].n_clients == 0:
        return False
    client = problem.clients_of[sector, pick(state.rng, problem.products[sector].n_clients)]
    edits.attach(problem, state, index, _facing(problem, state, far, client, parent), sector, far)
    return True


@kernel
def _own_sector(problem: Problem, state: State, site: int, arc: int, wanted: int) -> int:
    """One at this site that can take in the arc, of the `wanted` product unless that is NONE; or NONE."""
    n_cells = state.tally[NOW].n_cells
    start = pick(state.rng, n_cells)
    for step in range(n_cells):
        index = (start + step) % n_cells
        cell = state.cells[NOW, index]
        has_room = cell.site == site and 0 < cell.n_links < problem.products[cell.product].max_links
        is_of_kind = wanted in (NONE, cell.product) and problem.gain[arc >> 1, cell.product] > 0
        if has_room and is_of_kind and edits.turn_to_cover(problem, cell, arc)[0]:
            return int(index)
    return NONE


@kernel
def link_sectors(problem: Problem, state: State, index: int) -> bool:
    """Feeds a site through one of its own sectors, or a new one, from a sector of the same kind."""
    cells, site, n_cells = state.cells[NOW], state.links[NOW, index].site, state.tally[NOW].n_cells
    start = pick(state.rng, n_cells)
    for step in range(n_cells):
        hub = (start + step) % n_cells
        cell = cells[hub]
        if (
            cell.n_links == 0
            or not problem.products[cell.product].meshes
            or not can_join(problem, state, index, hub)[0]
        ):
            continue
        far = _own_sector(problem, state, site, problem.arc_between[site, cell.site], cell.product)
        if far != NONE:
            edits.retune(problem, state, far, cell.channel, 1 - cell.phase)
            edits.attach(problem, state, index, hub, cell.product, far)
            return True
        if pick(state.rng, 2):
            return _open_far_sector(problem, state, index, hub)
    return False


@kernel
def draw_parent(problem: Problem, state: State, index: int, is_hub: bool, shunned: int) -> int:
    """A neighbour that the link may hang from, or NONE. With `is_hub` it is a root or a relay already."""
    site, chosen, n_seen = problem.sites[state.links[NOW, index].site], NONE, 0
    for position in range(site.first_neighbour, site.first_neighbour + site.n_neighbours):
        parent = problem.neighbours[position]
        place = state.places[NOW, parent]
        is_of_kind = place.is_root or place.n_fed > 0 or not is_hub
        if parent != shunned and is_of_kind and may_hang_from(problem, state, index, parent):
            n_seen += 1
            chosen = parent if pick(state.rng, n_seen) == 0 else chosen
    return chosen


@kernel
def rehome(problem: Problem, state: State, index: int, favourite: int, shunned: int, most_energy: float) -> bool:
    """In a sector that stands, if that costs no more than `most_energy`. Else in a new cell at the `favourite` site,
    or at a hub other than the `shunned` one."""
    hub, energy = best_cell(problem, state, index, NONE)
    if energy > most_energy:
        wants_sector = state.places[NOW, state.links[NOW, index].site].n_fed == 0 or pick(state.rng, 2) == 0
        if favourite != NONE and open_cell(problem, state, index, favourite, wants_sector) != NONE:
            return True
        parent = draw_parent(problem, state, index, True, shunned)
        if parent != NONE and open_cell(problem, state, index, parent, wants_sector) != NONE:
            return True
    return hub != NONE and join(problem, state, index, hub)
