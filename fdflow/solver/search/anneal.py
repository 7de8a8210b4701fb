"""One run of simulated annealing. Its energy is in nats of strain, plus weights on links and on sites left out."""

import math
from typing import NamedTuple

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.solver.jit import Dice, entry_point, inlined, uniform
from fdflow.solver.search.graph import DOWN, UP, Graph
from fdflow.solver.search.moves import propose
from fdflow.solver.search.spectrum import Spectrum
from fdflow.solver.search.targets import Air, Outcome, assign_bands, meet_targets, spread_evenly
from fdflow.solver.search.traffic import Traffic, least_purchases, list_radios, route, rule_strain
from fdflow.solver.search.waterfill import Market, keep_bids, settle, trade


class Schedule(NamedTuple):
    """Heat and the weight of a link change geometrically from their first values to their last."""

    work: float  # roughly nanoseconds, but counted, so that a run is repeatable
    first_heat: float
    last_heat: float
    first_link_weight: float
    last_link_weight: float
    link_ceiling: float  # each link beyond it weighs `excess_weight` more
    excess_weight: float
    unserved_weight: float  # in links; 0 keeps the served sites as they are
    power_weight: float  # per watt, beyond its price
    soft_echo: float  # loop gains beyond it count as strain while searching
    max_echo: float  # in a state that counts as a plan
    link_price: float
    power_price: float
    crowding_price: float


class Record(NamedTuple):
    """The best plan seen: fewest sites left out, then least price. It enters with the score to beat."""

    score: Floats  # sites left out, price
    genes: Ints
    carried_mbps: Floats  # (side, site)
    target: Floats  # (band, link)


class Workspace(NamedTuple):
    traffic: Traffic
    air: Air
    market: Market
    trial: Ints
    dice: Dice


@entry_point
def anneal(
    graph: Graph, spectrum: Spectrum, space: Workspace, genes: Ints, schedule: Schedule, record: Record
) -> float:
    """Moves `genes` and improves `record`. Returns the least strain of any state within the link ceiling."""
    traffic, trial = space.traffic, space.trial
    n_toggles = len(spectrum.width) * spectrum.takes_turns
    bought, unserved, strain, extras, power_w = 0, 0, math.inf, 0.0, 0.0
    work, next_cooling, heat, link_weight, nearest = 0.0, 0.0, 0.0, 0.0, math.inf
    while work < schedule.work:
        if work >= next_cooling:
            done, next_cooling = work / schedule.work, work + schedule.work / 100
            heat = schedule.first_heat * (schedule.last_heat / schedule.first_heat) ** done
            link_weight = schedule.first_link_weight * (schedule.last_link_weight / schedule.first_link_weight) ** done
        work += 60 + 4 * len(graph.sites)
        is_first = strain == math.inf
        _copy(genes, trial)
        if not is_first:
            propose(graph, trial, space.dice, schedule.unserved_weight > 0, n_toggles)
            if _same(genes, trial):
                continue
        room = _weight(schedule, link_weight, bought, unserved) + strain + link_weight * extras
        room += schedule.power_weight * power_w - heat * math.log(uniform(space.dice))
        new_bought, new_unserved = least_purchases(graph, trial, traffic)
        if _weight(schedule, link_weight, new_bought, new_unserved) > room:
            continue
        work += 10 * len(graph.sites)
        if not route(graph, trial, traffic):
            continue
        n_slots, new_bought = list_radios(graph, trial, traffic)
        room -= _weight(schedule, link_weight, new_bought, new_unserved)
        broken = rule_strain(graph, trial, traffic, n_slots) if graph.has_rules and room >= 0 else 0.0
        work += 20 * len(graph.sites) * (1 + graph.has_rules)
        if broken > room:
            continue
        assign_bands(graph, spectrum, trial, traffic, space.air, n_slots)
        if spectrum.waterfills:
            outcome = trade(spectrum, traffic, space.air, space.market, n_slots, 30 if is_first else 4, room - broken)
        else:
            broken += spread_evenly(spectrum, traffic, space.air, n_slots)
            if broken > room:
                continue
            outcome = meet_targets(graph, spectrum, traffic, space.air, n_slots, schedule.soft_echo, room - broken)
        work += outcome.work
        new_extras = _extras(schedule, outcome)
        if not broken + outcome.strain + link_weight * new_extras + schedule.power_weight * outcome.power_w <= room:
            continue
        _copy(trial, genes)
        bought, unserved, strain, extras = new_bought, new_unserved, broken + outcome.strain, new_extras
        power_w = outcome.power_w
        if spectrum.waterfills:
            keep_bids(traffic, space.market, n_slots)
        is_nearest = bought <= schedule.link_ceiling and unserved <= record.score[0] and strain < nearest
        if is_nearest:
            nearest = strain
        may_hold = broken == 0 and strain < (0.3 * n_slots if spectrum.waterfills or is_nearest else 1.5)
        if may_hold and _beats(record, unserved, schedule.link_price * bought + extras):
            work += _try_record(graph, spectrum, space, schedule, record, n_slots, bought, unserved)
    return nearest


@inlined
def _weight(schedule: Schedule, link_weight: float, bought: int, unserved: int) -> float:
    excess = max(0.0, bought - schedule.link_ceiling)
    links = schedule.link_price * bought + schedule.unserved_weight * unserved
    return link_weight * links + schedule.excess_weight * excess


@inlined
def _extras(schedule: Schedule, outcome: Outcome) -> float:
    return schedule.power_price * outcome.power_w + schedule.crowding_price * outcome.crowding


@inlined
def _beats(record: Record, unserved: int, price: float) -> bool:
    return bool(unserved < record.score[0] or (unserved == record.score[0] and price < record.score[1]))


@inlined
def _try_record(
    graph: Graph,
    spectrum: Spectrum,
    space: Workspace,
    schedule: Schedule,
    record: Record,
    n_slots: int,
    bought: int,
    unserved: int,
) -> float:
    """Judge the trial with no target lowered, and record it if it holds and is the best. Returns the work done."""
    traffic, air = space.traffic, space.air
    if spectrum.waterfills and not settle(spectrum, traffic, air, space.market, n_slots):
        return 100.0 * n_slots
    exact = meet_targets(graph, spectrum, traffic, air, n_slots, schedule.max_echo, 0.0)
    price = schedule.link_price * bought + _extras(schedule, exact)
    if exact.strain == 0 and _beats(record, unserved, price):
        record.score[0], record.score[1] = unserved, price
        _copy(space.trial, record.genes)
        for site in range(len(graph.is_root)):
            for side in (DOWN, UP):
                record.carried_mbps[side, site] = traffic.carried_mbps[side, site]
        for band in range(len(spectrum.width)):
            for link in range(len(graph.purchase)):
                record.target[band, link] = 0
            for slot in range(n_slots):
                record.target[band, traffic.links[slot]] = air.target[band, slot]
    return exact.work


@inlined
def _copy(source: Ints, target: Ints) -> None:
    for index in range(source.size):
        target.flat[index] = source.flat[index]


@inlined
def _same(first: Ints, second: Ints) -> bool:
    differences = np.int64(0)
    for index in range(first.size):
        differences |= first.flat[index] ^ second.flat[index]
    return bool(differences == 0)
