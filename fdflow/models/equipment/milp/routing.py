"""Routes a window's traffic over known capacities, with nothing failed and after each failure."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.scip import WarmLp
from fdflow.models.equipment.branches import hops_to_roots
from fdflow.models.equipment.milp.air import SLACK_MBPS
from fdflow.models.equipment.milp.window import Neighbourhood

_SHORTFALL_COST = 1e5  # of one Mbit/s that is not routed, where each hop of one that is costs 1
_MOST_CUTS = 8  # from one design; further failures mostly show the same fault again


class Outage(NamedTuple):
    """Of one of the network's links, or of one of its sites; the other is -1."""

    link: int
    site: int

    def spares_sites(self, window: Neighbourhood) -> Bools:
        return np.asarray(window.sites != self.site)

    def spares_links(self, window: Neighbourhood) -> Bools:
        return np.asarray((window.links != self.link) & self.spares_sites(window)[window.part.ends].all(axis=1))


class Cut(NamedTuple):
    """The proof that a failure leaves sites short: the dual values of their routing. It holds in every window."""

    failure: Outage
    sites: Ints  # of the network, rising
    potential: Floats  # (direction, site), up to 1 where no traffic gets through; 0 at all other sites
    unpaid_relays: Ints  # the network's sites that were dead ends only because their relay_cost was not paid

    def potential_in(self, window: Neighbourhood) -> Floats:
        _, here, own = np.intersect1d(window.sites, self.sites, assume_unique=True, return_indices=True)
        potential = np.zeros((2, len(window.sites)))
        potential[:, here] = self.potential[:, own]
        return potential


class Reserve(NamedTuple):
    """What the routes after all failures need."""

    mbps: Floats  # (arc,) the most that any puts on it
    passes_on: Bools  # (site,) whether any takes others' traffic through it


