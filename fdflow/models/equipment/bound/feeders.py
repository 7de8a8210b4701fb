"""The arcs that leave a root, or a site that may become one, and how much of their band each takes up there."""

from typing import NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.bound.task import ServiceTask


class Feeders(NamedTuple):
    """One entry for each such arc in each mode that it can work in."""

    arc: Ints
    mode: Ints
    mbps: Floats  # with its wire
    air_mhz: Floats  # summed over its phases. All that one site sends in a band shares twice the band's width.

    def take(self, kept: Bools | Ints) -> Self:
        return type(self)(*(part[kept] for part in self))  # type: ignore[arg-type]


def list_feeders(task: ServiceTask, roots: Bools, crowding_db: float = 0.0) -> Feeders:
    """`crowding_db` raises the interference between a site's links, to stand for that from all other sites."""
    modes, arcs = task.modes, task.arcs[roots[task.senders[task.arcs]]]
    row, mode = np.nonzero(task.closes[arcs // 2])
    leak = _side_lobes(task, arcs)[row, modes.radio[mode]] * modes.sinr[mode] * 10 ** (crowding_db / 10)
    air_mhz = modes.phases[mode] * modes.channel_mhz[mode] * leak / (1 + leak)
    return Feeders(arcs[row], mode, modes.mbps[mode] + task.wired_mbps[arcs[row]], air_mhz)


def _side_lobes(task: ServiceTask, arcs: Ints) -> Floats:
    """(arc, radio): the least gain between its far end and the root's other links, over its own gain.

    Each gain is taken relative to the floor of the antenna at the root, so that one number holds against every radio.
    """
    network, radios = task.network, task.network.catalogue.radios
    floor = np.array([10 ** ((radio.gain_dbi - radio.floor_db) / 10) for radio in radios])
    band = np.array([radio.band for radio in radios])
    closes = task.closes[arcs // 2] @ (task.modes.radio[:, None] == np.arange(len(radios)))
    senders, least = task.senders[arcs], np.zeros((len(arcs), len(radios) + 1))
    for site in np.unique(senders):
        own = np.flatnonzero(senders == site)
        row, radio = np.nonzero(closes[own])
        arc = arcs[own[row]] ^ task.is_uplink
        gain = network.interference(arc, radio, arc, radio)
        gain = (gain.T if task.is_uplink else gain) / floor[radio]
        is_rival = (arc[:, None] != arc) & (band[radio][:, None] == band[radio])
        weakest = np.where(is_rival.any(axis=1), gain.min(axis=1, where=is_rival, initial=np.inf), 0.0)
        least[own[row], radio] = weakest * floor[radio] / network.desired_gain[arc // 2, radio]
    return least
