"""One run of simulated annealing.

A state's energy, in nats, is its infeasibility plus weights on what it buys and on the sites that it leaves out.
The run may pass through infeasible states, and hands back the best feasible one that it met.
"""

import math
from typing import NamedTuple

from fdflow.core.arrays import Floats
from fdflow.core.jit import RandomState, entry_point, inlined, uniform
from fdflow.models.paper.search.graph import Routing, RoutingGraph
from fdflow.models.paper.search.moves import Neighbourhood, copy_state, is_same_state, propose
from fdflow.models.paper.search.rules import RuleCheck, rule_infeasibility
from fdflow.models.paper.search.spectrum import Spectrum
from fdflow.models.paper.search.targets import (
    Outcome,
    PowerControl,
    assign_bands,
    assign_site_bands,
    meet_targets,
    spread_evenly,
)
from fdflow.models.paper.search.traffic import LinkSet, Radios, Traffic, fewest_items, list_radios, route
from fdflow.models.paper.search.waterfill import Usage, WaterFilling, keep_usage, set_targets, water_fill


class AnnealParams(NamedTuple):
    cooling_steps: int = 100  # enough to be smooth, without two calls of pow for each move
    first_sweeps: int = 30  # of water-filling for a run's first state, which starts far from its fixed point
    sweeps: int = 4  # for later states, which differ from the last in a few links
    # Infeasibility is measured with a margin, so a state below these may prove feasible, and is worth the exact check.
    promising_nats: float = 1.5
    promising_nats_per_radio: float = 0.3  # for water-filling, which is never at zero, and the least infeasible state
    # What each step adds to the count of work: about its nanoseconds, so that equal efforts take similar times.
    move_work: int = 60
    move_work_per_site: int = 4
    route_work_per_site: int = 10
    list_work_per_site: int = 20  # and as much again for the rules
    target_work_per_radio: int = 100


ANNEALING = AnnealParams()


class Schedule(NamedTuple):
    """The temperature and the weight of a link change geometrically from their first values to their last."""

    work: float  # the length of the run: counted, not timed, so that it is repeatable
    first_temperature: float
    last_temperature: float
    first_link_weight: float  # nats for the price of one link
    last_link_weight: float
    max_items: float  # each item beyond it weighs `excess_weight` more
    excess_weight: float
    unserved_weight: float  # in links; 0 keeps the served sites as they are
    power_weight: float  # nats per watt, beyond its price
    soft_loop_gain: float  # higher loop gains count as infeasibility while searching
    max_loop_gain: float  # in a state that counts as feasible
    # The objective, in links
    link_price: float
    power_price: float
    barrier_price: float


class Rank(NamedTuple):
    """Lower is better: sites come before price."""

    n_unserved: float
    price: float  # in links, without the subchannels


class Solution(NamedTuple):
    """A feasible state, with what it takes to make an allocation of it."""

    state: Routing
    carried_mbps: Floats  # (direction, site)
    target: Floats  # (band, link)


class Workspace(NamedTuple):
    """Kernels allocate nothing. All but the last field describe the state that was evaluated last."""

    seen: LinkSet
    traffic: Traffic
    radios: Radios
    rules: RuleCheck
    control: PowerControl
    filling: WaterFilling
    accepted_usage: Usage  # of each link when it was last in an accepted state; water-filling starts from here


class Evaluation(NamedTuple):
    is_accepted: bool  # if not, only the work is known
    n_radios: int
    n_items: int
    n_unserved: int
    certain_infeasibility: float  # the part that no choice of powers can remove
    outcome: Outcome  # with all infeasibility, and all work


