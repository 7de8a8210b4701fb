"""Parts with less on offer. A search takes some offers early and no small move undoes that, so it also runs without."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.models.equipment import reach
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.part_solver import hopeless_sites
from fdflow.scenario.products import Client, Sector

_SLOW = 0.4  # of the mean rate of a dearer product that could take its place


def without_slow_products(part: Part, is_of_use: Bools) -> Part | None:
    """Or None if it has none. They are cheap, and fill air that other sites then lack. Built links keep theirs."""
    network, city, catalogue = part.network, part.city, part.city.catalogue
    if not network.n_links:
        return None
    mbps, sectors = reach.dish_mbps(network).mean(axis=0).tolist(), list[Sector]()
    for position, sector in enumerate(catalogue.sectors):
        partners = [each for each in reach.partners(catalogue, sector) if is_of_use[catalogue.products.index(each)]]
        rates = np.array([_mean_mbps(network, position, each) for each in partners])
        is_client = np.array([isinstance(each, Client) for each in partners], bool)
        is_slow = _is_slow(rates, np.array([each.price for each in partners]), is_client) & is_client
        slow = {each.name for each, flag in zip(partners, is_slow, strict=True) if flag}
        sectors.append(replace(sector, links_to=tuple(name for name in sector.links_to if name not in slow)))
        mbps.append(rates.max(initial=0.0))
    products, n_radios = catalogue.band_products, len(catalogue.radios)
    kinds = np.array([2 * each.band + isinstance(each, Sector) for each in products])
    is_slow = _is_slow(np.array(mbps), np.array([each.price for each in products]), kinds) & is_of_use[: len(products)]
    if not is_slow.any() and tuple(sectors) == catalogue.sectors:
        return None
    is_offered = np.ones((city.n_links, len(products)), bool)
    is_offered[part.links[~(network.is_built | network.is_pinned)]] = ~is_slow
    city = replace(
        city,
        catalogue=replace(catalogue, sectors=tuple(sectors)),
        desired_gain=city.desired_gain * is_offered[:, :n_radios],
        sector_gain=city.sector_gain * is_offered[:, n_radios:],
    )
    return replace(part, city=city) if city.plans_cells else None


def least_link_price(network: EquipmentNetwork) -> float:
    """Of a pair of dishes that is on offer, or of one more link of such a sector."""
    catalogue, is_offered = network.catalogue, np.hstack([network.desired_gain, network.sector_gain]).any(axis=0)
    offered = (each for each, flag in zip(catalogue.band_products, np.ravel(is_offered), strict=True) if flag)
    return min((other.price for each in offered for other in catalogue.partners(each)), default=0.0)


def with_less_fibre(part: Part, design: Design) -> Part | None:
    """With only the design's fibre on offer, but for that which carries least for its price and that no site needs."""
    network, roots = part.network, np.flatnonzero(design.is_new_root & (part.network.fibre_cost > 0))
    ends, hopeless = network.ends[design.links], np.sum(hopeless_sites(network), axis=1)
    carried_mbps = np.bincount(ends.ravel(), design.load_mbps.sum(axis=1).repeat(2), network.n_sites)
    for root in roots[np.argsort(carried_mbps[roots] / network.fibre_cost[roots], kind="stable")]:
        price = np.where(design.is_new_root, network.fibre_cost, np.inf)
        price[root] = np.inf
        if (np.sum(hopeless_sites(replace(network, fibre_cost=price)), axis=1) <= hopeless).all():
            fibre_cost = part.city.fibre_cost.copy()
            fibre_cost[part.members] = price[part.is_member]
            return replace(part, city=replace(part.city, fibre_cost=fibre_cost))
    return None


def _mean_mbps(network: EquipmentNetwork, position: int, partner: Sector | Client) -> float:
    """Over all links, in the slower direction."""
    sector = network.catalogue.sectors[position]
    both_ways = (sector, partner), (partner, sector)
    return float(min(reach.sector_mbps(network, position, *ends).max(axis=1).mean() for ends in both_ways))


def _is_slow(mbps: Floats, price: Floats, kinds: Floats | Bools) -> Bools:
    is_beaten = (mbps[:, None] < _SLOW * mbps) & (price[:, None] < price) & (kinds[:, None] == kinds)
    return np.asarray(is_beaten.any(axis=1))
