"""What a design costs."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools
from fdflow.models.equipment.design import NO_UNIT, Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.products import Radio


@dataclass(frozen=True)
class EquipmentCosts:
    radios: float
    fibre: float
    sites: float
    relays: float
    spectrum: float
    power: float

    @property
    def total(self) -> float:
        return self.radios + self.fibre + self.sites + self.relays + self.spectrum + self.power


def cost_breakdown(network: EquipmentNetwork, design: Design) -> EquipmentCosts:
    """Wires and built radios are free. Each unit and each MHz is paid for once, however many links use it."""
    catalogue, units, bands = network.catalogue, design.units, design.bands(network.catalogue)
    prices = np.array([each.price / (2 if isinstance(each, Radio) else 1) for each in catalogue.products])
    spectrum = sum(
        band.price_per_mhz * (high_mhz - low_mhz)
        for position, band in enumerate(catalogue.bands)
        if band.price_per_mhz
        for low_mhz, high_mhz in catalogue.channels.occupied_mhz(design.channel[bands == position])
    )
    return EquipmentCosts(
        radios=float(prices[units.product[units_bought(network, design)]].sum()),
        fibre=float(network.fibre_cost[design.is_new_root].sum()),
        sites=float(network.site_cost[np.unique(units.site)].sum()),
        relays=float(network.relay_cost[design.is_relay & ~network.is_root & ~design.is_new_root].sum()),
        spectrum=float(spectrum),
        power=float(network.power_per_w * (10 ** (units.power_dbm / 10 - 3)).sum()),
    )


def units_bought(network: EquipmentNetwork, design: Design) -> Bools:
    """(unit,) all but the dishes that are built. Another radio on a built link is bought too."""
    is_built = design.at_ends(design.units.product) == network.built_radio[design.links, None]
    is_bought = np.ones(len(design.units), bool)
    is_bought[design.unit_at[is_built & (design.unit_at != NO_UNIT)]] = False
    return is_bought
