"""Paths for the sites that a design leaves out: a shortest one to serve a site, and two to protect it.

A search adds a few links at a time, and so does not find a way over many relays that have no demand of their own.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment import reach
from fdflow.models.equipment.branches import roots_of
from fdflow.models.equipment.chains.cheapest import Chains
from fdflow.models.equipment.chains.hops import list_hops
from fdflow.models.equipment.design import NO_UNIT, Design
from fdflow.models.equipment.network import EquipmentNetwork

_MOST_SITES = 12  # at a time
_PRICE_STEPS = 10_000  # up to the dearest step, since the flow is found in whole numbers


class Paths(NamedTuple):
    design: Design  # whose new links have no units yet
    price: float  # the most that any one site's paths add
    arcs: Ints  # of the new links, outwards
    needed_mbps: Floats  # (arc, down and up), for the site that it was laid to


def with_paths(network: EquipmentNetwork, design: Design, joins: bool, with_sectors: bool = False) -> Paths | None:
    """None unless a path passes a site that has no link yet. With `joins`, one may start at any site that has."""
    network = replace(network, sector_gain=with_sectors * network.sector_gain)
    is_idle = reach.possible_relays(network) & ~network.has_demand & ~_is_linked(network, design) & ~network.is_root
    if not is_idle.any():
        return None
    unserved, exposed = ~design.served & reach.servable(network), design.exposed & reach.protectable(network)
    dearest, needs = 0.0, dict[int, Floats]()
    for site in [*np.flatnonzero(unserved)[:_MOST_SITES], *np.flatnonzero(exposed)[:_MOST_SITES]]:
        found = _two_paths(network, design, site) if exposed[site] else _one_path(network, design, site, joins)
        if found is not None and is_idle[network.ends.flat[found.arcs]].any():
            new = found.arcs[~np.isin(found.arcs // 2, design.links)]
            needs |= dict.fromkeys(new.tolist(), _needed_mbps(network, site, exposed[site]))
            design, dearest = _with_way(network, design, site, found), max(dearest, found.price)
    if not (needs and (_is_linked(network, design) & is_idle).any()):
        return None
    return Paths(design, dearest, np.array(list(needs)), np.array(list(needs.values())))


class _Way(NamedTuple):
    arcs: Ints  # outwards
    starts: list[int]  # roots, and sites that are to get fibre
    price: float


def _is_linked(network: EquipmentNetwork, design: Design) -> Bools:
    return np.isin(np.arange(network.n_sites), network.ends[design.links])


def _needed_mbps(network: EquipmentNetwork, site: int, after_failure: bool) -> Floats:
    share = network.survive_share[site] if after_failure else 1.0
    return np.array([share * network.downlink_mbps[site], share * network.uplink_mbps[site]])


def _arcs(network: EquipmentNetwork, inner: Ints, outer: Ints) -> Ints:
    return 2 * network.find_links(inner, outer) + (inner > outer)


def _one_path(network: EquipmentNetwork, design: Design, site: int, joins: bool) -> _Way | None:
    chain = next((each for each in Chains(network, design, joins).tries(site) if math.isfinite(each.price)), None)
    if chain is None:
        return None
    sites, is_joined = np.array(chain.sites), joins and _is_linked(network, design)[chain.sites[0]]
    return _Way(_arcs(network, sites[:-1], sites[1:]), [] if is_joined else chain.sites[:1], chain.price)


def _two_paths(network: EquipmentNetwork, design: Design, site: int) -> _Way | None:
    """The cheapest that no one failure cuts both of: a flow of two, in which the design's links are free.

    Both are found at once, since the path that the site has may be in the way of every second one.
    """
    is_root, link_price = roots_of(network, design), _link_prices(network, design, site)
    site_price = network.site_cost * ~_is_linked(network, design) + network.relay_cost * ~(design.is_relay | is_root)
    fibre_price = np.where(is_root, 0.0, network.fibre_cost)
    # Traffic enters a site at the node of its own number, and leaves it at that number plus `leaving`.
    leaving, core, through = network.n_sites, -1, 1 if network.survive == "site" else 2
    starts, passes_on = np.flatnonzero(np.isfinite(fibre_price)), np.flatnonzero(network.can_relay | is_root)
    steps = [(core, each, 2, fibre_price[each]) for each in starts.tolist() if each != site]
    steps += [(each, each + leaving, through, site_price[each]) for each in passes_on.tolist()]
    for link in np.flatnonzero(np.isfinite(link_price)):
        one, other = network.ends[link]
        steps += [(one + leaving, other, 1, link_price[link]), (other + leaving, one, 1, link_price[link])]
    graph, scale = nx.DiGraph(), _PRICE_STEPS / max([1.0, *(price for *_, price in steps)])
    graph.add_nodes_from([(core, {"demand": -2}), (site, {"demand": 2})])
    for tail, head, capacity, price in steps:
        graph.add_edge(int(tail), int(head), capacity=capacity, weight=1 + round(scale * price))
    try:
        flow = nx.min_cost_flow(graph)
    except nx.NetworkXUnfeasible:
        return None
    used = [(tail, head, price) for tail, head, _, price in steps if flow[tail][head]]
    inner, outer = np.array([(tail - leaving, head) for tail, head, _ in used if tail >= leaving]).T
    roots = [int(head) for tail, head, _ in used if tail == core]
    return _Way(_arcs(network, inner, outer), roots, float(sum(price for *_, price in used)))


def _link_prices(network: EquipmentNetwork, design: Design, site: int) -> Floats:
    """(link,) of the cheapest units that carry what the site is owed after a failure, whichever end is the inner."""
    downlink_mbps, uplink_mbps = _needed_mbps(network, site, after_failure=True)
    prices = [
        np.where((hop.downlink_mbps >= downlink_mbps) & (hop.uplink_mbps >= uplink_mbps), hop.price, np.inf)
        for hop in list_hops(network, design, joins=False)
    ]
    price = np.min(prices, axis=0).reshape(-1, 2).max(axis=1)
    price[design.links] = 0.0
    return np.asarray(price)


def _with_way(network: EquipmentNetwork, design: Design, site: int, way: _Way) -> Design:
    links, sites = np.setdiff1d(way.arcs // 2, design.links), np.arange(network.n_sites)
    idle, no_units = np.zeros((len(links), 2)), np.full((len(links), 2), NO_UNIT)
    added = replace(
        Design.empty(network), links=links, uplink_mbps=idle, downlink_mbps=idle, reserved_mbps=idle, unit_at=no_units
    )
    gets_fibre = np.isin(sites, way.starts) & ~network.is_root
    return replace(
        design.with_rows_of([added]).by_link(),
        is_new_root=design.is_new_root | gets_fibre,
        served=design.served | gets_fibre | (sites == site),
        exposed=design.exposed & ~gets_fibre & (sites != site),
    )
