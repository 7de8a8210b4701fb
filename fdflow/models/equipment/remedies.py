"""Remedies for the sites that have no path with a catalogue, or no second one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import Unserved
from fdflow.models.equipment import reach
from fdflow.models.equipment.channels import radio_gain, sector_closes_link
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.masts.heights import headroom_m, in_steps
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.shared.openings import Barred, Mesh, Offer, Opening, Openings, linked_both_ways
from fdflow.models.shared.remedies import Adviser
from fdflow.physics.propagation import from_db
from fdflow.radio.fades import losses_if_clear
from fdflow.radio.path_model import PathModel
from fdflow.report.text import money
from fdflow.scenario.model import Scenario, at_frequency
from fdflow.scenario.products import BandProduct, Catalogue, Radio


def with_remedies(
    scenario: Scenario, network: EquipmentNetwork, design: Design, reasons: Mapping[str, Unserved]
) -> dict[str, Unserved]:
    """The same reasons, with a computed remedy for each site that masts and limits can give a path, or a second."""
    remedied, ids = dict(reasons), network.site_ids
    causes = np.array([reasons[name].cause if name in reasons else "" for name in ids])
    is_pathless = ~design.served & (causes == "no-path")
    has_one_path = design.exposed & np.isin(causes, ("single-path", "single-root"))
    if (is_pathless | has_one_path).any() and reach.possible_roots(network).any():
        adviser = Adviser(scenario, equipment_mesh(scenario, network))
        firsts = adviser.openings.first_paths() if is_pathless.any() else {}
        openings = {site: opening for site, opening in firsts.items() if is_pathless[site]}
        openings |= _second_paths(adviser.openings, network, has_one_path)
        for site in (site for site, opening in openings.items() if opening.opened):
            remedied[ids[site]] = adviser.advise(reasons[ids[site]], openings[site])
            if scenario.settings.cost.mast_per_m is not None and scenario.paths is None and openings[site].rises_m:
                remedied[ids[site]] = _with_masts_on_offer(scenario, network, site, openings[site], remedied[ids[site]])
    return remedied


def _with_masts_on_offer(
    scenario: Scenario, network: EquipmentNetwork, site: int, opening: Opening, unserved: Unserved
) -> Unserved:
    """Says why the plan has not bought the masts of this remedy itself."""
    room_m, rise_m, cost = headroom_m(scenario), np.zeros(network.n_sites), scenario.settings.cost
    rise_m[list(opening.rises_m)] = list(opening.rises_m.values())
    if fixed := network.ids_of(rise_m > room_m):
        why = f"The plan may not raise {' or '.join(fixed)} that far: max_height_m or a built link stands in the way."
        return replace(unserved, remedy=f"{unserved.remedy} {why}")
    price = money((cost.mast_per_m or 0.0) * in_steps(rise_m, room_m).sum(), cost.currency, 0)
    reason = f"{unserved.reason} Masts that open a path would cost {price}, "
    if unserved.cause != "no-path" or not (network.budget or network.has_value[site]):
        return replace(unserved, reason=reason + "but no better plan was found with them.")
    if network.budget:
        return replace(unserved, cause="budget", reason=reason + "and the budget has no room for them and the link.")
    return replace(unserved, cause="value", reason=reason + "and with the link that is more than its value.")


def _second_paths(openings: Openings, network: EquipmentNetwork, has_one_path: Bools) -> dict[int, Opening]:
    """A path that avoids all of a site's weak points is enough: no other failure cut the site off before."""
    found: dict[int, Opening] = {}
    for weak in reach.weak_points(network) if has_one_path.any() else ():
        is_waiting = has_one_path & (weak.nearest != reach.NOWHERE) & ~np.isin(np.arange(network.n_sites), list(found))
        for gate in np.unique(weak.farthest[is_waiting]):
            is_behind = weak.farthest == gate
            is_cut_off = is_behind | np.isinf(openings.mesh.hops)
            if network.survive == "site":
                is_cut_off[gate] = True
            steps = [] if is_cut_off.all() else openings.steps_into(is_behind, is_cut_off)
            for nearest in np.unique(weak.nearest[is_waiting & is_behind]).tolist():
                barred = _weak_points_from(network, weak, nearest)
                seconds = openings.second_paths(steps, is_cut_off, barred, network.survive_share)
                found |= {site: seconds[site] for site in seconds if is_waiting[site] and weak.nearest[site] == nearest}
    return found


def _weak_points_from(network: EquipmentNetwork, weak: reach.WeakPoints, point: int) -> Barred:
    """This one, and all that lie between it and the roots."""
    sites, links = set(), set()
    while point != reach.NOWHERE:
        if network.survive == "site":
            sites.add(point)
            point = int(weak.nearest[point])
        else:
            links.add(frozenset(network.ends[point].tolist()))
            point = next(int(inner) for inner in weak.nearest[network.ends[point]] if inner != point)
    return Barred(frozenset(sites), frozenset(links))


def equipment_mesh(scenario: Scenario, network: EquipmentNetwork) -> Mesh:
    """Any fibre that is on offer counts as a root."""
    catalogue, ways = network.catalogue, reach.directions(network)
    is_usable, prices = ways[0].most_mbps > 0, [_link_price(catalogue, each) for each in catalogue.band_products]

    def rate_mbps(position: int, site: int, others: Ints, path_gain: Floats, length_m: Floats) -> Floats:
        product, gain = catalogue.band_products[position], np.zeros((len(others), len(catalogue.band_products)))
        losses = losses_if_clear(scenario, site, others, catalogue.band_of(product).frequency_ghz)
        if isinstance(product, Radio):
            gain[:, position] = radio_gain(product, path_gain, losses)
        else:
            gain[:, position] = path_gain * from_db(-losses.total_db)
        dish_gain, sector_gain = np.hsplit(gain, [len(catalogue.radios)])
        sector_gain *= sector_closes_link(catalogue, sector_gain)
        ends = np.column_stack([np.minimum(site, others), np.maximum(site, others)])
        return reach.best_radio_mbps(replace(network, ends=ends, desired_gain=dish_gain, sector_gain=sector_gain))

    offers = [
        Offer(
            PathModel.from_scenario(at_frequency(scenario, catalogue.band_of(product).frequency_ghz)),
            network.media[product.band].path_gain,
            partial(rate_mbps, position),
            f"{'radio' if isinstance(product, Radio) else 'sector'} {product.name}",
            math.log2((1 + prices[position]) / (1 + min(prices))),
        )
        for position, product in enumerate(catalogue.band_products)
    ]
    return Mesh(
        hops=np.max([reach.fewest_hops(network, way) for way in ways], axis=0),
        max_hops=network.rules.max_hops,
        demand_mbps=np.maximum(network.uplink_mbps, network.downlink_mbps),
        linked=linked_both_ways(network.n_sites, network.ends[is_usable], network.ends[:, ::-1][is_usable]),
        offers=offers,
        dead_ends=np.flatnonzero(~reach.possible_relays(network)).tolist(),
    )


def _link_price(catalogue: Catalogue, product: BandProduct) -> float:
    """Of a pair of dishes, or of a new sector with its cheapest partner."""
    return product.price + (
        0.0 if isinstance(product, Radio) else min(one.price for one in catalogue.partners(product))
    )
