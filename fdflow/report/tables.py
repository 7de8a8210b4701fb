"""A run as tables. The report, the picture and the exports all draw on these, so they agree."""

from dataclasses import dataclass
from typing import overload

import numpy as np
import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.engine.record import EquipmentRecord, Record, RunRecord
from fdflow.models.equipment.availability import availability
from fdflow.models.equipment.report import link_table as equipment_links
from fdflow.models.equipment.report import site_table as equipment_sites
from fdflow.models.equipment.report.detours import cut_offs
from fdflow.models.equipment.report.interference import disturbance
from fdflow.models.equipment.report.materials import bill_of_materials
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.report.interference import loudest_interferers
from fdflow.models.paper.report.link_table import link_table
from fdflow.models.paper.report.site_table import site_table
from fdflow.report.failure import FailureImpact, failure_impact
from fdflow.report.interference import Interferers

_DECIMALS = {"lat": 7, "lon": 7, "availability_percent": 7, "protected_share": 6} | dict.fromkeys(
    ("centre_mhz", "paired_centre_mhz", "offset_mhz", "channel_mhz", "hardware_outage_min"), 4
)


@dataclass(frozen=True, eq=False)
class Tables:
    record: Record
    links: pd.DataFrame
    sites: pd.DataFrame
    materials: pd.DataFrame
    failures: FailureImpact
    senders: Ints  # for each row of `links`, a row of `sites`
    receivers: Ints


@dataclass(frozen=True, eq=False)
class PlanTables(Tables):
    """In the paper's model, where a link runs one way."""

    record: RunRecord
    interferers: Interferers


@dataclass(frozen=True, eq=False)
class EquipmentTables(Tables):
    """A link runs both ways, and its sender is the end that sends more downlink."""

    record: EquipmentRecord
    ends: pd.DataFrame  # two rows for each link
    interferers: Interferers  # of each row of `ends`
    assumptions: tuple[str, ...]  # behind the outages


AnyTables = PlanTables | EquipmentTables


@overload
def tabulate(record: RunRecord) -> PlanTables: ...
@overload
def tabulate(record: EquipmentRecord) -> EquipmentTables: ...
def tabulate(record: Record) -> AnyTables:
    return _equipment_tables(record) if isinstance(record, EquipmentRecord) else _plan_tables(record)


def _equipment_tables(record: EquipmentRecord) -> EquipmentTables:
    plan, settings = record.plan, record.scenario.settings
    failures, heard = cut_offs(plan), disturbance(plan)
    outages = availability(plan, settings.propagation.rain_mm_per_h)
    ends = equipment_links.end_table(record, failures.by_link, outages.links, heard)
    first_ends = 2 * np.arange(len(plan.design.links)) + plan.design.downlink_mbps.argmax(axis=1)
    end_sites = plan.network.ends[plan.design.links].ravel()
    return EquipmentTables(
        record=record,
        links=equipment_links.link_table(ends, first_ends),
        sites=equipment_sites.site_table(record, failures.by_site, outages.sites.drop(columns="id")),
        materials=bill_of_materials(plan, settings.cost.currency),
        failures=failures,
        senders=end_sites[first_ends],
        receivers=end_sites[first_ends ^ 1],
        ends=ends,
        interferers=heard.interferers,
        assumptions=outages.assumptions,
    )


def _plan_tables(record: RunRecord) -> PlanTables:
    network, allocation = record.plan.network, record.plan.allocation
    failures = failure_impact(network, allocation)
    sites, interferers = site_table(record, failures.by_site), loudest_interferers(record.plan)
    return PlanTables(
        record=record,
        links=link_table(record, failures.by_link, interferers),
        sites=sites,
        materials=_materials(record.plan, n_new_radios=int(sites["new_radios"].sum())),
        failures=failures,
        interferers=interferers,
        senders=network.link_from[allocation.links],
        receivers=network.link_to[allocation.links],
    )


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """To a centimetre, and to a hundredth of a degree, decibel or Mbit/s."""
    decimals = {str(name): _DECIMALS.get(str(name), 2) for name in table.select_dtypes(float)}
    # Adding zero turns -0.0 into 0.0.
    return table.assign(**{name: table[name].round(places) + 0.0 for name, places in decimals.items()})


def _materials(plan: Plan, n_new_radios: int) -> pd.DataFrame:
    """What is new to buy. The costs add up to the plan's."""
    network, power_w = plan.network, plan.allocation.power_w
    prices = network.prices
    kind = "two-way" if prices.link_pricing == "pair" else "one-way"
    paid = np.flatnonzero((power_w > 0).any(axis=0) & ~network.is_access) + 1
    spectrum = f"{network.rate.subchannel_mhz:g} MHz each, numbers {' '.join(map(str, paid))}"
    rows = [
        ("links", f"{kind}, with a radio and an antenna at each end", n_new_radios // 2, prices.link),
        ("subchannels", spectrum, len(paid), prices.subchannel),
        ("power", "watts sent by all links together", float(power_w.sum()), prices.power_per_w),
    ]
    table = pd.DataFrame([row for row in rows if row[2] > 0], columns=["item", "description", "quantity", "unit_price"])
    return table.assign(cost=table["quantity"] * table["unit_price"])
