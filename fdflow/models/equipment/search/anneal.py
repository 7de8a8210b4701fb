"""The annealing loop: try a move, work out its routes and radios, and keep or undo it.

The chance of a move is drawn first, as the most energy that it may add. Most moves then fail on price alone, before
any work on the air.
"""

import math
from typing import NamedTuple

from fdflow.core.angles import too_close
from fdflow.core.arrays import Ints
from fdflow.core.jit import Record, Records, entry_point, inlined, kernel, pick, uniform
from fdflow.core.references import by_reference
from fdflow.models.equipment.search import edits, transmission
from fdflow.models.equipment.search.bills import charge, count_radio, recharge, refund
from fdflow.models.equipment.search.chains import likely_rise
from fdflow.models.equipment.search.edits import arc_from, far_end, link_in_use
from fdflow.models.equipment.search.moves import pick_link, reshape, retune
from fdflow.models.equipment.search.records import NONE, OFF, Graph, OnAir, Radios, Routing
from fdflow.models.equipment.search.routes import drop_idle, route_failures, route_forest
from fdflow.models.equipment.search.setting import carries, choose_setting, least_price
from fdflow.models.equipment.search.transmission import BOOST_DB, CHANGE_DB, POWER_DBM, SENT, radio_mbps

_MOST_RELIEF_DB = 8.0  # a move is not expected to mend more than this
_STRAIN_RELIEF = 3.0  # nor to unload more than this many receivers
_ROUNDING = 1e-9
_TIE_BREAK = 5e-3
_UNSCREENED = 0.03  # of the moves are routed whatever the estimate, which can be wrong


class Snapshot(NamedTuple):
    sites: Records
    links: Records
    arcs: Records


class AnnealState(NamedTuple):
    graph: Graph
    routing: Routing
    air: OnAir
    best: Snapshot  # so far, of the states in which every receiver works; its tally is the graph's last


@entry_point
def anneal(
    state: AnnealState, radios: Radios, weighting: Records, given: Snapshot, adopted: Ints, n_moves: int
) -> bool:
    """Takes in the `adopted` links with their `given` roles and settings, and then tries so many moves.

    False if those links cannot be routed so. The two jobs share an entry point, since each would compile all kernels.
    """
    graph, routing, air = by_reference(state.graph), by_reference(state.routing), by_reference(state.air)
    best, tables = by_reference(state.best), by_reference(radios)
    weights, is_adopted = weighting[0], True
    transmission.measure(graph, air, weights)
    recharge(graph, tables, air)
    graph.tally[1] = graph.tally[0]
    for move in range(-1 if len(adopted) else 0, n_moves):
        limit, is_retune = math.inf, False
        if move < 0:
            _adopt(graph, given, adopted)
        else:
            link = pick_link(graph, air, weights)
            is_retune = weights.only_tunes or uniform(graph.rng) < weights.retune_share
            if not (retune(graph, air, link) if is_retune else reshape(graph, air, weights, link)):
                edits.undo_graph(graph)
                continue
            limit = _energy(graph.tally[1], weights) - weights.temperature * math.log(uniform(graph.rng))
        is_kept = _settle(graph, routing, tables, air, weights, limit, not is_retune)
        is_adopted = is_adopted and (is_kept or move >= 0)
        if is_kept and move >= 0:
            _note_best(graph, air, weights, best)
    if not len(adopted):
        _note_best(graph, air, weights, best)
    return is_adopted


@inlined
def _adopt(graph: Graph, given: Snapshot, links: Ints) -> None:
    for link in links:
        edits.set_role(graph, link, given.links[link].role)
        record, wanted = graph.links[link], given.links[link]
        record.mode, record.channel, record.phase = wanted.mode, wanted.channel, wanted.phase
        for arc in (2 * link, 2 * link + 1):
            graph.arcs[arc] = given.arcs[arc]


@inlined
def _energy(tally: Record, weights: Record) -> float:
    return float(_fixed_energy(tally, weights) + tally.load_penalty + weights.per_db * tally.shortfall_db)


@inlined
def _fixed_energy(tally: Record, weights: Record) -> float:
    return float(tally.cost + weights.per_unserved * tally.n_unserved + weights.per_exposed * tally.n_exposed)


