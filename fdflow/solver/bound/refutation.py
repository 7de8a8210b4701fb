"""Proves, by trying every case, that no plan makes do with a given number of links and subchannels."""

from enum import IntEnum

import numpy as np

from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.solver.bound.propagation import (
    BOTH,
    HIGH,
    LOW,
    N_ROWS,
    OPEN,
    RADIO,
    ROUNDING_MBPS,
    SHUT,
    UNDECIDED,
    Graph,
    narrow,
    restrict,
    side_total,
)
from fdflow.solver.bound.sharing import PairLimits
from fdflow.solver.bound.task import FREE, Task
from fdflow.solver.jit import entry_point, kernel

_SPARE_DEPTH = 200  # for splitting ranges, beside one level for each link
_MAX_CONFINED_SUBCHANNELS = 16  # with more, whole subchannels are too fine a grain to pay for their tables


class Verdict(IntEnum):
    UNFINISHED = 0
    IMPOSSIBLE = 1
    NOT_REFUTED = 2


class Refutation:
    """A depth-first search that can be run in slices. It counts each direction as a link of its own."""

    def __init__(self, task: Task, pairs: PairLimits, n_paid: int, n_items: int) -> None:
        links = task.links
        self._graph = _build_graph(task, links, pairs, n_paid)
        self._budget = n_items
        self._stack = np.zeros((len(links) + _SPARE_DEPTH, N_ROWS, len(links)))
        self._depth = self.last_cases = 0
        box = self._stack[0]
        box[HIGH + BOTH] = task.radio_mbps(n_paid)[links] + self._graph.wired_mbps
        for kind, (way, carries) in enumerate(zip(task.directions, task.carries, strict=True)):
            room_mbps = np.where(task.network.is_root, way.fibre_mbps, way.demand_mbps.sum() - way.demand_mbps)
            box[HIGH + kind] = np.minimum(box[HIGH + BOTH], np.where(carries, room_mbps[way.inner], 0)[links])
        box[RADIO] = np.where(self._graph.for_sale, UNDECIDED, OPEN)

    def advance(self, n_cases: int) -> Verdict:
        verdict, self._depth, self.last_cases = _search(self._graph, self._stack, self._depth, self._budget, n_cases)
        return Verdict(verdict)


def compile_search() -> None:
    table, column, numbers = np.zeros((2, 1), np.int64), np.zeros(1, np.int64), np.zeros((1, 1))
    flags = np.zeros(1, bool)
    graph = Graph(
        table, table, table, column, numbers, numbers[0], flags, numbers, numbers[None], table, 1.0, flags, table
    )
    _search(graph, np.zeros((1, N_ROWS, 1)), 0, 0, 0)


def _build_graph(task: Task, links: Ints, pairs: PairLimits, n_paid: int) -> Graph:
    network = task.network
    node = np.where(network.is_root, 0, np.cumsum(~network.is_root))
    n_nodes = int(node.max()) + 1
    ends = np.array([node[network.link_from[links]], node[network.link_to[links]]], np.int64)
    incident = np.argsort(ends, axis=1, kind="stable")
    offsets = np.array([np.searchsorted(np.sort(side), np.arange(n_nodes + 1)) for side in ends], np.int64)
    up, down = (np.bincount(node, way.demand_mbps, n_nodes) for way in task.directions)
    step_mbps = 0.01 * (up + down).sum() / max(1, np.count_nonzero(up + down))
    up[0], down[0] = -up.sum(), -down.sum()
    position = np.full(network.n_links + 1, -1)  # the last entry maps "no link" to itself
    position[links] = np.arange(len(links))
    n_in_use = n_paid + task.n_access
    layers = range(n_in_use + 1 if network.duplex == "half" and n_in_use <= _MAX_CONFINED_SUBCHANNELS else 0)
    confined_mbps = np.zeros((len(layers), len(links), len(links)))
    for count in layers:
        confined_mbps[count] = _symmetric(pairs.with_any(count), task.capacity.with_any(count)[links])
    in_series = _symmetric(pairs.in_series, np.zeros(len(links))) > 0
    return Graph(
        ends=ends,
        offsets=offsets,
        incident=incident,
        reverse=position[network.reverse_link[links]],
        supply_mbps=np.array([up, -down, up - down]),
        wired_mbps=network.wired_mbps[links].astype(np.float64),
        for_sale=task.item[links] != FREE,
        joint_mbps=_symmetric(pairs.with_paid(n_paid), np.full(len(links), np.inf)),
        confined_mbps=confined_mbps,
        in_series=-np.sort(-np.where(in_series, np.arange(len(links)), -1), axis=1),
        least_step_mbps=float(max(step_mbps, 100 * ROUNDING_MBPS)),
        stale=np.ones(n_nodes, bool),
        lacking=np.zeros((2, n_nodes), np.int64),
    )


