"""What a design costs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.core.plans import Violation
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.masts import Mast
from fdflow.scenario.products import Radio

_ROUNDING = 1e-12  # of a sum of prices


@dataclass(frozen=True)
class EquipmentCosts:
    radios: float
    fibre: float
    sites: float
    relays: float
    spectrum: float
    power: float
    masts: float = 0.0

    @property
    def total(self) -> float:
        return self.radios + self.fibre + self.sites + self.relays + self.spectrum + self.power + self.masts


def cost_breakdown(network: EquipmentNetwork, design: Design) -> EquipmentCosts:
    """Wires and built units are free. Each unit and each MHz is paid for once, however many links use it."""
    catalogue, units, bands = network.catalogue, design.units, design.bands(network.catalogue)
    spectrum = sum(
        band.price_per_mhz * (high_mhz - low_mhz)
        for position, band in enumerate(catalogue.bands)
        if band.price_per_mhz
        for low_mhz, high_mhz in catalogue.channels.occupied_mhz(design.channel[bands == position])
    )
    masts = float(sum(mast.cost for mast in masts_bought(network, design)))
    return EquipmentCosts(
        radios=float(unit_prices(network, design).sum()),
        fibre=float(network.fibre_cost[design.is_new_root].sum()),
        sites=max(0.0, float(network.site_cost[np.unique(units.site)].sum()) - masts),
        relays=float(network.relay_cost[design.is_relay & ~network.is_root & ~design.is_new_root].sum()),
        spectrum=float(spectrum),
        power=float(network.power_per_w * (10 ** (units.power_dbm / 10 - 3)).sum()),
        masts=masts,
    )


def masts_bought(network: EquipmentNetwork, design: Design) -> tuple[Mast, ...]:
    """Those at the sites that have a unit."""
    in_use = {network.site_ids[site] for site in design.units.site} if network.masts else set()
    return tuple(mast for mast in network.masts if mast.site in in_use)


def check_budget(network: EquipmentNetwork, design: Design) -> Iterator[Violation]:
    if network.budget:
        cost, budget = cost_breakdown(network, design).total, sum(network.budget)
        if not cost <= budget * (1 + _ROUNDING):
            yield Violation("budget", "plan", f"costs {cost:,.2f}, which is over the budget of {budget:,.2f}")


def unit_prices(network: EquipmentNetwork, design: Design) -> Floats:
    """(unit,) what each adds to the bill: nothing if it is owned, and for a dish half the price of a pair."""
    prices = np.array([each.price / (2 if isinstance(each, Radio) else 1) for each in network.catalogue.products])
    return np.asarray(prices[design.units.product] * units_bought(network, design))


def units_bought(network: EquipmentNetwork, design: Design) -> Bools:
    """(unit,) all but those that are built. Another product on a built link is bought too, as is a turned sector."""
    is_bought = np.ones(len(design.units), bool)
    if len(network.built):
        owned = Counter(unit_identities(network, built_design(network)))
        for unit, identity in enumerate(unit_identities(network, design)):
            owned[identity] -= 1
            is_bought[unit] = owned[identity] < 0
    return is_bought


def unit_identities(network: EquipmentNetwork, design: Design) -> list[tuple[float, ...]]:
    """What makes a unit the same in two designs: its site, its product, and its link or, of a sector, its aim."""
    units, link = design.units, np.zeros(len(design.units))
    link[design.unit_at[design.has_radio]] = design.links[design.has_radio, None]
    is_sector = network.catalogue.is_sector(units.product)
    aim = np.where(is_sector, [units.azimuth_deg % 360, units.tilt_deg], link)
    return list(map(tuple, np.column_stack([units.site, units.product, *aim]).tolist()))
