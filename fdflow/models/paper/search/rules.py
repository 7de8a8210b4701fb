"""How far a routed state breaks the operator's rules. The search knows of them only through this file."""

from typing import NamedTuple

import numpy as np

from fdflow.core.angles import Offsets, too_close
from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import inlined, kernel
from fdflow.models.paper.network import Network
from fdflow.models.paper.reach import DOWN, UP, directions, site_positions_m
from fdflow.models.paper.search.graph import Routing, RoutingGraph
from fdflow.models.paper.search.traffic import Radios, Traffic


class RuleParams(NamedTuple):
    """A breach is one hop, neighbour or angle too many, or one site's traffic beyond a root's fibre."""

    nats_per_breach: float = 1.5  # about the first temperature, so that a run can cross breaches early but not late
    least_fibre_breach: float = 0.5  # so that a root which is only just overloaded is still worth relieving


BREACHES = RuleParams()


class RuleCheck(NamedTuple):
    any_in_force: bool
    max_hops: float
    max_neighbours: Floats  # (site,)
    min_angle_deg: float
    position_m: Offsets  # (site,)
    fibre_mbps: Floats  # (direction, site)
    typical_mbps: float  # a site's mean demand
    # Working space
    hops: Ints  # (site,)
    neighbours: Ints  # (site, neighbour)
    n_neighbours: Ints  # (site,)


def new_rule_check(network: Network, graph: RoutingGraph) -> RuleCheck:
    n_sites, rules, demand_mbps = network.n_sites, network.rules, graph.demand_mbps
    return RuleCheck(
        any_in_force=bool(rules.keys_in_force()),
        max_hops=float(rules.max_hops),
        max_neighbours=np.full(n_sites, rules.max_neighbours, dtype=float),
        min_angle_deg=float(rules.min_angle_deg),
        position_m=site_positions_m(network),
        fibre_mbps=np.array([direction.fibre_mbps for direction in directions(network)], float),
        typical_mbps=float(demand_mbps[demand_mbps > 0].mean()) if demand_mbps.any() else 1.0,
        hops=np.zeros(n_sites, np.int64),
        neighbours=np.zeros((n_sites, n_sites), np.int64),
        n_neighbours=np.zeros(n_sites, np.int64),
    )


@kernel
def rule_infeasibility(
    graph: RoutingGraph, state: Routing, traffic: Traffic, radios: Radios, n_radios: int, check: RuleCheck
) -> float:
    """In nats. Zero only if every rule holds."""
    breaches = 0.0
    for direction in range(2):
        breaches += _excess_hops(graph, state, traffic, check, direction)
        for site in range(len(graph.is_root)):
            excess_mbps = traffic.carried_mbps[direction, site] - check.fibre_mbps[direction, site]
            if graph.is_root[site] and excess_mbps > 1e-9:
                breaches += BREACHES.least_fibre_breach + excess_mbps / check.typical_mbps
    for site in range(len(graph.is_root)):
        check.n_neighbours[site] = 0
    for radio in range(n_radios):
        sender, receiver = graph.parent_end[DOWN, radios.link[radio]], graph.parent_end[UP, radios.link[radio]]
        breaches += _add_neighbour(check, sender, receiver) + _add_neighbour(check, receiver, sender)
    return BREACHES.nats_per_breach * breaches


@inlined
def _excess_hops(graph: RoutingGraph, state: Routing, traffic: Traffic, check: RuleCheck, direction: int) -> int:
    """How many sites with traffic lie beyond the hop limit."""
    hops, excess = check.hops, 0
    for site in range(len(hops)):
        hops[site] = 0
    for position in range(len(graph.sites) - 1, -1, -1):
        site = traffic.order[direction, position]
        if site >= 0:
            hops[site] = hops[graph.parent_end[direction, state.parent_link[direction, site]]] + 1
            excess += hops[site] > check.max_hops and traffic.carried_mbps[direction, site] > 0
    return excess


@inlined
def _add_neighbour(check: RuleCheck, site: int, other: int) -> int:
    """The breaches that the new neighbour causes at this site."""
    breaches, here_m = 0, check.position_m[site]
    for index in range(check.n_neighbours[site]):
        known = check.neighbours[site, index]
        if known == other:
            return 0
        if check.min_angle_deg > 0:
            known_m, other_m = check.position_m[known] - here_m, check.position_m[other] - here_m
            breaches += 1 if too_close(known_m, other_m, check.min_angle_deg) else 0
    check.neighbours[site, check.n_neighbours[site]] = other
    check.n_neighbours[site] += 1
    return breaches + int(check.n_neighbours[site] > check.max_neighbours[site])
