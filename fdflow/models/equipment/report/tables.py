"""Makes the tables of a run with a catalogue, with their drawing and their part of the report."""

from typing import Any

import numpy as np

from fdflow.engine.record import RecordOf
from fdflow.models.equipment.availability import availability
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report import colours, sections
from fdflow.models.equipment.report.detours import all_detours, cut_offs
from fdflow.models.equipment.report.digest import digest
from fdflow.models.equipment.report.interference import disturbance
from fdflow.models.equipment.report.link_table import end_table, link_table
from fdflow.models.equipment.report.materials import bill_of_materials
from fdflow.models.equipment.report.site_table import site_table
from fdflow.report.drawing import Drawing
from fdflow.report.tables import TablesOf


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
    outages = availability(plan, settings.propagation.rain_mm_per_h)
    ends = end_table(record, failures.by_link, outages.links, heard)
    first_ends = 2 * np.arange(len(plan.design.links)) + plan.design.downlink_mbps.argmax(axis=1)
    end_sites = plan.network.ends[plan.design.links].ravel()
    return EquipmentTables(
        record=record,
        digest=digest(plan),
        links=link_table(ends, first_ends),
        sites=site_table(record, failures.by_site, outages.sites.drop(columns="id")),
        materials=bill_of_materials(plan, settings.cost.currency),
        failures=failures,
        senders=end_sites[first_ends],
        receivers=end_sites[first_ends ^ 1],
        directions=ends,
        interferers=heard.interferers,
    )
