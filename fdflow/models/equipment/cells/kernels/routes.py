"""What follows from the links alone: which sites are served and protected, the traffic, the cost and broken rules."""

import math

from fdflow.core.jit import inlined, kernel
from fdflow.models.equipment.cells.kernels import beams, edits
from fdflow.models.equipment.cells.kernels.records import (
    DOWN,
    EXTRA_HOPS,
    LEAST_DBM,
    NONE,
    NOW,
    UP,
    WIRE,
    Problem,
    State,
)


@inlined
def hops_to_root(problem: Problem, state: State, site: int) -> int:
    """NONE if its feeds lead to no root in about as many hops as are allowed."""
    places = state.places[NOW]
    for hops in range(problem.max_hops + EXTRA_HOPS + 1):
        if places[site].is_root:
            return hops
        site = places[site].parent
        if site == NONE:
            break
    return NONE


@kernel
def can_back_up(problem: Problem, state: State, site: int, parent: int) -> bool:
    """Whether the route from another parent outlasts each failure that takes the site's feed with it."""
    feed, places = state.links[NOW, site], state.places[NOW]
    if feed.cell == NONE or parent == places[site].parent or hops_to_root(problem, state, parent) == NONE:
        return False
    while not (problem.sites_fail and parent == places[site].parent):
        if places[parent].is_root:
            return True
        if state.links[NOW, parent].cell == feed.cell:
            break
        parent = places[parent].parent
    return False


@kernel
def prune(problem: Problem, state: State) -> None:
    """Takes down the links that lead to no root, and those that serve nobody."""
    links, places, is_pruning = state.links[NOW], state.places[NOW], True
    while is_pruning:
        is_pruning = False
        for index in range(problem.n_feeds):
            link = links[index]
            if link.cell == NONE:
                continue
            if index >= problem.n_members:
                is_useful = can_back_up(problem, state, link.site, state.cells[NOW, link.cell].site)
            else:
                is_useful = (problem.sites[index].asks or places[index].n_fed > 0) and hops_to_root(
                    problem, state, index
                ) > 0
            if not is_useful:
                edits.detach(problem, state, index)
                is_pruning = True


@kernel
def carry_traffic(problem: Problem, state: State) -> None:
    places, flows, visits, tally = state.places[NOW], state.flows, state.visits, state.tally[NOW]
    tally.n_unserved = tally.n_exposed = tally.n_faults = 0
    for index in range(problem.n_feeds):
        flows[index, DOWN].mbps = flows[index, UP].mbps = flows[index, DOWN].owed_mbps = flows[index, UP].owed_mbps = 0
    for member in range(problem.n_members):
        site, is_safe = problem.sites[member], problem.n_feeds > problem.n_members
        if places[member].is_root or not site.asks:
            continue
        if places[member].parent == NONE:
            tally.n_unserved += 1
            continue
        step, hops = member, 0
        while not places[step].is_root:
            hops += 1
            flows[step, DOWN].mbps += site.down_mbps
            flows[step, UP].mbps += site.up_mbps
            is_safe = is_safe and state.links[NOW, problem.n_members + step].cell != NONE
            step = places[step].parent
        tally.n_faults += max(0, hops - problem.max_hops)
        visits[member].is_safe, step = is_safe, member
        tally.n_exposed += site.needs_protection and not is_safe
        while is_safe and not places[step].is_root:
            flows[step, DOWN].owed_mbps += site.share * site.down_mbps
            flows[step, UP].owed_mbps += site.share * site.up_mbps
            step = places[step].parent
    for member in range(problem.n_members):
        is_fed = places[member].parent != NONE
        places[member].down_mbps = flows[member, DOWN].mbps if is_fed else problem.sites[member].down_mbps
        places[member].up_mbps = flows[member, UP].mbps if is_fed else problem.sites[member].up_mbps


