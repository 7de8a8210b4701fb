"""What coordination stores: each state of the city with the wave of windows that follows it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.core.errors import FdflowError
from fdflow.engine.stored import StoredRun
from fdflow.models.paper.city.state import CityState, state_from_dataset, state_to_dataset
from fdflow.models.paper.solve import PINNED_CONFLICT
from fdflow.models.paper.stages.summary import Summary
from fdflow.models.paper.stages.waves import Wave
from fdflow.store.differences import as_difference, in_full
from fdflow.store.run_store import RunStore


@dataclass(frozen=True, eq=False)
class Round:
    state: CityState
    summary: Summary
    wave: Wave
    window_of_site: Ints

    @property
    def opens_subchannel(self) -> bool:
        """Whether the wave may use more subchannels than the state has paid for."""
        return self.wave.n_paid > self.summary.n_paid


def what_changed(run: StoredRun, index: int, dataset: xr.Dataset, key: str, whole: list[str]) -> xr.Dataset:
    """What round `index` stores of a dataset: in a large city its difference from an earlier round, and else all."""
    if index == 0 or run.near_blocks is None:
        return dataset
    return as_difference(run.store, dataset, round_name(index - 1), key, whole)


def state_of_round(run: StoredRun, index: int, state: CityState) -> xr.Dataset:
    """Every power changes, since each answers to all the others."""
    return what_changed(run, index, state_to_dataset(run.city, state), "link", whole=["power_w"])


def commit_round(run: StoredRun, index: int, one: Round) -> None:
    dataset = state_of_round(run, index, one.state).assign(window=("site", one.window_of_site))
    run.store.commit(round_name(index), dataset.assign_attrs(asdict(one.summary), wave=asdict(one.wave)))


def read_round(store: RunStore, index: int) -> Round:
    """Store version 1 lacks some of a summary's fields, and has one more for a wave."""
    dataset = in_full(store, store.read(round_name(index)))
    summary, wave = Summary(**_fields_of(Summary, dataset.attrs)), Wave(**_fields_of(Wave, dataset.attrs["wave"]))
    return Round(state_from_dataset(dataset), summary, wave, dataset["window"].values)


def _fields_of(owner: Any, attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: attrs[field.name] for field in fields(owner) if field.name in attrs}


def round_name(index: int) -> str:
    return f"rounds/{index:04d}"


def best_round(store: RunStore) -> tuple[int, CityState, list[Summary]]:
    """The round that serves most sites most cheaply, its state, and the summaries of all."""
    count = len(store.names("rounds"))
    summaries = [Summary(**_fields_of(Summary, store.read(round_name(index)).attrs)) for index in range(count)]
    holding = [index for index in range(count) if summaries[index].holds]
    if not holding:
        raise FdflowError(PINNED_CONFLICT)
    best = min(holding, key=lambda index: (summaries[index].unserved, summaries[index].cost))
    return best, read_round(store, best).state, summaries
