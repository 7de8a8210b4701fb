"""The rules that need no SINR and that a state breaks. `carry_traffic` has counted the hops already."""

import math

from fdflow.core.jit import inlined, kernel
from fdflow.models.equipment.cells.kernels import beams, edits, rings
from fdflow.models.equipment.cells.kernels.records import NONE, NOW, WIRE, Problem, State


@kernel
def count_faults(problem: Problem, state: State) -> None:
    """Also finds the relays, and the wedge that each touched sector's links take up."""
    cells, visits, tally = state.cells[NOW], state.visits, state.tally[NOW]
    n_faults, n_roof_pairs = tally.n_faults, 0
    for site in range(len(problem.sites)):
        visits[site].n_units, visits[site].is_relay = 0, state.places[NOW, site].n_fed > 0
    if problem.n_feeds > problem.n_members:
        rings.mark_relays(problem, state)
    for index in range(tally.n_cells):
        if cells[index].is_touched:
            cells[index].left_deg, cells[index].right_deg = math.inf, -math.inf
    for index in range(len(state.links[NOW])):
        link = state.links[NOW, index]
        if link.cell == NONE:
            continue
        cell = cells[link.cell]
        if cell.is_touched:
            _widen_wedge(problem, state, link.cell, link.arc ^ 1)
        if link.far_cell != NONE:
            far_cell, visits[link.site].is_relay = cells[link.far_cell], True
            n_faults += far_cell.channel != cell.channel or far_cell.phase == cell.phase
            # A sector that carries a feed and other links too would take them all with it.
            n_faults += problem.n_members < problem.n_feeds > index and far_cell.n_links > 1
            _widen_wedge(problem, state, link.far_cell, link.arc)
        elif problem.products[link.product].kind != WIRE:
            n_faults += link.power_dbm > problem.most_dbm[link.product, cell.channel]
            visits[link.site].n_units += 1
    for index in range(tally.n_cells):
        cell = cells[index]
        product = problem.products[cell.product]
        if cell.n_links > 0 and product.kind != WIRE:
            visits[cell.site].n_units += 1
            n_faults += cell.power_dbm > problem.most_dbm[cell.product, cell.channel]
            is_too_wide = max(-cell.left_deg, cell.right_deg) > edits.half_width_deg(product)
            n_faults += max(0, cell.n_links - product.max_links) + (is_too_wide and not cell.is_locked)
    for index in range(len(problem.sites)):
        site, visit, is_root = problem.sites[index], visits[index], state.places[NOW, index].is_root
        n_faults += index < problem.n_members and visit.is_relay and not is_root and not site.can_relay
        n_faults += int(max(0.0, visit.n_units - site.most_units))
        n_roof_pairs += visit.n_units * (visit.n_units - 1) // 2
    tally.n_faults, tally.n_roof_pairs = n_faults + _count_narrow_angles(problem, state), n_roof_pairs


@inlined
def _widen_wedge(problem: Problem, state: State, index: int, arc: int) -> None:
    cell = state.cells[NOW, index]
    off_deg = edits.off_azimuth_deg(problem, cell, arc)
    cell.left_deg, cell.right_deg = min(cell.left_deg, off_deg), max(cell.right_deg, off_deg)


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
