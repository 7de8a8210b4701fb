"""What a run was asked to plan. A RUN folder answers one request, and is resumed only for that one."""

import json
import os
from dataclasses import asdict, dataclass

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.scenario.checks.physics import before_reflections
from fdflow.scenario.dataset import scenario_fingerprint
from fdflow.scenario.model import Scenario
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME, RunStore, predates_reflections

GROUP = "request"


@dataclass(frozen=True)
class Request:
    fingerprint: str
    method: str
    seed: int
    purpose: str
    details: dict[str, str]  # each setting's value or file's hash, only to say what differs

    @classmethod
    def of(cls, scenario: Scenario, options: PlanOptions, purpose: str) -> "Request":
        details = {
            f"{section}.{key}": json.dumps(value)
            for section, values in scenario.settings.model_dump().items()
            if isinstance(values, dict)
            for key, value in values.items()
        }
        details |= {"name": json.dumps(scenario.settings.name)}
        details |= {key: f"sha256:{digest[:12]}" for key, digest in scenario.input_hashes.items()}
        return cls(scenario_fingerprint(scenario), options.method, options.seed, purpose, details)

    def commit(self, store: RunStore) -> None:
        store.commit(GROUP, xr.Dataset(attrs=asdict(self)))

    def check_against(self, store: RunStore, run: str) -> None:
        """Raises InputError if the store was begun for another request."""
        if store.has(GROUP):
            differences = self._differences(Request(**store.read(GROUP).attrs))
        else:
            differences = ["its inputs are not recorded"] if store.names("") else []
        if differences:
            listed = "; ".join(differences[:5]) + ("; and more" if len(differences) > 5 else "")
            raise InputError(
                f"{run} holds a run with other inputs ({listed}). Choose another --out, or add --overwrite to "
                "replace it."
            )

    def _differences(self, stored: "Request") -> list[str]:
        then = {"--method": stored.method, "--seed": str(stored.seed), "the job": stored.purpose}
        now = {"--method": self.method, "--seed": str(self.seed), "the job": self.purpose}
        if stored.fingerprint != self.fingerprint:
            if stored.details == self.details:
                return ["the scenario differs"]
            then, now = then | stored.details, now | self.details
        return [
            f"{key} was {then.get(key, 'not set')} and is now {now.get(key, 'not set')}"
            for key in then | now
            if then.get(key) != now.get(key)
        ]


def with_physics_of(run: str | os.PathLike[str], scenario: Scenario) -> Scenario:
    """A stored run keeps its physics, so that the command that began it still means the same."""
    return before_reflections(scenario) if predates_reflections(open_folder(run, STORE_NAME)) else scenario
