"""What a state costs in each stage, and what it changes of the links that are built or to be kept."""

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.cells.kernels import beams
from fdflow.models.equipment.cells.kernels.records import (
    BOTH,
    CLIENT,
    LEAST_DBM,
    NONE,
    NOW,
    UNSET,
    WIRE,
    Problem,
    State,
)

_STEEP_SHARE = 0.1  # of a limit. Overspending by so much is charged twice over, so that no great leap is worth it.


@kernel
def count_costs(problem: Problem, state: State) -> None:
    """Each thing is bought in the first stage that needs it. A backup comes last."""
    visits, stages, last = state.visits, state.stages, len(state.stages) - 1
    for stage in range(len(stages)):
        stages[stage].spent = 0.0
    for index in range(max(len(problem.sites), state.tally[NOW].n_cells)):
        visits[index].roof_stage = visits[index].relay_stage = visits[index].cell_stage = last
    _buy_links(problem, state)
    _buy_cells(problem, state)
    for index in range(len(problem.sites)):
        site, visit = problem.sites[index], visits[index]
        if index < problem.n_members and state.places[NOW, index].is_root:
            stages[visit.stage].spent += site.fibre_cost
        elif index < problem.n_members and visit.is_relay:
            stages[visit.relay_stage].spent += site.relay_cost
        if visit.n_units > 0:
            stages[visit.roof_stage].spent += site.site_cost
    _add_up(state)


@inlined
def _buy_links(problem: Problem, state: State) -> None:
    visits, per_mw, length_m = state.visits, state.weights[0].per_mw, 0.0
    for index in range(len(state.free_links)):
        link = state.links[NOW, index]
        if link.cell == NONE:
            continue
        cell, arc, at_site = state.cells[NOW, link.cell], problem.arcs[link.arc], visits[link.site]
        stage = 0 if arc.is_pinned else at_site.stage if index < problem.n_members else len(state.stages) - 1
        visits[link.cell].cell_stage = min(visits[link.cell].cell_stage, stage)
        if index < problem.n_feeds:
            visits[cell.site].relay_stage = min(visits[cell.site].relay_stage, stage)
        price, length_m = 0.0, length_m + arc.length_m
        if link.far_cell != NONE:
            visits[link.far_cell].cell_stage = min(visits[link.far_cell].cell_stage, stage)
            at_site.relay_stage = min(at_site.relay_stage, stage)
            is_built = problem.arcs[link.arc ^ 1].built_product == cell.product
            price -= problem.products[cell.product].price * (is_built and problem.products[cell.product].kind == CLIENT)
        elif problem.products[link.product].kind != WIRE:
            price += problem.products[link.product].price * (arc.built_product != link.product)
            price += problem.price[link.arc >> 1, cell.product] + per_mw * problem.mw_of_dbm[link.power_dbm - LEAST_DBM]
            at_site.roof_stage = min(at_site.roof_stage, stage)
        state.stages[stage].spent += price
    state.tally[NOW].length_m = length_m


@inlined
def _buy_cells(problem: Problem, state: State) -> None:
    visits, stages, piece_stage = state.visits, state.stages, state.piece_stage
    piece_stage[:] = len(stages)
    for index in range(len(problem.built_sectors)):
        problem.built_sectors[index].is_taken = False
    for index in range(state.tally[NOW].n_cells):
        cell, stage = state.cells[NOW, index], visits[index].cell_stage
        product, channel = problem.products[cell.product], problem.channels[cell.channel]
        cell.is_built = False
        if cell.n_links == 0 or cell.is_locked or product.kind == WIRE:
            continue
        _take_built_sector(problem, cell)
        power = state.weights[0].per_mw * problem.mw_of_dbm[cell.power_dbm - LEAST_DBM]
        stages[stage].spent += power + product.price * (not cell.is_built)
        visits[cell.site].roof_stage = min(visits[cell.site].roof_stage, stage)
        for piece in range(channel.first_piece, channel.end_piece):
            piece_stage[piece] = min(piece_stage[piece], stage)
    for piece in range(len(piece_stage)):
        if piece_stage[piece] < len(stages):
            stages[piece_stage[piece]].spent += problem.piece_price[piece]


@inlined
def _take_built_sector(problem: Problem, cell: Record) -> None:
    site = problem.sites[cell.site]
    for index in range(site.first_built, site.first_built + site.n_built):
        built = problem.built_sectors[index]
        is_alike = (built.product, built.azimuth_deg, built.tilt_deg) == (cell.product, cell.azimuth_deg, cell.tilt_deg)
        if is_alike and not built.is_taken:
            built.is_taken = cell.is_built = True
            return


@inlined
def _add_up(state: State) -> None:
    tally, spent, summed, spending, overspent = state.tally[NOW], 0.0, 0.0, 0.0, 0.0
    for index in range(len(state.stages)):
        stage = state.stages[index]
        stage.spent = spent = spent + stage.spent
        summed, spending = summed + spent, spending + stage.price * spent
        if spent > stage.limit:
            excess = spent - stage.limit
            overspent += stage.price * excess * (1 + excess / (1 + _STEEP_SHARE * stage.limit))
    tally.cost, tally.summed_cost, tally.spending, tally.overspent = spent, summed, spending, overspent


@kernel
def count_changes(problem: Problem, state: State) -> None:
    """And the pins that are broken: a pinned link must be on the air, with its own units, channel and phases."""
    tally, weights, changes, n_broken = state.tally[NOW], state.weights[0], 0.0, 0
    for arc in problem.kept_links:
        changes, n_broken = changes + problem.arcs[arc].per_loss, n_broken + problem.arcs[arc].is_pinned
    for index in range(len(state.free_links) if len(problem.kept_links) else 0):
        link = state.links[NOW, index]
        if link.cell == NONE:
            continue
        cell, far, near = state.cells[NOW, link.cell], problem.arcs[link.arc], problem.arcs[link.arc ^ 1]
        if far.kept_product == NONE:
            n_broken -= far.is_pinned and problem.products[link.product].kind != WIRE
        elif (far.kept_product, near.kept_product) == (link.product, cell.product):
            is_retuned = near.kept_channel not in (NONE, cell.channel) or near.kept_phase not in (UNSET, cell.phase)
            is_retuned |= far.kept_phase not in (UNSET, BOTH if cell.phase == BOTH else 1 - cell.phase)
            n_adjusted, is_turned = _adjustments(problem, state, link)
            changes += (far.per_retune + weights.per_retune) * is_retuned + weights.per_adjustment * n_adjusted
            changes -= far.per_loss
            n_broken -= far.is_pinned and not (far.built_product != NONE and (is_retuned or is_turned))
    tally.changes, tally.n_broken_pins = changes, n_broken
    tally.n_faults += n_broken


@inlined
def _adjustments(problem: Problem, state: State, link: Record) -> tuple[float, bool]:
    """Its share of the units whose power or aim is new, and whether one of its sectors has turned."""
    count, is_turned = 0.0, False
    for arc, index in ((link.arc ^ 1, link.cell), (link.arc, link.far_cell)):
        kept = problem.arcs[arc]
        if index == NONE:
            count += kept.kept_dbm not in (UNSET, link.power_dbm)
            continue
        cell = state.cells[NOW, index]
        has_turned = (cell.azimuth_deg, cell.tilt_deg) != (kept.kept_azimuth_deg, kept.kept_tilt_deg)
        has_turned &= beams.is_sector(problem.products[cell.product])
        count += (has_turned + (kept.kept_dbm not in (UNSET, cell.power_dbm))) / cell.n_links
        is_turned |= has_turned
    return count, is_turned
