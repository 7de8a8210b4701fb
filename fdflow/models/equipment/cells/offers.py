"""What each product is good for at one network's demand. One that carries next to nothing must not steer a search."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.models.equipment import reach
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.products import Client

_USUAL_SHARE = 0.5  # of the sites, that a usual product can feed
_DEAR = 3.0  # times the price of the cheapest usual product of its kind
_LEAST_ODDS = 0.2


@dataclass(frozen=True, eq=False)
class Offers:
    """Along the catalogue's products."""

    is_of_use: Bools  # on some link it carries what some site is owed, or it is built. On a tree no other will do.
    odds: Floats  # with which a new cell draws it
    cell_price: float  # of the cheapest sector or pair of dishes that could feed most sites

    @classmethod
    def of(cls, network: EquipmentNetwork) -> "Offers":
        catalogue, asks = network.catalogue, network.has_demand
        best_mbps = np.zeros((network.n_sites, len(catalogue.products)))
        np.maximum.at(best_mbps, network.ends, _rates_mbps(network)[:, None])
        demand_mbps = np.maximum(network.uplink_mbps, network.downlink_mbps)[asks]
        owed_mbps = demand_mbps * np.where(network.needs_protection, network.survive_share, 1.0)[asks]
        least_mbps = owed_mbps.min(initial=np.inf) - network.wired_mbps.max(initial=0.0)
        is_of_use = best_mbps.max(axis=0, initial=0.0) >= least_mbps
        is_of_use[network.built.product] = True
        is_of_use |= not is_of_use.any() or (network.is_pinned & ~network.is_built).any()
        can_feed = best_mbps[asks] >= demand_mbps[:, None]
        is_usual = can_feed.sum(axis=0) >= max(1, _USUAL_SHARE * can_feed.any(axis=1).sum())

        price, position = np.array([each.price for each in catalogue.products], float), np.arange(len(is_usual))
        is_sector, is_client = catalogue.is_sector(position), position >= len(catalogue.band_products)
        price[is_sector] = price[is_sector].clip(min=min(price[is_client & is_usual], default=0.0))
        odds = np.where(is_usual | ~is_usual.any(), 1.0, _LEAST_ODDS)
        for is_of_kind in is_sector, ~is_sector & ~is_client:
            dear = _DEAR * price[is_of_kind & is_usual & (price > 0)].min(initial=np.inf)
            is_dear = is_of_kind & (price > dear)
            odds[is_dear] = (odds[is_dear] * dear / price[is_dear]).clip(min=_LEAST_ODDS)
        prices = (price[is_counted & ~is_client & (price > 0)] for is_counted in (is_usual, is_of_use))
        return cls(is_of_use, odds, next((float(each.min()) for each in prices if len(each)), catalogue.price_unit))


def _rates_mbps(network: EquipmentNetwork) -> Floats:
    """(link, product): the most that it carries either way, with its best partner and no interference."""
    catalogue, products = network.catalogue, network.catalogue.products
    mbps = np.zeros((network.n_links, len(products)))
    mbps[:, : len(catalogue.radios)] = reach.dish_mbps(network)
    for position, sector in enumerate(catalogue.sectors):
        for other in reach.partners(catalogue, sector):
            both = [len(catalogue.radios) + position] + [products.index(other)] * isinstance(other, Client)
            for ends in (sector, other), (other, sector):
                fastest = reach.sector_mbps(network, position, *ends).max(axis=1, keepdims=True)
                mbps[:, both] = np.maximum(mbps[:, both], fastest)
    return mbps
