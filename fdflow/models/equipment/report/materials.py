"""What a plan from a catalogue buys."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fdflow.core.arrays import Bools
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.spectrum import occupied_mhz, total_mhz

Row = tuple[str, str, str, float, float]


def is_bought(plan: EquipmentPlan) -> Bools:
    """For each row of the design. Another radio on a built link is bought too."""
    design = plan.design
    return np.asarray(design.has_radio & (design.radio != plan.network.built_radio[design.links]))


def radios_bought(plan: EquipmentPlan) -> dict[str, int]:
    """The new links of each radio that has any, in the catalogue's order."""
    radios = plan.network.catalogue.radios
    counts = np.bincount(plan.design.radio[is_bought(plan)], minlength=len(radios))
    return {radio.name: int(count) for radio, count in zip(radios, counts, strict=True) if count}


def bill_of_materials(plan: EquipmentPlan, currency: str) -> pd.DataFrame:
    """The costs of each `part` add up to that part of the plan's cost."""
    table = pd.DataFrame(_rows(plan), columns=["part", "item", "description", "quantity", "unit_price"])
    part = table.pop("part")
    return table.assign(cost=table["quantity"] * table["unit_price"], currency=currency, part=part)


def _rows(plan: EquipmentPlan) -> Iterator[Row]:
    network, design, bought = plan.network, plan.design, radios_bought(plan)
    catalogue = network.catalogue
    for radio in (radio for radio in catalogue.radios if radio.name in bought):
        description = f"link at {catalogue.band_of(radio).frequency_ghz:g} GHz, with a radio and an antenna at each end"
        yield "radios", radio.name, description, bought[radio.name], radio.price
    for site in np.flatnonzero(design.is_new_root):
        yield "fibre", f"fibre at {network.site_ids[site]}", "makes the site a root", 1, network.fibre_cost[site]
    prices = network.site_cost[np.unique(network.ends[design.links[design.has_radio]])]
    for price, count in zip(*np.unique(prices[prices > 0], return_counts=True), strict=True):
        yield "sites", "sites", "that have a radio, at this site_cost", count, price
    for position, band in enumerate(catalogue.bands):
        if band.price_per_mhz and (stretches := occupied_mhz(plan, position)):
            used = " and ".join(f"{low_mhz:g} to {high_mhz:g}" for low_mhz, high_mhz in stretches)
            description = f"MHz: {used} from the lower edge"
            yield "spectrum", f"spectrum in {band.name}", description, total_mhz(stretches), band.price_per_mhz
    if design.has_radio.any():
        sent_w = float((10 ** (design.power_dbm[design.has_radio] / 10 - 3)).sum())
        yield "power", "power", "watts sent by all links together", sent_w, network.power_per_w
