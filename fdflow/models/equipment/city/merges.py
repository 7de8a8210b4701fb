"""From one round to the next: which clusters or windows are planned, and the design with what they propose."""

from collections import Counter
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from fdflow.core.arrays import Floats
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment.city.merging import Change, merge
from fdflow.models.equipment.city.part_jobs import read_proposal
from fdflow.models.equipment.city.partition import NO_CLUSTER, Partition
from fdflow.models.equipment.city.rounds import Round, design_of_round, far_field_of
from fdflow.models.equipment.cluster import earnings
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.steps import design_from_dataset
from fdflow.models.equipment.search.search import price_unit

_REAL_GAIN = 0.5  # of the cheapest radio's price, for which a window changes an earlier run's plan


class Merged(NamedTuple):
    design: Design
    earned: dict[str, float]  # by each stage of the jobs whose changes are in it
    far_mw: Floats | None  # what its receivers hear from any far field

    @classmethod
    def of(cls, stored: xr.Dataset) -> Self:
        return cls(design_from_dataset(stored), stored.attrs["earned"], far_field_of(stored))


def part_names(partition: Partition, index: int, before: Round) -> list[str]:
    """The jobs that start from round `index`: the clusters of that turn, largest first, or else the round's windows."""
    if index >= partition.n_turns:
        return [f"windows/{index:04d}-{window:04d}" for window in range(len(before.windows))]
    sizes = np.bincount(partition.cluster[partition.cluster != NO_CLUSTER], minlength=len(partition.turn))
    return [f"clusters/{n:04d}" for n in np.argsort(-sizes, kind="stable") if partition.turn[n] == index]


def merged_parts(run: StoredRun, partition: Partition, index: int, before: Round) -> Merged:
    city = run.network
    proposals = [read_proposal(run, name) for name in part_names(partition, index, before) if run.store.has(name)]
    changes = [Change(proposal.part, proposal.best.design) for proposal in proposals if proposal.best is not None]
    discard("plan", "a cluster's or a window's, since none of its steps holds", len(proposals) - len(changes))
    least_gain = _REAL_GAIN * price_unit(city) if partition.is_inherited and index >= partition.n_turns else 0.0
    merged = merge(city, before.design, changes, run.far_exposure, [run.options.seed, index], least_gain)
    if merged is None:
        return Merged(before.design, {}, before.far_mw)
    powered, taken = merged
    earned: Counter[str] = Counter()
    for proposal in (one for one in proposals if any(one.part is change.part for change in taken)):
        earned.update(earnings(proposal.steps))
    return Merged(powered.design, dict(earned), powered.far_mw if city.has_far_field else None)


def merge_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    """The design from which the round of this number is made."""
    index, partition = int(label) - 1, Partition.from_dataset(run.store.read("partition"))
    merged = merged_parts(run, partition, index, Round.read(run.store, index))
    return design_of_round(run, index + 1, merged.design, merged.far_mw).assign_attrs(earned=merged.earned)
