"""Who hears whom among links whose settings are known, and the least powers at which they reach given rates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.outside import outside_mw
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.radio_table import RadioTable, radio_table, watts

SLACK_MBPS = 1e-4  # for the rounding of linear programs; the verifier forgives more
_BLOCK_ROWS = 256


def dbm(power_w: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power_w, 1e-30)) + 30)


def coupling(network: EquipmentNetwork, victims: DishPairs, sources: DishPairs) -> Floats:
    """(victim, side, source, side), with their channels. All rows have radios; many may be for the same link."""
    n_radios = len(network.catalogue.radios)
    (heard, victim), (sent, source) = (
        np.unique((rows.arcs * n_radios + rows.radio[:, None]).ravel(), return_inverse=True)
        for rows in (victims, sources)
    )
    gain = network.interference(heard // n_radios, heard % n_radios, sent // n_radios, sent % n_radios)
    gain = gain[np.ix_(victim, source)].reshape(len(victims.links), 2, len(sources.links), 2)
    share = radio_table(network.catalogue).overlap.T[np.ix_(victims.channel, sources.channel)]
    return np.asarray(gain * share[:, None, :, None])


def sent_w(rows: DishPairs) -> Floats:
    """(row, side, phase)"""
    return watts(rows.power_dbm)[:, :, None] * rows.sends


def interference_w(network: EquipmentNetwork, victims: DishPairs, sources: DishPairs) -> Floats:
    """(victim, side, phase), summed in blocks so that a city's rows fit in memory."""
    heard_w = np.zeros((len(victims.links), 2, 2))
    for start in range(0, len(sources.links), _BLOCK_ROWS):
        block = sources.rows(np.arange(start, min(start + _BLOCK_ROWS, len(sources.links))))
        heard_w += np.tensordot(coupling(network, victims, block), sent_w(block))
    return heard_w


def same_settings(old: DishPairs, new: DishPairs) -> tuple[Ints, Ints]:
    """The rows of each that the other has too, whatever their traffic."""
    _, before, after = np.intersect1d(old.links, new.links, return_indices=True)
    is_same = (old.power_dbm[before] == new.power_dbm[after]).all(axis=1)
    for name in ("radio", "channel", "phase"):
        is_same &= getattr(old, name)[before] == getattr(new, name)[after]
    return before[is_same], after[is_same]


