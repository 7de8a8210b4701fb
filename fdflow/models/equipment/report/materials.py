"""What a plan from a catalogue buys: its equipment, and the parts of each band that it occupies."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.verifier import masts_bought, units_bought
from fdflow.scenario.products import BandProduct, Catalogue, Product, Radio, Sector

BILL_COLUMNS = (
    "item", "description", "quantity", "unit_price", "cost", "currency", "part", "part_number", "unit", "stage",
)  # fmt: skip
KIT_COLUMNS = ("site", *BILL_COLUMNS)

_PARTS = ("radios", "fibre", "masts", "sites", "relays", "spectrum", "power")
_LINE = ("part", "item", "unit_price")  # what tells the lines of one stage apart
_HALF_PAIR = "end of a pair"
_QUANTITY_DECIMALS = 3  # a milliwatt, or a kilohertz
_MONEY_DECIMALS = 6  # what lies beyond is the error of adding up
_Key = tuple[str, str, str, float]


class _Need(NamedTuple):
    """What one site needs of one item."""

    site: str  # or empty
    part: str
    item: str
    description: str
    quantity: float
    unit_price: float
    unit: str = "each"
    part_number: str = ""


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


def cost_lines(plan: EquipmentPlan) -> pd.DataFrame:
    """One for each item and price, in exact money. Those of each `part` add up to that part of the plan's cost."""
    return _summed(_priced(_needs(plan).values(), stage=1))


def bill_of_materials(plan: EquipmentPlan, currency: str) -> pd.DataFrame:
    """What each stage buys, in whole money. Up to any stage it adds up to that stage's rounded cost."""
    return _summed(site_kits(plan, currency)).assign(currency=currency)[list(BILL_COLUMNS)]


def site_kits(plan: EquipmentPlan, currency: str) -> pd.DataFrame:
    """The bill by site, with dishes counted singly. Spectrum and power belong to no site, and come last."""
    tables, had, spent = [], dict[_Key, _Need](), 0
    for number, stage in enumerate(plan.stages or (plan,), 1):
        needs = _needs(stage)
        table = _priced(_added(had, needs), number)
        # Lines of the bill are rounded first, so that none is off by more than one however many sites share it.
        lines = table.groupby(list(_LINE), sort=False)["cost"]
        line_costs = _whole(lines.sum().to_numpy(), math.floor(stage.cost + 0.5) - spent)
        costs = np.zeros(len(table), np.int64)
        for line_cost, (_, line) in zip(line_costs, lines, strict=True):
            costs[line.index] = _whole(line.to_numpy(), line_cost)
        tables.append(table.assign(cost=costs))
        had, spent = needs, spent + costs.sum()
    kits = pd.concat([table for table in tables if len(table)] or tables[:1]).reset_index(drop=True)
    position = {site: number for number, site in enumerate((*plan.network.site_ids, ""))}
    kits = kits.assign(currency=currency, quantity=kits["quantity"].round(_QUANTITY_DECIMALS))
    return kits.sort_values("site", key=lambda sites: sites.map(position), kind="stable")[list(KIT_COLUMNS)]


def _needs(plan: EquipmentPlan) -> dict[_Key, _Need]:
    needs = (*_radio_needs(plan), *_site_needs(plan), *_shared_needs(plan))
    return {(need.site, need.part, need.item, need.unit_price): need for need in needs}


def _radio_needs(plan: EquipmentPlan) -> Iterator[_Need]:
    catalogue, units = plan.network.catalogue, plan.design.units.take(units_bought(plan.network, plan.design))
    for (position, site), count in sorted(Counter(zip(units.product, units.site, strict=True)).items()):
        product = catalogue.products[position]
        unit, price = (_HALF_PAIR, product.price / 2) if isinstance(product, Radio) else ("each", product.price)
        what = product.name, _description(catalogue, product), count, price, unit, product.part_number
        yield _Need(plan.network.site_ids[site], "radios", *what)


