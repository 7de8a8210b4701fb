"""Narrows the range of traffic on each link until nothing changes or a range is empty.

This is bound propagation, as in a MILP solver. All roots are one node, and a `Box` holds what is still possible.
Every function that returns a truth value returns False once the box is empty.
"""

import math
from typing import NamedTuple

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import inlined, kernel
from fdflow.models.paper.reach import DOWN, UP

BOTH = 2  # a kind of traffic is UP, DOWN, or this for their sum
ON, UNDECIDED, OFF = 1, 0, -1  # a link's radio is paid for, may yet be, or carries nothing
OUT, IN = 0, 1  # sides of a node
ROUNDING_MBPS = 1e-5


class Box(NamedTuple):
    """The domain of each variable. A stack of boxes has one more axis in front."""

    low_mbps: Floats  # (kind, link)
    high_mbps: Floats  # (kind, link)
    radio: Ints  # (link,) ON, UNDECIDED or OFF
    propagated_mbps: Floats  # (link,) the radio load that the other links' upper limits already allow for


class FlowGraph(NamedTuple):
    """The instance's links and what they can carry, which no case changes."""

    ends: Ints  # (side, link) the node that has this link on that side
    offsets: Ints  # (side, node + 1) into `incident`
    incident: Ints  # (side, link)
    reverse: Ints  # (link,) or -1
    supply_mbps: Floats  # (kind, node) traffic out less traffic in
    wired_mbps: Floats
    for_sale: Bools
    joint_mbps: Floats  # (link, link) the most on both radios together
    # Half duplex only
    confined_mbps: Floats  # (n, link, link) the same on n subchannels, with each link's own capacity on the diagonal
    in_series: Ints  # (link, any) the links into its sender and out of its receiver, then -1
    least_step_mbps: float  # smaller changes are dropped, so that narrowing ends
    # Working space
    stale: Bools  # (node,) whether a range there has changed since it was last balanced
    links_needed: Ints  # (side, node) how many more links must be bought there


@kernel
def narrow(graph: FlowGraph, box: Box, most_items: int) -> bool:
    """Apply every rule, from the stale nodes on, for plans that buy at most `most_items` links."""
    while True:
        for node in range(len(graph.stale)):
            if graph.stale[node]:
                graph.stale[node] = False
                if not _balance(graph, box, node):
                    return False
        if not (_limit_items(graph, box, most_items) and _share_spectrum(graph, box)):
            return False
        if len(graph.confined_mbps) and not _share_half_duplex(graph, box):
            return False
        if not graph.stale.any():
            return True


@kernel
def restrict(graph: FlowGraph, box: Box, link: int, kind: int, low: float, high: float) -> bool:
    """Cut one range down, and the link's other two with it."""
    box.low_mbps[kind, link] = max(box.low_mbps[kind, link], low)
    box.high_mbps[kind, link] = min(box.high_mbps[kind, link], high)
    box.low_mbps[BOTH, link] = max(box.low_mbps[BOTH, link], box.low_mbps[UP, link] + box.low_mbps[DOWN, link])
    box.high_mbps[BOTH, link] = min(box.high_mbps[BOTH, link], box.high_mbps[UP, link] + box.high_mbps[DOWN, link])
    for one in range(BOTH):
        box.low_mbps[one, link] = max(box.low_mbps[one, link], box.low_mbps[BOTH, link] - box.high_mbps[1 - one, link])
        room_mbps = box.high_mbps[BOTH, link] - box.low_mbps[1 - one, link]
        box.high_mbps[one, link] = min(box.high_mbps[one, link], room_mbps)
        if box.low_mbps[one, link] > box.high_mbps[one, link] + ROUNDING_MBPS:
            return False
    if box.radio[link] == UNDECIDED and box.low_mbps[BOTH, link] > graph.wired_mbps[link] + ROUNDING_MBPS:
        box.radio[link] = ON
    if box.radio[link] == UNDECIDED and box.high_mbps[BOTH, link] <= graph.wired_mbps[link]:
        box.radio[link] = OFF
    graph.stale[graph.ends[OUT, link]] = graph.stale[graph.ends[IN, link]] = True
    return bool(box.low_mbps[BOTH, link] <= box.high_mbps[BOTH, link] + ROUNDING_MBPS)


@inlined
def side_total(graph: FlowGraph, mbps: Floats, kind: int, side: int, node: int) -> float:
    """The sum of a box's lower or upper limits over the links on one side of a node."""
    total = 0.0
    for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
        total += mbps[kind, graph.incident[side, at]]
    return total


