"""From one round to the next: which clusters or windows are planned, and the design with what they propose."""

from collections import Counter

import numpy as np

from fdflow.core.discards import discard
from fdflow.engine.model import Outcome
from fdflow.models.equipment.city.clusters import NO_CLUSTER, Partition
from fdflow.models.equipment.city.merging import Change, merge
from fdflow.models.equipment.city.part_jobs import read_proposal
from fdflow.models.equipment.city.run import EquipmentRound, EquipmentRun, PoweredDesign
from fdflow.models.equipment.history import earnings

_REAL_GAIN = 0.5  # of the cheapest radio's price, for which a window changes an earlier run's plan


def part_names(partition: Partition, before: EquipmentRound) -> list[str]:
    """The jobs of the wave that follows a round: its clusters, largest first, or else its windows."""
    if before.wave.kind != "clusters":
        return [f"windows/{before.index:04d}-{window:04d}" for window in range(len(before.wave.windows))]
    sizes = np.bincount(partition.cluster[partition.cluster != NO_CLUSTER], minlength=len(partition.wave))
    return [f"clusters/{n:04d}" for n in np.argsort(-sizes, kind="stable") if partition.wave[n] == before.index]


def merged_parts(run: EquipmentRun, before: EquipmentRound) -> Outcome[PoweredDesign]:
    """With what each stage of the jobs has earned, for those whose changes are in it."""
    city, partition, index, stage = run.city, run.partition, before.index, str(before.wave.kind)
    proposals = [read_proposal(run, name) for name in part_names(partition, before) if run.store.has(name)]
    changes = [Change(proposal.part, proposal.best.design) for proposal in proposals if proposal.best is not None]
    discard("plan", "a cluster's or a window's, since none of its steps holds", len(proposals) - len(changes))
    least_gain = (
        _REAL_GAIN * city.catalogue.price_unit if partition.is_inherited and index >= partition.n_waves else 0.0
    )
    merged = merge(city, before.state.design, changes, run.far_exposure, [run.options.seed, index], least_gain)
    if merged is None:
        return Outcome(before.state, stage)
    powered, taken = merged
    earned: Counter[str] = Counter()
    for proposal in (one for one in proposals if any(one.part is change.part for change in taken)):
        earned.update(earnings(proposal.steps))
    return Outcome(PoweredDesign(powered.design, powered.far_mw if city.has_far_field else None), stage, earned)
