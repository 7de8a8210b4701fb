"""Reading a run back from its store."""

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fdflow.city.models.interface import Model
from fdflow.city.models.subchannels import MODELS
from fdflow.city.parts.atlas import Atlas
from fdflow.city.parts.state import state_from_dataset
from fdflow.city.run.options import PlanOptions
from fdflow.city.run.record import RunRecord
from fdflow.errors import InputError
from fdflow.model.arrays import Ints
from fdflow.radio.city import City, city_from_dataset
from fdflow.result import Plan, Unserved
from fdflow.scenario.dataset import scenario_from_dataset
from fdflow.scenario.model import Scenario
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME, RunStore


def read_city(store: RunStore) -> City:
    if not store.has("city"):
        raise InputError(
            f"The run in {store.url} has not traced its channels yet. Run `fdflow plan` again to finish it."
        )
    return city_from_dataset(store.read("city"), (store.read(name) for name in store.names("paths")))


def read_run(store: RunStore) -> RunRecord:
    return StoredRun(store).record()


def open_run(run: str | os.PathLike[str]) -> RunRecord:
    """A finished run, from its folder or URL."""
    return read_run(open_store(run))


def open_store(run: str | os.PathLike[str]) -> RunStore:
    return RunStore.open(open_folder(run, STORE_NAME).url)


@dataclass(eq=False)
class StoredRun:
    """The parts of a store that every job needs, each read once."""

    store: RunStore

    @cached_property
    def options(self) -> PlanOptions:
        attrs = self.store.read("run").attrs
        return PlanOptions(attrs["method"], attrs["seed"], effort=attrs["effort"])

    @cached_property
    def scenario(self) -> Scenario:
        return scenario_from_dataset(self.store.read("scenario"))

    @cached_property
    def city(self) -> City:
        return read_city(self.store)

    @cached_property
    def atlas(self) -> Atlas:
        return Atlas(self.city)

    @property
    def model(self) -> Model:
        return MODELS[self.options.method]

    @cached_property
    def site_cluster(self) -> Ints:
        return np.asarray(self.store.read("partition")["cluster"].values)

    @cached_property
    def n_paid(self) -> int | None:
        """The subchannels that the clusters share, or None where each chooses for itself."""
        n_paid: int | None = self.store.read("spectrum").attrs["paid_subchannels"]
        return n_paid

    def record(self) -> RunRecord:
        """Runs the verifier on the stored plan."""
        if not self.store.has("plan"):
            raise InputError(
                f"The run in {self.store.url} is unfinished. Run the same `fdflow plan` again to resume it."
            )
        stored = self.store.read("plan")
        attrs, allocation = stored.attrs, state_from_dataset(stored).allocation
        reasons = {site: Unserved(**reason) for site, reason in attrs["reasons"].items()}
        return RunRecord(
            scenario=self.scenario,
            plan=Plan(self.city, allocation, attrs["lower_bound"], reasons),
            site_cluster=stored["cluster"].values,
            clusters=pd.DataFrame(attrs["clusters"]),
            convergence=pd.DataFrame(attrs["convergence"]),
            stage_seconds=attrs["stage_seconds"],
            parallel_seconds=attrs["parallel_seconds"],
            bound_scope=attrs["bound_scope"],
        )
