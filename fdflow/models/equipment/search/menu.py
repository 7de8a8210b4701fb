"""Every setting that a catalogue offers, numbered: its modes, and how its channels hear each other."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.jit import Records
from fdflow.models.equipment.built import NO_PHASE
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.kept import kept_settings, may_have_radio
from fdflow.models.equipment.network import EquipmentNetwork, antenna_kinds
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.radio_table import radio_table
from fdflow.models.equipment.search.records import MODE
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Catalogue

_SINR_MARGIN = 1 + 1e-5  # for gains in single precision


class Mode(NamedTuple):
    radio: int
    channels: range  # rows of the catalogue's channels
    phases: range  # in which a link's first end may send
    is_full_duplex: bool


def _modes_of(catalogue: Catalogue, index: int) -> Iterator[Mode]:
    radio, table = catalogue.radios[index], radio_table(catalogue)
    first_share, second_share = catalogue.band_of(radio).phase_shares
    orientations = [range(2)] if first_share == second_share else [range(1), range(1, 2)]
    rows = catalogue.channels_of(radio).tolist()
    alike = groupby(rows, lambda row: (catalogue.channels.width_mhz[row], table.most_dbm[index, row]))
    for (_, most_dbm), run in alike:
        run_rows = list(run)
        channels = range(run_rows[0], run_rows[-1] + 1)
        if most_dbm >= table.least_dbm[index]:
            yield from (Mode(index, channels, phases, is_full_duplex=False) for phases in orientations)
            yield from [Mode(index, channels, range(1), is_full_duplex=True)] * radio.full_duplex


class Menu:
    """Modes are ordered by price."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue, radios, table = catalogue, catalogue.radios, radio_table(catalogue)
        by_price = sorted(range(len(radios)), key=lambda index: radios[index].price)
        self.modes = [mode for index in by_price for mode in _modes_of(catalogue, index)]
        self.channels, self.antenna_of_radio, self.overlap = catalogue.channels, antenna_kinds(catalogue), table.overlap
        self.mode_records = records = self._records()
        radio, channel = records["radio"], records["first_channel"]
        by_phase = table.mbps_per_mhz[radio, channel, :, 1:] * self.channels.width_mhz[channel, None, None]
        mbps = np.where(records["is_full_duplex"][:, None], by_phase.sum(axis=1), by_phase.max(axis=1))
        has_step = np.isfinite(table.sinr[radio, channel, 1:])
        self.step_mbps = np.where(has_step, mbps, np.inf)
        self.step_sinr = np.where(has_step, _SINR_MARGIN * table.sinr[radio, channel, 1:], 1e300)
        self.step_dbm = table.step_dbm[radio, channel, 1:].astype(np.int64)
        # (radio, channel, phase). The last entry along each axis is for NO_RADIO, NO_CHANNEL and BOTH_PHASES.
        self._mode_at = np.full((len(radios) + 1, len(self.channels) + 1, 3), -1)
        for position, mode in enumerate(self.modes):
            phases = [BOTH_PHASES] if mode.is_full_duplex else mode.phases
            self._mode_at[mode.radio][np.ix_(mode.channels, phases)] = position

    def _records(self) -> Records:
        records, table = np.zeros(len(self.modes), MODE), radio_table(self.catalogue)
        for record, (index, channels, phases, is_full_duplex) in zip(records, self.modes, strict=True):
            radio = self.catalogue.radios[index]
            shares = self.catalogue.band_of(radio).phase_shares
            record["radio"], record["band"], record["antenna"] = index, radio.band, self.antenna_of_radio[index]
            record["noise_mw"] = 10 ** (radio.noise_dbm(self.channels.width_mhz[channels.start]) / 10)
            record["leak_gain"] = 10 ** (-radio.cancellation_db / 10)
            record["first_channel"], record["end_channel"] = channels.start, channels.stop
            record["first_phase"], record["end_phase"] = phases.start, phases.stop
            for name, phase in (("first_stretch", phases.start), ("second_stretch", 1 - phases.start)):
                record[name] = 1.0 if is_full_duplex else max(shares) / shares[phase]
            record["least_dbm"], record["is_full_duplex"] = table.least_dbm[index], is_full_duplex
            record["n_steps"] = np.isfinite(table.sinr[index, channels.start, 1:]).sum()
        return records

    def settings_of(self, design: DishPairs) -> tuple[Ints, Ints]:
        """The mode and the channel of each row, or -1 for a wire and for a setting that is not on offer."""
        modes = self._mode_at[design.radio, design.channel, design.phase]
        return modes, np.where(modes >= 0, design.channel, -1)

    def most_mbps(self, network: EquipmentNetwork, links: Ints) -> Floats:
        """(link, mode) alone on the air, with each step at its most power; -1 where the link cannot have the mode."""
        records = self.mode_records
        gain = network.desired_gain[links][:, records["radio"], None]
        snr = gain * 10 ** (self.step_dbm / 10) / records["noise_mw"][:, None]
        mbps = np.where(snr >= self.step_sinr, self.step_mbps, 0.0).max(axis=2, initial=0.0)
        is_barred = ~may_have_radio(network, links)[:, records["radio"]] | self._leaves_pinned_setting(network, links)
        return np.where((mbps > 0) & ~is_barred, mbps, -1.0)

    def _leaves_pinned_setting(self, network: EquipmentNetwork, links: Ints) -> Bools:
        """(link, mode)"""
        records, kept = self.mode_records, kept_settings(network, links)
        channel, phase = kept.channel[:, None], kept.phase[:, :1]
        has_channel = (records["first_channel"] <= channel) & (channel < records["end_channel"])
        has_phase = (records["first_phase"] <= phase) & (phase < records["end_phase"])
        has_phase = np.where(records["is_full_duplex"], phase == BOTH_PHASES, has_phase)
        fits = (has_channel | (channel == NO_CHANNEL)) & (has_phase | (phase == NO_PHASE))
        return np.asarray(network.is_pinned[links, None] & ~fits)

    def pieces(self) -> tuple[Ints, Ints, Floats]:
        """Spectrum that has a price, cut at every channel's edges: each channel's range of pieces, and their prices."""
        first, end = np.zeros((2, len(self.channels)), np.int64)
        prices: list[float] = []
        for index, band in enumerate(self.catalogue.bands):
            inside = (self.channels.band == index) & (band.price_per_mhz > 0)
            low_mhz, high_mhz = self.channels.low_mhz[inside], self.channels.high_mhz[inside]
            edges_mhz = np.union1d(low_mhz, high_mhz)
            first[inside] = len(prices) + np.searchsorted(edges_mhz, low_mhz)
            end[inside] = len(prices) + np.searchsorted(edges_mhz, high_mhz)
            prices += (band.price_per_mhz * np.diff(edges_mhz)).tolist()
        return first, end, np.array(prices, float)

    def heard_mw(self, network: EquipmentNetwork, arcs: Ints, radios: Ints, sources: DishPairs) -> Floats:
        """(arc, channel, phase): what the receivers of these arcs would hear from `sources` on each channel."""
        heard_mw = np.zeros((len(arcs), len(self.channels), 2))
        sources = sources.rows(sources.has_radio)
        sent_mw = 10 ** (sources.power_dbm[:, :, None] / 10) * sources.sends
        by_channel = self.overlap[self.settings_of(sources)[1], None, :, None] * sent_mw[:, :, None, :]
        by_channel = by_channel.reshape(2 * len(sources.links), 2 * len(self.channels))
        for rows, columns, gain in network.blocks(arcs, radios, sources.arcs.ravel(), sources.radio.repeat(2)):
            heard_mw[rows] = (gain @ by_channel[columns]).reshape(len(gain), -1, 2)
        return heard_mw
