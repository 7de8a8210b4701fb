"""Where traffic goes when one link, one sector or one site fails. The routes are the verifier's own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.airtime import arc_airtime, busier_unit_airtime
from fdflow.models.equipment.design import may_pass_on
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.sector_table import sector_ends, sector_units
from fdflow.models.equipment.verifier import Failure, Rerouted, Survival
from fdflow.report.failure import FailureImpact, Topology, cut_off_together, impact_on

_LEAST_MBPS = 0.005  # less is rounding


class Detour(NamedTuple):
    """The links that take on traffic. Only these are kept, since a failure changes few of a city's routes."""

    arcs: Ints  # 2·row + side: of each link, the direction in which the traffic leads away from the roots
    gained_mbps: Floats  # uplink and downlink together; traffic that turns round on a link counts as gained
    used_share: Floats  # of the capacity, or of its sector's airtime, in the link's fuller direction


DetoursByKind = dict[str, list[Detour | None]]  # for each "link", "sector" and "site" that fails

_NO_DETOUR = Detour(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def cut_offs(plan: EquipmentPlan) -> FailureImpact:
    return impact_on(_topology(plan), *_needs_path(plan))


def sector_cut_offs(plan: EquipmentPlan) -> list[tuple[Ints, Ints]]:
    """For each sector, the sites that lose their uplink and their downlink if it fails."""
    topology, needs_path = _topology(plan), _needs_path(plan)
    # A demand within the verifier's slack needs no link, and so has none to lose.
    for needs, pathless in zip(needs_path, cut_off_together(topology, np.zeros(0, np.int64), *needs_path), strict=True):
        needs[pathless] = False
    return [cut_off_together(topology, ends // 2, *needs_path) for ends in sector_ends(plan.network, plan.design)]


def all_detours(plan: EquipmentPlan, impact: FailureImpact) -> DetoursByKind:
    around, directions = _Detours(plan).around, (impact.uplink, impact.downlink)
    sectors = zip(sector_units(plan.network, plan.design).tolist(), sector_cut_offs(plan), strict=True)

    def each(kind: Literal["link", "site"], count: int) -> list[Detour | None]:
        return [around(Failure(kind, at), [way.cut_off(kind, at) for way in directions]) for at in range(count)]

    return {
        "link": each("link", len(plan.design.links)),
        "sector": [around(Failure("sector", unit), lost) for unit, lost in sectors],
        "site": each("site", plan.network.n_sites),
    }


def _topology(plan: EquipmentPlan) -> Topology:
    """Paths may use each direction of the plan's links that has any capacity."""
    network, design = plan.network, plan.design
    ends, is_root = network.ends[design.links], network.is_root | design.is_new_root
    arcs, dead_ends = np.stack([ends, ends[:, ::-1]], axis=1), np.flatnonzero(~may_pass_on(network, design)).tolist()
    return Topology(is_root, arcs[plan.capacity_mbps > 0], ends, fails_in_pairs=True, dead_ends=dead_ends)


def _needs_path(plan: EquipmentPlan) -> Bools:
    """(uplink or downlink, site)"""
    return plan.design.served & ~plan.network.is_root & ~plan.design.is_new_root & (_demand_mbps(plan) > 0)


class _Detours:
    """Routes what the rules owe each site after a failure, or without such rules all of its demand.

    Nothing is routed for the sites that the failure cuts off.
    """

    def __init__(self, plan: EquipmentPlan) -> None:
        network, design = plan.network, plan.design
        if network.survive is None:
            network = replace(network, survive_share=np.ones(network.n_sites))
        self._plan, self._has_sectors = plan, len(sector_units(network, design)) > 0
        self._ends, self._is_root = network.ends[design.links], network.is_root | design.is_new_root
        is_owed = design.served & ~design.exposed & ~self._is_root
        self._owed_mbps = _demand_mbps(plan) * network.survive_share * is_owed
        self._survival = Survival(network, design, plan.capacity_mbps)
        # The router takes a wire beside a sector's link to need airtime too, so it may find no routes at all.
        own_mbps, found_mbps = (design.uplink_mbps, design.downlink_mbps), self._survival.reroute(None)
        self._intact_mbps = np.array(own_mbps if found_mbps is None else found_mbps)  # (uplink or downlink, row, side)
        self._link_mbps = self._intact_mbps.sum(axis=(0, 2))
        self._site_mbps = np.bincount(self._ends.ravel(), self._link_mbps.repeat(2), network.n_sites)

    def around(self, failure: Failure, lost: Sequence[Ints]) -> Detour | None:
        """None if the links that are left cannot carry it all. That is never so for a failure that the rules name.

        `lost` has the sites that it cuts off, for uplink and for downlink.
        """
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
        if kind == "sector":
            return float(self._link_mbps[(self._plan.design.unit_at == position).any(axis=1)].sum())
        others_mbps = self._site_mbps[position] - self._owed_mbps[:, position].sum()
        return float(others_mbps if self._is_root[position] else others_mbps / 2)

    def _changes(self, found: Rerouted) -> Detour:
        rise_mbps = (found.flow_mbps - self._intact_mbps[:, found.rows]).clip(min=0)
        has_gained = (rise_mbps > _LEAST_MBPS).any(axis=(0, 2))
        rows, (uplink_mbps, downlink_mbps) = found.rows[has_gained], rise_mbps[:, has_gained]
        outward_mbps = downlink_mbps + uplink_mbps[:, ::-1]
        used = found.flow_mbps[:, has_gained].sum(axis=0) / self._plan.capacity_mbps[rows].clip(min=_LEAST_MBPS)
        if self._has_sectors:
            load_mbps = self._intact_mbps.sum(axis=0)
            load_mbps[found.rows] = found.flow_mbps.sum(axis=0)
            shared = busier_unit_airtime(self._plan.design, arc_airtime(load_mbps, self._plan.capacity_mbps))
            used = np.maximum(used, shared[rows])
        return Detour(2 * rows + outward_mbps.argmax(axis=1), outward_mbps.sum(axis=1), used.max(axis=1))


def _demand_mbps(plan: EquipmentPlan) -> Floats:
    return np.array([plan.network.uplink_mbps, plan.network.downlink_mbps])
