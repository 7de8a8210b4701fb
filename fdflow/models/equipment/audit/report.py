"""An audit's report: a plan's map and side panel, with the audit's own findings around them."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fdflow.engine.record import RecordOf
from fdflow.models.equipment.audit.judgement import Judgement
from fdflow.models.equipment.audit.levels import SUSPECT_DB, verdict
from fdflow.models.equipment.audit.result import Audit
from fdflow.models.equipment.audit.summary import growth_percent, headline
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.colours import site_marks
from fdflow.models.equipment.report.sector_table import sector_units
from fdflow.models.equipment.report.tables import EquipmentTables, tabulate
from fdflow.report.colours import ACCENT, ALERT, NEUTRAL, RISK
from fdflow.report.drawing import Colouring, Drawing
from fdflow.report.sections import TOP, rows_of

_MOST_ROWS = 500  # of a table on the page; the CSV files have all
_MARGIN_STEPS_DB = (3, 6, 10)
_GOOD = "#1f9e5a"
_OF_A_PLAN = ("cluster", "status")  # colourings that say nothing of a standing network


@dataclass(frozen=True, eq=False, kw_only=True)
class AuditTables(EquipmentTables):
    page_package = __package__
    page_bases = (EquipmentTables.page_package,)

    judgement: Judgement
    audit: Audit

    @classmethod
    def of(cls, record: RecordOf[EquipmentPlan], judgement: Judgement, plan: EquipmentPlan | None) -> Self:
        """The record has the network as it runs, and `plan` is what the verifier accepts of it."""
        tables = tabulate(record)
        audit = Audit.of(judgement, tables, plan)
        shared = {each.name: getattr(tables, each.name) for each in fields(tables)}
        sites = tables.sites.assign(**{str(name): column for name, column in audit.sites.items()})
        shared["sites"] = sites
        return cls(**shared, judgement=judgement, audit=audit)

    def draw(self) -> Drawing:
        drawing, plan = super().draw(), self.record.plan
        colourings = {"margin": self._by_margin()} | ({"level": self._by_level()} if any(self._verdicts()) else {})
        colourings |= {name: way for name, way in drawing.colourings.items() if name not in _OF_A_PLAN}
        design = replace(plan.design, served=self.judgement.design.served, exposed=self.judgement.design.exposed)
        marks = site_marks(replace(self, record=replace(self.record, plan=replace(plan, design=design))))
        marks = [mark._replace(label="short") if mark.label == "unserved" else mark for mark in marks]
        return replace(drawing, colourings=colourings, marks=marks)

    def page_data(self) -> tuple[dict[str, Any], dict[str, Any]]:
        (context, data), audit, verdicts = super().page_data(), self.audit, self._verdicts()
        arcs = audit.links.assign(index=audit.links.index // 2, interferer=self.interferers.rows[:, 0] // 2)
        on_air = arcs[arcs["radio"] != ""].sort_values("margin_db", na_position="first", kind="stable")
        measured = arcs.assign(verdict=np.repeat(verdicts, 2)).dropna(subset="difference_db")
        furthest_first = measured.sort_values("difference_db", key=abs, ascending=False, kind="stable")
        short = self.sites[~self.sites["served"]].sort_values("shortfall_mbps", ascending=False, kind="stable")
        context |= {
            "audit": audit,
            "headline": headline(audit),
            "short": rows_of(short),
            "arcs": on_air.head(_MOST_ROWS).to_dict("records"),
            "n_arcs": len(on_air),
            "measured": furthest_first.head(_MOST_ROWS).to_dict("records"),
            "suspect_db": SUSPECT_DB,
            "branches": self._branches(),
        }
        is_turned = self.senders != self.judgement.carrier.ends[:, 0]
        ends = 2 * np.arange(len(self.links))[:, None] + (is_turned[:, None] ^ np.arange(2))
        shown = audit.links[["margin_db", "predicted_dbm", "measured_dbm"]].round(1)
        by_end = {name: column.replace({np.nan: None}).to_numpy()[ends].tolist() for name, column in shown.items()}
        return context, data | {"audit": by_end | {"verdict": verdicts}}

    def _verdicts(self) -> list[str]:
        return [verdict(both) for both in self._by_link("difference_db").tolist()]

    def _by_link(self, column: str) -> Any:
        return self.audit.links[column].to_numpy().reshape(-1, 2)

    def _by_margin(self) -> Colouring:
        least_db, steps = np.fmin(*self._by_link("margin_db").T), _MARGIN_STEPS_DB
        classes = 1 + np.searchsorted(steps, np.nan_to_num(least_db), side="right")
        has_radio, works = self.judgement.design.has_radio, self._by_link("works").all(axis=1)
        return Colouring(
            title="Margin",
            caption="How far the weaker direction may fade, dB",
            labels=("does not close", *(f"< {top}" for top in steps), f"≥ {steps[-1]}", "wire"),
            colours=(RISK[-1], ALERT, RISK[1], ACCENT, _GOOD, NEUTRAL),
            classes=np.select([~has_radio, works], [len(steps) + 2, classes], 0),
        )

    def _by_level(self) -> Colouring:
        most_db, is_low = np.fmax(*self._by_link("difference_db").T), self._by_link("misaligned")[:, 0]
        return Colouring(
            title="Measured level",
            caption=f"Within {SUSPECT_DB:g} dB of the prediction, or not",
            labels=("misaligned", "as predicted", "stronger", "not measured"),
            colours=(ALERT, _GOOD, ACCENT, NEUTRAL),
            classes=np.select([is_low, most_db < SUSPECT_DB, most_db >= SUSPECT_DB], [0, 1, 2], 3),
        )

    def _branches(self) -> list[dict[str, Any]]:
        """The tightest, each with the row of the link, the sector or the root that fills first."""
        judgement, rows = self.judgement, []
        sectors = sector_units(judgement.network, judgement.design).tolist()
        for factor, (kind, position, way), sites in judgement.headroom[:TOP]:
            table: pd.DataFrame = {"link": self.links, "sector": self.sectors, "fibre": self.sites}[kind]
            (place,) = rows_of(table.iloc[[sectors.index(position) if kind == "sector" else position]])
            if kind == "link":
                place["from"], place["to"] = self.audit.links.loc[2 * position + way, ["from", "to"]]
            found = {"kind": kind, "place": place, "way": way, "n_sites": len(sites)}
            rows.append(found | {"factor": factor, "percent": growth_percent(factor)})
        return rows
