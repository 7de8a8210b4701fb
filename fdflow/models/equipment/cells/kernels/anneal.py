"""The annealing loop: make a move, work out what follows from it, and keep or undo it.

The chance of a move is drawn first, as the most energy that it may add. Many moves then fail on price alone, before
any work on the air.
"""

import math

from fdflow.core.jit import Record, entry_point, inlined, kernel, pick, uniform
from fdflow.core.references import by_reference
from fdflow.models.equipment.cells.kernels import costs, routes, rules
from fdflow.models.equipment.cells.kernels.airtime import measure
from fdflow.models.equipment.cells.kernels.hearing import listen
from fdflow.models.equipment.cells.kernels.moves import make_move
from fdflow.models.equipment.cells.kernels.records import BEST, FULL, KEPT, NONE, NOW, Problem, State

_FOCUS_TRIES = 100
_DESCENDANT_ODDS = 3  # a site behind an overloaded cell is drawn this much more rarely than one in it
_LIKELY_RELIEF = 1.0  # of airtime; a move is not expected to save more


@entry_point
def anneal(given: Problem, held: State, n_moves: int, forced_move: int) -> None:
    """Takes in whatever has been written to the copy NOW, in the cells that are marked as touched. Then it tries so
    many moves. With a `forced_move`, they are all of that kind, and the first that leaves no site out is the last."""
    problem, state = by_reference(given), by_reference(held)
    weights, now, kept = state.weights[0], state.tally[NOW], state.tally[KEPT]
    for turn in range(-1, n_moves):
        most_energy, is_moved = math.inf, True
        if turn >= 0:
            move = _draw_move(state) if forced_move == NONE else forced_move
            is_moved = make_move(problem, state, move, _draw_link(problem, state))
            _cool(weights)
            most_energy = _energy(weights, kept) - weights.temperature * math.log(uniform(state.rng))
        if is_moved:
            routes.prune(problem, state)
            routes.carry_traffic(problem, state)
            rules.count_faults(problem, state)
            costs.count_costs(problem, state)
            costs.count_changes(problem, state)
            now.overload = now.faded_overload = now.harm = 0.0
            now.airtime = max(0.0, kept.airtime - _LIKELY_RELIEF)
            if turn >= 0 and forced_move != NONE:
                is_sound = now.n_missing <= kept.n_missing and now.n_faults <= kept.n_faults
                most_energy = math.inf if is_sound and now.cost < kept.cost + weights.most_rise else -math.inf
            is_moved = turn < 0 or now.n_broken_pins <= kept.n_broken_pins
        if not is_moved or _energy(weights, now) > most_energy:
            _copy_links(state, KEPT, NOW)
            continue
        if not weights.is_sketch:
            listen(problem, state)
        measure(problem, state)
        if _energy(weights, now) <= most_energy:
            _accept(state)
        else:
            _copy_air(state, KEPT, NOW)
            _copy_links(state, KEPT, NOW)
        if turn >= 0 and forced_move != NONE:
            return


@inlined
def _cool(weights: Record) -> None:
    weights.temperature *= weights.temperature_growth
    weights.per_overload *= weights.overload_growth
    weights.per_unserved *= weights.left_out_growth
    weights.per_exposed *= weights.left_out_growth


@inlined
def _energy(weights: Record, tally: Record) -> float:
    left_out = weights.per_unserved * tally.n_missing + tally.penalties + weights.per_exposed * tally.n_exposed
    broken = weights.per_overload * (tally.overload + tally.n_faults) + weights.per_overspent * tally.overspent
    guides = weights.per_airtime * tally.airtime + _untidiness(weights, tally)
    return float(tally.spending + _surcharge(weights, tally) + left_out + broken + guides)


@inlined
def _untidiness(weights: Record, tally: Record) -> float:
    on_roofs = weights.per_roof_pair * tally.n_roof_pairs
    return float(weights.per_m * tally.length_m + weights.per_hop * tally.n_hops + on_roofs)


@inlined
def _surcharge(weights: Record, tally: Record) -> float:
    return float(tally.changes + weights.per_faded * tally.faded_overload + weights.per_harm * tally.harm)


