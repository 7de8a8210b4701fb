"""Narrows the range of traffic on each link until nothing changes or a range is empty.

All roots are one node. A *box* holds what is still possible, one column for each link, in the rows named below.
Every function that returns a truth value returns False once the box is empty.
"""

import math
from typing import NamedTuple

from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.solver.jit import inlined, kernel

UP, DOWN, BOTH = 0, 1, 2  # kinds of traffic
LOW, HIGH = 0, 3  # plus a kind: the rows of its range
RADIO = 6  # OPEN if the link's radio is paid for, SHUT if it carries nothing
SHARED = 7  # the radio load that has already been taken from the link's rivals
N_ROWS = 8
OPEN, UNDECIDED, SHUT = 1.0, 0.0, -1.0
OUT, IN = 0, 1  # sides of a node
ROUNDING_MBPS = 1e-5


class Graph(NamedTuple):
    ends: Ints  # (side, link) the node that has this link on that side
    offsets: Ints  # (side, node + 1) into `incident`
    incident: Ints  # (side, link)
    reverse: Ints  # (link,) or -1
    supply_mbps: Floats  # (kind, node) traffic out less traffic in
    wired_mbps: Floats
    for_sale: Bools
    joint_mbps: Floats  # (link, link) the most on both radios together
    # Half duplex only. The first is the same on 0, 1, ... subchannels, with each link's own capacity on the diagonal.
    confined_mbps: Floats
    in_series: Ints  # (link, any) the links into its sender and out of its receiver, then -1
    least_step_mbps: float  # smaller changes are dropped, so that narrowing ends
    # Working space
    stale: Bools  # (node,)
    lacking: Ints  # (side, node) how many more links must be bought there


@kernel
def narrow(graph: Graph, box: Floats, budget: int) -> bool:
    """Apply every rule, from the stale nodes on, for plans that buy at most `budget` links."""
    while True:
        for node in range(len(graph.stale)):
            if graph.stale[node]:
                graph.stale[node] = False
                if not _balance(graph, box, node):
                    return False
        if not (_keep_budget(graph, box, budget) and _share_spectrum(graph, box)):
            return False
        if len(graph.confined_mbps) and not _take_turns(graph, box):
            return False
        if not graph.stale.any():
            return True


@kernel
def restrict(graph: Graph, box: Floats, link: int, kind: int, low: float, high: float) -> bool:
    """Cut one range down, and the link's other two with it."""
    box[LOW + kind, link], box[HIGH + kind, link] = max(box[LOW + kind, link], low), min(box[HIGH + kind, link], high)
    box[LOW + BOTH, link] = max(box[LOW + BOTH, link], box[LOW + UP, link] + box[LOW + DOWN, link])
    box[HIGH + BOTH, link] = min(box[HIGH + BOTH, link], box[HIGH + UP, link] + box[HIGH + DOWN, link])
    for one in range(BOTH):
        box[LOW + one, link] = max(box[LOW + one, link], box[LOW + BOTH, link] - box[HIGH + 1 - one, link])
        box[HIGH + one, link] = min(box[HIGH + one, link], box[HIGH + BOTH, link] - box[LOW + 1 - one, link])
        if box[LOW + one, link] > box[HIGH + one, link] + ROUNDING_MBPS:
            return False
    if box[RADIO, link] == UNDECIDED and box[LOW + BOTH, link] > graph.wired_mbps[link] + ROUNDING_MBPS:
        box[RADIO, link] = OPEN
    if box[RADIO, link] == UNDECIDED and box[HIGH + BOTH, link] <= graph.wired_mbps[link]:
        box[RADIO, link] = SHUT
    graph.stale[graph.ends[OUT, link]] = graph.stale[graph.ends[IN, link]] = True
    return bool(box[LOW + BOTH, link] <= box[HIGH + BOTH, link] + ROUNDING_MBPS)


@inlined
def side_total(graph: Graph, box: Floats, row: int, side: int, node: int) -> float:
    total = 0.0
    for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
        total += box[row, graph.incident[side, at]]
    return total


@kernel
def _balance(graph: Graph, box: Floats, node: int) -> bool:
    """C7 to C10: what leaves a node is what enters it plus its supply."""
    graph.lacking[OUT, node] = graph.lacking[IN, node] = 0
    for kind in range(BOTH + 1):
        supply = graph.supply_mbps[kind, node]
        low_out, high_out = side_total(graph, box, LOW + kind, 0, node), side_total(graph, box, HIGH + kind, 0, node)
        low_in, high_in = side_total(graph, box, LOW + kind, 1, node), side_total(graph, box, HIGH + kind, 1, node)
        least, most = max(low_out, low_in + supply), min(high_out, high_in + supply)
        if least > most + ROUNDING_MBPS:
            return False
        for side in range(2):
            shift, low, high = (0.0, low_out, high_out) if side == OUT else (supply, low_in, high_in)
            if not _spread(graph, box, kind, side, node, least - shift, high + shift - least, most - shift - low):
                return False
    return True


