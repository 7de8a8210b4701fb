"""What each antenna hears, brought up to date with the cells that a move has touched.

The coupling between two antennas does not depend on channels or powers, and is worked out once, when the later of them
is put up. A receiver hears each group by its loudest member.
"""

import numpy as np

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.cells.kernels import beams
from fdflow.models.equipment.cells.kernels.records import (
    BOTH,
    FROM_ALL_ROUND_DEG,
    KEPT,
    LEAST_DBM,
    NONE,
    NOW,
    WIRE,
    Problem,
    State,
)
from fdflow.physics.antenna import antenna_gain


@kernel
def listen(problem: Problem, state: State) -> None:
    antennas, cells = state.antennas[NOW], state.cells[NOW]
    for index in range(state.tally[NOW].n_antennas):
        antenna = antennas[index]
        antenna.is_new = antenna.is_retuned = False
        if antenna.is_live and cells[antenna.group >> 1].is_touched:
            antenna.is_live = False
    for index in range(len(state.links[NOW])):
        link = state.links[NOW, index]
        if link.cell != NONE and (
            cells[link.cell].is_touched or (link.far_cell != NONE and cells[link.far_cell].is_touched)
        ):
            _put_up_link(problem, state, index)
    _find_changed_groups(state)
    for index in range(state.tally[NOW].n_antennas):
        if antennas[index].is_live and antennas[index].is_new:
            _couple(problem, state, index)
    _renew_groups(problem, state)
    for index in range(state.tally[NOW].n_antennas):
        if antennas[index].is_live and antennas[index].is_retuned:
            _hear_afresh(problem, state, index)


@kernel
def _put_up_link(problem: Problem, state: State, index: int) -> None:
    link, n_cells = state.links[NOW, index], state.cells.shape[1]
    cell = state.cells[NOW, link.cell]
    product = problem.products[cell.product]
    if product.kind == WIRE:
        return
    link.gain = beams.link_gain(problem, state, link)
    far_unit = n_cells + index if link.far_cell == NONE else link.far_cell
    if product.has_one_antenna:
        cell.antenna = _put_up(problem, state, cell.antenna, link, link.cell, link.cell, NONE, NONE)
        link.hub_antenna = cell.antenna
    else:
        link.hub_antenna = _put_up(problem, state, link.hub_antenna, link, link.cell, link.cell, far_unit, link.arc ^ 1)
    link.far_antenna = _put_up(problem, state, link.far_antenna, link, link.far_cell, far_unit, link.cell, link.arc)


@kernel
def _put_up(
    problem: Problem, state: State, index: int, link: Record, own_cell: int, unit: int, far_unit: int, arc: int
) -> int:
    """The antenna at one end of a link: the one at `index` if that still is it, or else a new one."""
    cell = state.cells[NOW, link.cell if own_cell == NONE else own_cell]
    if own_cell == NONE:
        site, product, power_dbm, group, azimuth_deg, tilt_deg = link.site, link.product, link.power_dbm, 1, 0, 0
        group += 2 * link.cell
    else:
        site, product, power_dbm, group = cell.site, cell.product, cell.power_dbm, 2 * own_cell
        azimuth_deg, tilt_deg = cell.azimuth_deg, cell.tilt_deg
        if cell.product != cell.radio:  # a client takes turns with its sector's others
            group = 2 * far_unit + 1
    band, antenna = problem.products[cell.radio].band, state.antennas[NOW, max(index, 0)]
    is_same = (
        0 <= index < state.tally[NOW].n_antennas
        and (antenna.is_live or state.antennas[KEPT, index].is_live)
        and (antenna.site, antenna.product, antenna.band, antenna.arc) == (site, product, band, arc)
        and (antenna.azimuth_deg, antenna.tilt_deg) == (azimuth_deg, tilt_deg)
        and (antenna.unit, antenna.far_unit) == (unit, far_unit)
    )
    if not is_same:
        index = _free_antenna(state)
        antenna = state.antennas[NOW, index]
        antenna.site, antenna.product, antenna.band, antenna.arc = site, product, band, arc
        antenna.azimuth_deg, antenna.tilt_deg, antenna.unit, antenna.far_unit = azimuth_deg, tilt_deg, unit, far_unit
        antenna.is_new = antenna.is_retuned = True
        _trace(problem, state, index)
    antenna.is_retuned |= antenna.channel != cell.channel
    antenna.group, antenna.channel, antenna.is_live = group, cell.channel, True
    antenna.mw = problem.mw_of_dbm[power_dbm - LEAST_DBM]
    return index


@inlined
def _free_antenna(state: State) -> int:
    index, tally = 0, state.tally[NOW]
    while index < tally.n_antennas and (state.antennas[NOW, index].is_live or state.antennas[KEPT, index].is_live):
        index += 1
    tally.n_antennas = max(tally.n_antennas, index + 1)
    return index


@kernel
def _trace(problem: Problem, state: State, index: int) -> None:
    """Its gain along each path at its site."""
    antenna, gains = state.antennas[NOW, index], state.path_gains[index]
    product, bearing = problem.products[antenna.product], problem.bearings[antenna.band, max(antenna.arc, 0)]
    starts = problem.first_path[antenna.band, antenna.site]
    directions = problem.path_direction[starts[0] : starts[-1]]
    azimuth_deg, tilt_deg = float(antenna.azimuth_deg), float(antenna.tilt_deg)
    if beams.has_formula(product):
        for path in range(len(directions)):
            gains[path] = beams.panel_gain(product, azimuth_deg, tilt_deg, directions[path])
        return
    shape, aim = beams.antenna_of(problem, product), beams.aim_of(product, azimuth_deg, tilt_deg, bearing)
    scan_gain = beams.scan_gain(product, azimuth_deg, bearing)
    for path in range(len(directions)):
        towards = directions[path]
        gains[path] = scan_gain * antenna_gain(
            shape, aim, (float(towards.east), float(towards.north), float(towards.up))
        )