@entry_point
def anneal(
    graph: RoutingGraph,
    spectrum: Spectrum,
    space: Workspace,
    schedule: Schedule,
    rng: RandomState,
    state: Routing,
    trial: Routing,
    best: Solution,
    best_rank: Rank,
) -> tuple[Rank, float]:
    """Moves `state`, and writes each feasible state that beats `best_rank` to `best`. All three start out equal.

    Returns the best rank, and the least infeasibility of any state within `max_items`.
    """
    neighbourhood = Neighbourhood(schedule.unserved_weight > 0, len(spectrum.width) * spectrum.alternates_bands)
    current = Evaluation(True, 0, 0, 0, 0.0, Outcome(math.inf, 0.0, 0.0, 0.0))
    work, next_cooling, temperature, link_weight, least_infeasibility = 0.0, 0.0, 0.0, 0.0, math.inf
    while work < schedule.work:
        if work >= next_cooling:
            temperature = _geometric(schedule.first_temperature, schedule.last_temperature, work / schedule.work)
            link_weight = _geometric(schedule.first_link_weight, schedule.last_link_weight, work / schedule.work)
            next_cooling = work + schedule.work / ANNEALING.cooling_steps

        work += ANNEALING.move_work + ANNEALING.move_work_per_site * len(graph.sites)
        copy_state(state, trial, neighbourhood)
        if current.outcome.infeasibility < math.inf:  # the first trial is the start itself
            propose(graph, trial, neighbourhood, rng)
            if is_same_state(state, trial, neighbourhood):
                continue

        # The Metropolis rule, drawn in advance so that the evaluation can stop as soon as the trial costs too much.
        threshold = _energy(schedule, link_weight, current) - temperature * math.log(uniform(rng))
        candidate = _evaluate(graph, spectrum, space, trial, schedule, link_weight, threshold)
        work += candidate.outcome.work
        if not candidate.is_accepted:
            continue
        copy_state(trial, state, neighbourhood)
        current = candidate
        if spectrum.waterfills:
            keep_usage(space.radios, current.n_radios, space.filling.usage, space.accepted_usage)

        is_eligible = current.n_items <= schedule.max_items and current.n_unserved <= best_rank.n_unserved
        is_least_infeasible = is_eligible and current.outcome.infeasibility < least_infeasibility
        if is_least_infeasible:
            least_infeasibility = current.outcome.infeasibility
        if _is_promising(current, spectrum.waterfills or is_least_infeasible) and _beats(schedule, current, best_rank):
            exact = _evaluate_exactly(spectrum, space, schedule, current)
            work += exact.outcome.work
            if exact.is_accepted and _beats(schedule, exact, best_rank):
                best_rank = Rank(float(exact.n_unserved), _price(schedule, exact))
                copy_state(state, best.state, neighbourhood)
                _record(space.traffic, space.radios, exact.n_radios, space.control.target, best)
    return best_rank, least_infeasibility


@inlined
def _geometric(first: float, last: float, share: float) -> float:
    return float(first * (last / first) ** share)


@inlined
def _energy(schedule: Schedule, link_weight: float, of: Evaluation) -> float:
    of_items = _item_energy(schedule, link_weight, of.n_items, of.n_unserved)
    return of_items + _radio_energy(schedule, link_weight, of.outcome)


@inlined
def _item_energy(schedule: Schedule, link_weight: float, n_items: int, n_unserved: int) -> float:
    links = schedule.link_price * n_items + schedule.unserved_weight * n_unserved
    return link_weight * links + schedule.excess_weight * max(0.0, n_items - schedule.max_items)


@inlined
def _radio_energy(schedule: Schedule, link_weight: float, outcome: Outcome) -> float:
    price = schedule.power_price * outcome.power_w + schedule.barrier_price * outcome.barrier
    return outcome.infeasibility + link_weight * price + schedule.power_weight * outcome.power_w


@inlined
def _price(schedule: Schedule, of: Evaluation) -> float:
    radio_price = schedule.power_price * of.outcome.power_w + schedule.barrier_price * of.outcome.barrier
    return schedule.link_price * of.n_items + radio_price


@inlined
def _beats(schedule: Schedule, candidate: Evaluation, rank: Rank) -> bool:
    if candidate.n_unserved != rank.n_unserved:
        return candidate.n_unserved < rank.n_unserved
    return _price(schedule, candidate) < rank.price


