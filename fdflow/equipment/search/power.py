"""The least powers of a whole network, and mending the links that no powers can save."""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.budget import Budget
from fdflow.equipment.design import Design
from fdflow.equipment.network import EquipmentNetwork
from fdflow.equipment.search.air import ROUNDING_MBPS
from fdflow.equipment.search.search import Search
from fdflow.equipment.search.tables import Menu
from fdflow.equipment.search.window import Scope
from fdflow.model.arrays import Floats, Ints
from fdflow.model.network import PINNED_MBPS


@dataclass(frozen=True)
class MendParams:
    most_rise_db: float = 4.0  # of any power, so that one hopeless link does not make its neighbours fail too
    rounds: int = 8
    failing_links: int = 24  # in one search
    disturbers: int = 5  # of each, which may change too
    effort_per_link: float = 0.002


PARAMS = MendParams()
_GAINS_AT_ONCE = 2_000_000


def least_powers(network: EquipmentNetwork, design: Design) -> tuple[Design, Ints]:
    """With the least powers at which each way reaches the step that it needs, and the rows that still fail.

    All start from their lowest and only rise, so each round needs only the gains from those that have just risen.
    """
    menu, rows = Menu(network.catalogue), np.flatnonzero(design.has_radio)
    on_air = design.rows(rows)
    modes, channels = menu.settings_of(on_air)
    about = menu.mode_records[modes]
    mbps = on_air.reserved_mbps - network.wired_mbps[on_air.links] - ROUNDING_MBPS
    mbps = np.maximum(mbps, PINNED_MBPS * network.is_pinned[on_air.links, None])
    step = (menu.step_mbps[modes, None, :] < mbps[:, :, None]).sum(axis=2).clip(max=about["n_steps"][:, None] - 1)
    need = menu.step_sinr[modes[:, None], step] * (mbps > 0) / network.desired_gain[on_air.links, on_air.radio, None]
    most_dbm = np.minimum(about["most_dbm"][:, None], on_air.power_dbm + PARAMS.most_rise_db)
    power_dbm = np.repeat(about["least_dbm"][:, None].astype(float), 2, axis=1)
    heard_mw = np.tile(about["noise_mw"][:, None, None], (1, 2, 2))
    sends, counted_dbm = menu.sends(on_air), np.full_like(power_dbm, -np.inf)
    wanted_dbm = power_dbm
    while (power_dbm > counted_dbm).any():
        change_mw = 10 ** (power_dbm / 10) - 10 ** (counted_dbm / 10)
        heard_mw += _heard_mw(network, menu, on_air, channels, change_mw[:, :, None] * sends)
        wanted_dbm = 10 * np.log10((need * (heard_mw * sends).max(axis=2)).clip(min=1e-300))
        counted_dbm, power_dbm = power_dbm, np.maximum(power_dbm, np.minimum(np.ceil(wanted_dbm), most_dbm))
    powers = design.power_dbm.copy()
    powers[rows] = power_dbm
    return replace(design, power_dbm=powers), rows[(wanted_dbm > power_dbm).any(axis=1)]


def _heard_mw(network: EquipmentNetwork, menu: Menu, on_air: Design, channels: Ints, sent_mw: Floats) -> Floats:
    """(row, side, phase) at the receiver of each way, from so much more power on each."""
    ways, radios, channels = on_air.ways.ravel(), on_air.radio.repeat(2), channels.repeat(2)
    heard_mw, sent_mw = np.zeros((len(ways), 2)), sent_mw.reshape(-1, 2)
    senders = np.flatnonzero(sent_mw.any(axis=1))
    for part in np.array_split(senders, 1 + len(senders) * len(ways) // _GAINS_AT_ONCE):
        gain = network.interference(ways, radios, ways[part], radios[part])
        heard_mw += (gain * menu.overlap.T[np.ix_(channels, channels[part])]) @ sent_mw[part]
    return heard_mw.reshape(-1, 2, 2)


def mend(network: EquipmentNetwork, design: Design, seed: list[int], budget: Budget) -> tuple[Design, Ints]:
    """Keeps every link and route, and changes settings around the rows that fail. Returns those that fail even so."""
    design, failing = least_powers(network, design)
    for attempt in range(PARAMS.rounds):
        if len(failing) == 0:
            break
        by_place = design.links[failing[np.argsort(network.xyz_m[network.ends[design.links[failing], 0], attempt % 2])]]
        for index, links in enumerate(np.array_split(by_place, 1 + (len(failing) - 1) // PARAMS.failing_links)):
            tunable = _around(network, design, np.flatnonzero(np.isin(design.links, links)))
            search = Search(network, design, Scope(tunable=tunable), [*seed, attempt, index])
            design = search.retune(
                design, replace(budget, effort=PARAMS.effort_per_link * (1 + attempt) * len(tunable))
            )
        design, failing = least_powers(network, design)
    return design, failing


def _around(network: EquipmentNetwork, design: Design, rows: Ints) -> Ints:
    """The links of these rows, those that share a site with them, and those that they hear loudest."""
    on_air, failing = design.rows(design.has_radio), design.rows(rows)
    gain = network.interference(
        failing.ways.ravel(), failing.radio.repeat(2), on_air.ways.ravel(), on_air.radio.repeat(2)
    )
    heard_mw = (gain * 10 ** (on_air.power_dbm.ravel() / 10)).reshape(len(gain), -1, 2).max(axis=2)
    is_beside = np.isin(network.ends[on_air.links], network.ends[failing.links]).any(axis=1)
    loudest = np.argsort(-heard_mw * ~is_beside, axis=1, kind="stable")[:, : PARAMS.disturbers]
    return np.union1d(on_air.links[is_beside], on_air.links[loudest])
