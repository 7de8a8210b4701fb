"""What run.json says of a finished plan."""

from fdflow.engine.record import EquipmentRecord, Record


def outcome(record: Record) -> dict[str, object]:
    plan = record.plan
    return _model_outcome(record) | {
        "state": "partial" if plan.status == "partial" else "completed",
        "stage": "done",
        "fraction": 1.0,
        "cost": plan.cost,
        "currency": record.scenario.settings.cost.currency or None,
        "spectrum_cost": plan.costs.spectrum,
        "power_cost": plan.costs.power,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "unserved": len(plan.unserved),
    }


def _model_outcome(record: Record) -> dict[str, object]:
    if isinstance(record, EquipmentRecord):
        return {
            "link_cost": record.plan.costs.radios,
            "fibre_cost": record.plan.costs.fibre,
            "site_cost": record.plan.costs.sites,
            "links": int(record.plan.design.has_radio.sum()),
            "exposed": len(record.plan.exposed),
            "new_roots": len(record.plan.new_roots),
        }
    plan = record.plan
    return {
        "link_cost": plan.costs.links,
        "links": int(plan.allocation.is_powered.sum()),
        "subchannels": plan.n_subchannels,
    }