@inlined
def _balance(graph: FlowGraph, box: Box, node: int) -> bool:
    """C7 to C10: what leaves a node is what enters it plus its supply."""
    graph.links_needed[OUT, node] = graph.links_needed[IN, node] = 0
    for kind in range(BOTH + 1):
        supply = graph.supply_mbps[kind, node]
        low_out = side_total(graph, box.low_mbps, kind, OUT, node)
        high_out = side_total(graph, box.high_mbps, kind, OUT, node)
        low_in = side_total(graph, box.low_mbps, kind, IN, node)
        high_in = side_total(graph, box.high_mbps, kind, IN, node)
        least, most = max(low_out, low_in + supply), min(high_out, high_in + supply)
        if least > most + ROUNDING_MBPS:
            return False
        for side in range(2):
            shift, low, high = (0.0, low_out, high_out) if side == OUT else (supply, low_in, high_in)
            if not _fit_side(graph, box, kind, side, node, least - shift, high + shift - least, most - shift - low):
                return False
    return True


@inlined
def _fit_side(
    graph: FlowGraph, box: Box, kind: int, side: int, node: int, least: float, may_fall: float, may_rise: float
) -> bool:
    """Fit the links on one side of a node to their total, and count how many more it takes to carry `least`."""
    paid_for, widest = 0.0, 0.0
    for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
        link = graph.incident[side, at]
        low, high = box.low_mbps[kind, link], box.high_mbps[kind, link]
        too_wide = high - low > min(may_fall, may_rise) + graph.least_step_mbps
        if too_wide and not restrict(graph, box, link, kind, high - may_fall, low + may_rise):
            return False
        high = box.high_mbps[kind, link]
        free = min(high, graph.wired_mbps[link]) if box.radio[link] == UNDECIDED else high
        paid_for, widest = paid_for + free, max(widest, high - free)
    if least > paid_for + ROUNDING_MBPS and widest > ROUNDING_MBPS:
        links_needed = math.ceil((least - paid_for - ROUNDING_MBPS) / widest)
        graph.links_needed[side, node] = max(graph.links_needed[side, node], links_needed)
    return True


@kernel
def _limit_items(graph: FlowGraph, box: Box, most_items: int) -> bool:
    """The links needed on one side of the nodes add up. If they take all items, no other node gets a link."""
    n_links = len(box.radio)
    items_left = most_items
    for link in range(n_links):
        items_left -= graph.for_sale[link] and box.radio[link] == ON
    for side in range(2):
        spare = items_left
        for node in range(len(graph.stale)):
            spare -= 0 if graph.stale[node] else graph.links_needed[side, node]
        if spare < 0:
            return False
        for link in range(n_links if spare == 0 else 0):
            node = graph.ends[side, link]
            if box.radio[link] == UNDECIDED and (graph.stale[node] or graph.links_needed[side, node] == 0):
                box.radio[link] = OFF
    for link in range(n_links):
        wired = graph.wired_mbps[link]
        is_newly_off = box.radio[link] == OFF and box.high_mbps[BOTH, link] > wired
        if is_newly_off and not restrict(graph, box, link, BOTH, 0.0, wired):
            return False
    return True


@kernel
def _share_spectrum(graph: FlowGraph, box: Box) -> bool:
    """A link's least load limits each other link, by their joint limit. It also bars its kind from the reverse."""
    for link in range(len(box.radio)):
        back = graph.reverse[link]
        for kind in range(BOTH if back >= 0 else 0):
            forms_loop = box.low_mbps[kind, link] > graph.least_step_mbps and box.high_mbps[kind, back] > 0
            if forms_loop and not restrict(graph, box, back, kind, 0.0, 0.0):
                return False
        load = box.low_mbps[BOTH, link] - graph.wired_mbps[link]
        if load > box.propagated_mbps[link] + graph.least_step_mbps:
            box.propagated_mbps[link] = load
            for other in range(len(box.radio)):
                if not _limit_radio(graph, box, other, graph.joint_mbps[link, other] - load):
                    return False
    return True


@kernel
def _share_half_duplex(graph: FlowGraph, box: Box) -> bool:
    """In half duplex, all links in series with one link make do with the whole subchannels that it leaves."""
    n_subchannels = len(graph.confined_mbps) - 1
    for link in range(len(box.radio)):
        left, load = n_subchannels, box.propagated_mbps[link] - ROUNDING_MBPS
        while left > 0 and graph.confined_mbps[n_subchannels - left, link, link] < load:
            left -= 1
        for one in graph.in_series[link]:
            if one < 0 or left == n_subchannels:
                break
            if not _limit_radio(graph, box, one, graph.confined_mbps[left, one, one]):
                return False
            for other in graph.in_series[link]:
                if other < 0 or box.propagated_mbps[one] == 0:
                    break
                most_mbps = graph.confined_mbps[left, one, other] - box.propagated_mbps[one]
                if other != one and not _limit_radio(graph, box, other, most_mbps):
                    return False
    return True


@inlined
def _limit_radio(graph: FlowGraph, box: Box, link: int, most_mbps: float) -> bool:
    high = most_mbps + graph.wired_mbps[link]
    is_no_tighter = bool(high >= box.high_mbps[BOTH, link] - graph.least_step_mbps)
    return is_no_tighter or restrict(graph, box, link, BOTH, 0.0, high)
