"""Rows that limit what one root sends in a band, from the gain between each two of its feeders. See docs/bounds.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.bound.kernels.patterns import LEVELS, Offers, Signals, weigh_signals
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses, gains_between
from fdflow.models.equipment.network import antenna_kinds
from fdflow.scenario.channel_table import Channels

_ROUNDING = 1e-6  # levels


class SlotRow(NamedTuple):
    """Σ weight × share of these uses ≤ the site is a root."""

    root: int
    uses: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class RootBand:
    """The feeders of one root in one band, other than those that may stand for slower ones."""

    task: ServiceTask
    uses: Uses
    own: Ints
    root: int
    band: int

    def row(self, value: Floats, iterations: int) -> SlotRow | None:
        """The one that lowers most what these uses can be worth together, or None if they are worth nothing."""
        if value.max() <= 0:
            return None
        signal, signals = self._signals
        phases, n_slots = self.task.modes.phases[self.uses.mode[self.own]], 2 * len(self._slots_mhz)
        offers = Offers(signal, np.unique(self.uses.arc[self.own], return_inverse=True)[1], phases, value / value.max())
        weight, most = weigh_signals(signals, offers, n_slots, iterations)
        kept = weight[signal] > 0
        return SlotRow(self.root, self.own[kept], (weight[signal] * phases)[kept] / (n_slots * most)) if most else None

    @cached_property
    def _slots_mhz(self) -> list[float]:
        return slot_widths(self.task.network.catalogue.channels, self.band)

    @cached_property
    def _signals(self) -> tuple[Ints, Signals]:
        """Each use's signal: radios with one antenna send the same at one width and SINR."""
        task, modes = self.task, self.task.modes
        arc, mode = self.uses.arc[self.own], self.uses.mode[self.own]
        kind = antenna_kinds(task.network.catalogue)[modes.radio[mode]]
        beams, beam = np.unique(np.column_stack([self._turn(arc), arc, kind]), axis=0, return_inverse=True)
        keys, signal = np.unique(
            np.column_stack([beam, modes.channel_mhz[mode], modes.sinr[mode]]), axis=0, return_inverse=True
        )
        own_gain, load = np.zeros(len(beams)), np.ones(len(keys))
        np.maximum.at(own_gain, beam, task.network.desired_gain[arc // 2, modes.radio[mode]])
        np.minimum.at(load, signal, self.uses.air_mhz[self.own] / (modes.phases * modes.channel_mhz)[mode])
        heard = gains_between(task, beams[:, 1], beams[:, 2]) / own_gain[:, None]
        coupling = np.where(beams[:, 1, None] == beams[:, 1], np.inf, np.sqrt(heard * heard.T))
        beam, share = keys[:, 0].astype(np.int64), keys[:, 1] / max(self._slots_mhz)
        return signal, _count_air(coupling[np.ix_(beam, beam)], share, keys[:, 2], load)

    def _turn(self, arcs: Ints) -> Ints:
        """Each arc's place round the root, from the widest gap on: the first and the last count as no neighbours."""
        east, north, _ = (self.task.network.xyz_m[self.task.receivers[arcs]] - self.task.network.xyz_m[self.root]).T
        bearings, place = np.unique(np.arctan2(east, north), return_inverse=True)
        return np.asarray((place - np.diff(bearings, prepend=bearings[-1] - 2 * np.pi).argmax()) % len(bearings))


def list_root_bands(task: ServiceTask, uses: Uses) -> Iterator[RootBand]:
    """Wherever air is counted."""
    counted = np.flatnonzero((uses.air_mhz > 0) & ~uses.is_slow & (uses.bundled == 0))
    n_bands = len(task.network.catalogue.bands)
    key = task.senders[uses.arc[counted]] * n_bands + uses.band[counted]
    keys, counts = np.unique(key, return_counts=True)
    for each, own in zip(keys.tolist(), np.split(counted[key.argsort(kind="stable")], counts.cumsum()), strict=False):
        yield RootBand(task, uses, own, *divmod(each, n_bands))


def slot_widths(channels: Channels, band: int) -> list[float]:
    """Of the stretches into which a band can be cut without cutting a channel."""
    own = np.flatnonzero(channels.band == band)
    own = own[channels.low_mhz[own].argsort()]
    low_mhz, reached_mhz = channels.low_mhz[own], np.maximum.accumulate(channels.high_mhz[own])
    is_apart = low_mhz[1:] >= reached_mhz[:-1] - _ROUNDING
    return list(reached_mhz[np.append(is_apart, True)] - low_mhz[np.append(True, is_apart)])


def _count_air(coupling: Floats, share: Floats, sinr: Floats, load: Floats) -> Signals:
    """`coupling` is between signals, and infinite on one arc. Each fills `load` of its `share` of the slot."""
    floor = np.sqrt(load / (1 - load) / sinr)
    own, spread = share * (1 / sinr + floor**2), share * floor
    alone = share * load
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = (coupling - np.outer(floor, floor)).clip(min=0) * (share[:, None] + share - 1).clip(min=0)
        determinant = np.outer(own, own) - excess**2
        both = np.outer(spread**2, own) + np.outer(own, spread**2) + 2 * np.outer(spread, spread) * excess
        added = np.where(determinant > 0, np.maximum(both / determinant - alone, alone[:, None]), np.inf)
    levels = (np.floor(np.clip(air * LEVELS - _ROUNDING, 0, LEVELS + 1)).astype(np.int16) for air in (alone, added))
    return Signals(*levels)
