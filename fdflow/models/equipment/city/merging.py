"""Putting parts that were planned at the same time into the city's design, so that the whole holds."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fdflow.core.arrays import Ints
from fdflow.core.budget import USUAL
from fdflow.core.discards import discard
from fdflow.engine.rounds import Score
from fdflow.models.equipment.branches import without_branches
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.objective import score
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.search.far_forecast import FarExposure
from fdflow.models.equipment.search.mending import mend
from fdflow.models.equipment.search.power import PowerControl, Powered
from fdflow.models.equipment.verifier import find_violations

log = logging.getLogger(__name__)


class Change(NamedTuple):
    part: Part
    own: Design


def merge(
    city: EquipmentNetwork,
    design: Design,
    changes: Sequence[Change],
    exposure: FarExposure | None,
    seed: list[int],
    least_gain: float,
) -> tuple[Powered, list[Change]] | None:
    """The new design, and the changes in it; or None without any. One that only saves money must save `least_gain`."""
    before = score(city, design)
    taken = _worth_taking(city, design, changes, before._replace(cost=before.cost - least_gain))
    while taken:
        trial = design
        for change in taken:
            trial = change.part.placed(change.own, trial)
        if len(taken) == 1 and _holds(city, trial):
            return Powered(trial, np.zeros(0, np.int64), far_mw(city, trial)), taken
        powered = mend(city, trial, exposure, seed, USUAL)
        troubled = city.ends[powered.design.links[powered.failing]]
        if len(troubled):
            log.info("No settings were found for %d links after a merge", len(troubled))
            trial = without_branches(city, powered.design, troubled.ravel())
            powered = PowerControl(city, trial).least_powers(trial)
        if score(city, powered.design) < before and _holds(city, powered.design):
            discard("branch", "it fails among the links that were planned at the same time", len(troubled))
            return powered, taken
        suspects = _nearest(city, taken, troubled)
        discard("window", "the city does not hold with its change", len(suspects))
        taken = [change for index, change in enumerate(taken) if index not in suspects]
    return None


def _worth_taking(city: EquipmentNetwork, design: Design, changes: Sequence[Change], limit: Score) -> list[Change]:
    """The best first. Of rivals for the same sites only one is taken."""
    scores = [score(city, change.part.placed(change.own, design)) for change in changes]
    is_taken, taken = np.zeros(city.n_sites, bool), []
    for index in sorted(range(len(changes)), key=scores.__getitem__):
        members = changes[index].part.members
        if scores[index] < limit and not is_taken[members].any():
            is_taken[members] = True
            taken.append(changes[index])
    discard("window", "it is no better than the plan, or than a rival", len(changes) - len(taken))
    return taken


def _holds(city: EquipmentNetwork, design: Design) -> bool:
    """But for the pinned links that are still to come."""
    is_on_air = np.isin(np.arange(city.n_links), design.links)
    return not find_violations(replace(city, is_pinned=city.is_pinned & is_on_air), design)


def _nearest(city: EquipmentNetwork, changes: Sequence[Change], ends: Ints) -> set[int]:
    """For each link with these ends, the change that is likeliest to have harmed it; without any, the last."""
    sites = np.concatenate([change.part.sites for change in changes])
    if len(ends) == 0 or len(sites) == 0:
        return {len(changes) - 1}
    owner = np.repeat(np.arange(len(changes)), [len(change.part.sites) for change in changes])
    return set(owner[KDTree(city.xyz_m[sites]).query(city.xyz_m[ends].mean(axis=1))[1]].tolist())
