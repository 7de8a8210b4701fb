"""Where traffic goes when one link or one site fails. The routes are the verifier's own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import Failure, Rerouted, Survival
from fdflow.report.failure import FailureImpact, Topology, impact_on

_LEAST_MBPS = 0.005  # less is rounding


class Detour(NamedTuple):
    """The links that take on traffic. Only these are kept, since a failure changes few of a city's routes."""

    arcs: Ints  # 2·row + side: of each link, the direction in which the traffic leads away from the roots
    gained_mbps: Floats  # uplink and downlink together; traffic that turns round on a link counts as gained
    used_share: Floats  # of the capacity, in the link's fuller direction


DetoursByKind = dict[str, list[Detour | None]]  # for each "link" and each "site" that fails

_NO_DETOUR = Detour(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def cut_offs(plan: EquipmentPlan) -> FailureImpact:
    """Paths may use each direction of the plan's links that has any capacity."""
    network, design = plan.network, plan.design
    ends, is_root = network.ends[design.links], network.is_root | design.is_new_root
    arcs = np.stack([ends, ends[:, ::-1]], axis=1)
    needs = (design.served & ~is_root & (demand_mbps > 0) for demand_mbps in _demand_mbps(plan))
    dead_ends = np.flatnonzero(~network.can_relay & ~is_root).tolist()
    topology = Topology(is_root, arcs[plan.capacity_mbps > 0], ends, fails_in_pairs=True, dead_ends=dead_ends)
    return impact_on(topology, *needs)


def all_detours(plan: EquipmentPlan, impact: FailureImpact) -> DetoursByKind:
    around = _Detours(plan, impact).around
    return {
        "link": [around(Failure("link", row)) for row in range(len(plan.design.links))],
        "site": [around(Failure("site", site)) for site in range(plan.network.n_sites)],
    }


class _Detours:
    """Routes what the rules owe each site after a failure, or without such rules all of its demand.

    Nothing is routed for the sites that the failure cuts off.
    """

    def __init__(self, plan: EquipmentPlan, impact: FailureImpact) -> None:
        network, design = plan.network, plan.design
        if network.survive is None:
            network = replace(network, survive_share=np.ones(network.n_sites))
        self._plan, self._impact = plan, impact
        self._ends, self._is_root = network.ends[design.links], network.is_root | design.is_new_root
        is_owed = design.served & ~design.exposed & ~self._is_root
        self._owed_mbps = _demand_mbps(plan) * network.survive_share * is_owed
        self._survival = Survival(network, design, plan.capacity_mbps)
        self._intact_mbps = np.array(self._survival.reroute(None))  # (uplink or downlink, row, side)
        self._link_mbps = self._intact_mbps.sum(axis=(0, 2))
        self._site_mbps = np.bincount(self._ends.ravel(), self._link_mbps.repeat(2), network.n_sites)

    def around(self, failure: Failure) -> Detour | None:
        """None if the links that are left cannot carry it all. That is never so for a failure that the rules name."""
        kind, position = failure
        assert kind != "sector"
        lost = [each.cut_off(kind, position) for each in (self._impact.uplink, self._impact.downlink)]
        lost_mbps = sum(owed_mbps[sites].sum() for owed_mbps, sites in zip(self._owed_mbps, lost, strict=True))
        if self._passing_mbps(failure) - lost_mbps < _LEAST_MBPS:
            return _NO_DETOUR
        found = self._survival.around(failure, np.unique(np.concatenate(lost)).astype(np.int64))
        return None if found is None else self._changes(found)

    def _passing_mbps(self, failure: Failure) -> float:
        """Other sites' traffic. At a site that is no root it comes in on one link and leaves on another."""
        kind, position = failure
        if kind == "link":
            return float(self._link_mbps[position])
        others_mbps = self._site_mbps[position] - self._owed_mbps[:, position].sum()
        return float(others_mbps if self._is_root[position] else others_mbps / 2)

    def _changes(self, found: Rerouted) -> Detour:
        rise_mbps = (found.flow_mbps - self._intact_mbps[:, found.rows]).clip(min=0)
        has_gained = (rise_mbps > _LEAST_MBPS).any(axis=(0, 2))
        rows, (uplink_mbps, downlink_mbps) = found.rows[has_gained], rise_mbps[:, has_gained]
        outward_mbps = downlink_mbps + uplink_mbps[:, ::-1]
        used = found.flow_mbps[:, has_gained].sum(axis=0) / self._plan.capacity_mbps[rows].clip(min=_LEAST_MBPS)
        return Detour(2 * rows + outward_mbps.argmax(axis=1), outward_mbps.sum(axis=1), used.max(axis=1))


def _demand_mbps(plan: EquipmentPlan) -> Floats:
    return np.array([plan.network.uplink_mbps, plan.network.downlink_mbps])
