"""From a state to each site's traffic, and to the links that need a radio to carry it."""

from typing import NamedTuple

from fdflow.core.arrays import Floats, Ints
from fdflow.core.jit import inlined
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.paper.reach import DOWN, UP
from fdflow.models.paper.search.graph import Routing, RoutingGraph


class Traffic(NamedTuple):
    """Filled by `route`."""

    carried_mbps: Floats  # (direction, site): the site's own traffic and all that it relays
    order: Ints  # (direction, position): the sites that have a parent, children first, and then -1
    n_children: Ints  # (site,): those that have not been added up yet


class Radios(NamedTuple):
    """The links that are on the air, filled by `list_radios`. A *radio* is a position in this list."""

    link: Ints
    need_mbps: Floats  # what the link's wire cannot carry


class LinkSet(NamedTuple):
    """A set of links that is emptied in constant time: its members are those whose stamp is the current one."""

    stamp: Ints  # (link,)
    current: Ints  # (1,)


@inlined
def _empty(links: LinkSet) -> int:
    """Returns the new stamp."""
    links.current[0] += 1
    return int(links.current[0])


@inlined
def _add(links: LinkSet, stamp: int, link: int) -> bool:
    """Whether the link was not a member yet."""
    is_new = links.stamp[link] != stamp
    links.stamp[link] = stamp
    return bool(is_new)


@inlined
def fewest_items(graph: RoutingGraph, state: Routing, seen: LinkSet) -> tuple[int, int]:
    """The items that sites need for their own traffic, which takes no routing, and the number of sites left out."""
    stamp, n_items, n_unserved = _empty(seen), 0, 0
    for site in graph.sites:
        if not state.is_served[site]:
            n_unserved += graph.can_serve[site]
            continue
        for direction in range(2):
            link = state.parent_link[direction, site]
            if graph.demand_mbps[direction, site] > graph.wired_mbps[link] and graph.item[link] >= 0:
                n_items += _add(seen, stamp, graph.item[link])
    return n_items, n_unserved


@inlined
def route(graph: RoutingGraph, state: Routing, traffic: Traffic) -> bool:
    """Add up the traffic from the leaves inwards. False if some site's parents do not lead to a root."""
    parent_link, n_children, carried_mbps = state.parent_link, traffic.n_children, traffic.carried_mbps
    for direction in range(2):
        for site in range(len(n_children)):
            n_children[site] = 0
            carried_mbps[direction, site] = graph.demand_mbps[direction, site] * state.is_served[site]
        n_with_parent = n_done = 0
        for site in graph.sites:
            if parent_link[direction, site] >= 0:
                n_children[graph.parent_end[direction, parent_link[direction, site]]] += 1
                n_with_parent += 1
        for leaf in graph.sites:
            site = leaf
            while n_children[site] == 0 and parent_link[direction, site] >= 0:
                parent = graph.parent_end[direction, parent_link[direction, site]]
                if parent_link[direction, parent] < 0 and not graph.is_root[parent]:
                    return False
                traffic.order[direction, n_done] = site
                n_done += 1
                carried_mbps[direction, parent] += carried_mbps[direction, site]
                n_children[site] = -1  # so that it is not added again
                n_children[parent] -= 1
                site = parent
        if n_done < n_with_parent:  # the others lie on a loop
            return False
    return True


@inlined
def list_radios(
    graph: RoutingGraph, state: Routing, traffic: Traffic, seen: LinkSet, radios: Radios
) -> tuple[int, int]:
    """List the links that are pinned or carry more than their wire. Returns how many they are, and how many items."""
    parent_link, carried_mbps = state.parent_link, traffic.carried_mbps
    stamp, n_radios, n_pinned = _empty(seen), 0, len(graph.pinned)
    for index in range(-n_pinned, 2 * len(graph.sites)):  # the pinned links, then both parent links of each site
        is_pinned = index < 0
        if is_pinned:
            link = graph.pinned[n_pinned + index]
        else:
            link = parent_link[UP if index & 1 else DOWN, graph.sites[index >> 1]]
        if link >= 0 and _add(seen, stamp, link):
            sender, receiver = graph.parent_end[DOWN, link], graph.parent_end[UP, link]
            load_mbps = carried_mbps[DOWN, receiver] * (parent_link[DOWN, receiver] == link)
            load_mbps += carried_mbps[UP, sender] * (parent_link[UP, sender] == link)
            need_mbps = max(load_mbps - graph.wired_mbps[link], PINNED_MBPS * is_pinned)
            radios.link[n_radios], radios.need_mbps[n_radios] = link, need_mbps
            n_radios += need_mbps > 1e-9
    stamp, n_items = _empty(seen), 0
    for radio in range(n_radios):
        item = graph.item[radios.link[radio]]
        n_items += item >= 0 and _add(seen, stamp, item)
    return n_radios, n_items