class WindowRouter:
    """One LP that sends traffic over the fewest hops. A failure only moves a few bounds, so it takes a few pivots."""

    def __init__(self, window: Neighbourhood, capacity_mbps: Floats, is_root: Bools, unpaid_relays: Ints) -> None:
        self.window, self.is_root, self.arcs = window, is_root, np.flatnonzero(capacity_mbps > 0)
        self.n_routings, self._unpaid_relays = 0, window.sites[unpaid_relays]
        self._may_pass_on = is_root | window.part.can_relay & ~np.isin(window.sites, self._unpaid_relays)
        traffic, n_sites = window.traffic, len(window.sites)
        # Rows: what each site sends towards the roots in each direction, then the load of each arc.
        # Columns: the flows, what each site's fibre takes, and what each site is short of.
        offset = np.array([[0], [n_sites]])
        outer, inner = ((end[:, self.arcs] + offset).ravel().tolist() for end in (traffic.outer, traffic.inner))
        load = 2 * list(range(2 * n_sites, 2 * n_sites + len(self.arcs)))
        flows = [[(a, 1.0), (b, -1.0), (c, 1.0)] for a, b, c in zip(outer, inner, load, strict=True)]
        at_sites = [[(row, 1.0)] for row in range(2 * n_sites)]
        costs = [1.0] * len(flows) + [0.0] * len(at_sites) + [_SHORTFALL_COST] * len(at_sites)
        self.lp = WarmLp(flows + 2 * at_sites, costs, 2 * n_sites, capacity_mbps[self.arcs])

    def normal_flow(self, is_carried: Bools, allowed: Bools | bool) -> Floats | None:
        """(direction, arc), on the allowed arcs of each direction; None if it does not fit."""
        return self._route(1.0 * is_carried, allowed, self.is_root)

    def flow_within_hops(self, is_carried: Bools) -> Floats | None:
        """Closes one detour after another, the least used first, until no chain is too long. It can miss a routing."""
        window, traffic = self.window, self.window.traffic
        allowed = np.ones(traffic.outer.shape, bool)
        flow = self.normal_flow(is_carried, allowed)
        while flow is not None and (is_long := too_long(window, flow)).any():
            hops = fewest_hops(window, np.isin(np.arange(len(window.links)), self.arcs // 2), self.is_root)
            detours = np.flatnonzero(is_long & (hops[traffic.outer] <= hops[traffic.inner]))
            used_mbps, flow = flow.ravel(), None
            for detour in detours[np.argsort(used_mbps[detours], kind="stable")]:
                allowed.flat[detour] = False
                if (flow := self.normal_flow(is_carried, allowed)) is not None:
                    break
                allowed.flat[detour] = True
        return flow

    def after_failures(self, is_safe: Bools) -> tuple[Reserve, list[Cut]]:
        """With a cut for each failure that leaves sites short."""
        window, part = self.window, self.window.part
        most_mbps, passes_on, cuts = np.zeros(2 * part.n_links), np.zeros(part.n_sites, bool), []
        owed = part.survive_share * is_safe
        # What some routing of all that is owed does without need not be tried.
        needs_link = np.isin(np.arange(part.n_links), self.arcs // 2) & is_safe.any()
        needs_site = np.isin(np.arange(part.n_sites), part.ends[needs_link]) & (part.survive == "site")

        def failures() -> Iterator[Outage]:
            yield from (Outage(-1, site) for site in window.sites[needs_site & self.is_root].tolist())
            yield from (Outage(int(link), -1) for at, link in enumerate(window.links) if needs_link[at])
            yield from (Outage(-1, site) for site in window.sites[needs_site & ~self.is_root].tolist())

        for failure in failures():
            is_up = failure.spares_sites(window)
            flow = self._route(owed * is_up, failure.spares_links(window).repeat(2), self.is_root & is_up)
            if flow is None:
                cuts.append(self._cut(failure))
                if len(cuts) == _MOST_CUTS:
                    break
                continue
            most_mbps = np.maximum(most_mbps, flow.sum(axis=0))
            passes_on[window.traffic.inner[flow > 0]] = True
            if not owed[~is_up].any():
                needs_link &= flow.reshape(2, -1, 2).any(axis=(0, 2))
                needs_site &= self.is_root | (np.bincount(window.traffic.inner[flow > 0], minlength=part.n_sites) > 0)
        return Reserve(most_mbps, passes_on), cuts

    def _cut(self, failure: Outage) -> Cut:
        potential = (self.lp.duals().reshape(2, -1) / _SHORTFALL_COST).round(3).clip(0, 1)
        is_short = potential.any(axis=0)
        return Cut(failure, self.window.sites[is_short], potential[:, is_short], self._unpaid_relays)

    def _route(self, share: Floats, allowed: Bools | bool, has_fibre: Bools) -> Floats | None:
        traffic = self.window.traffic
        is_open = (allowed & self._may_pass_on[traffic.inner])[:, self.arcs]
        demand_mbps = (traffic.demand_mbps * share).ravel()
        upper = np.append(np.where(is_open, np.inf, 0.0), traffic.fibre_mbps * has_fibre)
        values = self.lp.solve(np.append(upper, np.full(len(demand_mbps), np.inf)), demand_mbps)
        self.n_routings += 1
        if values[len(upper) :].sum() > SLACK_MBPS:
            return None
        flow = np.zeros(traffic.outer.shape)
        flow[:, self.arcs] = values[: is_open.size].reshape(2, -1)
        return np.where(flow > 1e-7, flow, 0.0)


def fewest_hops(window: Neighbourhood, has_link: Bools, is_root: Bools) -> Ints:
    """From each site to a root over these links, or max_hops + 1 if that is less."""
    hops = hops_to_roots(window.part.ends[has_link], is_root)
    return hops.clip(max=int(window.part.rules.max_hops) + 1).astype(np.int64)


def too_long(window: Neighbourhood, flow: Floats) -> Bools:
    """(direction, arc): those on a chain that carries one direction's traffic over more hops than the rule allows."""
    most, is_long = window.part.rules.max_hops, np.zeros(flow.shape, bool)
    for direction in range(2 if most < len(window.sites) else 0):
        arcs = np.flatnonzero(flow[direction])
        outer, inner = window.traffic.outer[direction, arcs], window.traffic.inner[direction, arcs]
        inwards, outwards = np.zeros((2, len(window.sites)))
        for _ in range(int(most)):
            np.maximum.at(inwards, outer, inwards[inner] + 1)
            np.maximum.at(outwards, inner, outwards[outer] + 1)
        is_long[direction, arcs] = inwards[inner] + 1 + outwards[outer] > most
    return is_long
