"""Makes the tables of a run with a catalogue, with their drawing and their part of the report."""

from typing import Any

import numpy as np
import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.engine.record import RecordOf
from fdflow.models.equipment.availability import availability
from fdflow.models.equipment.channels import losses_of_plan
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report import colours, sections
from fdflow.models.equipment.report.detours import all_detours, cut_offs, sector_cut_offs
from fdflow.models.equipment.report.digest import digest
from fdflow.models.equipment.report.interference import disturbance
from fdflow.models.equipment.report.link_table import end_table, link_table
from fdflow.models.equipment.report.materials import bill_of_materials, site_kits
from fdflow.models.equipment.report.order_table import order_table
from fdflow.models.equipment.report.sector_table import sector_table
from fdflow.models.equipment.verifier import units_bought
from fdflow.report.columns import decibels, hop_columns, site_frame
from fdflow.report.drawing import Drawing
from fdflow.report.tables import TablesOf
from fdflow.scenario.weather import scenario_climate


class EquipmentTables(TablesOf[EquipmentPlan]):
    """A link runs both ways, and its sender is the end that sends more downlink."""

    page_package = __package__

    def draw(self) -> Drawing:
        return colours.draw(self)

    def page_data(self) -> tuple[dict[str, Any], dict[str, Any]]:
        detours = all_detours(self.record.plan, self.failures)
        return sections.page_context(self, detours), sections.script_data(self, detours)


def tabulate(record: RecordOf[EquipmentPlan]) -> EquipmentTables:
    plan, settings = record.plan, record.scenario.settings
    failures, heard = cut_offs(plan), disturbance(plan)
    losses = losses_of_plan(record.scenario, plan.network, plan.design)
    outages = availability(plan, scenario_climate(record.scenario), losses.more_edges_db)
    ends = end_table(record, failures.by_link, outages.links, heard, losses.reserve_db)
    first_ends = 2 * np.arange(len(plan.design.links)) + plan.design.downlink_mbps.argmax(axis=1)
    end_sites = plan.network.ends[plan.design.links].ravel()
    return EquipmentTables(
        record=record,
        digest=digest(plan),
        links=link_table(ends, first_ends),
        sites=site_table(record, failures.by_site, outages.sites.drop(columns="id")),
        materials=bill_of_materials(plan, settings.cost.currency),
        kits=site_kits(plan, settings.cost.currency),
        orders=order_table(record),
        failures=failures,
        senders=end_sites[first_ends],
        receivers=end_sites[first_ends ^ 1],
        directions=ends,
        interferers=heard.interferers,
        sectors=sector_table(record, ends, [len(np.union1d(*lost)) for lost in sector_cut_offs(plan)]),
    )


def site_table(record: RecordOf[EquipmentPlan], sites_lost: Ints, outages: pd.DataFrame) -> pd.DataFrame:
    """Rows follow the scenario's sites."""
    network, design, units = record.plan.network, record.plan.design, record.plan.design.units
    ends, is_root = network.ends[design.links], network.is_root | design.is_new_root
    n_links, n_radios, n_new_radios = (
        np.bincount(some.ravel(), minlength=network.n_sites)
        for some in (ends, units.site, units.site[units_bought(network, design)])
    )
    roles = np.select([is_root, network.has_demand, n_links > 0], ["root", "site", "relay"], "unused")
    sent_mw = 10 ** (units.power_dbm / 10)
    is_protected = network.needs_protection & design.served & ~design.exposed & ~is_root
    flows_mbps = design.uplink_mbps.ravel(), design.downlink_mbps.ravel()
    raised_m, mast_cost = np.zeros((2, network.n_sites))
    raised = network.find_sites(mast.site for mast in record.plan.masts)
    raised_m[raised], mast_cost[raised] = np.reshape(
        [(mast.rise_m, mast.cost) for mast in record.plan.masts], (-1, 2)
    ).T
    columns = {
        "radios": n_radios,
        "new_radios": n_new_radios,
        "fibre": np.select([network.is_root, design.is_new_root], ["built", "new"], ""),
        "fibre_cost": np.where(design.is_new_root, network.fibre_cost, np.nan),
        "site_cost": np.where(n_radios > 0, network.site_cost - mast_cost, 0.0),
        "exposed": design.exposed,
        "protected_share": np.where(is_protected, network.survive_share, np.nan),
        **{str(name): column.to_numpy() for name, column in outages.items()},
        "power_dbm": decibels(np.bincount(units.site, sent_mw, network.n_sites).astype(float)),
        **hop_columns(is_root, ends.ravel(), ends[:, ::-1].ravel(), *flows_mbps),
        "sites_lost": sites_lost,
        "sectors": np.bincount(units.site[network.catalogue.is_sector(units.product)], minlength=network.n_sites),
        "is_relay": design.is_relay,
        "relay_cost": np.where(design.is_relay, network.relay_cost, np.nan),
        "raised_m": raised_m,
        "mast_cost": mast_cost,
        "value": np.where(network.has_value, network.value, np.nan),
    }
    return site_frame(record, roles, design.served, columns)
