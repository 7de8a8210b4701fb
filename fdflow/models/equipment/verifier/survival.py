"""Proves that a design survives each failure, by routing what is owed after it.

The routes with nothing failed are mended around the failure, and the result is checked. Where that finds no routing, a
linear program over the branches that the failure touches decides. A *branch* is a part of the design that only roots
with unlimited fibre join to the rest. Limited fibre is one more link, from its root to a node that stands for the core.

So that the time grows only with the sites, a failure is first routed in the *area* around it, while all other links
keep their traffic. That is a proof if it succeeds, or if it fails in an area of whole branches. Otherwise the whole
design decides.

Links that share a sector's airtime depend on each other across roots, so a design that has any is one branch and one
area. A wire beside such a link is taken to share that airtime too, which can only reject more.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.core.plans import Violation
from fdflow.core.tiling import split_evenly
from fdflow.models.equipment.design import Design, may_pass_on
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.form import unit_name
from fdflow.models.equipment.verifier.routing import Router
from fdflow.models.equipment.verifier.traffic import shared_airtime

_SITES_PER_TILE = 150  # whose failures share one area
_MOST_AREA_LINKS = 1000
_NO_SITES = np.zeros(0, np.int64)


class Failure(NamedTuple):
    kind: Literal["link", "sector", "site"]
    position: int  # a row of the design, a unit, or a site


class Rerouted(NamedTuple):
    """Routes for the rows around a failure. All others stay as they are with nothing failed."""

    rows: Ints
    flow_mbps: Floats  # (uplink or downlink, row, side)


class _Area:
    """Some links with their nodes, both rising. The other arguments are for all links and nodes."""

    def __init__(
        self,
        links: Ints,
        nodes: Ints,
        ends: Ints,
        is_sink: Bools,
        is_dead_end: Bools,
        capacity_mbps: Floats,
        airtime: csr_array | None,
    ) -> None:
        self.links, self.nodes, self.arcs = links, nodes, (2 * links[:, None] + np.arange(2)).ravel()
        ends, is_sink = np.searchsorted(nodes, ends[links]), is_sink[nodes]
        self.router, self.capacity_mbps = Router(ends, is_sink, is_dead_end[nodes], airtime), capacity_mbps[self.arcs]
        graph = site_graph(len(nodes), *ends[~is_sink[ends].any(axis=1)].T)
        self.node_branch = np.where(is_sink, -1, connected_components(graph, directed=False)[1])
        if airtime is not None:
            self.node_branch[:] = 0
        self.arc_branch = self.node_branch[ends].max(axis=1).repeat(2)

    def arcs_down(self, failure: Failure, design: Design) -> Ints:
        if failure.kind == "link":
            arcs = [2 * int(np.searchsorted(self.links, failure.position))]
        elif failure.kind == "sector":
            arcs = np.searchsorted(self.arcs, np.flatnonzero(design.unit_at == failure.position)).tolist()
        else:
            arcs = [arc for arc, _ in self.router.exits[np.searchsorted(self.nodes, failure.position)]]
        return np.array([*arcs, *(arc ^ 1 for arc in arcs)], np.int64)

    def route(self, flow_mbps: Floats, owed_mbps: Floats, down: Ints, branches: Ints) -> Floats | None:
        """Without the arcs that are down. The flows, which it changes, must hold already outside these branches."""
        router, capacity_mbps, before_mbps = self.router, self.capacity_mbps.copy(), flow_mbps.copy()
        capacity_mbps[down] = flow_mbps[:, down] = 0
        router.mend(flow_mbps, owed_mbps, capacity_mbps)
        if router.holds(flow_mbps, owed_mbps, capacity_mbps) and not flow_mbps[:, down].any():
            return flow_mbps
        is_open = np.isin(self.arc_branch, branches)
        is_open[down] = False
        asked_mbps = owed_mbps * np.isin(self.node_branch, branches)
        if (found_mbps := router.solve(np.flatnonzero(is_open), asked_mbps, capacity_mbps)) is None:
            return None
        before_mbps[:, down], before_mbps[:, is_open] = 0, found_mbps
        return before_mbps


class Survival:
    """`capacity_mbps` is (row, side), and the same after any failure."""

    def __init__(self, network: EquipmentNetwork, design: Design, capacity_mbps: Floats) -> None:
        self._network, self._design, core = network, design, network.n_sites
        is_root, rules = network.is_root | design.is_new_root, network.rules
        fibre_mbps = np.column_stack([np.full(core, rules.root_uplink_mbps), np.full(core, rules.root_downlink_mbps)])
        is_unlimited = is_root & np.isinf(fibre_mbps).all(axis=1)
        limited = np.flatnonzero(is_root & ~is_unlimited)
        fibres = np.column_stack([limited, np.full_like(limited, core)])
        self._ends, self._is_sink = np.concatenate([network.ends[design.links], fibres]), np.append(is_unlimited, True)
        self._capacity_mbps = np.concatenate([capacity_mbps, fibre_mbps[limited]], dtype=float).ravel()
        self._is_dead_end = np.append(~may_pass_on(network, design), False)
        self._degree = np.bincount(self._ends.ravel(), minlength=core + 1)
        shared, airtime = shared_airtime(design, capacity_mbps)
        airtime.resize(len(shared), len(self._capacity_mbps))
        self._airtime = airtime if len(shared) else None
        self._whole = self._area(np.arange(len(self._ends)), np.arange(core + 1))
        self._areas: dict[int, _Area] = {}  # by tile

        share = network.survive_share * (design.served & ~design.exposed & ~is_root)
        self._owed_mbps = np.pad(share * [network.uplink_mbps, network.downlink_mbps], [(0, 0), (0, 1)]).astype(float)

    def failures(self) -> list[Failure]:
        """Those that the rules ask it to survive."""
        ends = self._network.ends[self._design.links]
        sites: list[int] = np.unique(ends).tolist() if self._network.survive == "site" else []
        sectors = np.flatnonzero(self._network.catalogue.is_sector(self._design.units.product))
        return [
            *(Failure("link", row) for row in range(len(ends))),
            *(Failure("sector", int(unit)) for unit in sectors),
            *(Failure("site", site) for site in sites),
        ]

    def check(self) -> Iterator[Violation]:
        if self._intact_mbps is None:
            yield Violation("survive", "plan", "cannot carry what it owes after a failure, even with nothing failed")
            return
        for failure in self.failures():
            if self.around(failure) is None:
                yield Violation("survive", self._name(failure), "its failure leaves sites short")

    def _name(self, failure: Failure) -> str:
        network, (kind, position) = self._network, failure
        if kind == "sector":
            return unit_name(network, self._design, position)
        name = network.link_name(self._design.links[position]) if kind == "link" else network.site_ids[position]
        return f"{kind} {name}"

    def reroute(self, failure: Failure | None) -> Floats | None:
        """(uplink or downlink, row, side) of what is owed, or None if no routing exists. The failure may be none."""
        if self._intact_mbps is None:
            return None
        flow_mbps = self._intact_mbps.reshape(2, -1, 2)[:, : len(self._design.links)].copy()
        if failure is not None:
            if (found := self.around(failure)) is None:
                return None
            flow_mbps[:, found.rows] = found.flow_mbps
        return flow_mbps

    def around(self, failure: Failure, excused: Ints = _NO_SITES) -> Rerouted | None:
        """None if no routing exists. The `excused` sites are owed nothing."""
        if self._intact_mbps is None:
            return None
        area = self._area_of(failure)
        is_inner = np.bincount(area.router.tails, minlength=len(area.nodes)) == self._degree[area.nodes]
        if not len(excused) or np.isin(excused, area.nodes[is_inner]).all():
            found = self._in_area(area, is_inner, failure, excused)
            if found is not None or (is_inner | area.router.is_sink).all():
                return found
        return self._in_area(self._whole, np.ones(len(self._degree), bool), failure, excused)

    def _in_area(self, area: _Area, is_inner: Bools, failure: Failure, excused: Ints) -> Rerouted | None:
        """A node that also has links outside must send into the area just what it did before."""
        assert self._intact_mbps is not None
        flow_mbps, owed_mbps = self._intact_mbps.take(area.arcs, axis=1), self._owed_mbps.take(area.nodes, axis=1)
        if not (is_inner | area.router.is_sink).all():
            owed_mbps -= area.router.unmet_mbps(flow_mbps, owed_mbps) * ~is_inner
        down, spared = area.arcs_down(failure, self._design), np.searchsorted(area.nodes, excused)
        if len(spared):
            owed_mbps[:, spared] = 0
            area.router.mend(flow_mbps, owed_mbps, area.capacity_mbps)  # while their paths still lead to a root
        if failure.kind == "site":
            owed_mbps[:, np.searchsorted(area.nodes, failure.position)] = 0
        found_mbps = area.route(flow_mbps, owed_mbps, down, np.append(area.arc_branch[down], area.node_branch[spared]))
        n_rows = np.searchsorted(area.links, len(self._design.links))
        return None if found_mbps is None else Rerouted(area.links[:n_rows], found_mbps.reshape(2, -1, 2)[:, :n_rows])

    @cached_property
    def _intact_mbps(self) -> Floats | None:
        """Starts from the design's own traffic, so that routes change only where a failure makes them."""
        design, flow_mbps, router = self._design, np.zeros((2, len(self._capacity_mbps))), self._whole.router
        n_arcs = design.uplink_mbps.size
        flow_mbps[:, :n_arcs] = np.clip([design.uplink_mbps.ravel(), design.downlink_mbps.ravel()], 0, None)
        gathered_mbps = router.unmet_mbps(flow_mbps, np.zeros_like(self._owed_mbps)).clip(min=0)
        flow_mbps[0, n_arcs::2], flow_mbps[1, n_arcs + 1 :: 2] = gathered_mbps[:, router.tails[n_arcs::2]]
        return self._whole.route(flow_mbps, self._owed_mbps, np.zeros(0, np.int64), self._whole.node_branch)

    def _area(self, links: Ints, nodes: Ints) -> _Area:
        return _Area(links, nodes, self._ends, self._is_sink, self._is_dead_end, self._capacity_mbps, self._airtime)

    def _area_of(self, failure: Failure) -> _Area:
        """The links of its tile's sites, and the rest of their branches as far as an area's size allows."""
        if self._network.n_sites <= _SITES_PER_TILE or self._airtime is not None or failure.kind == "sector":
            return self._whole
        site = failure.position if failure.kind == "site" else self._ends[failure.position, 0]
        if (tile := int(self._tile_of_site[site])) not in self._areas:
            sites = reached = np.flatnonzero(self._tile_of_site == tile)
            links = np.zeros(0, np.int64)
            while len(links) < _MOST_AREA_LINKS and len(new := np.setdiff1d(self._links_at[reached].indices, links)):
                links, reached = np.union1d(links, new), self._ends[new][~self._is_sink[self._ends[new]]]
            self._areas[tile] = self._area(links, np.union1d(sites, self._ends[links]))
        return self._areas[tile]

    @cached_property
    def _tile_of_site(self) -> Ints:
        return split_evenly(self._network.xyz_m[:, :2], math.ceil(self._network.n_sites / _SITES_PER_TILE))

    @cached_property
    def _links_at(self) -> csr_array:
        """(node, link)"""
        places = self._ends.ravel(), np.arange(self._ends.size) // 2
        return csr_array((np.ones(self._ends.size), places), shape=(len(self._degree), len(self._ends)))
