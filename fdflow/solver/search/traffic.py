"""From genes to the links that need a radio, their loads, and how far they break the operator's rules."""

from typing import NamedTuple

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.model.network import PINNED_MBPS
from fdflow.solver.angles import too_close
from fdflow.solver.jit import inlined, kernel
from fdflow.solver.search.graph import DOWN, SERVED, UP, Graph

_RULE_STRAIN = 1.5  # for each hop, neighbour or angle too many


class Traffic(NamedTuple):
    """Scratch space. A slot is a position among the links that need a radio."""

    carried_mbps: Floats  # (side, site): the site's own traffic and all that it relays
    order: Ints  # (side, position): children before their parents, then -1
    tally: Ints  # (site,)
    seen: Ints  # (link + 1,): the last entry counts passes, and the others hold the pass that last saw them
    neighbours: Ints  # (site, neighbour)
    links: Ints  # (slot,)
    need_mbps: Floats  # (slot,)


def new_traffic(graph: Graph) -> Traffic:
    n_sites, n_slots = len(graph.is_root), 2 * len(graph.sites) + len(graph.pinned)
    return Traffic(
        carried_mbps=np.zeros((2, n_sites)),
        order=np.full((2, n_sites + 1), -1),
        tally=np.zeros(n_sites, np.int64),
        seen=np.zeros(len(graph.purchase) + 1, np.int64),
        neighbours=np.zeros((n_sites, n_sites), np.int64),
        links=np.zeros(n_slots, np.int64),
        need_mbps=np.zeros(n_slots),
    )


@inlined
def _is_new(traffic: Traffic, item: int, this_pass: int) -> bool:
    is_new = traffic.seen[item] != this_pass
    traffic.seen[item] = this_pass
    return bool(is_new)


@inlined
def _next_pass(traffic: Traffic) -> int:
    traffic.seen[-1] += 1
    return int(traffic.seen[-1])


@inlined
def least_purchases(graph: Graph, genes: Ints, traffic: Traffic) -> tuple[int, int]:
    """A floor on the links to buy, which rejects most moves before routing, and the number of sites left out."""
    this_pass, bought, unserved = _next_pass(traffic), 0, 0
    for site in graph.sites:
        if not genes[SERVED, site]:
            unserved += graph.can_serve[site]
            continue
        for side in (DOWN, UP):
            link = genes[side, site]
            if graph.demand_mbps[side, site] > graph.wired_mbps[link] and graph.purchase[link] >= 0:
                bought += _is_new(traffic, graph.purchase[link], this_pass)
    return bought, unserved


@inlined
def route(graph: Graph, genes: Ints, traffic: Traffic) -> bool:
    """Add up the traffic from the leaves inwards. False if some site's parents do not lead to a root."""
    children, carried_mbps = traffic.tally, traffic.carried_mbps
    for side in range(2):
        for site in range(len(children)):
            children[site] = 0
            carried_mbps[side, site] = graph.demand_mbps[side, site] * genes[SERVED, site]
        waiting = done = 0
        for site in graph.sites:
            if genes[side, site] >= 0:
                children[graph.parent_end[side, genes[side, site]]] += 1
                waiting += 1
        for leaf in graph.sites:
            site = leaf
            while children[site] == 0 and genes[side, site] >= 0:
                parent = graph.parent_end[side, genes[side, site]]
                if genes[side, parent] < 0 and not graph.is_root[parent]:
                    return False
                traffic.order[side, done] = site
                done += 1
                carried_mbps[side, parent] += carried_mbps[side, site]
                children[site] = -1
                children[parent] -= 1
                site = parent
        if done < waiting:
            return False
    return True


@inlined
def _load_mbps(graph: Graph, genes: Ints, traffic: Traffic, link: int) -> float:
    sender, receiver = graph.parent_end[DOWN, link], graph.parent_end[UP, link]
    downlink_mbps = traffic.carried_mbps[DOWN, receiver] * (genes[DOWN, receiver] == link)
    return float(downlink_mbps + traffic.carried_mbps[UP, sender] * (genes[UP, sender] == link))


@inlined
def list_radios(graph: Graph, genes: Ints, traffic: Traffic) -> tuple[int, int]:
    """Fill the slots with the links that are pinned or carry more than their wire. Returns slots and purchases."""
    this_pass, n_slots = _next_pass(traffic), 0
    n_pinned = len(graph.pinned)
    for index in range(n_pinned + 2 * len(graph.sites)):
        is_pinned, gene = index < n_pinned, index - n_pinned
        link = graph.pinned[index] if is_pinned else genes[gene & 1, graph.sites[gene >> 1]]
        if link >= 0 and _is_new(traffic, link, this_pass):
            need_mbps = max(_load_mbps(graph, genes, traffic, link) - graph.wired_mbps[link], PINNED_MBPS * is_pinned)
            traffic.links[n_slots], traffic.need_mbps[n_slots] = link, need_mbps
            n_slots += need_mbps > 1e-9
    this_pass, bought = _next_pass(traffic), 0
    for slot in range(n_slots):
        purchase = graph.purchase[traffic.links[slot]]
        bought += purchase >= 0 and _is_new(traffic, purchase, this_pass)
    return n_slots, bought


@kernel
def rule_strain(graph: Graph, genes: Ints, traffic: Traffic, n_slots: int) -> float:
    """Zero only if the rules on hops, fibre, neighbours and angles all hold."""
    broken = 0.0
    for side in range(2):
        broken += _excess_hops(graph, genes, traffic, side)
        for site in range(len(graph.is_root)):
            excess_mbps = traffic.carried_mbps[side, site] - graph.fibre_mbps[side, site]
            if graph.is_root[site] and excess_mbps > 1e-9:
                broken += 0.5 + excess_mbps / graph.typical_mbps
    for site in range(len(graph.is_root)):
        traffic.tally[site] = 0
    for slot in range(n_slots):
        for side in range(2):
            link = traffic.links[slot]
            broken += _add_neighbour(graph, traffic, graph.parent_end[side, link], graph.parent_end[1 - side, link])
    return _RULE_STRAIN * broken


@inlined
def _excess_hops(graph: Graph, genes: Ints, traffic: Traffic, side: int) -> int:
    hops, excess = traffic.tally, 0
    for site in range(len(hops)):
        hops[site] = 0
    for position in range(len(graph.sites) - 1, -1, -1):
        site = traffic.order[side, position]
        if site >= 0:
            hops[site] = hops[graph.parent_end[side, genes[side, site]]] + 1
            excess += hops[site] > graph.max_hops and traffic.carried_mbps[side, site] > 0
    return excess


@inlined
def _add_neighbour(graph: Graph, traffic: Traffic, site: int, other: int) -> int:
    """How many rules the new neighbour breaks at this site."""
    broken = 0
    for index in range(traffic.tally[site]):
        known = traffic.neighbours[site, index]
        if known == other:
            return 0
        if graph.min_angle_deg > 0:
            here_m = graph.position_m[site]
            known_m, other_m = graph.position_m[known] - here_m, graph.position_m[other] - here_m
            broken += 1 if too_close(known_m, other_m, graph.min_angle_deg) else 0
    traffic.neighbours[site, traffic.tally[site]] = other
    traffic.tally[site] += 1
    return broken + int(traffic.tally[site] > graph.max_neighbours[site])
