"""What a run was asked to plan. A RUN folder answers one request, and is resumed only for that one."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.scenario.model import Scenario
from fdflow.scenario.statement import Statement, compare, stated_dataset
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

REQUEST, SCENARIO = GROUPS = ("request", "scenario")
UNRECORDED = "its inputs are not recorded"
_LABELS = {"method": "--method", "seed": "--seed", "purpose": "the job"}
_MOST_LISTED = 5


@dataclass(frozen=True)
class EarlierRun:
    name: str  # without the folders above it, since the report shows it
    store: RunStore
    plan_json: str


@dataclass(frozen=True)
class Request:
    scenario: Scenario
    statement: Statement
    options: PlanOptions
    purpose: str
    earlier: EarlierRun | None = None

    def settle(self, store: RunStore, run: str) -> Scenario:
        """Records this request in a new store, or compares it with the recorded one. Gives the scenario to plan.

        Raises InputError if the store was begun for another request.
        """
        groups = set(store.names(""))
        refuse_other_inputs(run, [UNRECORDED] if groups - set(GROUPS) and set(GROUPS) - groups else [])
        now = {"method": self.options.method, "seed": self.options.seed, "purpose": self.purpose}
        store.commit(REQUEST, self._with_earlier(xr.Dataset(attrs=now)))
        then = store.read(REQUEST).attrs
        changed = [key for key in now if then[key] != now[key]]
        differences = [f"{_LABELS[key]} was {then[key]} and is now {now[key]}" for key in changed]
        refuse_other_inputs(run, differences + self._other_start(then))
        if store.commit(SCENARIO, stated_dataset(self.scenario, self.statement)):
            return self.scenario
        comparison = compare(store.read(SCENARIO), store.first_format, self.scenario, self.statement)
        refuse_other_inputs(run, comparison.differences)
        note_new_defaults(run, comparison.new_defaults, "choose another --out or add --overwrite")
        return comparison.stored

    def _with_earlier(self, request: xr.Dataset) -> xr.Dataset:
        """The earlier plan is copied, so that the report can compare with it once that run is gone."""
        if self.earlier is None:
            return request
        request = request.assign(earlier_plan=("byte", np.frombuffer(self.earlier.plan_json.encode(), np.uint8)))
        return request.assign_attrs(earlier_run=self.earlier.name, earlier_store=self.earlier.store.id)

    def _other_start(self, then: Mapping[str, Any]) -> list[str]:
        """A run is known by its store, wherever that lies."""
        store_id, now = (self.earlier.store.id, self.earlier.name) if self.earlier else (None, "not given")
        if then.get("earlier_store") == store_id:
            return []
        was = then.get("earlier_run", "not given")
        return [f"--from was {was} and is now {now}" if was != now else f"--from {now} has been planned anew since"]


class EarlierPlan(NamedTuple):
    run: str
    plan: dict[str, Any]  # as in plan.json


def earlier_plan(store: RunStore) -> EarlierPlan | None:
    """The one that `--from` named."""
    if not store.has(REQUEST) or "earlier_plan" not in (request := store.read(REQUEST)):
        return None
    return EarlierPlan(request.attrs["earlier_run"], json.loads(request["earlier_plan"].values.tobytes()))


def refuse_other_inputs(location: str, differences: Sequence[str], what: str = "run") -> None:
    if differences:
        listed = "; ".join(differences[:_MOST_LISTED]) + ("; and more" if len(differences) > _MOST_LISTED else "")
        overwrite = ", or add --overwrite to replace it" if what == "run" else ""
        raise InputError(f"{location} holds a {what} with other inputs ({listed}). Choose another --out{overwrite}.")


def note_new_defaults(location: str, new_defaults: Sequence[str], remedy: str) -> None:
    if new_defaults:
        log.warning(
            "%s keeps the settings that it was begun with. Today's defaults would plan it differently: %s. To plan "
            "afresh, %s.",
            location,
            "; ".join(new_defaults),
            remedy,
        )
