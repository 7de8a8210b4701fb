"""Proves that a design survives each failure, by routing what is owed after it.

The routes with nothing failed are mended around the failure, and the result is checked. Where that finds no routing, a
linear program over the branches that the failure touches decides. A *branch* is a part of the design that only roots
with unlimited fibre join to the rest. Limited fibre is one more link, from its root to a node that stands for the core.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fdflow.equipment.design import Design
from fdflow.equipment.network import EquipmentNetwork
from fdflow.equipment.verifier.routing import Router
from fdflow.model.arrays import Floats, Ints
from fdflow.verifier import Violation


class Failure(NamedTuple):
    kind: Literal["link", "site"]
    position: int  # a row of the design, or a site


class Routes(NamedTuple):
    """(row, side), as in a design. They carry only what is owed: each protected site's share of its demand."""

    uplink_mbps: Floats
    downlink_mbps: Floats


class Survival:
    """`capacity_mbps` is (row, side), and the same after any failure."""

    def __init__(self, network: EquipmentNetwork, design: Design, capacity_mbps: Floats) -> None:
        self._network, self._design, core = network, design, network.n_sites
        is_root, rules = network.is_root | design.is_new_root, network.rules
        fibre_mbps = np.column_stack([np.full(core, rules.root_uplink_mbps), np.full(core, rules.root_downlink_mbps)])
        is_unlimited = is_root & np.isinf(fibre_mbps).all(axis=1)
        limited = np.flatnonzero(is_root & ~is_unlimited)
        ends = np.concatenate([network.ends[design.links], np.column_stack([limited, np.full_like(limited, core)])])
        is_sink = np.append(is_unlimited, True)
        self._router = Router(ends, is_sink)
        self._capacity_mbps = np.concatenate([capacity_mbps, fibre_mbps[limited]], dtype=float).ravel()

        share = network.survive_share * (design.served & ~design.exposed & ~is_root)
        self._owed_mbps = np.pad(share * [network.uplink_mbps, network.downlink_mbps], [(0, 0), (0, 1)]).astype(float)

        inner = ends[~is_sink[ends].any(axis=1)]
        graph = coo_array((np.ones(len(inner)), tuple(inner.T)), shape=(core + 1, core + 1))
        self._node_branch = np.where(is_sink, -1, connected_components(graph, directed=False)[1])
        self._way_branch = self._node_branch[ends].max(axis=1).repeat(2)

    def failures(self, near: Ints | None = None) -> list[Failure]:
        """Those that the rules ask it to survive; with `near`, only in the branches that these sites' links are in."""
        n_rows = len(self._design.links)
        rows = np.arange(n_rows)
        if near is not None:
            ways = np.isin(self._router.tails, near)
            rows = rows[np.isin(self._way_branch[: 2 * n_rows : 2], self._way_branch[ways])]
        ends = self._network.ends[self._design.links[rows]]
        sites: list[int] = np.unique(ends).tolist() if self._network.survive == "site" else []
        return [*(Failure("link", int(row)) for row in rows), *(Failure("site", site) for site in sites)]

    def check(self, near: Ints | None = None) -> Iterator[Violation]:
        network = self._network
        if self._intact_mbps is None:
            yield Violation("survive", "plan", "cannot carry what it owes after a failure, even with nothing failed")
            return
        for kind, position in self.failures(near):
            if self.reroute(Failure(kind, position)) is None:
                name = network.link_name(self._design.links[position]) if kind == "link" else network.site_ids[position]
                yield Violation("survive", f"{kind} {name}", "its failure leaves sites short")

    def reroute(self, failure: Failure | None) -> Routes | None:
        """None if no routing exists. Without a failure it gives the routes that all the others are changes to."""
        flow_mbps = self._intact_mbps
        if flow_mbps is not None and failure is not None:
            owed_mbps, ways = self._owed_mbps, [2 * failure.position]
            if failure.kind == "site":
                owed_mbps, ways = owed_mbps.copy(), [way for way, _ in self._router.exits[failure.position]]
                owed_mbps[:, failure.position] = 0
            down = np.array([*ways, *(way ^ 1 for way in ways)], np.int64)
            flow_mbps = self._route(flow_mbps.copy(), owed_mbps, down, self._way_branch[down])
        if flow_mbps is None:
            return None
        return Routes(*flow_mbps.reshape(2, -1, 2)[:, : len(self._design.links)].copy())

    @cached_property
    def _intact_mbps(self) -> Floats | None:
        """Starts from the design's own traffic, so that routes change only where a failure makes them."""
        design, flow_mbps = self._design, np.zeros((2, len(self._capacity_mbps)))
        n_ways = design.uplink_mbps.size
        flow_mbps[:, :n_ways] = np.clip([design.uplink_mbps.ravel(), design.downlink_mbps.ravel()], 0, None)
        gathered_mbps = self._router.unmet_mbps(flow_mbps, np.zeros_like(self._owed_mbps)).clip(min=0)
        flow_mbps[0, n_ways::2], flow_mbps[1, n_ways + 1 :: 2] = gathered_mbps[:, self._router.tails[n_ways::2]]
        return self._route(flow_mbps, self._owed_mbps, np.zeros(0, np.int64), self._node_branch)

    def _route(self, flow_mbps: Floats, owed_mbps: Floats, down: Ints, branches: Ints) -> Floats | None:
        """Without the ways that are down. The flows, which it changes, must hold already outside these branches."""
        router, capacity_mbps, before_mbps = self._router, self._capacity_mbps.copy(), flow_mbps.copy()
        capacity_mbps[down] = flow_mbps[:, down] = 0
        router.mend(flow_mbps, owed_mbps, capacity_mbps)
        if router.holds(flow_mbps, owed_mbps, capacity_mbps) and not flow_mbps[:, down].any():
            return flow_mbps
        is_open = np.isin(self._way_branch, branches)
        is_open[down] = False
        asked_mbps = owed_mbps * np.isin(self._node_branch, branches)
        if (found_mbps := router.solve(np.flatnonzero(is_open), asked_mbps, capacity_mbps)) is None:
            return None
        before_mbps[:, down], before_mbps[:, is_open] = 0, found_mbps
        return before_mbps
