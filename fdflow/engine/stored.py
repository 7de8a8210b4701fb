"""Reading a run back from its store."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Generic, Protocol

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.discards import count_as_own
from fdflow.core.errors import FdflowError, InputError
from fdflow.core.networks import BaseNetwork
from fdflow.engine.job import DISCARDED
from fdflow.engine.options import PlanOptions
from fdflow.engine.rounds import Round, StateT, Summary, WaveT, round_name
from fdflow.radio.far.near_field import NearBlocks
from fdflow.radio.far.pairs import NearPairs
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

EXPOSURE = "exposure"
_BASE = "differs_from"
_BASE_ROW = "base_row"
_CHANGED = "changed_link"


class WholeCity(Protocol):
    @property
    def has_far_field(self) -> bool: ...
    @property
    def near_field_m(self) -> float | None: ...
    def with_every_pair(self, scenario: Scenario) -> BaseNetwork: ...


def near_name(block: int) -> str:
    return f"near/{block:04d}"


def reflections_name(tile: int) -> str:
    return f"reflections/{tile:04d}"


@dataclass(eq=False)
class StoredRun(ABC, Generic[StateT, WaveT]):
    """The parts of a store that every job needs, each read once. A model adds its own, and its rounds' layout."""

    store: RunStore
    scenario: Scenario

    @property
    def n_sites(self) -> int:
        return len(self.scenario.sites.ids)

    @cached_property
    @abstractmethod
    def city(self) -> WholeCity:
        """The model's own network of all sites and candidate links."""

    @cached_property
    def options(self) -> PlanOptions:
        attrs = self.store.read("run").attrs
        return PlanOptions(attrs["method"], attrs["seed"], effort=attrs["effort"])

    @cached_property
    def near_blocks(self) -> NearBlocks | None:
        radius_m = self.store.read("run").attrs.get("near_field_m")  # from store version 4 on
        if radius_m is None:
            return None
        read, has = self.store.read, self.store.has
        near = NearBlocks(radius_m, lambda block: read(near_name(block)), lambda tile: read(reflections_name(tile)))
        # A city that version 4 built has its reflections in `paths`, and its plans count each of them exactly.
        return near._replace(read_reflections=None) if has("city") and not has(reflections_name(0)) else near

    @cached_property
    def near_pairs(self) -> NearPairs:
        assert self.near_blocks is not None
        return NearPairs(antenna_positions_m(self.scenario.sites), self.near_blocks.radius_m)

    @cached_property
    def site_cluster(self) -> Ints:
        return np.asarray(self.store.read("partition")["cluster"].values)

    def read_city(self) -> xr.Dataset:
        if not self.store.has("city"):
            raise InputError(
                f"The run in {self.store.url} has not traced its channels yet. Run `fdflow plan` again to finish it."
            )
        return self.store.read("city")

    def read_paths(self) -> Iterator[xr.Dataset]:
        """Block by block, so that each can be let go."""
        return map(self.store.read, self.store.names("paths"))

    def read_exposure(self) -> xr.Dataset:
        if not self.store.has(EXPOSURE):
            raise FdflowError("The sites' exposure could not be surveyed. Run the command again to retry.")
        return self.store.read(EXPOSURE)

    def read_result(self, name: str) -> xr.Dataset:
        """What a job committed. Read it so only once, since that adds the job's discards to the reader's."""
        result = self.store.read(name)
        for what, count in result.attrs.get(DISCARDED, {}).items():
            log.info("The job %s discarded %s (%d)", name, what, count)
        count_as_own(result.attrs.get(DISCARDED, {}))
        return result

    @abstractmethod
    def state_to_dataset(self, state: StateT) -> xr.Dataset: ...

    @abstractmethod
    def state_from_dataset(self, stored: xr.Dataset) -> StateT:
        """Of a round, a merge or the plan."""

    @abstractmethod
    def with_wave(self, stored: xr.Dataset, wave: WaveT) -> xr.Dataset: ...

    @abstractmethod
    def wave_from_dataset(self, stored: xr.Dataset, index: int) -> WaveT: ...

    def commit_round(self, one: Round[StateT, WaveT]) -> None:
        stored = self.with_wave(self.state_to_dataset(one.state), one.wave)
        self.store.commit(round_name(one.index), stored.assign_attrs(asdict(one.summary)))

    def read_round(self, index: int) -> Round[StateT, WaveT]:
        stored = in_full(self.store, self.store.read(round_name(index)))
        summary = Summary.from_attrs(stored.attrs)
        return Round(index, self.state_from_dataset(stored), summary, self.wave_from_dataset(stored, index))


AnyRun = StoredRun[Any, Any]


def in_full(store: RunStore, stored: xr.Dataset) -> xr.Dataset:
    """Store format 4 kept a large city's rounds and merges as their differences from an earlier round."""
    if _BASE not in stored.attrs:
        return stored
    base, base_row = store.read(stored.attrs[_BASE]), stored[_BASE_ROW].values
    full = stored.drop_vars(_BASE_ROW)
    for name, changed in stored.data_vars.items():
        if _CHANGED in changed.dims:
            values = base[name].values[base_row].astype(changed.dtype)
            values[base_row < 0] = changed.values
            full[name] = ("link", *changed.dims[1:]), values
    full.attrs = {name: value for name, value in stored.attrs.items() if name != _BASE}
    return full
