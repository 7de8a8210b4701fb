"""A run in the paper's model as tables."""

from dataclasses import dataclass

from fdflow.engine.record import RecordOf
from fdflow.models.paper.plan import Plan
from fdflow.report.interference import Interferers
from fdflow.report.tables import Tables


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperRows(Tables):
    """A link runs one way."""

    record: RecordOf[Plan]
    interferers: Interferers
