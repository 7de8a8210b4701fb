"""A window's radios as the kernels' arrays: modes, channels, and the gains between all its aerials."""

from typing import NamedTuple

import numpy as np

from fdflow.equipment.design import BOTH_PHASES, Design
from fdflow.equipment.network import EquipmentNetwork
from fdflow.equipment.search.records import BAND, CHANNEL, LEAST_DBM, MODE, Radios
from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.model.catalogue import Catalogue, Radio

_SINR_MARGIN = 1 + 1e-5  # for gains in single precision
_WAYS_AT_ONCE = 512


class Mode(NamedTuple):
    radio: int
    channel_mhz: float
    is_full_duplex: bool


class Menu:
    """Every setting that a catalogue offers, numbered. Modes are ordered by price, and channels by band."""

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
        shapes = [_antenna_shape(radio) for radio in radios]
        self.antenna_of_radio = np.array([shapes.index(shape) for shape in shapes])  # the first radio that has it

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

    def heard_mw(self, network: EquipmentNetwork, ways: Ints, radios: Ints, sources: Design) -> Floats:
        """(way, channel, phase): what the receivers of these ways would hear from `sources` on each channel."""
        heard_mw = np.zeros((len(ways), len(self.low_mhz), 2))
        sources = sources.rows(sources.has_radio)
        sent_mw = 10 ** (sources.power_dbm[:, :, None] / 10) * self.sends(sources)
        by_channel = self.overlap[self.settings_of(sources)[1], None, :, None] * sent_mw[:, :, None, :]
        by_channel = by_channel.reshape(2 * len(sources.links), 2 * len(self.low_mhz))
        for start in range(0, len(ways) if len(sources.links) else 0, _WAYS_AT_ONCE):
            rows = slice(start, start + _WAYS_AT_ONCE)
            gain = network.interference(ways[rows], radios[rows], sources.ways.ravel(), sources.radio.repeat(2))
            heard_mw[rows] = (gain @ by_channel).reshape(len(gain), -1, 2)
        return heard_mw


def _antenna_shape(radio: Radio) -> tuple[object, ...]:
    return radio.band, radio.gain_dbi, radio.beamwidth_deg, radio.floor_db, radio.horizontal_db, radio.vertical_db


def build_radios(network: EquipmentNetwork, menu: Menu, links: Ints, most_mbps: Floats, unheard: Design) -> Radios:
    """For these links, each with the modes that `most_mbps` gives it. The `unheard` add to the noise."""
    modes, n_bands = menu.mode_records, len(menu.catalogue.bands)
    column, bands = np.full((len(links), len(menu.antenna_of_radio)), -1, np.int32), np.zeros(n_bands, BAND)
    bands["first_channel"] = np.searchsorted(menu.channel_band, np.arange(n_bands))
    bands["end_channel"] = np.searchsorted(menu.channel_band, np.arange(n_bands), side="right")
    aerials: list[tuple[Ints, Ints]] = []  # of each band: the way that each sends, and a radio that it may be
    for band in range(n_bands):
        ways: Ints = np.zeros(0, np.int64)
        radios = ways
        for antenna in np.unique(modes["antenna"][modes["band"] == band]):
            is_possible = (most_mbps > 0) & (modes["antenna"] == antenna)
            rows = np.flatnonzero(is_possible.any(axis=1))
            column[rows, antenna] = len(ways) + 2 * np.arange(len(rows))
            ways = np.append(ways, 2 * links[rows, None] + np.arange(2))
            radios = np.append(radios, modes["radio"][is_possible[rows].argmax(axis=1)].repeat(2))
        aerials.append((ways, radios))
    sizes = np.array([len(ways) for ways, _ in aerials], np.int64)
    bands["n_aerials"], bands["first_aerial"], bands["table_start"] = (
        sizes,
        sizes.cumsum() - sizes,
        (sizes**2).cumsum() - sizes**2,
    )
    table = np.zeros((sizes**2).sum(), np.float32)
    far_mw = np.zeros((sizes.sum(), (bands["end_channel"] - bands["first_channel"]).max(), 2))
    for record, (ways, radios) in zip(bands, aerials, strict=True):
        square = table[record["table_start"] :][: len(ways) ** 2].reshape(len(ways), len(ways))
        for start in range(0, len(ways), _WAYS_AT_ONCE):
            block = slice(start, start + _WAYS_AT_ONCE)
            square[block] = network.interference(ways[block] ^ 1, radios[block], ways, radios)
        own = slice(record["first_channel"], record["end_channel"])
        heard_mw = menu.heard_mw(network, ways ^ 1, radios, unheard)[:, own]
        far_mw[record["first_aerial"] :][: len(ways), : heard_mw.shape[1]] = heard_mw
    channels = np.zeros(len(menu.low_mhz), CHANNEL)
    channels["first_piece"], channels["end_piece"], piece_price = menu.pieces()
    channels["is_open"] = True
    for channel in channels[np.unique(menu.settings_of(unheard.rows(unheard.has_radio))[1])]:
        piece_price[channel["first_piece"] : channel["end_piece"]] = 0.0
    return Radios(
        modes=modes,
        step_mbps=menu.step_mbps,
        step_sinr=menu.step_sinr,
        channels=channels,
        bands=bands,
        overlap=menu.overlap,
        piece_price=piece_price,
        price=np.ascontiguousarray(network.radio_price[links], float),
        gain=np.ascontiguousarray(network.desired_gain[links], float),
        most_mbps=np.ascontiguousarray(most_mbps),
        column=column,
        table=table,
        far_mw=far_mw,
        mw_of_dbm=10 ** (np.arange(LEAST_DBM, -LEAST_DBM) / 10),
    )
