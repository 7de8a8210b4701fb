"""Putting the clusters or windows of a wave into the city's design, so that the whole holds."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Ints
from fdflow.core.discards import discard
from fdflow.engine.model import Outcome
from fdflow.engine.rounds import Score
from fdflow.models.equipment.branches import without_branches
from fdflow.models.equipment.cells.mending import mend_cells
from fdflow.models.equipment.city.clusters import NO_CLUSTER, Partition
from fdflow.models.equipment.city.part_jobs import Proposal, read_proposal
from fdflow.models.equipment.city.run import EquipmentRound, EquipmentRun, PoweredDesign
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.history import earnings
from fdflow.models.equipment.money.stages import within_budget
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.search.mending import mend
from fdflow.models.equipment.search.power import PowerControl, Powered
from fdflow.models.equipment.verifier import find_violations

log = logging.getLogger(__name__)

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
    changes = [proposal for proposal in proposals if proposal.best is not None]
    discard("plan", "a cluster's or a window's, since none of its steps holds", len(proposals) - len(changes))
    keeps_earlier_plan = partition.is_inherited and index >= partition.n_waves
    least_gain = _REAL_GAIN * city.catalogue.price_unit if keeps_earlier_plan else 0.0
    is_whole, design = index + 1 >= partition.n_waves, before.state.design
    if (merged := _merge(run, design, changes, [run.options.seed, index], least_gain, stage == "clusters")) is None:
        merged = _as_it_is(city, design), []
    powered, taken = merged
    if is_whole and (bought := within_budget(city, powered.design)) is not powered.design:
        powered = _as_it_is(city, bought)
    elif not taken:
        return Outcome(before.state, stage)
    earned = Counter[str]()
    for proposal in (one for one in proposals if one in taken):
        earned.update(earnings(proposal.steps))
    return Outcome(PoweredDesign(powered.design, powered.far_mw if city.has_far_field else None), stage, earned)


def _merge(
    run: EquipmentRun,
    design: Design,
    changes: Sequence[Proposal],
    seed: list[int],
    least_gain: float,
    may_overspend: bool,
) -> tuple[Powered, list[Proposal]] | None:
    """The new design, and the changes in it; or None without any. One that only saves money must save `least_gain`."""
    city, before = run.ranked_city, score(run.ranked_city, design)
    taken = _worth_taking(city, design, changes, before.less(least_gain))
    while taken:
        trial = design
        for change in taken:
            trial = change.placed_in(trial)
        if len(taken) == 1 and _holds(city, trial) and (may_overspend or within_budget(city, trial) is trial):
            return _as_it_is(city, trial), taken
        powered = _mended(run, trial, seed)
        troubled = city.ends[powered.design.links[powered.failing]]
        if len(troubled):
            log.info("No settings were found for %d links after a merge", len(troubled))
            trial = without_branches(city, powered.design, troubled.ravel())
            powered = _as_it_is(city, trial) if city.offers_sectors else PowerControl(city, trial).least_powers(trial)
        holds = _holds(city, powered.design)
        if holds and not may_overspend and (bought := within_budget(city, powered.design)) is not powered.design:
            powered = _as_it_is(city, bought)
        if holds and score(city, powered.design) < before:
            discard("branch", "it fails among the links that were planned at the same time", len(troubled))
            return powered, taken
        suspects = _nearest(city, taken, troubled)
        discard("window", "the city does not hold with its change", len(suspects))
        taken = [change for index, change in enumerate(taken) if index not in suspects]
    return None


def _mended(run: EquipmentRun, design: Design, seed: list[int]) -> Powered:
    if not run.city.offers_sectors:
        return mend(run.city, design, run.far_exposure, seed)
    design, failing = mend_cells(run.city, design, seed, run.partition.keeps_units)
    return _as_it_is(run.city, design)._replace(failing=failing)


def _as_it_is(city: EquipmentNetwork, design: Design) -> Powered:
    return Powered(design, np.zeros(0, np.int64), far_mw(city, design))


def _worth_taking(city: EquipmentNetwork, design: Design, changes: Sequence[Proposal], limit: Score) -> list[Proposal]:
    """The best first. Of rivals for the same sites only one is taken."""
    scores = [score(city, change.placed_in(design)) for change in changes]
    is_taken, taken = np.zeros(city.n_sites, bool), []
    for index in sorted(range(len(changes)), key=scores.__getitem__):
        members = changes[index].part.members
        if scores[index] < limit and not is_taken[members].any():
            is_taken[members] = True
            taken.append(changes[index])
    discard("window", "it is no better than the plan, or than a rival", len(changes) - len(taken))
    return taken


def _holds(city: EquipmentNetwork, design: Design) -> bool:
    """But for the pinned links that are still to come, and for its cost."""
    is_on_air = np.isin(np.arange(city.n_links), design.links)
    return not find_violations(replace(city, is_pinned=city.is_pinned & is_on_air, budget=()), design)


def _nearest(city: EquipmentNetwork, changes: Sequence[Proposal], ends: Ints) -> set[int]:
    """For each link with these ends, the change that is likeliest to have harmed it; without any, the last."""
    sites = np.concatenate([change.part.sites for change in changes])
    if len(ends) == 0 or len(sites) == 0:
        return {len(changes) - 1}
    owner = np.repeat(np.arange(len(changes)), [len(change.part.sites) for change in changes])
    return set(owner[KDTree(city.xyz_m[sites]).query(city.xyz_m[ends].mean(axis=1))[1]].tolist())
