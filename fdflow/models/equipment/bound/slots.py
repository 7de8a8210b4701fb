"""Rows that limit what one root sends in a band, from the gain between each two of its feeders. See docs/bounds.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.bound.kernels.patterns import LEVELS, Offers, Signals, most_weight, price_arcs
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.bound.uses import Uses, gains_between
from fdflow.models.equipment.network import antenna_kinds
from fdflow.scenario.channel_table import Channels

_TOP_WEIGHT = 10_000  # for the greatest value. Weights are whole numbers, so that their sums are exact.
_HALVINGS = 6  # in the search for how far some weights can be lifted
_LOUDER = np.array([1.0, 1.2, 1.7])  # in each gear, a wide signal's amplitude is at least so many times that alone
_CLASHES = np.array([8.0, 100.0])  # the loop gains with its earlier neighbour that put a narrow one into gears 1 and 2
_BULKY = 1 / 3  # of a slot
_ROUNDING = 1e-6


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

    def rows(self, value: Floats, iterations: int) -> list[SlotRow]:
        """The one that lowers most what these uses can be worth together, or none if they are worth nothing."""
        if value.max() <= 0:
            return []
        signal, signals = self._signals
        phases, n_slots = self.task.modes.phases[self.uses.mode[self.own]], 2 * len(self._slots_mhz)
        arc = np.unique(self.uses.arc[self.own], return_inverse=True)[1]
        value, upgrade = np.array([value, self.uses.upgrade[self.own]]) * _TOP_WEIGHT / value.max()
        gain = (value - price_arcs(signals, Offers(signal, arc, phases, value), n_slots, iterations)[arc]) / phases
        weight = self._at_least(np.zeros(len(signals.alone), np.int32), gain, _TOP_WEIGHT)
        if not (most := most_weight(signals, weight)):
            return []
        # Or the relaxation would turn to the modes and radios that these values happen to slight.
        air = signals.alone[signal] / LEVELS
        weight = self._lifted(weight, most, np.zeros(len(air)), most * air * (air > _BULKY))
        weight = self._lifted(weight, most, gain, upgrade / phases)
        kept = weight[signal] > 0
        return [SlotRow(self.root, self.own[kept], (weight[signal] * phases)[kept] / (n_slots * most))]

    def _lifted(self, weight: Ints, most: int, base: Floats, rise: Floats) -> Ints:
        """With each use's weight at its base and as great a share of its rise as leaves the most that a slot holds."""
        share = 0.0
        for step in 0.5 ** np.arange(1, 1 + _HALVINGS * rise.any()):
            tried = self._at_least(weight, base + (share + step) * rise, most + 1)
            if most_weight(self._signals[1], tried) <= most:
                weight, share = tried, share + step
        return weight

    def _at_least(self, weight: Ints, by_use: Floats, cap: int) -> Ints:
        raised = weight.copy()
        np.maximum.at(raised, self._signals[0], by_use.clip(0, cap).astype(np.int32))
        return raised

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


def compile_patterns() -> None:
    one, first = np.ones(1), np.zeros(1, np.int64)
    signals = _count_air(np.full((1, 1), np.inf), one, one, one / 2)
    price_arcs(signals, Offers(first, first, one, one), 1, 1)
    most_weight(signals, np.ones(1, np.int32))


def slot_widths(channels: Channels, band: int) -> list[float]:
    """Of the stretches into which a band can be cut without cutting a channel."""
    own = np.flatnonzero(channels.band == band)
    own = own[channels.low_mhz[own].argsort()]
    low_mhz, reached_mhz = channels.low_mhz[own], np.maximum.accumulate(channels.high_mhz[own])
    is_apart = low_mhz[1:] >= reached_mhz[:-1] - _ROUNDING
    return list(reached_mhz[np.append(is_apart, True)] - low_mhz[np.append(True, is_apart)])


def _count_air(coupling: Floats, share: Floats, sinr: Floats, load: Floats) -> Signals:
    """`coupling` is between signals, and infinite on one arc. Each fills `load` of its `share` of the slot."""
    floor, is_narrow = np.sqrt(load / (1 - load) / sinr), share == 0.5
    own, spread = share * (1 / sinr + floor**2), share * floor
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = (coupling - np.outer(floor, floor)).clip(min=0) * (share[:, None] + share - 1).clip(min=0)
        # One step of Gaussian elimination, by (signal, earlier signal, its gear).
        pivot = (own[:, None] - excess**2 / own)[:, :, None]
        side = spread[:, None, None] + (excess * spread / own)[:, :, None] * np.where(is_narrow[:, None], 1, _LOUDER)
        added = np.where(pivot > 0, side**2 / pivot, np.inf)
        gear = np.searchsorted(_LOUDER[1:], np.where(pivot > 0, side / pivot, 0.0) * (own / spread)[:, None, None])
    narrow_gear, is_crowded = _crowding(np.where(np.outer(is_narrow, is_narrow), coupling, 0.0), sinr)
    gear[is_narrow], added[is_crowded] = narrow_gear[is_narrow, :, None], np.inf
    alone, after = (np.clip(air * LEVELS - _ROUNDING, 0, LEVELS + 1).astype(np.int16) for air in (share * load, added))
    return Signals(alone, np.maximum(after, alone[:, None, None]), gear.astype(np.int8))


def _crowding(coupling: Floats, sinr: Floats) -> tuple[Ints, Bools]:
    """Of three signals that each take half a slot, two share a channel. So not all three pairs can clash.

    Returns each one's gear after each other, and whether it cannot follow another that is in each gear.
    """
    loop_gain = coupling * np.sqrt(np.outer(sinr, sinr))
    gear, may_share = np.tril(np.searchsorted(_CLASHES, loop_gain), -1), (loop_gain <= 1).astype(np.float32)
    has_way_out = [may_share @ (gear == each).T.astype(np.float32) > 0 for each in range(1, len(_LOUDER))]
    return gear, (loop_gain > 1)[:, :, None] & ~np.dstack([np.ones(gear.shape, bool), *has_way_out])
