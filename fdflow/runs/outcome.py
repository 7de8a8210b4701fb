"""What run.json says of a finished plan."""

from fdflow.engine.record import Record
from fdflow.models.choice import model_of


def outcome(record: Record) -> dict[str, object]:
    plan = record.plan
    return {
        **model_of(record.scenario).digest(plan).figures,
        "state": "partial" if plan.status == "partial" else "completed",
        "stage": "done",
        "fraction": 1.0,
        "cost": plan.cost,
        "currency": record.scenario.settings.cost.currency or None,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "unserved": len(plan.unserved),
    }