@kernel
def _settle(
    graph: Graph, routing: Routing, radios: Radios, air: OnAir, weights: Record, limit: float, reroutes: bool
) -> bool:
    """Works out all that follows from the edits. Keeps them if the energy stays below `limit`, and else undoes them."""
    kept = graph.tally[1]
    relief = weights.per_db * min(kept.shortfall_db, _MOST_RELIEF_DB) + _STRAIN_RELIEF * weights.per_load
    fixed_limit = limit - kept.load_penalty - weights.per_db * kept.shortfall_db + relief
    if reroutes and not _route(graph, routing, radios, weights, fixed_limit):
        edits.undo_graph(graph)
        return False
    owed = _mark_settings(graph, radios)
    if not (_fixed_energy(graph.tally[0], weights) + owed < fixed_limit and _keeps_rules(graph)):
        edits.undo_graph(graph)
        return False
    if _tune(graph, radios, air, weights, fixed_limit - owed):
        # A start keeps its powers, which it needs once all its links are on the air.
        transmission.control_power(graph, radios, air, weights, limit < math.inf)
        if _energy(graph.tally[0], weights) <= limit:
            transmission.keep_air(graph, air)
            edits.keep_graph(graph)
            return True
    transmission.undo_air(graph, air)
    edits.undo_graph(graph)
    return False


@inlined
def _route(graph: Graph, routing: Routing, radios: Radios, weights: Record, fixed_limit: float) -> bool:
    """Gives up early where the move is likely too dear, or leaves more sites out than all its links could pay for."""
    is_screened = graph.links_fail and fixed_limit < math.inf and uniform(graph.rng) > _UNSCREENED
    kept_energy = _fixed_energy(graph.tally[1], weights)
    if is_screened and kept_energy + likely_rise(graph, routing, radios, weights) > fixed_limit:
        return False
    n_reached = route_forest(graph, routing)
    if graph.tally[0].n_unserved > graph.tally[1].n_unserved + 3 and fixed_limit < math.inf:
        return False
    if graph.links_fail:
        route_failures(graph, routing, n_reached)
    drop_idle(graph)
    return True


@kernel
def _mark_settings(graph: Graph, radios: Radios) -> float:
    """Takes the price off the links that need a new setting, or no radio. Returns the least that the former cost."""
    owed = 0.0
    for index in range(graph.counts[0].n_links):
        link = graph.touched_links[index]
        record = graph.links[link]
        if record.slot != NONE and not record.needs_setting and _has_same_loads(graph, link):
            continue
        first_mbps, second_mbps = radio_mbps(graph, 2 * link), radio_mbps(graph, 2 * link + 1)
        mbps = max(first_mbps, second_mbps) if record.role != OFF else 0.0
        if (mbps > 0) != (record.slot != NONE):
            count_radio(graph, radios, record, 1 if mbps > 0 else -1)
        if mbps <= 0:
            refund(graph, record)
            record.mode, record.needs_setting = NONE, False
            continue
        price = least_price(graph, radios, link)
        is_too_weak = record.mode == NONE or not carries(radios, link, record.mode, first_mbps, second_mbps)
        if record.slot != NONE:
            charge(graph, radios, link)
        if is_too_weak or (record.slot != NONE and price < record.price - _ROUNDING and uniform(graph.rng) < 0.7):
            record.needs_setting = True
        if record.needs_setting or record.slot == NONE:
            refund(graph, record)
            owed += price
    return owed


@inlined
def _has_same_loads(graph: Graph, link: int) -> bool:
    arcs, kept = graph.arcs, graph.kept_arcs
    is_same = arcs[2 * link].load_mbps == kept[2 * link].load_mbps
    return bool(is_same and arcs[2 * link + 1].load_mbps == kept[2 * link + 1].load_mbps)


@kernel
def _keeps_rules(graph: Graph) -> bool:
    """Neighbours, angles and root capacity, at the ends of the touched links."""
    for index in range(graph.counts[0].n_links):
        link = graph.touched_links[index]
        record = graph.links[link]
        if record.role == OFF:
            continue
        for site in (record.first, record.second):
            about = graph.sites[site]
            is_new = record.slot == NONE and _gets_radio(record)
            if is_new and about.n_radios > about.most_radios:
                return False
            if is_new and graph.min_angle_deg > 0 and _is_crowded(graph, site, link):
                return False
            is_limited = about.is_root and about.root_uplink_mbps + about.root_downlink_mbps < math.inf
            if is_limited and not _has_same_loads(graph, link) and _is_over_capacity(graph, site):
                return False
    return True


