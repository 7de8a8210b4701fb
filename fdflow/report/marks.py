"""Where and how links and sites are drawn, on every map."""

from typing import Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats
from fdflow.report.colours import ALERT, INK
from fdflow.report.tables import PlanTables


class Strokes(NamedTuple):
    x0: Floats
    y0: Floats
    x1: Floats
    y1: Floats


class SiteMark(NamedTuple):
    label: str
    shape: Literal["circle", "square", "diamond", "triangle", "x"]
    size: float  # relative to a plain site's
    fill: str
    edge: str
    sites: Bools

    @property
    def stands_out(self) -> bool:
        """An unserved or exposed site keeps its size in a city of any size."""
        return self.shape in ("x", "triangle")


def link_strokes(tables: PlanTables) -> Strokes:
    """Of two opposite links, each takes the half next to its receiver, so that both can be seen and clicked."""
    sites, plan = tables.record.scenario.sites, tables.record.plan
    two_way = np.isin(plan.network.reverse_link[plan.allocation.links], plan.allocation.links)
    x0, y0, x1, y1 = (axis[ends] for ends in (tables.senders, tables.receivers) for axis in (sites.x_m, sites.y_m))
    return Strokes(np.where(two_way, (x0 + x1) / 2, x0), np.where(two_way, (y0 + y1) / 2, y0), x1, y1)


def site_marks(tables: PlanTables) -> list[SiteMark]:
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
