"""The moves that keep every link, and change a power, a channel, a phase or an aim."""

import math

from fdflow.core.jit import inlined, kernel, pick, uniform
from fdflow.models.equipment.cells.kernels import beams, edits, homes
from fdflow.models.equipment.cells.kernels.move_kinds import AIM, CHANNEL, FAR_POWER, HUB_POWER, LEVEL, SWAP_CHANNELS
from fdflow.models.equipment.cells.kernels.records import FIXED, NONE, NOW, UNSET, Problem, State

_MOST_POWER_STEP_DB = 4
_TURN_SHARE = 0.15  # of a sector's width, by which one move turns it at most


@inlined
def _step(state: State, most: int) -> int:
    """Up or down, and more often small than large."""
    return (1 + int(most * uniform(state.rng) ** 2)) * (2 * pick(state.rng, 2) - 1)


@kernel
def tune(problem: Problem, state: State, move: int, index: int) -> bool:
    link, rng = state.links[NOW, index], state.rng
    hub = link.far_cell if link.far_cell != NONE and pick(rng, 2) else link.cell
    cell, step_db = state.cells[NOW, hub], _step(state, _MOST_POWER_STEP_DB)
    if move in (CHANNEL, SWAP_CHANNELS) and cell.product != cell.radio:
        return False  # a client follows its sector
    cell.is_touched = True
    if len(problem.kept_links) and pick(rng, 3) == 0 and _set_back(problem, state, move, index, hub):
        return True
    if move == FAR_POWER:
        before, link.power_dbm = (
            link.power_dbm,
            edits.allowed_dbm(problem, link.product, cell.channel, link.power_dbm + step_db),
        )
        return bool(link.power_dbm != before)
    if move == HUB_POWER:
        before, cell.power_dbm = (
            cell.power_dbm,
            edits.allowed_dbm(problem, cell.product, cell.channel, cell.power_dbm + step_db),
        )
        return bool(cell.power_dbm != before)
    if move == LEVEL:
        return _shift_level(problem, state, hub, step_db)
    if move == AIM:
        return _aim(problem, state, hub)
    channel, phase = cell.channel, cell.phase
    if move == SWAP_CHANNELS:
        other = state.links[NOW, pick(rng, problem.n_feeds)].cell
        if other == NONE or not _can_use(problem, cell.product, state.cells[NOW, other].channel):
            return False
        other_cell = state.cells[NOW, other]
        if other_cell.channel == channel or not _can_use(problem, other_cell.radio, channel):
            return False
        edits.retune(problem, state, hub, other_cell.channel, phase)
        edits.retune(problem, state, other, channel, other_cell.phase)
        return True
    if pick(rng, 6) == 0:
        phase = pick(rng, 3) - 1 if problem.products[cell.product].is_full_duplex else 1 - phase
    if phase == cell.phase or pick(rng, 2):
        channel = homes.draw_channel(problem, state, cell.product, pick(rng, 2) == 0)
    if (channel, phase) == (cell.channel, cell.phase):
        return False
    edits.retune(problem, state, hub, channel, phase)
    return True


@kernel
def _set_back(problem: Problem, state: State, move: int, index: int, hub: int) -> bool:
    """Gives what the move changes the value that it is to keep, which small steps would seldom hit."""
    link, cell = state.links[NOW, index], state.cells[NOW, hub]
    arc = link.arc ^ (hub == link.cell)
    kept, before = (
        problem.arcs[arc],
        (link.power_dbm, cell.power_dbm, cell.azimuth_deg, cell.tilt_deg, cell.channel, cell.phase),
    )
    if kept.kept_product != cell.product:
        return False
    if move == FAR_POWER:
        link.power_dbm = edits.kept_dbm(problem, link.arc, cell, link.product, link.power_dbm)
    elif move == HUB_POWER:
        cell.power_dbm = edits.kept_dbm(problem, arc, cell, cell.product, cell.power_dbm)
    elif move == AIM:
        cell.azimuth_deg, cell.tilt_deg = kept.kept_azimuth_deg, kept.kept_tilt_deg
    elif move == CHANNEL and kept.kept_channel != NONE and _can_use(problem, cell.product, kept.kept_channel):
        edits.retune(
            problem, state, hub, kept.kept_channel, cell.phase if kept.kept_phase == UNSET else kept.kept_phase
        )
    return before != (link.power_dbm, cell.power_dbm, cell.azimuth_deg, cell.tilt_deg, cell.channel, cell.phase)


@inlined
def _can_use(problem: Problem, product: int, channel: int) -> bool:
    return bool(problem.most_dbm[product, channel] >= problem.products[product].least_dbm)


@kernel
def _shift_level(problem: Problem, state: State, hub: int, step_db: int) -> bool:
    """The far ends' powers all move by the step, or are set anew for the new level."""
    cell, is_anew, is_changed = state.cells[NOW, hub], pick(state.rng, 3) == 0, False
    cell.level_db += step_db
    for index in range(len(state.links[NOW])):
        link = state.links[NOW, index]
        if link.cell == hub:
            before, link.power_dbm = (
                link.power_dbm,
                edits.allowed_dbm(problem, link.product, cell.channel, link.power_dbm + step_db),
            )
            if is_anew:
                edits.power_to_level(problem, state, link)
            is_changed |= link.power_dbm != before
    return is_changed


@kernel
def _aim(problem: Problem, state: State, hub: int) -> bool:
    cell = state.cells[NOW, hub]
    product = problem.products[cell.product]
    if not beams.is_sector(product):
        return False
    if product.kind == FIXED and pick(state.rng, 3) == 0:
        cell.tilt_deg += _step(state, int(product.vertical_beamwidth_deg * _TURN_SHARE * 2))
        return bool(abs(cell.tilt_deg) <= edits.MOST_TILT_DEG)
    half_deg, turn_deg = edits.half_width_deg(product), _step(state, int(product.width_deg * _TURN_SHARE))
    turn_deg = max(math.ceil(cell.right_deg - half_deg), min(turn_deg, math.floor(cell.left_deg + half_deg)))
    edits.turn(cell, turn_deg)
    return turn_deg != 0
