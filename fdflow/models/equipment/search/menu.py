"""Every setting that a catalogue offers, numbered: its modes and its channels."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.network import EquipmentNetwork, antenna_kinds
from fdflow.models.equipment.search.records import MODE
from fdflow.scenario.catalogue.products import Catalogue, Radio

_SINR_MARGIN = 1 + 1e-5  # for gains in single precision


class Mode(NamedTuple):
    radio: int
    channel_mhz: float
    is_full_duplex: bool


class Menu:
    """Modes are ordered by price, and channels by band."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue, radios = catalogue, catalogue.radios
        self.modes = [
            Mode(index, mhz, is_full_duplex)
            for index, radio in sorted(enumerate(radios), key=lambda entry: entry[1].price)
            for mhz in sorted(set(radio.channel_mhz))
            for is_full_duplex in (False, True)[: 1 + radio.full_duplex]
            if catalogue.powers_dbm(radio) and catalogue.band_of(radio).count_channels(mhz)
        ]
        widths = sorted({(radios[mode.radio].band, mode.channel_mhz) for mode in self.modes})
        channels = [(band, mhz, n) for band, mhz in widths for n in range(catalogue.bands[band].count_channels(mhz))]
        self._first_channel = {(band, mhz): index for index, (band, mhz, n) in enumerate(channels) if n == 0}
        band, self.channel_mhz, number = np.array(channels, float).reshape(-1, 3).T
        self.channel_band, self.channel_number = band.astype(np.int64), number.astype(np.int64)
        self.low_mhz, self.high_mhz = number * self.channel_mhz, (number + 1) * self.channel_mhz
        self.antenna_of_radio = antenna_kinds(catalogue)

        shared_mhz = np.minimum.outer(self.high_mhz, self.high_mhz) - np.maximum.outer(self.low_mhz, self.low_mhz)
        rejection = np.array([10 ** (-band.rejection_db / 10) for band in catalogue.bands])[self.channel_band]
        self.overlap = np.maximum(shared_mhz / self.channel_mhz[:, None], rejection) * (band[:, None] == band)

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
        phases = (1 + mode.is_full_duplex) * (0.5 if band.duplexing == "tdd" else 1.0)
        n_steps = len(radio.mcs_sinr_db)
        self.step_mbps[index] = np.inf
        self.step_mbps[index, :n_steps] = phases * mode.channel_mhz * np.array(radio.mcs_bit_per_hz)
        self.step_sinr[index, :n_steps] = _SINR_MARGIN * 10 ** (np.array(radio.mcs_sinr_db) / 10)
        first_channel = self._first_channel[radio.band, mode.channel_mhz]
        values = {
            "noise_mw": 10 ** (radio.noise_dbm(mode.channel_mhz) / 10),
            "leak_gain": 10 ** (-radio.cancellation_db / 10),
            "radio": mode.radio,
            "band": radio.band,
            "antenna": self.antenna_of_radio[mode.radio],
            "first_channel": first_channel,
            "end_channel": first_channel + band.count_channels(mode.channel_mhz),
            "n_steps": n_steps,
            "least_dbm": powers_dbm[0],
            "most_dbm": powers_dbm[-1],
            "is_full_duplex": mode.is_full_duplex,
        }
        for name, value in values.items():
            record[name] = value

    def settings_of(self, design: Design) -> tuple[Ints, Ints]:
        """The mode and the channel of each row, or -1 for a wire."""
        index = {mode: position for position, mode in enumerate(self.modes)}
        rows = zip(
            design.radio.tolist(), design.channel_mhz.tolist(), (design.phase == BOTH_PHASES).tolist(), strict=True
        )
        modes = np.array([index.get(Mode(*row), -1) for row in rows], np.int64)
        first_channel = np.append(self.mode_records["first_channel"], -1)[modes]
        return modes, np.where(modes >= 0, first_channel + design.channel, -1)

    def most_mbps(self, network: EquipmentNetwork, links: Ints) -> Floats:
        """(link, mode) alone on the air at full power; -1 where the link cannot have the mode."""
        records = self.mode_records
        snr = network.desired_gain[links][:, records["radio"]] * 10 ** (records["most_dbm"] / 10) / records["noise_mw"]
        mbps = np.where(snr[:, :, None] >= self.step_sinr, self.step_mbps, 0.0).max(axis=2, initial=0.0)
        is_barred = network.is_pinned[links, None] & (network.built_radio[links, None] != records["radio"])
        return np.where((mbps > 0) & ~is_barred, mbps, -1.0)

    def pieces(self) -> tuple[Ints, Ints, Floats]:
        """Spectrum that has a price, cut at every channel's edges: each channel's range of pieces, and their prices."""
        first, end = np.zeros((2, len(self.low_mhz)), np.int64)
        prices: list[float] = []
        for index, band in enumerate(self.catalogue.bands):
            inside = (self.channel_band == index) & (band.price_per_mhz > 0)
            edges_mhz = np.union1d(self.low_mhz[inside], self.high_mhz[inside])
            first[inside] = len(prices) + np.searchsorted(edges_mhz, self.low_mhz[inside])
            end[inside] = len(prices) + np.searchsorted(edges_mhz, self.high_mhz[inside])
            prices += (band.price_per_mhz * np.diff(edges_mhz)).tolist()
        return first, end, np.array(prices, float)

    @staticmethod
    def sends(design: Design) -> Bools:
        """(row, side, phase)"""
        phase = design.phase[:, None, None]
        return np.asarray((phase == BOTH_PHASES) | (phase ^ np.arange(2)[:, None] == np.arange(2)))

    def heard_mw(self, network: EquipmentNetwork, arcs: Ints, radios: Ints, sources: Design) -> Floats:
        """(arc, channel, phase): what the receivers of these arcs would hear from `sources` on each channel."""
        heard_mw = np.zeros((len(arcs), len(self.low_mhz), 2))
        sources = sources.rows(sources.has_radio)
        sent_mw = 10 ** (sources.power_dbm[:, :, None] / 10) * self.sends(sources)
        by_channel = self.overlap[self.settings_of(sources)[1], None, :, None] * sent_mw[:, :, None, :]
        by_channel = by_channel.reshape(2 * len(sources.links), 2 * len(self.low_mhz))
        for rows, columns, gain in network.blocks(arcs, radios, sources.arcs.ravel(), sources.radio.repeat(2)):
            heard_mw[rows] = (gain @ by_channel[columns]).reshape(len(gain), -1, 2)
        return heard_mw
