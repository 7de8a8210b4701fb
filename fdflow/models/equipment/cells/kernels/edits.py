"""The smallest changes to the cells and links. Each marks the cells that it touches."""

import math

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.cells.kernels import beams
from fdflow.models.equipment.cells.kernels.records import BOTH, NONE, NOW, UNSET, WIRE, Problem, State

MOST_TILT_DEG = 30
_WEDGE_SLACK_DEG = 1e-3  # bearings are held as float32


@inlined
def half_width_deg(product: Record) -> float:
    return float(product.width_deg / 2 - _WEDGE_SLACK_DEG) if product.width_deg < 360 else 360.0


@inlined
def off_azimuth_deg(problem: Problem, cell: Record, arc: int) -> float:
    """Of an arc from its site."""
    return beams.turn_deg(problem.bearings[problem.products[cell.radio].band, arc].azimuth_deg, cell.azimuth_deg)


@kernel
def turn_to_cover(problem: Problem, cell: Record, arc: int) -> tuple[bool, int]:
    """Whether a sector can take in an arc from its site and keep its other links, and the least turn that does."""
    half_deg, off_deg = half_width_deg(problem.products[cell.product]), off_azimuth_deg(problem, cell, arc)
    least = math.ceil(max(off_deg, cell.right_deg) - half_deg)
    most = math.floor(min(off_deg, cell.left_deg) + half_deg)
    return least <= most, min(max(0, least), most)


@inlined
def turn(cell: Record, by_deg: int) -> None:
    cell.azimuth_deg = (cell.azimuth_deg + by_deg) % 360
    cell.left_deg, cell.right_deg, cell.is_touched = cell.left_deg - by_deg, cell.right_deg - by_deg, True


@kernel
def _take_in(problem: Problem, cell: Record, arc: int) -> None:
    cell.n_links, cell.is_touched = cell.n_links + 1, True
    if beams.is_sector(problem.products[cell.product]):
        turn(cell, turn_to_cover(problem, cell, arc)[1])
        off_deg = off_azimuth_deg(problem, cell, arc)
        cell.left_deg, cell.right_deg = min(cell.left_deg, off_deg), max(cell.right_deg, off_deg)


@kernel
def attach(problem: Problem, state: State, index: int, hub: int, product: int, far_cell: int) -> None:
    """Hangs a feed or a backup, which must be off, from a cell."""
    link, cell, places = state.links[NOW, index], state.cells[NOW, hub], state.places[NOW]
    link.cell, link.product, link.far_cell = hub, product, far_cell
    link.arc = problem.arc_between[link.site, cell.site]
    _take_in(problem, cell, link.arc ^ 1)
    places[cell.site].n_fed += 1
    if index < problem.n_members:
        places[index].parent = cell.site
    if far_cell != NONE:
        _take_in(problem, state.cells[NOW, far_cell], link.arc)
    power_to_level(problem, state, link)
    link.power_dbm = kept_dbm(problem, link.arc, cell, product, link.power_dbm)


@inlined
def kept_dbm(problem: Problem, arc: int, cell: Record, product: int, otherwise_dbm: int) -> int:
    """For the arc's sender in this cell: the power that it is to keep, if there is one."""
    kept = problem.arcs[arc]
    if kept.kept_product != product or kept.kept_dbm == UNSET:
        return otherwise_dbm
    return allowed_dbm(problem, product, cell.channel, kept.kept_dbm)


@kernel
def detach(problem: Problem, state: State, index: int) -> None:
    """A pinned link stays on the air."""
    link = state.links[NOW, index]
    if link.cell == NONE:
        return
    cell = state.cells[NOW, link.cell]
    cell.is_touched = True
    state.places[NOW, cell.site].n_fed -= 1
    if cell.idle_link == NONE:
        cell.n_links -= 1
    else:
        state.links[NOW, cell.idle_link] = link
    if link.far_cell != NONE:
        far_cell = state.cells[NOW, link.far_cell]
        far_cell.n_links, far_cell.is_touched = far_cell.n_links - 1, True
    link.cell = link.far_cell = NONE
    if index < problem.n_members:
        state.places[NOW, index].parent = NONE


@kernel
def attach_pinned(problem: Problem, state: State, index: int, parent: int) -> None:
    """Over the pinned link to that site, which is idle, and keeps its settings."""
    link = state.links[NOW, index]
    hub = problem.arcs[problem.arc_between[link.site, parent]].pinned_cell
    cell = state.cells[NOW, hub]
    idle = state.links[NOW, cell.idle_link]
    power_dbm = idle.power_dbm
    if cell.site != parent:
        power_dbm, cell.power_dbm, cell.site = cell.power_dbm, power_dbm, parent
        cell.phase = BOTH if cell.phase == BOTH else 1 - cell.phase
    idle.cell, cell.n_links = NONE, 0
    attach(problem, state, index, hub, cell.product, NONE)
    link.power_dbm = power_dbm


@inlined
def allowed_dbm(problem: Problem, product: int, channel: int, power_dbm: int) -> int:
    """The nearest that it may use."""
    return int(max(problem.products[product].least_dbm, min(power_dbm, problem.most_dbm[product, channel])))


@kernel
def power_to_level(problem: Problem, state: State, link: Record) -> None:
    """Sets the far end's power so that the hub hears it at the cell's level."""
    cell = state.cells[NOW, link.cell]
    if problem.products[cell.product].kind != WIRE:
        snr_of_1_mw = beams.link_gain(problem, state, link) / beams.noise_mw(problem, cell.product, cell.channel)
        power_dbm = round(cell.level_db - 10 * math.log10(snr_of_1_mw + 1e-30))
        link.power_dbm = allowed_dbm(problem, link.product, cell.channel, power_dbm)


@kernel
def retune(problem: Problem, state: State, hub: int, channel: int, phase: int) -> None:
    """With the cells that are linked to it, which share its channel and send in turn."""
    cells, links = state.cells[NOW], state.links[NOW]
    cells[hub].channel, cells[hub].phase, cells[hub].is_touched = channel, phase, True
    cells[hub].is_retuned, is_spreading = True, beams.is_sector(problem.products[cells[hub].radio])
    while is_spreading:
        is_spreading = False
        for index in range(problem.n_feeds):
            link = links[index]
            if link.far_cell != NONE and cells[link.cell].is_retuned != cells[link.far_cell].is_retuned:
                one, other = (link.cell, link.far_cell) if cells[link.cell].is_retuned else (link.far_cell, link.cell)
                cells[other].channel, cells[other].phase = channel, 1 - cells[one].phase
                cells[other].is_retuned = cells[other].is_touched = is_spreading = True
    for index in range(len(links)):
        link = links[index]
        if link.cell != NONE and cells[link.cell].is_retuned:
            link.power_dbm = allowed_dbm(problem, link.product, channel, link.power_dbm)
    for index in range(state.tally[NOW].n_cells):
        cell = cells[index]
        if cell.is_retuned:
            cell.power_dbm, cell.is_retuned = allowed_dbm(problem, cell.product, channel, cell.power_dbm), False


@inlined
def free_cell(state: State) -> int:
    index, tally = 0, state.tally[NOW]
    while index < tally.n_cells and state.cells[NOW, index].n_links > 0:
        index += 1
    tally.n_cells = max(tally.n_cells, index + 1)
    return index
