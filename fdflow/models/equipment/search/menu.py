"""Every setting that a catalogue offers, numbered: its modes, and how its channels hear each other."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.network import EquipmentNetwork, antenna_kinds
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.radio_table import radio_table
from fdflow.models.equipment.search.records import MODE, Records
from fdflow.scenario.products import Catalogue

_SINR_MARGIN = 1 + 1e-5  # for gains in single precision


class Mode(NamedTuple):
    radio: int
    channel_mhz: float
    is_full_duplex: bool


class Menu:
    """Modes are ordered by price."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue, radios = catalogue, catalogue.radios
        self.modes = [
            Mode(index, mhz, is_full_duplex)
            for index, radio in sorted(enumerate(radios), key=lambda entry: entry[1].price)
            for mhz in sorted(set(radio.channel_mhz))
            for is_full_duplex in (False, True)[: 1 + radio.full_duplex]
            if catalogue.powers_dbm(radio) and catalogue.band_of(radio).fits(mhz)
        ]
        self.channels, self.antenna_of_radio = catalogue.channels, antenna_kinds(catalogue)
        table, self.mode_records = radio_table(catalogue), self._records()
        self.overlap, radio = table.overlap, self.mode_records["radio"]
        mhz = np.array([(1 + mode.is_full_duplex) * mode.channel_mhz for mode in self.modes])  # over both phases
        has_step = np.isfinite(table.sinr[radio, 1:])
        self.step_mbps = np.where(has_step, table.mbps_per_mhz[radio, 1:] * mhz[:, None], np.inf)
        self.step_sinr = np.where(has_step, _SINR_MARGIN * table.sinr[radio, 1:], 1e300)

    def _records(self) -> Records:
        records, table = np.zeros(len(self.modes), MODE), radio_table(self.catalogue)
        for record, (index, mhz, is_full_duplex) in zip(records, self.modes, strict=True):
            radio = self.catalogue.radios[index]
            channels = np.flatnonzero((self.channels.band == radio.band) & (self.channels.width_mhz == mhz))
            record["radio"], record["band"], record["antenna"] = index, radio.band, self.antenna_of_radio[index]
            record["noise_mw"] = 10 ** (radio.noise_dbm(mhz) / 10)
            record["leak_gain"] = 10 ** (-radio.cancellation_db / 10)
            record["first_channel"], record["end_channel"] = channels[0], channels[-1] + 1
            record["least_dbm"], record["most_dbm"] = table.least_dbm[index], table.most_dbm[index]
            record["n_steps"], record["is_full_duplex"] = len(radio.mcs_sinr_db), is_full_duplex
        return records

    def settings_of(self, design: DishPairs) -> tuple[Ints, Ints]:
        """The mode and the channel of each row, or -1 for a wire."""
        index = {mode: position for position, mode in enumerate(self.modes)}
        is_full_duplex = design.phase == BOTH_PHASES
        rows = zip(design.radio.tolist(), design.channel_mhz.tolist(), is_full_duplex.tolist(), strict=True)
        modes = np.array([index.get(Mode(*row), -1) for row in rows], np.int64)
        return modes, np.where(modes >= 0, design.channel, -1)

    def most_mbps(self, network: EquipmentNetwork, links: Ints) -> Floats:
        """(link, mode) alone on the air at full power; -1 where the link cannot have the mode."""
        records = self.mode_records
        snr = network.desired_gain[links][:, records["radio"]] * 10 ** (records["most_dbm"] / 10) / records["noise_mw"]
        mbps = np.where(snr[:, :, None] >= self.step_sinr, self.step_mbps, 0.0).max(axis=2, initial=0.0)
        is_barred = network.is_pinned[links, None] & (network.built_radio[links, None] != records["radio"])
        return np.where((mbps > 0) & ~is_barred, mbps, -1.0)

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
