"""Trying the plan of one point of a study at another. The verifier decides whether it holds there."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import xarray as xr

from fdflow.core.budget import USUAL
from fdflow.core.plans import sound_bound
from fdflow.models.equipment.channels import build_network
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import design_of_plan
from fdflow.models.equipment.margin.measure import with_enough_reserve
from fdflow.models.equipment.margin.stage import power_allowance, spend_on_margin
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.materials import radios_bought
from fdflow.models.equipment.verifier import cost_breakdown, find_violations
from fdflow.models.interface import BOUGHT
from fdflow.models.shared.rerouting import route
from fdflow.scenario.model import Scenario


def best_of(scenario: Scenario, blocks: Iterable[xr.Dataset], plans: Mapping[int, xr.Dataset], own: int) -> xr.Dataset:
    """The plan that the point keeps, with its figures among the attributes."""
    network = replace(build_network(scenario, blocks), spend_on_margin=scenario.settings.links.spend_on_margin)
    donor, plan = best_design(network, plans, own)
    costs, counts = plan.costs, radios_bought(plan)
    return plan.to_dataset().assign_attrs(
        plan_from=donor,
        radio_cost=costs.radios,
        fibre_cost=costs.fibre,
        site_cost=costs.sites,
        relay_cost=costs.relays,
        spectrum_cost=costs.spectrum,
        power_cost=costs.power,
        candidate_links=network.n_links,
        **{BOUGHT + product.name: counts.get(product.name, 0) for product in network.catalogue.products},
    )


def figures(kept: xr.Dataset) -> dict[str, float]:
    return {
        "links": int((kept["radio"].values != "").sum()) // 2,
        **{name: count for name, count in kept.attrs.items() if name.startswith(BOUGHT)},
        "sectors": len(set(kept["sector"].values) - {""}) if "sector" in kept else 0,
        "relays": int(kept["is_relay"].values.sum()) if "is_relay" in kept else 0,
        "new_roots": int(kept["is_new_root"].values.sum()),
        **({"value": kept.attrs["value"]} if "value" in kept.attrs else {}),
        "unserved": int((~kept["served"].values).sum()),
        "exposed": int(kept["exposed"].values.sum()),
    }


def best_design(network: EquipmentNetwork, plans: Mapping[int, xr.Dataset], own: int) -> tuple[int, EquipmentPlan]:
    """Of the plans that hold on the network, the best, with its point."""
    moved = {point: found for point, plan in plans.items() if (found := design_of_plan(network, plan)) is not None}

    scores = {point: score(network, design) for point, design in moved.items()}
    if network.spend_on_margin:  # another plan is no better for having spent less on it
        spent = min(cost_breakdown(network, moved[own]).power, power_allowance(network, moved[own]))
        scores[own] = scores[own].less(spent)
    for point in sorted(moved, key=lambda point: (scores[point], point != own)):
        design = moved[point] if point == own else _for_demand(moved[point], network)
        if point == own or not find_violations(network, design):
            break
    if point != own and network.spend_on_margin:
        design = spend_on_margin(network, with_enough_reserve(network, design), USUAL).design
    same_sites = (design.served == moved[own].served).all() and (design.exposed == moved[own].exposed).all()
    bound = plans[own].attrs["lower_bound"] if same_sites else None
    return point, EquipmentPlan(network, design, sound_bound(bound, cost_breakdown(network, design).total))


def _for_demand(design: Design, network: EquipmentNetwork) -> Design:
    """The same routes, with each site's traffic split as before, for this network's demand."""
    ends, is_fed = network.ends[design.links], design.served & ~design.is_new_root
    senders, receivers = ends.ravel(), ends[:, ::-1].ravel()
    uplink_mbps = route(senders, receivers, design.uplink_mbps.ravel(), network.uplink_mbps * is_fed)
    downlink_mbps = route(receivers, senders, design.downlink_mbps.ravel(), network.downlink_mbps * is_fed)
    return replace(design, uplink_mbps=uplink_mbps.reshape(-1, 2), downlink_mbps=downlink_mbps.reshape(-1, 2))
