"""What an audit found, for programs: as tables, as JSON and as CSV."""

import json
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from fdflow.core.plans import Violation
from fdflow.models.equipment.audit import tables as audit_tables
from fdflow.models.equipment.audit.as_set import assumptions
from fdflow.models.equipment.audit.judgement import Judgement
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.tables import EquipmentTables
from fdflow.report.export.csv_tables import csv_bytes
from fdflow.report.tables import rounded
from fdflow.report.text import counted


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Audit:
    """A network as it is set. docs/audit.md lists the tables' columns."""

    links: pd.DataFrame  # two rows for each link, one for each direction
    sites: pd.DataFrame
    failures: pd.DataFrame  # those that cut sites off, the worst first
    growth: pd.DataFrame  # of each branch, the tightest first
    breaches: list[Violation]
    assumptions: list[str]
    plan: EquipmentPlan | None  # what stands, if the verifier accepts it

    @classmethod
    def of(cls, judgement: Judgement, tables: EquipmentTables, plan: EquipmentPlan | None) -> Self:
        return cls(
            links=audit_tables.link_table(judgement, tables),
            sites=audit_tables.site_table(judgement, tables),
            failures=audit_tables.failure_table(judgement, tables),
            growth=audit_tables.growth_table(judgement),
            breaches=judgement.breaches,
            assumptions=assumptions(judgement.network),
            plan=plan,
        )

    @property
    def unserved(self) -> list[str]:
        """The sites that do not get all of their demand."""
        return list(self.sites["id"][~self.sites["served"]])

    @property
    def exposed(self) -> list[str]:
        return list(self.sites["id"][self.sites["exposed"]])

    @property
    def carries_all_demand(self) -> bool:
        return not self.unserved

    @property
    def shortfall_mbps(self) -> float:
        """Of all sites, uplink and downlink together."""
        return float(self.sites["shortfall_mbps"].sum())

    @property
    def growth_factor(self) -> float | None:
        """By which the demand of every site with a path can be multiplied, or None if there is no such site."""
        return float(self.growth["growth_factor"].iloc[0]) if len(self.growth) else None

    @property
    def misaligned(self) -> list[tuple[str, str]]:
        """The ends of each link whose measured level is far below the predicted one."""
        links = self.links.iloc[::2]
        return [(first, second) for first, second in links.loc[links["misaligned"], ["from", "to"]].to_numpy()]

    def to_json(self) -> str:
        """The text of `audit.json`."""
        document = {
            "carries_all_demand": self.carries_all_demand,
            "is_plan": self.plan is not None,
            "shortfall_mbps": round(self.shortfall_mbps, 2),
            "growth_factor": None if self.growth_factor is None else round(self.growth_factor, 4),
            **{name: getattr(self, name) for name in ("unserved", "exposed", "misaligned", "assumptions")},
            "breaches": [vars(breach) for breach in self.breaches],
            **{name: _records(getattr(self, name)) for name in ("growth", "failures", "sites", "links")},
        }
        return json.dumps(document, indent=1, allow_nan=False) + "\n"

    def files(self) -> list[bytes]:
        """The JSON, and the links, the sites and the failures as CSV."""
        failures = self.failures.assign(sites=self.failures["sites"].map(", ".join))
        return [self.to_json().encode(), *(csv_bytes(_rounded(table)) for table in (self.links, self.sites, failures))]

    def __repr__(self) -> str:
        counts = f"{counted(len(self.links) // 2, 'link')}, {counted(len(self.unserved), 'site')} short"
        return f"Audit({counts}, {len(self.breaches)} breaches)"


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """A factor keeps more digits, so that 0.996 does not read as enough."""
    return rounded(table).assign(**{name: table[name].round(4) for name in {"growth_factor"} & set(table)})


def _records(table: pd.DataFrame) -> Any:
    """By way of pandas' JSON, which turns what is missing into null."""
    return json.loads(_rounded(table).to_json(orient="records"))