@inlined
def _is_promising(candidate: Evaluation, is_lenient: bool) -> bool:
    most = ANNEALING.promising_nats_per_radio * candidate.n_radios if is_lenient else ANNEALING.promising_nats
    return candidate.certain_infeasibility == 0 and candidate.outcome.infeasibility < most


@inlined
def _rejected(work: float) -> Evaluation:
    return Evaluation(False, 0, 0, 0, 0.0, Outcome(math.inf, 0.0, 0.0, work))


@inlined
def _evaluate(
    graph: RoutingGraph,
    spectrum: Spectrum,
    space: Workspace,
    trial: Routing,
    schedule: Schedule,
    link_weight: float,
    threshold: float,
) -> Evaluation:
    """Accepts the trial if its energy is within the threshold. The cheapest tests come first: most trials fail them."""
    traffic, radios, control, n_sites = space.traffic, space.radios, space.control, len(graph.sites)
    n_items, n_unserved = fewest_items(graph, trial, space.seen)
    if _item_energy(schedule, link_weight, n_items, n_unserved) > threshold:
        return _rejected(0.0)

    work = float(ANNEALING.route_work_per_site * n_sites)
    if not route(graph, trial, traffic):
        return _rejected(work)

    work += ANNEALING.list_work_per_site * n_sites * (1 + space.rules.any_in_force)
    n_radios, n_items = list_radios(graph, trial, traffic, space.seen, radios)
    slack, certain = threshold - _item_energy(schedule, link_weight, n_items, n_unserved), 0.0
    if space.rules.any_in_force and slack >= 0:
        certain = rule_infeasibility(graph, trial, traffic, radios, n_radios, space.rules)
    if certain > slack:
        return _rejected(work)

    if spectrum.alternates_bands:
        assign_site_bands(graph, trial, traffic, control.site_bands)
    assign_bands(graph.parent_end, spectrum, radios, n_radios, control)
    if spectrum.waterfills:
        sweeps = ANNEALING.first_sweeps if threshold == math.inf else ANNEALING.sweeps
        start = space.accepted_usage
        powers = water_fill(spectrum, radios, n_radios, control.bands, space.filling, start, sweeps, slack - certain)
    else:
        certain += spread_evenly(spectrum, radios, n_radios, control)
        if certain > slack:
            return _rejected(work)
        powers = meet_targets(spectrum, radios, n_radios, control, schedule.soft_loop_gain, slack - certain)
    outcome = Outcome(certain + powers.infeasibility, powers.barrier, powers.power_w, work + powers.work)
    is_accepted = _radio_energy(schedule, link_weight, outcome) <= slack
    return Evaluation(is_accepted, n_radios, n_items, n_unserved, certain, outcome)


@inlined
def _evaluate_exactly(spectrum: Spectrum, space: Workspace, schedule: Schedule, last: Evaluation) -> Evaluation:
    """Accepts the state that was evaluated last if it has powers with no target lowered."""
    radios, n_radios, filling, control = space.radios, last.n_radios, space.filling, space.control
    if spectrum.waterfills and not set_targets(spectrum, radios, n_radios, filling, control.target):
        return _rejected(float(ANNEALING.target_work_per_radio * n_radios))
    outcome = meet_targets(spectrum, radios, n_radios, control, schedule.max_loop_gain, 0.0)
    return Evaluation(outcome.infeasibility == 0, n_radios, last.n_items, last.n_unserved, 0.0, outcome)


@inlined
def _record(traffic: Traffic, radios: Radios, n_radios: int, target: Floats, best: Solution) -> None:
    for index in range(best.carried_mbps.size):
        best.carried_mbps.flat[index] = traffic.carried_mbps.flat[index]
    for band in range(len(target)):
        for link in range(best.target.shape[1]):
            best.target[band, link] = 0
        for radio in range(n_radios):
            best.target[band, radios.link[radio]] = target[band, radio]