@kernel
def _find_changed_groups(state: State) -> None:
    groups, cells = state.groups[NOW], state.cells[NOW]
    for index in range(2 * state.tally[NOW].n_cells):
        group, cell = groups[index], cells[index >> 1]
        group.is_changed = False
        if cell.is_touched:
            phase = BOTH if cell.phase == BOTH else cell.phase ^ (index & 1)
            group.is_changed = group.channel != cell.channel or group.phase != phase
            group.channel, group.phase, group.is_live = cell.channel, phase, False
    for index in range(state.tally[NOW].n_antennas):
        antenna, kept = state.antennas[NOW, index], state.antennas[KEPT, index]
        if antenna.is_live:
            groups[antenna.group].is_live = True
            groups[antenna.group].is_changed |= antenna.is_new or antenna.mw != kept.mw
        elif kept.is_live:
            groups[kept.group].is_changed = True


@kernel
def _couple(problem: Problem, state: State, index: int) -> None:
    """A new antenna's row and column of the coupling, and what it hears of each group that stays as it is."""
    antennas, groups, coupling, path_gains = state.antennas[NOW], state.groups[NOW], state.coupling, state.path_gains
    new, loudest_mw, far_path, weighted = (
        antennas[index],
        state.loudest_mw,
        problem.path_at_far_site,
        state.weighted_paths,
    )
    starts = problem.first_path[new.band, new.site]
    first, own_leak_gain = starts[0], problem.products[new.product].leak_gain
    for path in range(starts[-1] - first):
        weighted[path] = path_gains[index, path] * problem.path_gain[first + path]
    for group in range(2 * state.tally[NOW].n_cells):
        loudest_mw[groups[group].version, group, index] = 0
    for position in range(state.tally[NOW].n_antennas):
        other = antennas[position]
        if not other.is_live or other.band != new.band:
            continue
        if other.unit == new.far_unit or other.far_unit == new.unit:  # its own wanted signal, or one in turn with that
            sent = heard = np.float32(0)
        elif other.site == new.site:
            sent, heard = np.float32(problem.products[other.product].leak_gain), np.float32(own_leak_gain)
        else:
            heard = np.float32(0)
            for path in range(np.uint32(starts[other.site]), np.uint32(starts[other.site + 1])):
                heard += weighted[np.uint32(path - first)] * path_gains[position, far_path[path]]
            sent = heard
        coupling[index, position], coupling[position, index] = sent, heard
        version = groups[other.group].version
        loudest_mw[version, other.group, index] = max(loudest_mw[version, other.group, index], heard * other.mw)


@kernel
def _renew_groups(problem: Problem, state: State) -> None:
    """Each changed group gets the other of its two rows, so that the kept one stays whole."""
    groups, antennas, count = state.groups[NOW], state.antennas[NOW], state.tally[NOW].n_antennas
    for index in range(2 * state.tally[NOW].n_cells):
        if groups[index].is_changed:
            if state.groups[KEPT, index].is_live:
                _add_group(problem, state, state.groups[KEPT, index], index, -1.0)
            groups[index].version ^= 1
            state.loudest_mw[groups[index].version, index, :count] = 0
    for index in range(count):
        antenna = antennas[index]
        if antenna.is_live and groups[antenna.group].is_changed:
            loudest_mw, gain = state.loudest_mw[groups[antenna.group].version, antenna.group], state.coupling[index]
            mw = antenna.mw
            for other in range(np.uint32(count)):
                heard_mw = gain[other] * mw
                loudest_mw[other] = heard_mw if heard_mw > loudest_mw[other] else loudest_mw[other]
    for index in range(2 * state.tally[NOW].n_cells):
        if groups[index].is_changed and groups[index].is_live:
            _add_group(problem, state, groups[index], index, 1.0)


@kernel
def _add_group(problem: Problem, state: State, group: Record, index: int, sign: float) -> None:
    loudest_mw, passed, antennas = (
        state.loudest_mw[group.version, index],
        problem.passed[group.channel],
        state.antennas[NOW],
    )
    for phase in range(2):
        if group.phase == BOTH or group.phase == phase:
            heard_mw = state.heard_mw[NOW, phase]
            for other in range(np.uint32(state.tally[NOW].n_antennas)):
                heard_mw[other] += sign * loudest_mw[other] * passed[np.uint32(antennas[other].channel)]


@kernel
def _hear_afresh(problem: Problem, state: State, index: int) -> None:
    antenna, first_mw, second_mw = state.antennas[NOW, index], 0.0, 0.0
    for position in range(2 * state.tally[NOW].n_cells):
        group = state.groups[NOW, position]
        if group.is_live:
            mw = state.loudest_mw[group.version, position, index] * problem.passed[group.channel, antenna.channel]
            first_mw += mw * (group.phase != 1)
            second_mw += mw * (group.phase != 0)
    site, product = problem.sites[antenna.site], problem.products[antenna.product]
    bearing = problem.bearings[antenna.band, max(antenna.arc, 0)]
    for signal in range(site.first_signal, site.first_signal + site.n_signals):
        towards, gain = problem.signal_direction[signal], 1.0
        if towards.azimuth_deg != FROM_ALL_ROUND_DEG:
            gain = beams.gain_towards(
                problem, product, float(antenna.azimuth_deg), float(antenna.tilt_deg), bearing, towards
            )
        first_mw += gain * problem.signal_mw[signal, antenna.channel, 0]
        second_mw += gain * problem.signal_mw[signal, antenna.channel, 1]
    state.heard_mw[NOW, 0, index], state.heard_mw[NOW, 1, index] = first_mw, second_mw
