"""The traffic that links of fixed rates can carry: by the fewest hops, or as the rows of a linear program.

Flows are (direction, arc), with uplink as direction 0 and arc 2·row + side of the design. Downlink is read as the
mirror image of uplink, so in both directions traffic steps from an arc's *outer* end to its *inner* one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components, dijkstra

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.core.plans import TRAFFIC_SLACK_MBPS, longest_hops
from fdflow.core.program import ALL, Program
from fdflow.core.tiling import members_of
from fdflow.models.equipment.airtime import arc_airtime, busier_unit_airtime
from fdflow.models.equipment.design import NO_UNIT, SITE_FIELDS, Design
from fdflow.models.equipment.network import EquipmentNetwork

SLACKS_MBPS = 0.0, 0.9 * TRAFFIC_SLACK_MBPS
"""Tried in turn. The rest of the verifier's slack is for the solver's rounding."""


class Branch(NamedTuple):
    """Links that share no site, unit or scarce fibre with any others, in the order of the network, and their sites."""

    rows: Ints
    sites: Ints


class Carrier:
    """A design's links with their rates. `radio_mbps` is (row, side), with all of the units' airtime."""

    def __init__(self, network: EquipmentNetwork, design: Design, radio_mbps: Floats) -> None:
        self.network, self.design, self.radio_mbps = network, design, radio_mbps
        self.ends, self.wired_mbps = network.ends[design.links], network.wired_mbps[design.links]
        self.capacity_mbps = radio_mbps + self.wired_mbps
        self.is_root = network.is_root | design.is_new_root
        self.outer = np.array([self.ends.ravel(), self.ends[:, ::-1].ravel()])
        self.inner = self.outer[::-1]
        self.demand_mbps = np.array([network.uplink_mbps, network.downlink_mbps]) * ~self.is_root
        limits_mbps = network.rules.root_uplink_mbps, network.rules.root_downlink_mbps
        self.fibre_mbps = np.array([np.where(self.is_root, mbps, 0.0) for mbps in limits_mbps])
        most_mbps = self._at(self.inner, self.capacity_mbps.ravel()).clip(max=self.demand_mbps.sum(axis=1)[:, None])
        self._has_ample_fibre = self.is_root & (self.fibre_mbps >= most_mbps).all(axis=0)
        may_pass_on = self.is_root | network.can_relay
        self.is_usable = (self.capacity_mbps.ravel() > 0) & may_pass_on[self.inner] & ~self._has_ample_fibre[self.outer]

    def branches(self) -> Iterator[Branch]:
        """Links that no traffic can use are in none."""
        rows = np.flatnonzero(self.is_usable.reshape(2, -1, 2).any(axis=(0, 2)))
        n_rows, n_sites, ends, units = len(rows), self.network.n_sites, self.ends[rows], self.design.unit_at[rows]
        joins = np.column_stack([~self._has_ample_fibre[ends], units != NO_UNIT])
        shared = n_rows + np.column_stack([ends, n_sites + units])
        graph = site_graph(n_rows + n_sites + len(self.design.units), np.nonzero(joins)[0], shared[joins])
        label = np.unique(connected_components(graph, directed=False)[1][:n_rows], return_inverse=True)[1]
        for members in members_of(label):
            own = rows[members]
            yield Branch(own[np.argsort(self.design.links[own])], np.unique(ends[members]))

    def cut(self, branch: Branch) -> Self:
        design = self.design.rows(branch.rows)
        flags = {name: getattr(design, name)[branch.sites] for name in SITE_FIELDS}
        units = replace(design.units, site=np.searchsorted(branch.sites, design.units.site))
        within = replace(design, links=np.arange(len(branch.rows)), units=units, **flags)
        return type(self)(self.network.cut(branch.sites, design.links), within, self.radio_mbps[branch.rows])

    def is_tree(self, branch: Branch | None = None) -> bool:
        """Whether each site of a branch has only one path to a root. By default, this carrier is the branch."""
        n_rows, is_root = (len(branch.rows), self.is_root[branch.sites]) if branch else (len(self.ends), self.is_root)
        return bool(n_rows <= np.count_nonzero(~is_root))

    @property
    def hops(self) -> Floats:
        """(direction, site) the fewest to a root, and infinite where no path leads to one."""
        return self._shortest_paths[0]

    @property
    def is_in_reach(self) -> Bools:
        """(direction, site) within the hop limit."""
        return np.asarray(np.isfinite(self.hops) & (self.hops <= self.network.rules.max_hops))

    @property
    def has_paths(self) -> Bools:
        """(site,) in reach in each direction in which it has demand."""
        return np.asarray((self.is_in_reach | (self.demand_mbps == 0)).all(axis=0))

    def by_fewest_hops(self, demand_mbps: Floats) -> Floats:
        """The flows of a demand, (direction, site), whatever the capacities."""
        hops, first_arc = self._shortest_paths
        flow_mbps, gathered_mbps = np.zeros(self.outer.shape), demand_mbps.copy()
        for count in range(int(hops[np.isfinite(hops)].max(initial=0)), 0, -1):
            direction, sites = np.nonzero(hops == count)
            arcs = first_arc[direction, sites]
            flow_mbps[direction, arcs] = gathered_mbps[direction, sites]
            np.add.at(gathered_mbps, (direction, self.inner[direction, arcs]), flow_mbps[direction, arcs])
        return flow_mbps

    def shortest_path(self, direction: int, site: int) -> list[int]:
        """Its arcs, from a site that has a path to a root."""
        (hops, first_arc), arcs = self._shortest_paths, []
        while hops[direction, site] > 0:
            arcs.append(int(first_arc[direction, site]))
            site = self.inner[direction, arcs[-1]]
        return arcs

    def fibre_load_mbps(self, flow_mbps: Floats) -> Floats:
        """(direction, site)"""
        return np.asarray((self._at(self.inner, flow_mbps) - self._at(self.outer, flow_mbps)) * self.is_root)

    def airtime(self, flow_mbps: Floats) -> Floats:
        """(row, side) of the busier of each arc's units."""
        on_air_mbps = flow_mbps.sum(axis=0).reshape(-1, 2) - self.wired_mbps
        return busier_unit_airtime(self.design, arc_airtime(on_air_mbps, self.radio_mbps))

    def is_overloaded(self, flow_mbps: Floats) -> Bools:
        """(row,) beyond its capacity or its units' airtime, or at a root whose fibre is."""
        is_over = (flow_mbps.sum(axis=0).reshape(-1, 2) > self.capacity_mbps) | (self.airtime(flow_mbps) > 1)
        is_full = np.asarray((self.fibre_load_mbps(flow_mbps) > self.fibre_mbps).any(axis=0))
        return np.asarray((is_over | is_full[self.ends]).any(axis=1))

    def keeps_hop_limit(self, flow_mbps: Floats) -> bool:
        chains = zip(self.outer, self.inner, flow_mbps > TRAFFIC_SLACK_MBPS, strict=True)
        most = max(longest_hops(self.network.n_sites, outer[on], inner[on]).max() for outer, inner, on in chains)
        return bool(most <= self.network.rules.max_hops)

    def route(self, demand_mbps: Floats, is_open: Bools) -> Floats | None:
        """The least traffic on the open arcs that meets the demand, if there is any. It may break the hop limit."""
        for slack_mbps in SLACKS_MBPS:
            program = Program()
            whole = program.add_continuous(1, 1.0, 1.0)
            flows = self.add_flows(program, demand_mbps, whole, is_open, slack_mbps=slack_mbps, cost=1.0)
            if (found := solve_linear(program)) is not None:
                return np.asarray(found.values[flows])
        return None

    def add_flows(
        self,
        program: Program,
        demand_mbps: Floats,
        share: Ints,
        is_open: Bools,
        *,
        slack_mbps: float = 0.0,
        cost: float = 0.0,
        after_failure: bool = False,
    ) -> Ints:
        """The columns of flows that carry each site's demand times its column of `share`.

        After a failure the verifier takes a wire beside a sector's link to need airtime too, and so does this.
        """
        n_sites, n_arcs = self.network.n_sites, self.ends.size
        flows = program.add_continuous(2 * n_arcs, upper=np.where(is_open, np.inf, 0).ravel(), cost=cost).reshape(2, -1)
        fibres = program.add_continuous(2 * n_sites, upper=(self.fibre_mbps + slack_mbps * self.is_root).ravel())
        first_row, rows = n_sites * np.arange(2)[:, None], np.arange(2 * n_sites)
        own = rows.reshape(2, -1), -demand_mbps, share
        passing = (first_row + self.outer, 1, flows), (first_row + self.inner, -1, flows)
        program.add_rows("demand", rows, *passing, own, (ALL, 1, fibres), lower=0, upper=0)

        rate_mbps = (self.capacity_mbps if after_failure else self.radio_mbps).ravel()
        on_air, arcs = program.add_continuous(n_arcs, upper=rate_mbps), np.arange(n_arcs)
        off_air_mbps = self.capacity_mbps.ravel() - rate_mbps + slack_mbps
        program.add_rows("capacity", arcs, (arcs, 1, flows), (ALL, -1, on_air), upper=off_air_mbps)
        sender = self.design.unit_at.ravel()
        ends = np.flatnonzero(self.design.at_ends(np.bincount(sender[sender != NO_UNIT])) > 1)
        shared, row = np.unique(np.append(2 * sender[ends], 2 * sender[ends] + 1), return_inverse=True)
        taking = np.append(ends, ends ^ 1)
        per_mbps = arc_airtime(np.ones(n_arcs), rate_mbps)[taking]
        program.add_rows("airtime", shared, (row, per_mbps, on_air[taking]), upper=1)
        return flows

    def add_hop_limit(self, program: Program, flows: Ints, most_mbps: Floats) -> Ints:
        """Binaries for the arcs that may carry traffic: along each of those, a site's count of hops falls by one."""
        most_hops, n_sites = self.network.rules.max_hops, self.network.n_sites
        may_carry = self.is_usable & (np.take_along_axis(self.hops, self.inner, axis=1) < most_hops)
        is_open = program.add_binaries(np.zeros(flows.size, bool), upper=may_carry.ravel())
        hops = program.add_continuous(2 * n_sites, np.where(self.is_in_reach, self.hops, 0).ravel(), most_hops)
        outer, inner = (
            np.take_along_axis(hops.reshape(2, -1), sites, axis=1).ravel() for sites in (self.outer, self.inner)
        )
        arcs, most_mbps = np.arange(flows.size), np.broadcast_to(most_mbps, flows.shape).ravel()
        program.add_rows("open", arcs, (ALL, 1, flows.ravel()), (ALL, -most_mbps, is_open), upper=0)
        program.add_rows(
            "hops", arcs, (ALL, 1, inner), (ALL, -1, outer), (ALL, most_hops + 1, is_open), upper=most_hops
        )
        return is_open.reshape(2, -1)

    @cached_property
    def can_exceed_hop_limit(self) -> bool:
        """Whether traffic of the sites in reach has any longer path to take."""
        return not self.is_tree() and self.network.rules.max_hops < self.network.n_sites - 1

    @cached_property
    def _shortest_paths(self) -> tuple[Floats, Ints]:
        """(direction, site) the hops, and the fastest of the arcs that lead one hop nearer to a root."""
        n_sites, roots = self.network.n_sites, np.flatnonzero(self.is_root)
        hops, first_arc = np.full((2, n_sites), np.inf), np.zeros((2, n_sites), np.int64)
        for direction, (outer, inner, is_usable) in enumerate(zip(self.outer, self.inner, self.is_usable, strict=True)):
            if len(roots):
                graph = site_graph(n_sites, inner[is_usable], outer[is_usable])
                hops[direction] = dijkstra(graph, indices=roots, unweighted=True, min_only=True)
            arcs = np.flatnonzero(is_usable & (hops[direction, inner] < hops[direction, outer]))
            arcs = arcs[np.argsort(-self.capacity_mbps.ravel()[arcs], kind="stable")]
            sites, fastest = np.unique(outer[arcs], return_index=True)
            first_arc[direction, sites] = arcs[fastest]
        return hops, first_arc

    def _at(self, sites: Ints, by_arc: Floats) -> Floats:
        """(direction, site) sums over the arcs that have their outer end there, or their inner end."""
        pairs = zip(sites, np.broadcast_to(by_arc, sites.shape), strict=True)
        return np.array([np.bincount(at, amount, self.network.n_sites) for at, amount in pairs], float)


class Optimum(NamedTuple):
    values: Floats
    prices: Floats  # of each equation: what one more on its right-hand side would cost


def solve_linear(program: Program) -> Optimum | None:
    """With absolute tolerances, as the verifier's are. SCIP's grow with the numbers. Rows have no lower side of their
    own, unless they are equations."""
    cost, matrix, row_lower, row_upper, lower, upper = program.relaxed()
    is_equation = row_lower == row_upper
    sides = matrix[~is_equation], row_upper[~is_equation], matrix[is_equation], row_upper[is_equation]
    result = linprog(cost, *sides, np.column_stack([lower, upper]))
    return Optimum(result.x.clip(lower, upper), result.eqlin.marginals) if result.status == 0 else None