@inlined
def _rank(weights: Record, tally: Record) -> tuple[int, float, int, float]:
    """Among the states that hold."""
    worth = tally.summed_cost + _surcharge(weights, tally) + weights.tie_share * _untidiness(weights, tally)
    if weights.has_budget:
        return tally.n_unserved, round(tally.lost_value, 6), tally.n_exposed, worth
    return tally.n_unserved, 0.0, tally.n_exposed, worth + tally.lost_value


@inlined
def _draw_move(state: State) -> int:
    move, draw = 0, uniform(state.rng)
    while state.move_shares[move] < draw:
        move += 1
    return move


@kernel
def _draw_link(problem: Problem, state: State) -> int:
    """One that the search may change. Some of the time it is one in trouble, if there is any."""
    kept = state.tally[KEPT]
    index = 0
    is_troubled = kept.overload > 0 or kept.n_missing + kept.n_exposed + kept.n_faults > 0
    for _ in range(_FOCUS_TRIES if is_troubled and uniform(state.rng) < state.weights[0].focus else 1):
        index = state.free_links[pick(state.rng, len(state.free_links))]
        link = state.links[NOW, index]
        if link.cell == NONE:
            site = problem.sites[link.site]
            place = state.places[NOW, link.site]
            if ((site.asks and not site.is_optional) or place.n_fed > 0) and not place.is_root:
                break
        elif _is_overloaded(state, index) or (
            pick(state.rng, _DESCENDANT_ODDS) == 0 and _burdens_an_overload(problem, state, link.site)
        ):
            break
        elif kept.n_faults > 0 and routes.hops_to_root(problem, state, link.site) > problem.max_hops:
            index = link.site
            for _ in range(pick(state.rng, problem.max_hops + 1)):  # any feed on the way may be the one to change
                index = state.places[NOW, index].parent
            break
    return int(index)


@inlined
def _is_overloaded(state: State, index: int) -> bool:
    cell = state.cells[NOW, state.links[NOW, index].cell]
    return bool(max(cell.down_airtime, cell.up_airtime) > FULL)


@inlined
def _burdens_an_overload(problem: Problem, state: State, site: int) -> bool:
    while site < problem.n_members and state.places[NOW, site].parent != NONE:
        if _is_overloaded(state, site):
            return True
        site = state.places[NOW, site].parent
    return False


@kernel
def _accept(state: State) -> None:
    weights, now, best = state.weights[0], state.tally[NOW], state.tally[BEST]
    for index in range(now.n_cells):
        state.cells[NOW, index].is_touched = False
    _copy_air(state, NOW, KEPT)
    _copy_links(state, NOW, KEPT)
    while now.n_antennas > 0 and not state.antennas[NOW, now.n_antennas - 1].is_live:
        now.n_antennas -= 1
    while now.n_cells > 0 and state.cells[NOW, now.n_cells - 1].n_links == 0:
        now.n_cells -= 1
    state.tally[KEPT] = now
    if now.overload + now.overspent == 0 and now.n_faults == 0 and _rank(weights, now) < _rank(weights, best):
        _copy_links(state, NOW, BEST)


@kernel
def _copy_links(state: State, source: int, target: int) -> None:
    places, cells, links = state.places, state.cells, state.links
    for index in range(places.shape[1]):
        places[target, index] = places[source, index]
    for index in range(max(state.tally[source].n_cells, state.tally[target].n_cells)):
        cells[target, index] = cells[source, index]
    for index in range(links.shape[1]):
        links[target, index] = links[source, index]
    state.tally[target] = state.tally[source]


@kernel
def _copy_air(state: State, source: int, target: int) -> None:
    antennas, groups, heard_mw = state.antennas, state.groups, state.heard_mw
    for index in range(state.tally[NOW].n_antennas):
        antennas[target, index] = antennas[source, index]
        heard_mw[target, 0, index], heard_mw[target, 1, index] = heard_mw[source, 0, index], heard_mw[source, 1, index]
    for index in range(2 * state.tally[NOW].n_cells):
        groups[target, index] = groups[source, index]
