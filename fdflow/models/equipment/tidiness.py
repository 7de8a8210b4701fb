"""Among plans of one price, the tidiest has short links, few hops and few radios on each roof."""

from typing import NamedTuple

import numpy as np

from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork

# Each counts as so many links of typical length:
_PER_HOP = 0.2  # of a typical site's traffic
_PER_PAIR = 0.005  # of units on one roof


class TidinessWeights(NamedTuple):
    per_m: float
    per_mbps: float  # on each link, in its fuller direction
    per_pair: float


def tidiness_weights(network: EquipmentNetwork) -> TidinessWeights:
    if network.n_links == 0 or not network.has_demand.any():
        return TidinessWeights(0.0, 0.0, 0.0)
    site_mbps = np.maximum(network.uplink_mbps, network.downlink_mbps)[network.has_demand].mean()
    return TidinessWeights(1 / max(1.0, float(network.length_m.mean())), _PER_HOP / float(site_mbps), _PER_PAIR)


def untidiness(network: EquipmentNetwork, design: Design) -> float:
    """In links of typical length."""
    n_units = np.bincount(design.units.site)
    length_m, mbps = network.length_m[design.links[design.has_radio]].sum(), design.load_mbps.max(axis=1).sum()
    return float(np.dot(tidiness_weights(network), (length_m, mbps, (n_units * (n_units - 1) // 2).sum())))