def _site_needs(plan: EquipmentPlan) -> Iterator[_Need]:
    network, design, ids = plan.network, plan.design, plan.network.site_ids
    masts = {mast.site: mast for mast in masts_bought(network, design)}
    for site in np.flatnonzero(design.is_new_root):
        yield _Need(ids[site], "fibre", f"fibre at {ids[site]}", "makes the site a root", 1, network.fibre_cost[site])
    for mast in masts.values():
        description = f"raises the antennas by {mast.rise_m:g} m, to {mast.to_m:g} m"
        yield _Need(mast.site, "masts", f"mast at {mast.site}", description, 1, mast.cost)
    for site in np.unique(design.units.site):
        price = round(network.site_cost[site] - (masts[ids[site]].cost if ids[site] in masts else 0), _MONEY_DECIMALS)
        if price > 0:
            yield _Need(ids[site], "sites", "sites", "that have a radio, at this site_cost", 1, price)
    for site in np.flatnonzero(design.is_relay & (network.relay_cost > 0)):
        description = "sites that have a sector or pass on traffic, at this relay_cost"
        yield _Need(ids[site], "relays", "relays", description, 1, network.relay_cost[site])


def _shared_needs(plan: EquipmentPlan) -> Iterator[_Need]:
    for position, band in enumerate(plan.network.catalogue.bands):
        if band.price_per_mhz and (stretches := occupied_mhz(plan, position)):
            used = " and ".join(f"{low_mhz:.10g} to {high_mhz:.10g}" for low_mhz, high_mhz in stretches)
            description = f"MHz: {used}" + f", paired {band.phase_1_offset_mhz:g} higher" * (band.duplexing == "fdd")
            item = f"spectrum in {band.name}"
            yield _Need("", "spectrum", item, description, total_mhz(stretches), band.price_per_mhz, "MHz")
    if plan.design.has_radio.any():
        sent_w = float((10 ** (plan.design.units.power_dbm / 10 - 3)).sum())
        yield _Need("", "power", "power", "watts sent by all links together", sent_w, plan.network.power_per_w, "W")


def _added(had: dict[_Key, _Need], needs: dict[_Key, _Need]) -> Iterator[_Need]:
    """A quantity is negative where a stage needs less than the one before, as when a relay gets fibre."""
    for key, need in (had | needs).items():
        now, then = (each[key].quantity if key in each else 0 for each in (needs, had))
        if now != then:
            yield need._replace(quantity=now - then)


def _priced(needs: Iterable[_Need], stage: int) -> pd.DataFrame:
    table = pd.DataFrame(list(needs), columns=_Need._fields).astype({"quantity": float, "unit_price": float})
    return table.assign(cost=table["quantity"] * table["unit_price"], stage=stage)


def _summed(by_site: pd.DataFrame) -> pd.DataFrame:
    """Over the sites, with dishes in pairs."""
    totals = {"description": "first", "unit": "first", "part_number": "first", "quantity": "sum", "cost": "sum"}
    lines = by_site.sort_index().groupby(["stage", *_LINE], sort=False, as_index=False).agg(totals)
    per_line = np.where(lines["unit"] == _HALF_PAIR, 2, 1)
    lines = lines.assign(quantity=lines["quantity"] / per_line, unit_price=lines["unit_price"] * per_line)
    order = np.lexsort((lines["part"].map(_PARTS.index).to_numpy(int), lines["stage"]))
    return lines.replace({"unit": {_HALF_PAIR: "pair"}}).iloc[order].reset_index(drop=True)


def _whole(amounts: Floats, total: int) -> Ints:
    """Each is rounded down, and then those with the largest remainders up, until they add up to the total."""
    whole = np.floor(amounts.round(_MONEY_DECIMALS)).astype(np.int64)
    whole[np.argsort(whole - amounts, kind="stable")[: max(0, total - whole.sum())]] += 1
    return whole


def _description(catalogue: Catalogue, product: Product) -> str:
    if not isinstance(product, BandProduct):
        return "client, with its antenna"
    frequency = f"at {catalogue.band_of(product).frequency_ghz:g} GHz"
    if isinstance(product, Sector):
        return f"{'steered ' * product.steered}sector of {product.width_deg:g} degrees {frequency}, with its antenna"
    return f"link {frequency}, with a radio and an antenna at each end"
