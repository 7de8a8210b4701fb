"""Random changes to a state. A move may close a loop; routing then rejects it.

Two sites are *partners* when one link is the downlink parent of one and the uplink parent of the other, as between
neighbours in a ring. Moves that keep sites partnered add no link.
"""

from typing import NamedTuple

from fdflow.core.arrays import Ints
from fdflow.core.jit import RandomState, inlined, pick, uniform
from fdflow.models.paper.reach import DOWN, UP
from fdflow.models.paper.search.graph import Routing, RoutingGraph


class MoveParams(NamedTuple):
    """How likely each move is. Most are ejection chains, since those keep the number of links."""

    band_odds: float = 0.04  # rare, since the alternation of bands mostly follows from the routes
    band_alone_odds: float = 0.5  # otherwise routes change too, to make use of the new bands
    swap_halves_odds: float = 0.2  # rare but at roots, since it changes the bands of all sites below
    flip_band_odds: float = 0.6  # the finer change, and so the usual one
    unflip_odds: float = 0.5  # keeps flipped bands from piling up

    service_odds: float = 0.08  # in runs that may leave sites out
    service_alone_odds: float = 0.4  # otherwise the site moves too, as it must to find room
    replace_odds: float = 0.5  # that another site is served instead, which keeps their number
    replace_tries: int = 4  # random draws to find such a site, which is cheaper than a list of them

    two_way_odds: float = 0.04  # rare, since a two-way link is two items
    paired_two_way_odds: float = 0.8  # with pair pricing it is one, and the best plans are trees
    parent_follows_odds: float = 0.25  # the old parent attaches to the moved site, which reverses a path
    other_moves_odds: float = 0.2  # another site moves too, so that two can trade places

    reverse_odds: float = 0.15  # keeps the order of sites, but changes which links interfere
    reverse_alone_odds: float = 0.07  # of all moves; the other reversals go on with an ejection chain
    whole_ring_odds: float = 0.5  # otherwise a stretch is reversed, as in 2-opt
    longest_stretch: int = 6  # links; a longer one seldom has all its reverse links

    longest_chain: int = 5  # a longer chain is hardly ever accepted
    keep_open_odds: float = 0.2  # that a chain which could close goes on instead
    root_odds: float = 0.15  # roots are few among the choices, but each ring needs two of their links
    no_partner_odds: float = 0.1  # that a chain ends with a one-way link, which lets rings branch
    no_second_chain_odds: float = 0.2  # otherwise the site that lost its partner looks for another


MOVES = MoveParams()


class Neighbourhood(NamedTuple):
    """What moves may change besides parent links."""

    may_leave_out: bool  # sites
    n_bands: int  # that a site can switch between, or 0 where all links use all bands


@inlined
def propose(graph: RoutingGraph, state: Routing, neighbourhood: Neighbourhood, rng: RandomState) -> None:
    if neighbourhood.n_bands and uniform(rng) < MOVES.band_odds:
        _change_bands(graph, state, rng, neighbourhood.n_bands)
        if uniform(rng) < MOVES.band_alone_odds:
            return
    if len(graph.sites) == 0:
        return
    site = graph.sites[pick(rng, len(graph.sites))]
    if neighbourhood.may_leave_out and uniform(rng) < MOVES.service_odds:
        _change_service(graph, state, rng, site)
        if uniform(rng) < MOVES.service_alone_odds:
            return
    draw = uniform(rng)
    if draw < (MOVES.paired_two_way_odds if graph.in_pairs else MOVES.two_way_odds):
        _attach_two_way(graph, state.parent_link, rng, site)
        return
    if draw > 1 - MOVES.reverse_odds:
        _reverse(graph, state.parent_link, rng, site)
        if draw > 1 - MOVES.reverse_alone_odds:
            return
    direction = DOWN if uniform(rng) < 0.5 else UP
    for _ in range(2):
        site = _ejection_chain(graph, state.parent_link, rng, direction, site)
        direction = 1 - direction
        if site < 0 or uniform(rng) < MOVES.no_second_chain_odds:
            return


@inlined
def copy_state(source: Routing, target: Routing, neighbourhood: Neighbourhood) -> None:
    """Only the parts that moves can change; the rest must already agree."""
    for index in range(source.parent_link.size):
        target.parent_link.flat[index] = source.parent_link.flat[index]
    for site in range(len(source.is_served) if neighbourhood.may_leave_out or neighbourhood.n_bands else 0):
        target.is_served[site] = source.is_served[site]
        target.swaps_halves[site] = source.swaps_halves[site]
        target.flipped_bands[site] = source.flipped_bands[site]


@inlined
def is_same_state(first: Routing, second: Routing, neighbourhood: Neighbourhood) -> bool:
    differences = 0
    for index in range(first.parent_link.size):
        differences |= int(first.parent_link.flat[index] ^ second.parent_link.flat[index])
    if differences:
        return False
    for site in range(len(first.is_served) if neighbourhood.may_leave_out or neighbourhood.n_bands else 0):
        differences |= first.flipped_bands[site] ^ second.flipped_bands[site]
        differences |= first.is_served[site] != second.is_served[site]
        differences |= first.swaps_halves[site] != second.swaps_halves[site]
    return differences == 0


@inlined
def _partner(parent_end: Ints, parent_link: Ints, direction: int, site: int) -> int:
    """The site's parent in this direction, if the two are partners; else -1."""
    link = parent_link[direction, site]
    if link < 0:
        return -1
    parent = int(parent_end[direction, link])
    return parent if parent_link[1 - direction, parent] == link else -1


