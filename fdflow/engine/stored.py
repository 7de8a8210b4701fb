"""Reading a run back from its store."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.discards import count_as_own
from fdflow.core.errors import FdflowError, InputError
from fdflow.core.plans import Unserved
from fdflow.engine.job import DISCARDED
from fdflow.engine.options import PlanOptions
from fdflow.engine.record import EquipmentRecord, Record, RunRecord
from fdflow.models.equipment.files import dataset as equipment_dataset
from fdflow.models.equipment.files.steps import design_from_dataset
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.search.far_forecast import FarExposure
from fdflow.models.paper.city.atlas import Atlas
from fdflow.models.paper.city.districts.exposure import Exposure
from fdflow.models.paper.city.districts.layout import Layout
from fdflow.models.paper.city.far_margin import far_margin
from fdflow.models.paper.city.method import Model
from fdflow.models.paper.city.methods import MODELS
from fdflow.models.paper.city.network import City, city_from_dataset
from fdflow.models.paper.city.state import state_from_dataset
from fdflow.models.paper.files.problem_file import problem_from_dataset
from fdflow.models.paper.plan import Plan
from fdflow.radio.far.near_field import NearBlocks
from fdflow.radio.far.pairs import NearPairs
from fdflow.scenario.dataset import scenario_from_dataset
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

EXPOSURE = "exposure"


def _read_channels(store: RunStore) -> tuple[xr.Dataset, Iterator[xr.Dataset]]:
    if not store.has("city"):
        raise InputError(
            f"The run in {store.url} has not traced its channels yet. Run `fdflow plan` again to finish it."
        )
    return store.read("city"), (store.read(name) for name in store.names("paths"))


def near_name(block: int) -> str:
    return f"near/{block:04d}"


def _near_blocks(store: RunStore) -> NearBlocks | None:
    radius_m = store.read("run").attrs.get("near_field_m")  # from store version 4 on
    return None if radius_m is None else NearBlocks(radius_m, lambda block: store.read(near_name(block)))


def read_city(store: RunStore) -> City:
    return city_from_dataset(*_read_channels(store), _near_blocks(store))


@dataclass(eq=False)
class StoredRun:
    """The parts of a store that every job needs, each read once."""

    store: RunStore
    verified: Plan | None = None  # the stored plan, where this process has just made it
    verified_equipment: EquipmentPlan | None = None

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
    def network(self) -> EquipmentNetwork:
        """In place of `city`, where the scenario has a catalogue."""
        city, blocks = _read_channels(self.store)
        return equipment_dataset.city_from_dataset(city, self.scenario, blocks, self.near_blocks)

    @cached_property
    def atlas(self) -> Atlas:
        return Atlas(self.city)

    @cached_property
    def near_blocks(self) -> NearBlocks | None:
        return _near_blocks(self.store)

    @cached_property
    def near_pairs(self) -> NearPairs:
        assert self.near_blocks is not None
        return NearPairs(antenna_positions_m(self.scenario.sites), self.near_blocks.radius_m)

    @property
    def has_districts(self) -> bool:
        return self.near_blocks is not None and self.model.improves

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.city)

    @cached_property
    def site_district(self) -> Ints:
        """In which the clusters are planned."""
        return np.asarray(self.store.read("partition")["district"].values)

    @cached_property
    def exposure(self) -> Exposure:
        return Exposure.of(self.city, self.read_exposure())

    @cached_property
    def far_exposure(self) -> FarExposure | None:
        """In place of `exposure`, where a network with a catalogue has a far field."""
        return FarExposure(self.read_exposure()["loss_db"].values) if self.network.has_far_field else None

    def read_exposure(self) -> xr.Dataset:
        if not self.store.has(EXPOSURE):
            raise FdflowError("The sites' exposure could not be surveyed. Run the command again to retry.")
        return self.store.read(EXPOSURE)

    @cached_property
    def far_margin(self) -> float:
        return far_margin(self.city.medium)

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

    def cluster_positions(self, name: str) -> tuple[Ints, Ints]:
        """Where a stored cluster's sites and links are in the city. Store version 1 has only the sites' ids."""
        if self.store.has(f"{name}/positions"):
            stored = self.store.read(f"{name}/positions")
            return stored["city_site"].values, stored["city_link"].values
        problem = problem_from_dataset(self.store.read(f"{name}/problem"), f"{self.store.url}/{name}/problem")
        sites = self.city.find_sites(problem.site_ids)
        return sites, self.city.find_links(sites[problem.link_from], sites[problem.link_to])

    def read_result(self, name: str) -> xr.Dataset:
        """What a job committed. Read it so only once, since that adds the job's discards to the reader's."""
        result = self.store.read(name)
        for what, count in result.attrs.get(DISCARDED, {}).items():
            log.info("The job %s discarded %s (%d)", name, what, count)
        count_as_own(result.attrs.get(DISCARDED, {}))
        return result

    def record(self) -> Record:
        """Runs the verifier on the stored plan."""
        if not self.store.has("plan"):
            raise InputError(
                f"The run in {self.store.url} is unfinished. Run the same `fdflow plan` again to resume it."
            )
        stored = self.store.read("plan")
        attrs = stored.attrs
        reasons = {site: Unserved(**reason) for site, reason in attrs["reasons"].items()}
        common: dict[str, Any] = {
            "scenario": self.scenario,
            "site_cluster": stored["cluster"].values,
            **{name: pd.DataFrame(attrs[name]) for name in ("clusters", "convergence")},
            **{name: attrs[name] for name in ("stage_seconds", "parallel_seconds", "bound_scope")},
        }
        media = (self.city.medium,) if self.scenario.catalogue is None else self.network.media
        for near in filter(None, (medium.near_field for medium in media)):
            near.read_all()  # so that the plan outlives its store
        if self.scenario.catalogue is None:
            allocation = state_from_dataset(stored).allocation
            plan = self.verified or Plan(self.city, allocation, attrs["lower_bound"], reasons)
            return RunRecord(**common, plan=plan)
        design = design_from_dataset(stored)
        equipment = self.verified_equipment or EquipmentPlan(self.network, design, attrs["lower_bound"], reasons)
        return EquipmentRecord(**common, plan=equipment, earned=attrs["earned"])
