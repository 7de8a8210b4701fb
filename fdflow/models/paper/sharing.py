"""Trying one point's plan at another. The verifier decides; no setting is assumed to be easier than another."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.plans import sound_bound
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.network import build_city
from fdflow.models.paper.network import Network
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from fdflow.models.shared.rerouting import route
from fdflow.scenario.model import Scenario


def best_of(scenario: Scenario, blocks: Iterable[xr.Dataset], plans: Mapping[int, xr.Dataset], own: int) -> xr.Dataset:
    """The plan that the point keeps, with its figures among the attributes."""
    donor, plan = best_plan(build_city(scenario, blocks), plans, own)
    costs = {"link_cost": plan.costs.links, "spectrum_cost": plan.costs.spectrum, "power_cost": plan.costs.power}
    return plan.to_dataset().assign_attrs(costs, plan_from=donor, candidate_links=plan.network.n_links)


def figures(kept: xr.Dataset) -> dict[str, float]:
    is_on = kept["power_w"].values > 0
    return {
        "links": int(is_on.any(axis=1).sum()),
        "subchannels": int(is_on.any(axis=0).sum()),
        "unserved": int((~kept["served"].values).sum()),
    }


def best_plan(network: Network, plans: Mapping[int, xr.Dataset], own: int) -> tuple[int, Plan]:
    """Of the plans that hold on the network, the one that serves most and then costs least, with its point."""
    moved = {point: found for point, plan in plans.items() if (found := _move(plan, network)) is not None}

    def rank(point: int) -> tuple[int, float, bool]:
        return moved[point].n_unserved, cost_breakdown(network, moved[point]).total, point != own

    for point in sorted(moved, key=rank):
        allocation = moved[point] if point == own else _for_demand(moved[point], network)
        if point == own or not find_violations(network, allocation):
            break
    same_sites = (allocation.served == moved[own].served).all()
    bound = plans[own].attrs["lower_bound"] if same_sites else None
    return point, Plan(network, allocation, sound_bound(bound, cost_breakdown(network, allocation).total))


def _move(plan: xr.Dataset, network: Network) -> Allocation | None:
    """The plan's links, powers and traffic, matched by site id. None if the network lacks a link or a subchannel."""
    links, ends = network.find_by_ids(plan["from"].values, plan["to"].values)
    power_w = plan["power_w"].values
    unused = np.flatnonzero(~power_w.any(axis=0))[::-1]
    power_w = np.delete(power_w, unused[: max(0, power_w.shape[1] - network.n_subchannels)], axis=1)
    if (links < 0).any() or power_w.shape[1] > network.n_subchannels:
        return None
    power_w = np.pad(power_w, ((0, 0), (0, network.n_subchannels - power_w.shape[1])))
    left_out = network.find_sites(plan["site"].values[~plan["served"].values])
    served = np.isin(np.arange(network.n_sites), np.setdiff1d(ends, left_out)) | ~network.has_demand
    return Allocation(links, power_w, plan["uplink_mbps"].values, plan["downlink_mbps"].values, served)


def _for_demand(allocation: Allocation, network: Network) -> Allocation:
    """The same routes, with each site's traffic split as before, for this network's demand."""
    senders, receivers = network.link_from[allocation.links], network.link_to[allocation.links]
    return replace(
        allocation,
        uplink_mbps=route(senders, receivers, allocation.uplink_mbps, network.uplink_mbps * allocation.served),
        downlink_mbps=route(receivers, senders, allocation.downlink_mbps, network.downlink_mbps * allocation.served),
    )
