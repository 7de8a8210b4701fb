"""Mending the cells of a whole network that parts planned at the same time have overloaded.

More power is tried first, for the whole city at once. A search then takes on the cells that it does not help.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.budget import USUAL
from fdflow.models.equipment.branches import groups_of_branches
from fdflow.models.equipment.cell_powers import CellPowers, is_short
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.schedules import GENTLE
from fdflow.models.equipment.cells.searches import build
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.far_levels import FarLevels
from fdflow.models.equipment.hearing import listen
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import Survival, exact_sinr, radio_mbps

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
        hearing, far = listen(network, design, distant_mw), FarLevels.of(design, distant_mw)
        if len(failing := failing_rows(network, design, hearing.sinr)) == 0:
            return design, failing
        n_failing = len(failing)
        if is_short(network, design, radio_mbps(network, design, hearing.sinr)).any():
            design, failing = CellPowers(network, design, hearing).mended()
        log.debug("Mending, round %d: %d links fail, and %d with more power", attempt, n_failing, len(failing))
        troubled = network.ends[design.links[failing]].ravel()
        for index, members in enumerate(groups_of_branches(network, design, troubled, PARAMS.sites)):
            part = replace(Part.cut(network, design, members, everywhere, takes_strays=False), far=far)
            chain = CellChain(part, design, [*seed, attempt, index], PARAMS.margin_db)
            chain.prefer(own := part.own(design), keeps_units)
            if attempt < PARAMS.rounds - PARAMS.strict_rounds:
                chain.tolerate_harm()
            if (mended := build(chain, own, GENTLE, PARAMS.moves_per_site * len(members), USUAL)) is not None:
                design = part.placed(mended, design)
    return design, failing_rows(network, design, exact_sinr(network, design))


def failing_rows(network: EquipmentNetwork, design: Design, sinr: Floats) -> Ints:
    """Those that lack capacity or share too little airtime; or else those whose failure cannot be routed."""
    rate_mbps, wired_mbps = radio_mbps(network, design, sinr), network.wired_mbps[design.links]
    is_failing: Bools = np.asarray(is_short(network, design, rate_mbps).any(axis=1))
    if network.survive is not None and not is_failing.any():
        survival, ends = Survival(network, design, rate_mbps + wired_mbps), network.ends[design.links]
        for kind, position in (each for each in survival.failures() if survival.around(each) is None):
            lost = {"link": np.arange(len(ends))[:, None], "sector": design.unit_at, "site": ends}[kind]
            is_failing |= (lost == position).any(axis=1)
    return np.flatnonzero(is_failing)
