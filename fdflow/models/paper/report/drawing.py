"""How the links and sites of a plan in the paper's model are drawn."""

import numpy as np

from fdflow.models.paper.plan import Plan
from fdflow.report.colours import ALERT, INK, NEUTRAL, by_cluster, by_failure, by_load, by_status, distinct_colour
from fdflow.report.drawing import Colouring, Drawing, SiteMark, Strokes
from fdflow.report.tables import TablesOf


def draw(tables: TablesOf[Plan]) -> Drawing:
    city = tables.record.plan.network
    wires = np.column_stack([city.link_from, city.link_to])[city.wired_mbps > 0]
    return Drawing(
        strokes=link_strokes(tables),
        is_one_way=True,
        is_spare=np.zeros(len(tables.links), bool),
        wires=np.unique(np.sort(wires, axis=1), axis=0),
        colourings=colourings(tables),
        marks=site_marks(tables),
    )


def link_strokes(tables: TablesOf[Plan]) -> Strokes:
    """Of two opposite links, each takes the half next to its receiver, so that both can be seen and clicked."""
    sites, plan = tables.record.scenario.sites, tables.record.plan
    two_way = np.isin(plan.network.reverse_link[plan.allocation.links], plan.allocation.links)
    x0, y0, x1, y1 = (axis[ends] for ends in (tables.senders, tables.receivers) for axis in (sites.x_m, sites.y_m))
    return Strokes(np.where(two_way, (x0 + x1) / 2, x0), np.where(two_way, (y0 + y1) / 2, y0), x1, y1)


def site_marks(tables: TablesOf[Plan]) -> list[SiteMark]:
    """The kinds of site that the plan has, in drawing order. The shape gives the role; filled means full duplex."""
    root = tables.record.scenario.sites.is_root
    served, duplex = tables.sites["served"].to_numpy(), tables.sites["full_duplex"].to_numpy()
    marks = [
        SiteMark("site", "circle", 1.0, "white", INK, served & ~root & ~duplex),
        SiteMark("full duplex", "circle", 1.0, INK, INK, served & ~root & duplex),
        SiteMark("root", "square", 1.7, "white", INK, root & ~duplex),
        SiteMark("full-duplex root", "square", 1.7, INK, INK, root & duplex),
        SiteMark("unserved", "x", 1.8, ALERT, ALERT, ~served),
    ]
    return [mark for mark in marks if mark.sites.any()]


def colourings(tables: TablesOf[Plan]) -> dict[str, Colouring]:
    ways = {
        "load": by_load(tables),
        "subchannel": _by_subchannel(tables),
        "cluster": by_cluster(tables),
        "failure": by_failure(tables),
    }
    if tables.record.plan.network.is_built.any():
        ways["status"] = by_status(tables)
    return ways


def _by_subchannel(tables: TablesOf[Plan]) -> Colouring:
    plan = tables.record.plan
    numbers = range(plan.network.n_subchannels)
    return Colouring(
        title="Subchannel",
        caption="The subchannel on which each link has its best SINR",
        labels=(*(str(index + 1) for index in numbers), "wire"),
        colours=(*(distinct_colour(index) for index in numbers), NEUTRAL),
        classes=np.where(plan.allocation.is_powered, plan.sinr.argmax(axis=1), len(numbers)),
    )
