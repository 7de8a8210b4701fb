"""Makes the tables of a run in the paper's model, with their drawing and their part of the report."""

from typing import Any

import numpy as np
import pandas as pd

from fdflow.engine.record import RecordOf
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.report import drawing, sections
from fdflow.models.paper.report.digest import digest
from fdflow.models.paper.report.failure import failure_impact
from fdflow.models.paper.report.interference import loudest_interferers
from fdflow.models.paper.report.link_table import link_table
from fdflow.models.paper.report.site_table import site_table
from fdflow.report.drawing import Drawing
from fdflow.report.tables import TablesOf


class PaperTables(TablesOf[Plan]):
    """A link runs one way."""

    page_package = __package__

    @property
    def priced_links(self) -> pd.DataFrame:
        """With pair pricing the busier direction stands for its pair."""
        links = self.links
        if self.record.plan.network.prices.link_pricing != "pair":
            return links
        ends = np.sort([self.senders, self.receivers], axis=0)
        busiest_first = links.assign(low=ends[0], high=ends[1]).sort_values("load_mbps", ascending=False, kind="stable")
        return links.loc[busiest_first.drop_duplicates(["low", "high", "status"]).index].sort_index()

    def draw(self) -> Drawing:
        return drawing.draw(self)

    def page_data(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return sections.page_context(self), sections.script_data(self)


def tabulate(record: RecordOf[Plan]) -> PaperTables:
    network, allocation = record.plan.network, record.plan.allocation
    failures = failure_impact(network, allocation)
    sites, interferers = site_table(record, failures.by_site), loudest_interferers(record.plan)
    links = link_table(record, failures.by_link, interferers)
    directions = links.copy()
    directions.insert(2, "directed", True)  # without it, a table of links is read back as both directions
    return PaperTables(
        record=record,
        digest=digest(record.plan),
        links=links,
        directions=directions,
        sites=sites,
        materials=_materials(record.plan, n_new_radios=int(sites["new_radios"].sum())),
        failures=failures,
        interferers=interferers,
        senders=network.link_from[allocation.links],
        receivers=network.link_to[allocation.links],
    )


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
