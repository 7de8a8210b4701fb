"""What a plan from a catalogue buys: its equipment, and the parts of each band that it occupies."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdflow.core.arrays import Bools, Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import units_bought
from fdflow.scenario.products import BandProduct, Catalogue, Product, Sector

Row = tuple[str, str, str, float, float]


class Channel(NamedTuple):
    band: int
    width_mhz: float
    number: int
    low_mhz: float
    rows: Ints  # of the design


def channels_in_use(plan: EquipmentPlan) -> list[Channel]:
    """In the order of their bands, and then of their centres."""
    table, channel = plan.network.catalogue.channels, plan.design.channel
    used = np.unique(channel[plan.design.has_radio])
    used = used[np.lexsort(((table.low_mhz + table.high_mhz)[used], table.band[used]))]
    return [
        Channel(
            int(table.band[row]),
            float(table.width_mhz[row]),
            int(table.number[row]),
            float(table.low_mhz[row]),
            np.flatnonzero(channel == row),
        )
        for row in used
    ]


def occupied_mhz(plan: EquipmentPlan, band: int) -> list[tuple[float, float]]:
    """The stretches that any link uses, rising. Under FDD they are those of phase 0."""
    catalogue, design = plan.network.catalogue, plan.design
    return catalogue.channels.occupied_mhz(design.channel[design.bands(catalogue) == band])


def total_mhz(stretches: list[tuple[float, float]]) -> float:
    return sum(high_mhz - low_mhz for low_mhz, high_mhz in stretches)


def is_bought(plan: EquipmentPlan) -> Bools:
    """For each row of the design, whether it has a unit that is bought."""
    return np.asarray(plan.design.at_ends(units_bought(plan.network, plan.design), False).any(axis=1))


def radios_bought(plan: EquipmentPlan) -> dict[str, int]:
    """How many are new of each product that has any, in the catalogue's order. Dishes are counted in pairs."""
    catalogue, design = plan.network.catalogue, plan.design
    counts = np.bincount(design.units.product[units_bought(plan.network, design)], minlength=len(catalogue.products))
    counts[: len(catalogue.radios)] //= 2
    return {product.name: int(count) for product, count in zip(catalogue.products, counts, strict=True) if count}


def bill_of_materials(plan: EquipmentPlan, currency: str) -> pd.DataFrame:
    """The costs of each `part` add up to that part of the plan's cost."""
    table = pd.DataFrame(_rows(plan), columns=["part", "item", "description", "quantity", "unit_price"])
    part = table.pop("part")
    return table.assign(cost=table["quantity"] * table["unit_price"], currency=currency, part=part)


def _rows(plan: EquipmentPlan) -> Iterator[Row]:
    network, design, bought = plan.network, plan.design, radios_bought(plan)
    catalogue = network.catalogue
    for product in (product for product in catalogue.products if product.name in bought):
        yield "radios", product.name, _description(catalogue, product), bought[product.name], product.price
    for site in np.flatnonzero(design.is_new_root):
        yield "fibre", f"fibre at {network.site_ids[site]}", "makes the site a root", 1, network.fibre_cost[site]
    prices = network.site_cost[np.unique(design.units.site)]
    for price, count in zip(*np.unique(prices[prices > 0], return_counts=True), strict=True):
        yield "sites", "sites", "that have a radio, at this site_cost", count, price
    prices = network.relay_cost[design.is_relay]
    for price, count in zip(*np.unique(prices[prices > 0], return_counts=True), strict=True):
        yield "relays", "relays", "sites that have a sector or pass on traffic, at this relay_cost", count, price
    for position, band in enumerate(catalogue.bands):
        if band.price_per_mhz and (stretches := occupied_mhz(plan, position)):
            used = " and ".join(f"{low_mhz:.10g} to {high_mhz:.10g}" for low_mhz, high_mhz in stretches)
            description = f"MHz: {used}" + f", paired {band.phase_1_offset_mhz:g} higher" * (band.duplexing == "fdd")
            yield "spectrum", f"spectrum in {band.name}", description, total_mhz(stretches), band.price_per_mhz
    if design.has_radio.any():
        sent_w = float((10 ** (design.units.power_dbm / 10 - 3)).sum())
        yield "power", "power", "watts sent by all links together", sent_w, network.power_per_w


def _description(catalogue: Catalogue, product: Product) -> str:
    if not isinstance(product, BandProduct):
        return "client, with its antenna"
    frequency = f"at {catalogue.band_of(product).frequency_ghz:g} GHz"
    if isinstance(product, Sector):
        return f"{'steered ' * product.steered}sector of {product.width_deg:g} degrees {frequency}, with its antenna"
    return f"link {frequency}, with a radio and an antenna at each end"
