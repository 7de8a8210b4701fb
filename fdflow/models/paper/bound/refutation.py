"""Proves, by branching and propagation, that no plan makes do with a given number of links and subchannels."""

from enum import IntEnum

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import entry_point, inlined, kernel
from fdflow.models.paper.bound.instance import FREE, Instance
from fdflow.models.paper.bound.propagation import (
    BOTH,
    IN,
    OFF,
    ON,
    OUT,
    ROUNDING_MBPS,
    UNDECIDED,
    Box,
    FlowGraph,
    narrow,
    restrict,
    side_total,
)
from fdflow.models.paper.bound.sharing import PairLimits

_SPARE_DEPTH = 200  # for splitting ranges, beside one level for each link
_MAX_CONFINED_SUBCHANNELS = 16  # with more, whole subchannels are too fine a grain to pay for their tables


class Verdict(IntEnum):
    UNFINISHED = 0
    IMPOSSIBLE = 1
    NOT_REFUTED = 2


class Refutation:
    """A depth-first search that can be run in slices. It counts each direction as a link of its own."""

    def __init__(self, instance: Instance, pairs: PairLimits, n_paid: int, n_items: int) -> None:
        links = instance.links
        self._graph = _build_graph(instance, links, pairs, n_paid)
        self._most_items = n_items
        self._stack = _new_stack(len(links) + _SPARE_DEPTH, len(links))
        self._depth = self.last_cases = 0
        box = _box_at(self._stack, 0)
        box.high_mbps[BOTH] = instance.radio_mbps(n_paid)[links] + self._graph.wired_mbps
        for kind, (direction, carries) in enumerate(zip(instance.directions, instance.carries, strict=True)):
            others_mbps = direction.demand_mbps.sum() - direction.demand_mbps
            room_mbps = np.where(instance.network.is_root, direction.fibre_mbps, others_mbps)[direction.inner]
            box.high_mbps[kind] = np.minimum(box.high_mbps[BOTH], np.where(carries, room_mbps, 0)[links])
        box.radio[:] = np.where(self._graph.for_sale, UNDECIDED, ON)

    def advance(self, n_cases: int) -> Verdict:
        verdict, self._depth, self.last_cases = _search(
            self._graph, self._stack, self._depth, self._most_items, n_cases
        )
        return Verdict(verdict)


def compile_search() -> None:
    table, column, numbers = np.zeros((2, 1), np.int64), np.zeros(1, np.int64), np.zeros((1, 1))
    flags = np.zeros(1, bool)
    graph = FlowGraph(
        table, table, table, column, numbers, numbers[0], flags, numbers, numbers[None], table, 1.0, flags, table
    )
    _search(graph, _new_stack(1, 1), 0, 0, 0)


def _new_stack(depth: int, n_links: int) -> Box:
    by_kind, by_link = (depth, BOTH + 1, n_links), (depth, n_links)
    return Box(np.zeros(by_kind), np.zeros(by_kind), np.zeros(by_link, np.int64), np.zeros(by_link))


@inlined
def _box_at(stack: Box, depth: int) -> Box:
    return Box(stack.low_mbps[depth], stack.high_mbps[depth], stack.radio[depth], stack.propagated_mbps[depth])


@inlined
def _copy_box(source: Box, target: Box) -> None:
    for link in range(len(source.radio)):
        target.radio[link], target.propagated_mbps[link] = source.radio[link], source.propagated_mbps[link]
    for kind in range(BOTH + 1):
        for link in range(len(source.radio)):
            target.low_mbps[kind, link] = source.low_mbps[kind, link]
            target.high_mbps[kind, link] = source.high_mbps[kind, link]


