"""Routing uplink and downlink at once, where both share the capacity of each arc.

Arc 2·link + side leaves `ends[link, side]`. Flows are (direction, arc), with uplink as direction 0. Downlink is read as
the mirror image of uplink, so a step towards a sink along `arc` loads `arc ^ direction`.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import FdflowError
from fdflow.core.plans import TRAFFIC_SLACK_MBPS

_NOTHING_MBPS = 1e-9
_TOLERANCE_MBPS = 1e-7  # that of the linear program


class Router:
    """A sink takes and gives any amount. Every other node has a demand, (direction, node), to be met exactly.

    A dead end passes on no traffic but its own. Each row of `airtime` is a share of time for each Mbit/s on each arc,
    and may add up to 1.
    """

    def __init__(self, ends: Ints, is_sink: Bools, is_dead_end: Bools, airtime: sparse.csr_array | None = None) -> None:
        self._airtime = airtime
        self._shares: list[list[tuple[int, float]]] = [[] for _ in range(ends.size)]  # each arc's entries of `airtime`
        for (row, arc), share in () if airtime is None else airtime.todok().items():
            self._shares[arc] += [(int(row), float(share))] * bool(share)
        self.is_sink, self.tails, self.heads = is_sink, ends.ravel(), ends[:, ::-1].ravel()
        self.exits: list[list[tuple[int, int]]] = [[] for _ in is_sink]  # each node's arcs, with where they lead
        for arc, (tail, head) in enumerate(zip(self.tails.tolist(), self.heads.tolist(), strict=True)):
            self.exits[tail].append((arc, head))
        self._sinks, self._dead_ends, self._tails = is_sink.tolist(), is_dead_end.tolist(), self.tails.tolist()
        self._is_barred = is_dead_end[np.array([self.heads, self.tails])]  # (direction, arc)
        arcs = np.arange(len(self.tails))
        signs = np.concatenate([1.0 * ~is_sink[self.tails], -1.0 * ~is_sink[self.heads]])
        places = np.concatenate([self.tails, self.heads]), np.tile(arcs, 2)
        self._net_out = sparse.csr_array((signs, places), shape=(len(is_sink), len(arcs)))

    def unmet_mbps(self, flow_mbps: Floats, demand_mbps: Floats) -> Floats:
        """(direction, node): negative where more is routed than the node asks for."""
        return np.asarray(demand_mbps - [self._net_out @ flow_mbps[0], -(self._net_out @ flow_mbps[1])])

    def holds(self, flow_mbps: Floats, demand_mbps: Floats, capacity_mbps: Floats) -> bool:
        load_mbps = flow_mbps.sum(axis=0) - TRAFFIC_SLACK_MBPS - _TOLERANCE_MBPS
        return bool(
            flow_mbps.min(initial=0) >= 0
            and flow_mbps[self._is_barred].max(initial=0) <= _TOLERANCE_MBPS
            and (load_mbps <= capacity_mbps).all()
            and (self._airtime is None or (self._airtime @ load_mbps <= 1).all())
            and np.abs(self.unmet_mbps(flow_mbps, demand_mbps)).max(initial=0) <= _TOLERANCE_MBPS
        )

    def mend(self, flow_mbps: Floats, demand_mbps: Floats, capacity_mbps: Floats) -> None:
        """Moves the flows towards meeting the demand, by augmenting paths. It is quick, but can miss a routing."""
        unmet_mbps = self.unmet_mbps(flow_mbps, demand_mbps)
        # Single entries of a memoryview are several times quicker than those of an array.
        flows, capacity = (flow_mbps[0].data, flow_mbps[1].data), cast("memoryview[float]", capacity_mbps.data)
        waiting = []
        for direction, node in np.argwhere(np.abs(unmet_mbps) > _NOTHING_MBPS).tolist():
            if (amount := float(unmet_mbps[direction, node])) < 0:
                self._withdraw(node, -amount, direction, flows[direction])
            else:
                waiting.append((node, amount, direction))
        spare = [] if self._airtime is None else (1 - self._airtime @ flow_mbps.sum(axis=0)).tolist()
        # One direction often has to give up an arc before the other can take it, so they take turns.
        for _ in range(2 + len(waiting)):
            left = [(node, self._send(node, mbps, side, flows, capacity, spare), side) for node, mbps, side in waiting]
            if left == waiting:
                return
            waiting = [entry for entry in left if entry[1] > _NOTHING_MBPS]

    def solve(self, arcs: Ints, demand_mbps: Floats, capacity_mbps: Floats) -> Floats | None:
        """Exact: the least traffic on these arcs that meets the demand, as (direction, len(arcs)), if there is any."""
        nodes = np.union1d(self.tails[arcs], np.flatnonzero(demand_mbps.any(axis=0)))
        if len(arcs) == 0:
            return None if len(nodes) else np.zeros((2, 0))
        net_out, loads = self._net_out[nodes][:, arcs], sparse.eye_array(len(arcs))
        limits = np.minimum(capacity_mbps[arcs], demand_mbps.sum()) + TRAFFIC_SLACK_MBPS
        if self._airtime is not None:
            loads = sparse.vstack([loads, self._airtime[:, arcs]])
            limits = np.append(limits, 1 + self._airtime.sum(axis=1) * TRAFFIC_SLACK_MBPS)
        result = linprog(
            np.ones(2 * len(arcs)),
            sparse.hstack([loads, loads]),
            limits,
            sparse.block_diag([net_out, -net_out]),
            demand_mbps[:, nodes].ravel(),
            np.where(self._is_barred[:, arcs].reshape(-1, 1), 0.0, (0.0, np.inf)),
        )
        if result.status not in (0, 2):
            raise FdflowError(f"The verifier could not tell whether a failure can be routed: {result.message}")
        return result.x.reshape(2, -1).clip(min=0) if result.status == 0 else None

    def _withdraw(self, node: int, amount: float, direction: int, flow: "memoryview[float]") -> None:
        """Takes traffic off the paths that carry it from this node to the sinks."""
        while amount > _NOTHING_MBPS and (path := self._path(node, lambda arc: flow[arc ^ direction])):
            taken = min(amount, *(flow[arc ^ direction] for arc in path))
            for arc in path:
                flow[arc ^ direction] -= taken
            amount -= taken

    def _send(
        self,
        node: int,
        amount: float,
        direction: int,
        flows: Sequence["memoryview[float]"],
        limit: "memoryview[float]",
        spare: list[float],
    ) -> float:
        """Returns what found no room. Going against the same direction's traffic cancels it, and so takes no room.

        `spare` is what is left of each row of the airtime.
        """
        own, other, shares = flows[direction], flows[1 - direction], self._shares

        def room(step: int) -> float:
            arc = step ^ direction
            free = limit[arc] - own[arc] - other[arc]
            for row, share in shares[arc]:
                free = min(free, spare[row] / share)
            return max(0.0, free) + own[arc ^ 1]

        while amount > _NOTHING_MBPS and (path := self._path(node, room)):
            sent = min(amount, *map(room, path))
            for arc in (step ^ direction for step in path):
                cancelled = min(sent, own[arc ^ 1])
                own[arc ^ 1] -= cancelled
                own[arc] += sent - cancelled
                for changed, mbps in ((arc ^ 1, -cancelled), (arc, sent - cancelled)):
                    for row, share in shares[changed]:
                        spare[row] -= share * mbps
            amount -= sent
        return amount

    def _path(self, start: int, room: Callable[[int], float]) -> list[int]:
        """The arcs of a shortest path with room to any sink, or none."""
        came_by, queue = {start: -1}, deque([start])
        while queue:
            for arc, node in self.exits[queue.popleft()]:
                if node not in came_by and not self._dead_ends[node] and room(arc) > _NOTHING_MBPS:
                    came_by[node] = arc
                    if self._sinks[node]:
                        path = [arc]
                        while (earlier := came_by[self._tails[path[-1]]]) >= 0:
                            path.append(earlier)
                        return path
                    queue.append(node)
        return []
