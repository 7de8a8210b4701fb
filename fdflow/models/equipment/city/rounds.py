"""What is stored after each turn of clusters and each wave of windows: the city's design, and the wave that follows."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats, Ints
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.steps import design_from_dataset, design_to_dataset
from fdflow.models.paper.stages.rounds import round_name, what_changed
from fdflow.store.differences import in_full
from fdflow.store.run_store import RunStore


@dataclass(frozen=True)
class Summary:
    """What a design is worth, and the counts that decide which wave follows it."""

    stage: str  # what made it: "clusters", "previous", "repair", "improve" or "overtime"
    cost: float = 0.0
    unserved: int = 0
    exposed: int = 0
    holds: bool = True  # false while a pinned link is off the air
    elapsed_s: float = 0.0
    failed_repairs: int = 0  # waves in a row
    improvements: int = 0  # waves so far
    is_overtime: bool = False  # the usual effort has been made, and waves now use what is left of a time limit
    next_wave: str = ""  # "repair", "improve", or blank for none
    # On the arc from the round before:
    earned: Mapping[str, float] = field(default_factory=dict)
    discarded: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Round:
    design: Design
    summary: Summary
    visits: Ints  # (site,) how many windows have tried to improve it
    windows: tuple[Ints, ...] = ()  # the members of each
    far_mw: Floats | None = None  # (row, side, phase), where the city has a far field

    def commit(self, run: StoredRun, index: int) -> None:
        members = np.concatenate([np.zeros(0, np.int64), *self.windows])
        dataset = design_of_round(run, index, self.design, self.far_mw).assign(
            visits=("site", self.visits), members=("member", members)
        )
        sizes = [len(window) for window in self.windows]
        run.store.commit(round_name(index), dataset.assign_attrs(asdict(self.summary), window_sizes=sizes))

    @classmethod
    def read(cls, store: RunStore, index: int) -> Self:
        dataset = in_full(store, store.read(round_name(index)))
        summary = Summary(**{field.name: dataset.attrs[field.name] for field in fields(Summary)})
        windows = np.split(dataset["members"].values, np.cumsum(dataset.attrs["window_sizes"], dtype=np.int64))[:-1]
        return cls(
            design_from_dataset(dataset), summary, dataset["visits"].values, tuple(windows), far_field_of(dataset)
        )


def design_of_round(run: StoredRun, index: int, design: Design, far_mw: Floats | None) -> xr.Dataset:
    dataset = design_to_dataset(design)
    if far_mw is not None:
        dataset = dataset.assign(far_mw=(("link", "side", "in_phase"), far_mw))
    return what_changed(run, index, dataset, "links", whole=["power_dbm", "far_mw"])


def far_field_of(dataset: xr.Dataset) -> Floats | None:
    return dataset["far_mw"].values if "far_mw" in dataset else None
