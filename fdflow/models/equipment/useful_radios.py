"""The dishes that are fast enough to matter. One that carries next to nothing must not set the scale of cost."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.radio_table import list_modes

_LEAST_SHARE = 0.5  # of a typical site's demand


def is_useful(network: EquipmentNetwork) -> Bools:
    """(radio,) whether it carries a fair share of a typical site's demand on its best link. If none does, all count."""
    modes, best_gain = list_modes(network.catalogue, 0.0), network.desired_gain.max(axis=0, initial=0.0)
    demand_mbps = np.maximum(network.uplink_mbps, network.downlink_mbps)[network.has_demand]
    needed_mbps = _LEAST_SHARE * np.median(demand_mbps) if len(demand_mbps) else 0.0
    is_enough = (modes.mbps >= needed_mbps) & (modes.least_gain <= np.append(best_gain, 0.0)[modes.radio])
    useful = np.isin(np.arange(len(best_gain)), modes.radio[is_enough])
    return np.asarray(useful | ~useful.any())


def dish_price_unit(network: EquipmentNetwork) -> float:
    """The step in which the cost of a plan of dishes moves: the price of the cheapest useful one that has a price."""
    prices = np.array([radio.price for radio in network.catalogue.radios], float)
    for is_counted in (prices > 0) & is_useful(network), prices > 0:
        if is_counted.any():
            return float(prices[is_counted].min())
    return 1.0


def with_radios(network: EquipmentNetwork, is_offered: Bools) -> EquipmentNetwork:
    """Without the other dishes, except on links that are built or pinned."""
    if is_offered.all():
        return network
    is_kept = is_offered | (network.is_built | network.is_pinned)[:, None]
    return replace(network, desired_gain=network.desired_gain * is_kept)