def _symmetric(by_pair: Floats | Bools, diagonal: Floats) -> Floats:
    matrix, (rows, columns) = np.diag(diagonal), np.triu_indices(len(diagonal), 1)
    matrix[rows, columns] = matrix[columns, rows] = by_pair
    return matrix


@entry_point
def _search(graph: Graph, stack: Floats, depth: int, budget: int, n_cases: int) -> tuple[int, int, int]:
    """The boxes up to `depth` hold every plan that has not been ruled out."""
    for case in range(n_cases):
        box = stack[depth]
        if not narrow(graph, box, budget):
            depth -= 1
            if depth < 0:
                return Verdict.IMPOSSIBLE.value, depth, case + 1
            for node in range(len(graph.stale)):
                graph.stale[node] = True
            continue
        kind, side, node, unplaced = _most_unplaced(graph, box)
        if node < 0 or depth + 1 == len(stack):
            return Verdict.NOT_REFUTED.value, depth, case + 1
        depth += 1
        for row in range(N_ROWS):
            for link in range(box.shape[1]):
                stack[depth, row, link] = box[row, link]
        _divide(graph, box, stack[depth], kind, side, node, unplaced)
    return Verdict.UNFINISHED.value, depth, n_cases


@kernel
def _most_unplaced(graph: Graph, box: Floats) -> tuple[int, int, int, float]:
    """Where the most traffic must pass that is in no link's lower limit: heavy links meet their rivals soonest."""
    best, best_score = (0, 0, -1, 0.0), 0.0
    for node in range(len(graph.stale)):
        for kind in range(BOTH + 1):
            excess = (
                graph.supply_mbps[kind, node]
                + side_total(graph, box, LOW + kind, 1, node)
                - side_total(graph, box, LOW + kind, 0, node)
            )
            side, unplaced = (0, excess) if excess > 0 else (1, -excess)
            if unplaced <= best_score:
                continue
            n_undecided = 0
            for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
                link = graph.incident[side, at]
                n_undecided += box[RADIO, link] == UNDECIDED and box[HIGH + kind, link] > 0
            score = unplaced if n_undecided else unplaced * 0.5 - 10 * graph.least_step_mbps
            if score > best_score + ROUNDING_MBPS:
                best, best_score = (kind, side, node, unplaced), score
    return best


@kernel
def _divide(graph: Graph, later: Floats, first: Floats, kind: int, side: int, node: int, unplaced: float) -> None:
    """Share out the cases between two copies of a box: by a link to buy or not, or else by halving a range."""
    chosen, best = -1, (False, -np.inf)
    for at in range(graph.offsets[side, node], graph.offsets[side, node + 1]):
        link = graph.incident[side, at]
        rank = (
            first[RADIO, link] == UNDECIDED and first[HIGH + kind, link] > 0,
            first[HIGH + kind, link] - first[LOW + kind, link],
        )
        if rank > best:
            chosen, best = link, rank
    if best[0]:
        first[RADIO, chosen], later[RADIO, chosen] = OPEN, SHUT
        restrict(graph, first, chosen, kind, 0.0, np.inf)
    else:
        middle = first[LOW + kind, chosen] + min(unplaced, best[1]) / 2
        restrict(graph, first, chosen, kind, middle, np.inf)
        restrict(graph, later, chosen, kind, 0.0, middle)
