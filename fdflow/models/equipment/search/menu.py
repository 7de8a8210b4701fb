"""Every setting that a catalogue offers, numbered: its modes, and how its channels hear each other."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.design import BOTH_PHASES
from fdflow.models.equipment.network import EquipmentNetwork, antenna_kinds
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.records import MODE
from fdflow.scenario.catalogue.products import Catalogue, Radio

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
        every, band = np.arange(len(self.channels)), self.channels.band
        rejection = np.array([10 ** (-band.rejection_db / 10) for band in catalogue.bands])[band]
        self.overlap = np.maximum(self.channels.overlap(every, every).T, rejection) * (band[:, None] == band)

        n_steps = max(len(radio.mcs_sinr_db) for radio in radios)
        self.step_mbps, self.step_sinr = (
            np.zeros((len(self.modes), n_steps)),
            np.full((len(self.modes), n_steps), 1e300),
        )
        self.mode_records = np.zeros(len(self.modes), MODE)
        for index, mode in enumerate(self.modes):
            self._describe(index, mode, radios[mode.radio])

    def _describe(self, index: int, mode: Mode, radio: Radio) -> None:
        band, record, powers_dbm = (
            self.catalogue.band_of(radio),
            self.mode_records[index],
            self.catalogue.powers_dbm(radio),
        )
        phases = (1 + mode.is_full_duplex) * band.share_of_time
        n_steps = len(radio.mcs_sinr_db)
        self.step_mbps[index] = np.inf
        self.step_mbps[index, :n_steps] = phases * mode.channel_mhz * np.array(radio.mcs_bit_per_hz)
        self.step_sinr[index, :n_steps] = _SINR_MARGIN * 10 ** (np.array(radio.mcs_sinr_db) / 10)
        channels = np.flatnonzero((self.channels.band == radio.band) & (self.channels.width_mhz == mode.channel_mhz))
        values = {
            "noise_mw": 10 ** (radio.noise_dbm(mode.channel_mhz) / 10),
            "leak_gain": 10 ** (-radio.cancellation_db / 10),
            "radio": mode.radio,
            "band": radio.band,
            "antenna": self.antenna_of_radio[mode.radio],
            "first_channel": channels[0],
            "end_channel": channels[-1] + 1,
            "n_steps": n_steps,
            "least_dbm": powers_dbm[0],
            "most_dbm": powers_dbm[-1],
            "is_full_duplex": mode.is_full_duplex,
        }
        for name, value in values.items():
            record[name] = value

    def settings_of(self, design: DishPairs) -> tuple[Ints, Ints]:
        """The mode and the channel of each row, or -1 for a wire."""
        index = {mode: position for position, mode in enumerate(self.modes)}
        rows = zip(
            design.radio.tolist(), design.channel_mhz.tolist(), (design.phase == BOTH_PHASES).tolist(), strict=True
        )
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