@inlined
def _gets_radio(link: Record) -> bool:
    return bool(link.needs_setting or link.mode != NONE)


@inlined
def _is_crowded(graph: Graph, site: int, link: int) -> bool:
    here, there = graph.sites[site], graph.sites[far_end(graph, link, site)]
    own_m = complex(there.x_m - here.x_m, there.y_m - here.y_m)
    for entry in range(here.degree):
        other = link_in_use(graph, site, entry)
        beside = graph.sites[far_end(graph, other, site)]
        other_m = complex(beside.x_m - here.x_m, beside.y_m - here.y_m)
        if other != link and _gets_radio(graph.links[other]) and too_close(own_m, other_m, graph.min_angle_deg):  # type: ignore[arg-type]
            return True
    return False


@inlined
def _is_over_capacity(graph: Graph, root: int) -> bool:
    """As if every link had its worst failure at once, which is safe."""
    record, uplink_mbps, downlink_mbps = graph.sites[root], 0.0, 0.0
    for entry in range(record.degree):
        outward = arc_from(graph, link_in_use(graph, root, entry), root)
        downlink_mbps += graph.arcs[outward].load_mbps
        uplink_mbps += graph.arcs[outward ^ 1].load_mbps
    return bool(uplink_mbps > record.root_uplink_mbps + 1e-6 or downlink_mbps > record.root_downlink_mbps + 1e-6)


@kernel
def _tune(graph: Graph, radios: Radios, air: OnAir, weights: Record, fixed_limit: float) -> bool:
    """Brings the air into line with the touched links. Gives up once their prices pass the limit."""
    n_links, tally = graph.counts[0].n_links, graph.tally[0]
    for index in range(n_links):
        link = graph.touched_links[index]
        record = graph.links[link]
        if record.slot != NONE and (record.needs_setting or record.mode == NONE):
            transmission.take_off_air(graph, radios, air, link)
        elif record.slot != NONE and not _has_same_loads(graph, link):
            transmission.set_needs(graph, radios, air, link)
    start = pick(graph.rng, n_links)
    for index in range(n_links):
        link = graph.touched_links[(start + index) % n_links]
        record = graph.links[link]
        if record.slot == NONE and _gets_radio(record):
            if record.needs_setting and not choose_setting(graph, radios, air, weights, link):
                return False
            charge(graph, radios, link)
            fixed_limit += least_price(graph, radios, link)
            if _fixed_energy(tally, weights) > fixed_limit or not transmission.put_on_air(graph, radios, air, link):
                return False
    return True


@kernel
def _note_best(graph: Graph, air: OnAir, weights: Record, best: Snapshot) -> None:
    """Of two states at one price, the better is the tidier, and that whose receivers leave more room for others."""
    now, so_far = graph.tally[1], graph.tally[2]
    rank, best_rank = (now.n_unserved, now.n_exposed), (so_far.n_unserved, so_far.n_exposed)
    if now.shortfall_db > 0 or rank > best_rank:
        return
    cost = now.cost - now.steer + _power_cost(graph, air, weights)
    to_beat = so_far.cost + _TIE_BREAK * (so_far.load_penalty + so_far.steer - weights.per_load)
    if rank == best_rank and cost + _TIE_BREAK * (now.load_penalty + now.steer) >= to_beat:
        return
    graph.tally[2] = now
    graph.tally[2].cost = cost
    for site in range(len(graph.sites)):
        best.sites[site] = graph.sites[site]
    for link in range(len(graph.links)):
        best.links[link] = graph.links[link]
        for side in range(2 if graph.links[link].role != OFF else 0):
            best.arcs[2 * link + side] = graph.arcs[2 * link + side]
            if graph.links[link].slot != NONE:
                best.arcs[2 * link + side].power_dbm = int(air.now[POWER_DBM, 2 * graph.links[link].slot + side])


@inlined
def _power_cost(graph: Graph, air: OnAir, weights: Record) -> float:
    total_mw, n_changed = 0.0, 0
    for end in range(graph.tally[1].n_ends):
        total_mw += max(air.now[SENT, end], air.now[SENT + 1, end])
        n_changed += air.ends[end].has_old_power and air.now[BOOST_DB, end] >= CHANGE_DB
    return float(weights.per_mw * total_mw + weights.per_power_db * CHANGE_DB * n_changed)
