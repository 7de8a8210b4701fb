"""A run as tables. The report, the picture and the exports all draw on these, so they agree."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

import pandas as pd

from fdflow.core.arrays import Ints
from fdflow.core.plans import VerifiedPlan
from fdflow.engine.record import PlanT, RecordOf
from fdflow.report.digest import Digest
from fdflow.report.drawing import Drawing
from fdflow.report.failure import FailureImpact
from fdflow.report.interference import Interferers

_DECIMALS = {"lat": 7, "lon": 7, "availability_percent": 7, "protected_share": 6} | dict.fromkeys(
    ("centre_mhz", "paired_centre_mhz", "offset_mhz", "channel_mhz", "hardware_outage_min", "phase_share"), 4
)
_DECIMALS |= {f"{prefix}airtime": 4 for prefix in ("", "from_", "to_", "send_", "listen_")}
SECTOR_HEADINGS = ("id", "site", "lat", "lon", "height_m", "radio", "azimuth_deg", "grid_azimuth_deg")
"""The first columns of the sectors' table."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TablesOf(ABC, Generic[PlanT]):
    page_package: ClassVar[str]  # whose folder `page` has the model's part of the report: model.html and model.js
    page_bases: ClassVar[tuple[str, ...]] = ()  # packages on whose `page` that builds; their scripts come first

    record: RecordOf[PlanT]
    digest: Digest
    links: pd.DataFrame
    directions: pd.DataFrame  # one row for each direction of each link, for installers
    sites: pd.DataFrame
    materials: pd.DataFrame
    failures: FailureImpact
    interferers: Interferers  # of each row of `directions`
    senders: Ints  # for each row of `links`, a row of `sites`
    receivers: Ints
    sectors: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SECTOR_HEADINGS))
    orders: pd.DataFrame = field(default_factory=pd.DataFrame)  # the work to do, in its order
    kits: pd.DataFrame = field(default_factory=pd.DataFrame)  # what to take to each site

    @property
    def priced_links(self) -> pd.DataFrame:
        """The rows of `links` that stand for what is bought, and what fails, as one."""
        return self.links

    @abstractmethod
    def draw(self) -> Drawing: ...

    @abstractmethod
    def page_data(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What only this model's report has: for its template, and for its script."""


Tables = TablesOf[VerifiedPlan]


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """To a centimetre, and to a hundredth of a degree, decibel or Mbit/s."""
    decimals = {str(name): _DECIMALS.get(str(name), 2) for name in table.select_dtypes(float)}
    # Adding zero turns -0.0 into 0.0.
    return table.assign(**{name: table[name].round(places) + 0.0 for name, places in decimals.items()})