@dataclass(frozen=True, eq=False)
class FixedLinks:
    """Some rows, all with radios, and nothing else on the air. Arrays are (row, side, phase) unless they say so."""

    network: EquipmentNetwork
    rows: DishPairs
    interference_w: Floats

    @classmethod
    def of(cls, network: EquipmentNetwork, design: DishPairs) -> "FixedLinks":
        rows = design.rows(design.has_radio)
        return cls(network, rows, interference_w(network, rows, rows))

    def changed_to(self, design: DishPairs) -> "FixedLinks":
        """As `of`, but only the rows that differ are coupled with the others."""
        network, rows = self.network, design.rows(design.has_radio)
        before, after = same_settings(self.rows, rows)
        gone, new = np.delete(np.arange(len(self.rows.links)), before), np.delete(np.arange(len(rows.links)), after)
        kept, heard_w = rows.rows(after), np.zeros((len(rows.links), 2, 2))
        heard_w[after] = (self.interference_w[before] - interference_w(network, kept, self.rows.rows(gone))).clip(min=0)
        if len(new):
            heard_w[after] += interference_w(network, kept, rows.rows(new))
            heard_w[new] = interference_w(network, rows.rows(new), rows)
        return FixedLinks(network, rows, heard_w)

    @property
    def table(self) -> RadioTable:
        return radio_table(self.network.catalogue)

    @cached_property
    def desired_gain(self) -> Floats:
        return self.network.desired_gain[self.rows.links, self.rows.radio, None, None]

    @cached_property
    def sends(self) -> Bools:
        return self.rows.sends

    @cached_property
    def sent_w(self) -> Floats:
        return sent_w(self.rows)

    @cached_property
    def heard_w(self) -> Floats:
        """Noise, outside signals and interference."""
        rows = self.rows
        noise_w = self.table.noise_w_per_mhz[rows.radio] * rows.channel_mhz
        others_mw = outside_mw(self.network, rows.arcs.ravel(), rows.radio.repeat(2), rows.channel.repeat(2)[:, None])
        return np.asarray(noise_w[:, None, None] + self.interference_w + others_mw.reshape(-1, 2, 2) / 1000)

    @cached_property
    def steps(self) -> Ints:
        return self.table.step_at(self.rows, self.desired_gain * self.sent_w / self.heard_w)

    @cached_property
    def need_mbps(self) -> Floats:
        """(row, side): what the radio must carry of the traffic that is reserved."""
        links = self.rows.links
        beyond_wire = np.maximum(self.rows.reserved_mbps, self.rows.load_mbps) - self.network.wired_mbps[links]
        return np.asarray(np.maximum(beyond_wire, PINNED_MBPS * self.network.is_pinned[links, None]))

    @cached_property
    def meets_need(self) -> Bools:
        """(row, side)"""
        return np.asarray(self.table.rate_mbps(self.rows, self.steps) >= self.need_mbps - SLACK_MBPS)

    @property
    def steps_for_need(self) -> Ints:
        """Those that each arc has, or its radio's highest where they fall short."""
        highest = np.isfinite(self.table.sinr).sum(axis=2)[self.rows.radio, self.rows.channel, None, None] - 1
        return np.where(self.meets_need[:, :, None], self.steps, highest * self.sends)

    def needed_steps(self, steps: Ints) -> Ints:
        """The lowest steps, up to these, that meet the need. In full duplex the higher is lowered first."""
        for _ in range(2 * self.table.sinr.shape[2]):
            is_higher = np.arange(2) == steps.argmax(axis=2)[:, :, None]
            lower = (steps - is_higher).clip(min=0)
            suffices = self.table.rate_mbps(self.rows, lower) >= self.need_mbps - SLACK_MBPS
            steps = np.where(suffices[:, :, None], lower, steps)
        return steps

    @cached_property
    def headroom_w(self) -> Floats:
        """How much more each receiver may hear and still meet its need."""
        sinr = self.table.sinr_of(self.rows, self.needed_steps(self.steps))
        bearable_w = np.divide(self.desired_gain * self.sent_w, sinr, out=np.full(sinr.shape, np.inf), where=sinr > 0)
        return np.asarray(np.maximum(bearable_w - self.heard_w, 1e-9 * self.heard_w))

    def with_least_powers(self, design: DishPairs, steps: Ints, free: Ints) -> DishPairs | None:
        """These rows' design, with the least whole dBm on the free links that give all their `needed_steps`, if any do.

        More power only ever makes others need more, so rising from the bottom stops at the least solution.
        """
        steps, radio, is_free = self.needed_steps(steps), self.rows.radio[:, None], np.isin(self.rows.links, free)
        sinr, step_dbm = self.table.sinr_of(self.rows, steps), self.table.most_dbm_for(self.rows, steps)
        power_dbm = np.where(is_free[:, None], self.table.least_dbm[radio], self.rows.power_dbm)
        most_dbm = np.where(is_free[:, None], step_dbm, np.minimum(step_dbm, self.rows.power_dbm))
        gain = coupling(self.network, self.rows, self.rows.rows(is_free))
        while (power_dbm <= most_dbm).all():
            rows = replace(self.rows, power_dbm=power_dbm)
            more_w = np.tensordot(gain, (sent_w(rows) - self.sent_w)[is_free])
            air = FixedLinks(self.network, rows, self.interference_w + more_w)
            wanted_dbm = np.ceil(dbm((sinr * air.heard_w / self.desired_gain).max(axis=2)) - 1e-9)
            if (wanted_dbm <= power_dbm).all():
                all_dbm = design.power_dbm.copy()
                all_dbm[design.has_radio] = power_dbm
                return replace(design, power_dbm=all_dbm)
            power_dbm = np.maximum(power_dbm, wanted_dbm)
        return None