@kernel
def _spread(
    graph: Graph, box: Floats, kind: int, side: int, node: int, least: float, may_fall: float, may_rise: float
) -> bool:
    """Fit the links on one side of a node to their total, and count how many more it takes to carry `least`."""
    paid_for, widest = 0.0, 0.0
    for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
        link = graph.incident[side, at]
        low, high = box[LOW + kind, link], box[HIGH + kind, link]
        too_wide = high - low > min(may_fall, may_rise) + graph.least_step_mbps
        if too_wide and not restrict(graph, box, link, kind, high - may_fall, low + may_rise):
            return False
        high = box[HIGH + kind, link]
        free = min(high, graph.wired_mbps[link]) if box[RADIO, link] == UNDECIDED else high
        paid_for, widest = paid_for + free, max(widest, high - free)
    if least > paid_for + ROUNDING_MBPS and widest > ROUNDING_MBPS:
        lacking = math.ceil((least - paid_for - ROUNDING_MBPS) / widest)
        graph.lacking[side, node] = max(graph.lacking[side, node], lacking)
    return True


@kernel
def _keep_budget(graph: Graph, box: Floats, budget: int) -> bool:
    """Each link has one sender and one receiver. With nothing to spare, only nodes that lack a link get one."""
    n_links = box.shape[1]
    for link in range(n_links):
        budget -= graph.for_sale[link] and box[RADIO, link] == OPEN
    for side in range(2):
        spare = budget
        for node in range(len(graph.stale)):
            spare -= 0 if graph.stale[node] else graph.lacking[side, node]
        if spare < 0:
            return False
        for link in range(n_links if spare == 0 else 0):
            node = graph.ends[side, link]
            if box[RADIO, link] == UNDECIDED and (graph.stale[node] or graph.lacking[side, node] == 0):
                box[RADIO, link] = SHUT
    for link in range(n_links):
        wired = graph.wired_mbps[link]
        newly_shut = box[RADIO, link] == SHUT and box[HIGH + BOTH, link] > wired
        if newly_shut and not restrict(graph, box, link, BOTH, 0.0, wired):
            return False
    return True


@kernel
def _share_spectrum(graph: Graph, box: Floats) -> bool:
    """What one radio must carry, its rivals cannot. Nor does traffic of one kind run both ways between two sites."""
    for link in range(box.shape[1]):
        back = graph.reverse[link]
        for kind in range(BOTH if back >= 0 else 0):
            circles = box[LOW + kind, link] > graph.least_step_mbps and box[HIGH + kind, back] > 0
            if circles and not restrict(graph, box, back, kind, 0.0, 0.0):
                return False
        load = box[LOW + BOTH, link] - graph.wired_mbps[link]
        if load > box[SHARED, link] + graph.least_step_mbps:
            box[SHARED, link] = load
            for rival in range(box.shape[1]):
                if not _limit_radio(graph, box, rival, graph.joint_mbps[link, rival] - load):
                    return False
    return True


@kernel
def _take_turns(graph: Graph, box: Floats) -> bool:
    """In half duplex, all links in series with one link make do with the whole subchannels that it leaves."""
    n_subchannels = len(graph.confined_mbps) - 1
    for link in range(box.shape[1]):
        left = n_subchannels
        while left > 0 and graph.confined_mbps[n_subchannels - left, link, link] < box[SHARED, link] - ROUNDING_MBPS:
            left -= 1
        for one in graph.in_series[link]:
            if one < 0 or left == n_subchannels:
                break
            if not _limit_radio(graph, box, one, graph.confined_mbps[left, one, one]):
                return False
            for other in graph.in_series[link]:
                if other < 0 or box[SHARED, one] == 0:
                    break
                if other != one and not _limit_radio(
                    graph, box, other, graph.confined_mbps[left, one, other] - box[SHARED, one]
                ):
                    return False
    return True


@inlined
def _limit_radio(graph: Graph, box: Floats, link: int, most_mbps: float) -> bool:
    high = most_mbps + graph.wired_mbps[link]
    return bool(high >= box[HIGH + BOTH, link] - graph.least_step_mbps) or restrict(graph, box, link, BOTH, 0.0, high)
