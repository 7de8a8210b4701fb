"""Mending the cells of a whole network that parts planned at the same time have overloaded."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import USUAL
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.branches import groups_of_branches
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.schedules import GENTLE
from fdflow.models.equipment.cells.searches import build
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.far_levels import FarLevels
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import Survival, radio_mbps, sinr_of_rows
from fdflow.models.equipment.verifier.traffic import shared_airtime

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MendParams:
    rounds: int = 6
    strict_rounds: int = 3  # the last, which must not pass an overload on to the cells around
    sites: int = 100  # in one search
    moves_per_site: int = 200
    margin_db: float = 0.3  # for the cells that it mends


PARAMS = MendParams()


def mend_cells(
    network: EquipmentNetwork, design: Design, seed: list[int], keeps_units: bool = False
) -> tuple[Design, Ints]:
    """With few changes, which may leave sites out. Also gives the rows that fail even so."""
    everywhere = np.ones(network.n_sites, bool)
    for attempt in range(PARAMS.rounds):
        distant_mw = far_mw(network, design)
        failing, far = failing_rows(network, design, distant_mw), FarLevels.of(design, distant_mw)
        log.debug("Mending, round %d: %d of %d links fail", attempt, len(failing), len(design.links))
        if len(failing) == 0:
            return design, failing
        troubled = network.ends[design.links[failing]].ravel()
        for index, members in enumerate(groups_of_branches(network, design, troubled, PARAMS.sites)):
            part = replace(Part.cut(network, design, members, everywhere, takes_strays=False), far=far)
            chain = CellChain(part, design, [*seed, attempt, index], PARAMS.margin_db)
            chain.prefer(own := part.own(design), keeps_units)
            if attempt < PARAMS.rounds - PARAMS.strict_rounds:
                chain.tolerate_harm()
            if (mended := build(chain, own, GENTLE, PARAMS.moves_per_site * len(members), USUAL)) is not None:
                design = part.placed(mended, design)
    return design, failing_rows(network, design, far_mw(network, design))


def failing_rows(network: EquipmentNetwork, design: Design, distant_mw: Floats) -> Ints:
    """Those that lack capacity or share too little airtime; or else those whose failure cannot be routed."""
    sinr = sinr_of_rows(network, design, np.arange(len(design.links)), distant_mw)
    rate_mbps, wired_mbps = radio_mbps(network, design, sinr), network.wired_mbps[design.links]
    on_air_mbps = np.maximum(design.load_mbps - wired_mbps, PINNED_MBPS * network.is_pinned[design.links, None])
    on_air_mbps = (on_air_mbps - TRAFFIC_SLACK_MBPS).clip(min=0)
    shared, per_mbps = shared_airtime(design, rate_mbps)
    overloaded = shared[per_mbps @ on_air_mbps.ravel() > 1] // 2
    is_failing: Bools = ((on_air_mbps > rate_mbps) | np.isin(design.unit_at, overloaded)).any(axis=1)
    if network.survive is not None and not is_failing.any():
        survival, ends = Survival(network, design, rate_mbps + wired_mbps), network.ends[design.links]
        for kind, position in (each for each in survival.failures() if survival.around(each) is None):
            lost = {"link": np.arange(len(ends))[:, None], "sector": design.unit_at, "site": ends}[kind]
            is_failing |= (lost == position).any(axis=1)
    return np.flatnonzero(is_failing)
