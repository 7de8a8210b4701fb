"""What a design costs."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.rates import rows_by_band


@dataclass(frozen=True)
class EquipmentCosts:
    radios: float
    fibre: float
    sites: float
    spectrum: float
    power: float

    @property
    def total(self) -> float:
        return self.radios + self.fibre + self.sites + self.spectrum + self.power


def cost_breakdown(network: EquipmentNetwork, design: Design) -> EquipmentCosts:
    """Wires and built radios are free. Each MHz is paid for once, however many links use it."""
    links, radio = design.links[design.has_radio], design.radio[design.has_radio]
    prices = np.array([kind.price for kind in network.catalogue.radios], float)
    spectrum = sum(
        band.price_per_mhz * _covered_mhz(design.channel[rows] * design.channel_mhz[rows], design.channel_mhz[rows])
        for band, rows in rows_by_band(network, design)
    )
    return EquipmentCosts(
        radios=float(prices[radio[radio != network.built_radio[links]]].sum()),
        fibre=float(network.fibre_cost[design.is_new_root].sum()),
        sites=float(network.site_cost[np.unique(network.ends[links])].sum()),
        spectrum=float(spectrum),
        power=float(network.power_per_w * (10 ** (design.power_dbm[design.has_radio] / 10 - 3)).sum()),
    )


def _covered_mhz(low_mhz: Floats, width_mhz: Floats) -> float:
    """The length of the union of some channels."""
    order = np.argsort(low_mhz)
    reached_mhz = np.maximum.accumulate((low_mhz + width_mhz)[order])
    return float((reached_mhz - np.maximum(low_mhz[order], np.append(-np.inf, reached_mhz[:-1]))).sum())
