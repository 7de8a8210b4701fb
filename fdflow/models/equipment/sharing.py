"""Trying the plan of one point of a study at another. The verifier decides whether it holds there."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.plans import sound_bound
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.models.interface import BOUGHT
from fdflow.models.shared.rerouting import route


def best_of(network: EquipmentNetwork, plans: Mapping[int, xr.Dataset], own: int) -> xr.Dataset:
    """The plan that the point keeps, with its figures among the attributes."""
    donor, plan = best_design(network, plans, own)
    design, costs = plan.design, plan.costs
    is_bought = design.has_radio & (design.radio != network.built_radio[design.links])
    counts = np.bincount(design.radio[is_bought], minlength=len(network.catalogue.radios))
    return plan.to_dataset().assign_attrs(
        plan_from=donor,
        radio_cost=costs.radios,
        fibre_cost=costs.fibre,
        site_cost=costs.sites,
        spectrum_cost=costs.spectrum,
        power_cost=costs.power,
        candidate_links=network.n_links,
        **{BOUGHT + radio.name: int(count) for radio, count in zip(network.catalogue.radios, counts, strict=True)},
    )


def figures(kept: xr.Dataset) -> dict[str, float]:
    return {
        "links": int((kept["radio"].values != "").sum()) // 2,
        **{name: count for name, count in kept.attrs.items() if name.startswith(BOUGHT)},
        "new_roots": int(kept["is_new_root"].values.sum()),
        "unserved": int((~kept["served"].values).sum()),
        "exposed": int(kept["exposed"].values.sum()),
    }


def best_design(network: EquipmentNetwork, plans: Mapping[int, xr.Dataset], own: int) -> tuple[int, EquipmentPlan]:
    """Of the plans that hold on the network, the best by sites served, sites protected and cost, with its point."""
    moved = {point: found for point, plan in plans.items() if (found := _move(plan, network)) is not None}

    def rank(point: int) -> tuple[int, int, float, bool]:
        design = moved[point]
        return design.n_unserved, design.n_exposed, cost_breakdown(network, design).total, point != own

    for point in sorted(moved, key=rank):
        design = moved[point] if point == own else _for_demand(moved[point], network)
        if point == own or not find_violations(network, design):
            break
    same_sites = (design.served == moved[own].served).all() and (design.exposed == moved[own].exposed).all()
    bound = plans[own].attrs["lower_bound"] if same_sites else None
    return point, EquipmentPlan(network, design, sound_bound(bound, cost_breakdown(network, design).total))


def _move(plan: xr.Dataset, network: EquipmentNetwork) -> Design | None:
    """The plan's design, matched by site id and radio name. None if the network lacks a link, radio or fibre of it."""
    senders = network.find_sites(plan["from"].values).reshape(-1, 2)
    rows = np.arange(senders.size).reshape(-1, 2)
    rows = np.where(senders[:, :1] > senders[:, 1:], rows[:, ::-1], rows)  # (link, side) in this network's order
    positions = {"": NO_RADIO} | {radio.name: index for index, radio in enumerate(network.catalogue.radios)}
    names, links = plan["radio"].values[rows[:, 0]], network.find_links(*senders.clip(min=0).T)
    is_new_root, is_left_out, is_exposed = (
        np.isin(network.site_ids, plan["site"].values[flags])
        for flags in (plan["is_new_root"].values, ~plan["served"].values, plan["exposed"].values)
    )
    is_new_root &= ~network.is_root
    lacks_fibre = np.isinf(network.fibre_cost[is_new_root]).any()
    if (senders < 0).any() or (links < 0).any() or not set(names) <= positions.keys() or lacks_fibre:
        return None

    def by_side(name: str) -> Floats:
        return np.asarray(np.nan_to_num(plan[name].values[rows].astype(float)))

    sends = plan["sends"].values[rows[:, 0]]
    is_reached = is_new_root | np.isin(np.arange(network.n_sites), senders)
    served = (is_reached & ~is_left_out) | ~network.has_demand
    return Design(
        links=links,
        radio=np.array([positions[name] for name in names], np.int64),
        channel_mhz=by_side("channel_mhz")[:, 0],
        channel=by_side("channel")[:, 0].astype(np.int64),
        phase=np.where(sends.all(axis=1), BOTH_PHASES, sends.argmax(axis=1)),
        power_dbm=by_side("power_dbm"),
        uplink_mbps=by_side("uplink_mbps"),
        downlink_mbps=by_side("downlink_mbps"),
        reserved_mbps=np.zeros(rows.shape),
        is_new_root=is_new_root,
        served=served,
        exposed=is_exposed & served & network.needs_protection,
    )


def _for_demand(design: Design, network: EquipmentNetwork) -> Design:
    """The same routes, with each site's traffic split as before, for this network's demand."""
    ends, is_fed = network.ends[design.links], design.served & ~design.is_new_root
    senders, receivers = ends.ravel(), ends[:, ::-1].ravel()
    uplink_mbps = route(senders, receivers, design.uplink_mbps.ravel(), network.uplink_mbps * is_fed)
    downlink_mbps = route(receivers, senders, design.downlink_mbps.ravel(), network.downlink_mbps * is_fed)
    return replace(design, uplink_mbps=uplink_mbps.reshape(-1, 2), downlink_mbps=downlink_mbps.reshape(-1, 2))
