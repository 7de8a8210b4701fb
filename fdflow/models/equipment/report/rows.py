"""A run with a catalogue as tables."""

from dataclasses import dataclass

import pandas as pd

from fdflow.engine.record import RecordOf
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.report.interference import Interferers
from fdflow.report.tables import Tables


@dataclass(frozen=True, eq=False, kw_only=True)
class EquipmentRows(Tables):
    """A link runs both ways, and its sender is the end that sends more downlink."""

    record: RecordOf[EquipmentPlan]
    ends: pd.DataFrame  # two rows for each link
    interferers: Interferers  # of each row of `ends`
    assumptions: tuple[str, ...]  # behind the outages
