"""What every map shows of a plan, whichever model it was made in."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.models.equipment.report import colours as equipment
from fdflow.report.colours import Colouring, colourings
from fdflow.report.marks import SiteMark, Strokes, link_strokes, site_marks
from fdflow.report.tables import AnyTables, EquipmentTables


@dataclass(frozen=True, eq=False)
class Drawing:
    """Links follow the rows of the link table."""

    strokes: Strokes
    is_one_way: bool  # links have arrows
    is_spare: Bools  # dashed
    wires: Ints  # (wire, 2) sites, whether the plan uses the wire or not
    colourings: dict[str, Colouring]
    marks: list[SiteMark]

    @property
    def colouring(self) -> Colouring:
        """The one that a map shows unless the reader chooses."""
        return next(iter(self.colourings.values()))

    @property
    def joint(self) -> str:
        """What stands between the two ends in a link's name."""
        return "→" if self.is_one_way else "↔"


def draw(tables: AnyTables) -> Drawing:
    if isinstance(tables, EquipmentTables):
        sites, network = tables.record.scenario.sites, tables.record.plan.network
        ends = (axis[end] for end in (tables.senders, tables.receivers) for axis in (sites.x_m, sites.y_m))
        return Drawing(
            strokes=Strokes(*ends),
            is_one_way=False,
            is_spare=tables.links["use"].to_numpy() == "spare",
            wires=network.ends[network.wired_mbps.any(axis=1)],
            colourings=equipment.colourings(tables),
            marks=equipment.site_marks(tables),
        )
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
