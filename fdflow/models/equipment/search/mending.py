"""Mending the links of a whole network that no powers can save."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.tiling import members_of, split_evenly
from fdflow.models.equipment.branches import rows_at
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.far_forecast import FarExposure, FarForecast
from fdflow.models.equipment.search.power import PowerControl, Powered
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MendParams:
    rounds: int = 8
    failing_links: int = 24  # in one search
    disturbers: int = 5  # of each, which may change too
    effort_per_link: float = 0.002


PARAMS = MendParams()


def mend(network: EquipmentNetwork, design: Design, exposure: FarExposure | None, seed: list[int]) -> Powered:
    """Keeps every link and route, and changes settings around the rows that fail. Some may fail even so."""
    control = PowerControl(network, design)
    powered = control.least_powers(design)
    for attempt in range(PARAMS.rounds):
        design, failing, far_mw = powered
        log.debug("Mending, round %d: %d of %d links fail", attempt, len(failing), len(design.links))
        if len(failing) == 0:
            break
        forecast = None if exposure is None else FarForecast.of(network, exposure, design, far_mw, 1.0)
        for index, links in enumerate(_close_together(network, design.links[failing], attempt)):
            tunable = _around(network, DishPairs.of(network, design), links)
            search = WindowAnnealer(network, design, Scope(tunable=tunable, far=forecast), [*seed, attempt, index])
            effort = PARAMS.effort_per_link * (1 + attempt) * len(tunable)
            design = search.retune(design, Budget(effort))
        powered = control.least_powers(design)
    return powered


def _close_together(network: EquipmentNetwork, links: Ints, attempt: int) -> list[Ints]:
    """Groups for one search each. Their borders are turned by a radian from one attempt to the next."""
    turned = network.xyz_m[network.ends[links, 0], :2] @ (1, 1j) * np.exp(1j * attempt)
    tiles = split_evenly(np.column_stack([turned.real, turned.imag]), math.ceil(len(links) / PARAMS.failing_links))
    return [links[members] for members in members_of(tiles)]


def _around(network: EquipmentNetwork, design: DishPairs, links: Ints) -> Ints:
    """These links, those that share a site with them, and those that they hear loudest."""
    on_air, failing = design.rows(design.has_radio), design.rows(np.isin(design.links, links))
    is_beside = rows_at(network, on_air, network.ends[links])
    sent_mw, chosen = 10 ** (on_air.power_dbm.ravel() / 10) * ~is_beside.repeat(2), [on_air.links[is_beside]]
    victims, senders = ((rows.arcs.ravel(), rows.radio.repeat(2)) for rows in (failing, on_air))
    for _, sources, gain in network.blocks(*victims, *senders):
        loudest = np.argsort(-gain * sent_mw[sources], axis=1, kind="stable")[:, : PARAMS.disturbers]
        chosen.append(on_air.links[sources[loudest.ravel()] // 2])
    return np.unique(np.concatenate(chosen))
