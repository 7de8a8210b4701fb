"""Taking what a wave's jobs propose into the city: on a worker if the city is large, and else in the command."""

from typing import Any

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.engine.driver import Driver
from fdflow.engine.model import AnyCityModel, Outcome
from fdflow.engine.rounds import Round


def merged(model: AnyCityModel, driver: Driver, before: Round[Any, Any] | None) -> Outcome[Any]:
    """The state from which the round after `before` is made, or round 0."""
    index, stage = (before.index + 1, before.wave.kind) if before else (0, "clusters")
    if (stored := driver.merged_by_a_worker("merge", f"merges/{index:04d}")) is None:
        return model.merge(before)
    return Outcome(model.run.state_from_dataset(stored), stage, stored.attrs.get("earned", {}))


def merge_job(model: AnyCityModel, label: str, budget: Budget) -> xr.Dataset:
    index = int(label)
    outcome = model.merge(model.run.read_round(index - 1) if index else None)
    stored: xr.Dataset = model.run.state_to_dataset(outcome.state)
    return stored.assign_attrs(earned=dict(outcome.earned))