@inlined
def _ejection_chain(graph: RoutingGraph, parent_link: Ints, rng: RandomState, direction: int, site: int) -> int:
    """Give the site a new partner, then the site that this displaces, and so on.

    Returns the first site's old partner, which is left without one, or -1 if the chain closed on it.
    """
    abandoned = _partner(graph.parent_end, parent_link, direction, site)
    for step in range(MOVES.longest_chain):
        n_choices, n_root_choices = graph.n_choices[direction, site], graph.n_root_choices[direction, site]
        if n_choices == 0:
            break
        link = -1
        if step and abandoned >= 0:
            link = graph.between[abandoned, site] if direction == DOWN else graph.between[site, abandoned]
        if link < 0 or uniform(rng) < MOVES.keep_open_odds:
            count = n_root_choices if n_root_choices and uniform(rng) < MOVES.root_odds else n_choices
            link = graph.choices[direction, site, pick(rng, count)]
        parent_link[direction, site] = link
        parent = graph.parent_end[direction, link]
        if parent_link[1 - direction, parent] < 0 or uniform(rng) < MOVES.no_partner_odds:
            break
        displaced = _partner(graph.parent_end, parent_link, 1 - direction, parent)
        parent_link[1 - direction, parent] = link
        if parent == abandoned:
            return -1
        if displaced < 0 or displaced == site:
            break
        site = displaced
    return abandoned


@inlined
def _reverse(graph: RoutingGraph, parent_link: Ints, rng: RandomState, site: int) -> None:
    """Reverse the whole ring that the site lies on, or a stretch of it that starts there."""
    parent_end, is_whole = graph.parent_end, uniform(rng) < MOVES.whole_ring_odds
    first = site
    for _ in range(len(graph.sites) * is_whole):
        before = _partner(parent_end, parent_link, DOWN, first)
        if before < 0:
            break
        first = before
    last = first
    for _ in range(len(graph.sites) if is_whole else 1 + pick(rng, MOVES.longest_stretch)):
        after = _partner(parent_end, parent_link, UP, last)
        if after < 0:
            break
        if graph.between[after, last] < 0:
            return
        last = after
    if parent_link[DOWN, first] < 0 or parent_link[UP, last] < 0:
        return
    source, sink = parent_end[DOWN, parent_link[DOWN, first]], parent_end[UP, parent_link[UP, last]]
    if is_whole:
        source, sink = sink, source
    link_in, link_out = graph.between[source, last], graph.between[first, sink]
    if link_in < 0 or link_out < 0:
        return
    if parent_link[UP, source] == parent_link[DOWN, first]:
        parent_link[UP, source] = link_in
    if parent_link[DOWN, sink] == parent_link[UP, last]:
        parent_link[DOWN, sink] = link_out
    site = first
    while site != last:
        after = parent_end[UP, parent_link[UP, site]]
        parent_link[UP, site] = link_out
        link_out = parent_link[DOWN, site] = graph.between[after, site]
        site = after
    parent_link[UP, last], parent_link[DOWN, last] = link_out, link_in


@inlined
def _attach_two_way(graph: RoutingGraph, parent_link: Ints, rng: RandomState, site: int) -> None:
    """Attach the site to one parent in both directions. Its old parent may follow, or another site may move."""
    link = -1
    for _ in range(MOVES.longest_chain):
        if graph.n_choices[DOWN, site] == 0 or parent_link[UP, site] < 0:
            return
        if link < 0:
            link = graph.choices[DOWN, site, pick(rng, graph.n_choices[DOWN, site])]
        parent, old_parent = graph.parent_end[DOWN, link], graph.parent_end[DOWN, parent_link[DOWN, site]]
        if graph.between[site, parent] < 0:
            return
        parent_link[DOWN, site], parent_link[UP, site] = link, graph.between[site, parent]
        draw = uniform(rng)
        if draw < MOVES.parent_follows_odds:
            site, link = old_parent, graph.between[site, old_parent]
        elif draw < MOVES.parent_follows_odds + MOVES.other_moves_odds:
            site, link = graph.sites[pick(rng, len(graph.sites))], -1
        else:
            return


@inlined
def _change_service(graph: RoutingGraph, state: Routing, rng: RandomState, site: int) -> None:
    """Start or stop serving the site. One that stops leaves its ring if it can, and another may be served instead."""
    is_served, parent_link = state.is_served, state.parent_link
    is_served[site] = graph.can_serve[site] and not is_served[site]
    if is_served[site]:
        return
    before = _partner(graph.parent_end, parent_link, DOWN, site)
    after = _partner(graph.parent_end, parent_link, UP, site)
    if before >= 0 and after >= 0 and graph.between[before, after] >= 0:
        parent_link[UP, before] = parent_link[DOWN, after] = graph.between[before, after]
    for _ in range(MOVES.replace_tries if uniform(rng) > 1 - MOVES.replace_odds else 0):
        other = graph.sites[pick(rng, len(graph.sites))]
        if other != site and graph.can_serve[other] and not is_served[other]:
            is_served[other] = True
            return


@inlined
def _change_bands(graph: RoutingGraph, state: Routing, rng: RandomState, n_bands: int) -> None:
    site = pick(rng, len(graph.is_root))
    if graph.is_root[site] or uniform(rng) < MOVES.swap_halves_odds:
        state.swaps_halves[site] ^= uniform(rng) > 0.5
    if uniform(rng) < MOVES.flip_band_odds:
        if state.flipped_bands[site] and uniform(rng) < MOVES.unflip_odds:
            state.flipped_bands[site] = 0
        else:
            state.flipped_bands[site] ^= 1 << pick(rng, n_bands)