@kernel
def count_costs(problem: Problem, state: State) -> None:
    """And the rules that are broken, other than the hop limit, which `carry_traffic` has counted."""
    cells, visits, tally, weights = state.cells[NOW], state.visits, state.tally[NOW], state.weights[0]
    cost, total_mw, changes, n_faults = 0.0, 0.0, 0.0, tally.n_faults
    for site in range(len(problem.sites)):
        visits[site].n_units, visits[site].is_relay = 0, state.places[NOW, site].n_fed > 0
    for index in range(tally.n_cells):
        if cells[index].is_touched:
            cells[index].left_deg, cells[index].right_deg = math.inf, -math.inf
    for index in range(len(state.links[NOW])):
        link, preferred = state.links[NOW, index], problem.preferences[index]
        if link.cell == NONE:
            continue
        cell = cells[link.cell]
        if link.arc != preferred.arc or link.product != preferred.product:
            changes += weights.per_change
        elif cell.channel != preferred.channel:
            changes += weights.per_retune
        if cell.is_touched:
            _widen_wedge(problem, state, link.cell, link.arc ^ 1)
        if link.far_cell != NONE:
            far_cell, visits[link.site].is_relay = cells[link.far_cell], True
            n_faults += far_cell.channel != cell.channel or far_cell.phase == cell.phase
            # A sector that carries a feed and other links too would take them all with it.
            n_faults += problem.n_members < problem.n_feeds > index and far_cell.n_links > 1
            _widen_wedge(problem, state, link.far_cell, link.arc)
        elif problem.products[link.product].kind != WIRE:
            cost += problem.products[link.product].price + problem.price[link.arc >> 1, cell.product]
            total_mw += problem.mw_of_dbm[link.power_dbm - LEAST_DBM]
            n_faults += link.power_dbm > problem.most_dbm[link.product, cell.channel]
            visits[link.site].n_units += 1
    for index in range(tally.n_cells):
        cell = cells[index]
        product = problem.products[cell.product]
        if cell.n_links > 0 and product.kind != WIRE:
            cost += product.price
            total_mw += problem.mw_of_dbm[cell.power_dbm - LEAST_DBM]
            visits[cell.site].n_units += 1
            n_faults += cell.power_dbm > problem.most_dbm[cell.product, cell.channel]
            is_too_wide = max(-cell.left_deg, cell.right_deg) > edits.half_width_deg(product)
            n_faults += max(0, cell.n_links - product.max_links) + (is_too_wide and not cell.is_locked)
    for index in range(len(problem.sites)):
        site, visit, is_root = problem.sites[index], visits[index], state.places[NOW, index].is_root
        if index < problem.n_members:
            cost += site.fibre_cost if is_root else site.relay_cost * visit.is_relay
            n_faults += visit.is_relay and not is_root and not site.can_relay
        cost += site.site_cost * (visit.n_units > 0)
        n_faults += int(max(0.0, visit.n_units - site.most_units))
    tally.cost = cost + weights.per_mw * total_mw + _spectrum_cost(problem, state)
    tally.changes, tally.n_faults = changes, n_faults + _count_narrow_angles(problem, state)


@inlined
def _widen_wedge(problem: Problem, state: State, index: int, arc: int) -> None:
    cell = state.cells[NOW, index]
    off_deg = edits.off_azimuth_deg(problem, cell, arc)
    cell.left_deg, cell.right_deg = min(cell.left_deg, off_deg), max(cell.right_deg, off_deg)


@kernel
def _spectrum_cost(problem: Problem, state: State) -> float:
    if len(problem.piece_price) == 0:
        return 0.0
    cost, state.is_piece_used[:] = 0.0, 0
    for index in range(state.tally[NOW].n_cells):
        cell = state.cells[NOW, index]
        if cell.n_links > 0 and problem.products[cell.product].kind != WIRE:
            for piece in range(problem.channels[cell.channel].first_piece, problem.channels[cell.channel].end_piece):
                cost += problem.piece_price[piece] * (1 - state.is_piece_used[piece])
                state.is_piece_used[piece] = 1
    return cost


@kernel
def _count_narrow_angles(problem: Problem, state: State) -> int:
    """Between the dishes and clients of one site. Each site has a list of its links' ends, 2·link + 1 for a far one."""
    if problem.min_angle_deg <= 0:
        return 0
    visits, links, count = state.visits, state.links[NOW], 0
    for site in range(len(problem.sites)):
        visits[site].first = NONE
    for end in range(2 * len(links)):
        link = links[end >> 1]
        if link.cell == NONE:
            continue
        cell = state.cells[NOW, link.cell]
        site, product = (link.site, link.product) if end & 1 else (cell.site, cell.product)
        if beams.is_sector(problem.products[product]) or problem.products[product].kind == WIRE:
            continue
        other = visits[end].next = visits[site].first
        while other != NONE:
            count += not _are_apart(problem, state, end, other)
            other = visits[other].next
        visits[site].first = end
    return count


@inlined
def _are_apart(problem: Problem, state: State, end: int, other_end: int) -> bool:
    link, other_link = state.links[NOW, end >> 1], state.links[NOW, other_end >> 1]
    cell, other_cell = state.cells[NOW, link.cell], state.cells[NOW, other_link.cell]
    if cell.is_locked and other_cell.is_locked:
        return True
    one = problem.bearings[problem.products[cell.radio].band, link.arc ^ 1 ^ (end & 1)]
    other = problem.bearings[problem.products[other_cell.radio].band, other_link.arc ^ 1 ^ (other_end & 1)]
    has_bearings = (one.east != 0 or one.north != 0) and (other.east != 0 or other.north != 0)
    return bool(has_bearings and abs(beams.turn_deg(one.azimuth_deg, other.azimuth_deg)) >= problem.min_angle_deg)