def _build_graph(instance: Instance, links: Ints, pairs: PairLimits, n_paid: int) -> FlowGraph:
    network = instance.network
    node = np.where(network.is_root, 0, np.cumsum(~network.is_root))
    n_nodes = int(node.max()) + 1
    ends = np.array([node[network.link_from[links]], node[network.link_to[links]]], np.int64)
    incident = np.argsort(ends, axis=1, kind="stable")
    offsets = np.array([np.searchsorted(np.sort(side), np.arange(n_nodes + 1)) for side in ends], np.int64)
    up, down = (np.bincount(node, direction.demand_mbps, n_nodes) for direction in instance.directions)
    step_mbps = 0.01 * (up + down).sum() / max(1, np.count_nonzero(up + down))
    up[0], down[0] = -up.sum(), -down.sum()
    position = np.full(network.n_links + 1, -1)  # the last entry maps "no link" to itself
    position[links] = np.arange(len(links))
    n_in_use = n_paid + instance.n_access
    layers = range(n_in_use + 1 if network.duplex == "half" and n_in_use <= _MAX_CONFINED_SUBCHANNELS else 0)
    confined_mbps = np.zeros((len(layers), len(links), len(links)))
    for count in layers:
        confined_mbps[count] = _symmetric(pairs.with_any(count), instance.capacity.with_any(count)[links])
    in_series = _symmetric(pairs.in_series, np.zeros(len(links))) > 0
    return FlowGraph(
        ends=ends,
        offsets=offsets,
        incident=incident,
        reverse=position[network.reverse_link[links]],
        supply_mbps=np.array([up, -down, up - down]),
        wired_mbps=network.wired_mbps[links].astype(np.float64),
        for_sale=instance.item[links] != FREE,
        joint_mbps=_symmetric(pairs.with_paid(n_paid), np.full(len(links), np.inf)),
        confined_mbps=confined_mbps,
        in_series=-np.sort(-np.where(in_series, np.arange(len(links)), -1), axis=1),
        least_step_mbps=float(max(step_mbps, 100 * ROUNDING_MBPS)),
        stale=np.ones(n_nodes, bool),
        links_needed=np.zeros((2, n_nodes), np.int64),
    )


def _symmetric(by_pair: Floats | Bools, diagonal: Floats) -> Floats:
    matrix, (rows, columns) = np.diag(diagonal), np.triu_indices(len(diagonal), 1)
    matrix[rows, columns] = matrix[columns, rows] = by_pair
    return matrix


@entry_point
def _search(graph: FlowGraph, stack: Box, depth: int, most_items: int, n_cases: int) -> tuple[int, int, int]:
    """The boxes up to `depth` hold every plan that has not been ruled out."""
    for case in range(n_cases):
        box = _box_at(stack, depth)
        if not narrow(graph, box, most_items):
            depth -= 1
            if depth < 0:
                return Verdict.IMPOSSIBLE.value, depth, case + 1
            for node in range(len(graph.stale)):
                graph.stale[node] = True
            continue
        kind, side, node, unplaced = _most_unplaced(graph, box)
        if node < 0 or depth + 1 == len(stack.radio):
            return Verdict.NOT_REFUTED.value, depth, case + 1
        depth += 1
        child = _box_at(stack, depth)
        _copy_box(box, child)
        _branch(graph, box, child, kind, side, node, unplaced)
    return Verdict.UNFINISHED.value, depth, n_cases


@kernel
def _most_unplaced(graph: FlowGraph, box: Box) -> tuple[int, int, int, float]:
    """Where to branch: the node with most traffic not yet in a lower limit, as heavy loads break joint limits first."""
    best, best_score = (0, 0, -1, 0.0), 0.0
    for node in range(len(graph.stale)):
        for kind in range(BOTH + 1):
            placed_in = side_total(graph, box.low_mbps, kind, IN, node)
            placed_out = side_total(graph, box.low_mbps, kind, OUT, node)
            excess = graph.supply_mbps[kind, node] + placed_in - placed_out
            side, unplaced = (OUT, excess) if excess > 0 else (IN, -excess)
            if unplaced <= best_score:
                continue
            n_undecided = 0
            for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
                link = graph.incident[side, at]
                n_undecided += box.radio[link] == UNDECIDED and box.high_mbps[kind, link] > 0
            # Deciding a link prunes more than splitting a range does.
            score = unplaced if n_undecided else unplaced * 0.5 - 10 * graph.least_step_mbps
            if score > best_score + ROUNDING_MBPS:
                best, best_score = (kind, side, node, unplaced), score
    return best


@kernel
def _branch(graph: FlowGraph, later: Box, first: Box, kind: int, side: int, node: int, unplaced: float) -> None:
    """Makes two copies of a box into its two branches: on buying a link, or else on splitting a range."""
    chosen, best = -1, (False, -np.inf)
    for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
        link = graph.incident[side, at]
        is_undecided = first.radio[link] == UNDECIDED and first.high_mbps[kind, link] > 0
        rank = is_undecided, first.high_mbps[kind, link] - first.low_mbps[kind, link]
        if rank > best:
            chosen, best = link, rank
    if best[0]:
        first.radio[chosen], later.radio[chosen] = ON, OFF
        restrict(graph, first, chosen, kind, 0.0, np.inf)
    else:
        middle = first.low_mbps[kind, chosen] + min(unplaced, best[1]) / 2
        restrict(graph, first, chosen, kind, middle, np.inf)
        restrict(graph, later, chosen, kind, 0.0, middle)
