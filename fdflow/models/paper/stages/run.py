"""What the jobs of a run in the paper's model read from its store, and how its rounds are stored."""

from dataclasses import asdict, fields
from functools import cached_property

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.engine.rounds import Round
from fdflow.engine.stored import StoredRun
from fdflow.models.paper.city.districts.exposure import Exposure
from fdflow.models.paper.city.districts.layout import Layout
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.methods import METHODS, Method
from fdflow.models.paper.city.network import City, city_from_dataset
from fdflow.models.paper.city.state import CityState, state_from_dataset, state_to_dataset
from fdflow.models.paper.city.window import far_margin
from fdflow.models.paper.files.problem_file import problem_from_dataset
from fdflow.models.paper.stages.waves import CarriedOver, Wave

PaperRound = Round[CityState, Wave]
_WAVE_ATTRS = ("kind", "n_paid", "effort", "uses_milp", "n_jobs")


class PaperRun(StoredRun[CityState, Wave]):
    @cached_property
    def city(self) -> City:
        return city_from_dataset(self.read_city(), self.read_paths(), self.near_blocks)

    @cached_property
    def graph(self) -> LinkGraph:
        return LinkGraph(self.city)

    @property
    def method(self) -> Method:
        return METHODS[self.options.method]

    @property
    def has_districts(self) -> bool:
        return self.near_blocks is not None and self.method.improves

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
    def far_margin(self) -> float:
        return far_margin(self.city.medium)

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

    def state_to_dataset(self, state: CityState) -> xr.Dataset:
        return state_to_dataset(self.city, state)

    def state_from_dataset(self, stored: xr.Dataset) -> CityState:
        return state_from_dataset(stored)

    def with_wave(self, stored: xr.Dataset, wave: Wave) -> xr.Dataset:
        attrs = asdict(wave.carried) | {"wave": {name: getattr(wave, name) for name in _WAVE_ATTRS}}
        return stored.assign(window=("site", wave.window_of_site)).assign_attrs(attrs)

    def wave_from_dataset(self, stored: xr.Dataset, index: int) -> Wave:
        """Store version 1 lacks some of what is carried over."""
        carried = CarriedOver(
            **{one.name: stored.attrs[one.name] for one in fields(CarriedOver) if one.name in stored.attrs}
        )
        settings = {name: stored.attrs["wave"][name] for name in _WAVE_ATTRS}
        return Wave(carried=carried, window_of_site=stored["window"].values, **settings).unless_empty()
