"""A catalogue's dishes as arrays, for the solvers and the bound. The verifier reads the catalogue itself.

An MCS step is counted from 1. Step 0 needs no signal and carries nothing.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.pairs import DishPairs
from fdflow.scenario.products import Catalogue


class RadioTable(NamedTuple):
    band: Ints  # by radio, as are the others
    noise_w_per_mhz: Floats
    least_dbm: Floats
    most_dbm: Floats
    sinr: Floats  # (radio, step); infinite beyond a radio's last step
    mbps_per_mhz: Floats  # (radio, step), in one phase
    overlap: Floats  # (sending channel, hearing channel) the share of the power that gets through

    def step_at(self, radio: Ints, sinr: Floats) -> Ints:
        """The best step for each SINR of (row, side, phase)."""
        return np.asarray((sinr[..., None] >= self.sinr[radio, None, None, 1:]).sum(axis=-1))

    def rate_mbps(self, rows: DishPairs, steps: Ints) -> Floats:
        """(row, side), from the steps of (row, side, phase)."""
        return np.asarray(self.mbps_per_mhz[rows.radio[:, None, None], steps].sum(axis=2) * rows.channel_mhz[:, None])


@cache
def radio_table(catalogue: Catalogue) -> RadioTable:
    radios, bands = catalogue.radios, [catalogue.band_of(radio) for radio in catalogue.radios]
    sinr = np.full((len(radios), 1 + max(len(radio.mcs_sinr_db) for radio in radios)), np.inf)
    mbps_per_mhz = np.zeros_like(sinr)
    for index, (radio, band) in enumerate(zip(radios, bands, strict=True)):
        steps = slice(1, 1 + len(radio.mcs_sinr_db))
        sinr[index, 0], sinr[index, steps] = 0.0, 10 ** (np.array(radio.mcs_sinr_db) / 10)
        mbps_per_mhz[index, steps] = np.array(radio.mcs_bit_per_hz) * band.share_of_time
    every, in_band = np.arange(len(catalogue.channels)), catalogue.channels.band
    rejection = np.array([10 ** (-band.rejection_db / 10) for band in catalogue.bands])[in_band]
    return RadioTable(
        band=np.array([radio.band for radio in radios]),
        noise_w_per_mhz=watts(np.array([radio.noise_dbm(1.0) for radio in radios])),
        least_dbm=np.array([catalogue.powers_dbm(radio).start for radio in radios], float),
        most_dbm=np.array([catalogue.powers_dbm(radio).stop - 1 for radio in radios], float),
        sinr=sinr,
        mbps_per_mhz=np.maximum.accumulate(mbps_per_mhz, axis=1),
        overlap=np.maximum(catalogue.channels.overlap(every, every).T, rejection) * (in_band[:, None] == in_band),
    )


def watts(power_dbm: Floats) -> Floats:
    return np.asarray(10 ** (power_dbm / 10 - 3))


class McsModes(NamedTuple):
    """Every radio at every channel width and MCS step. A wire alone comes last, as one more radio without a band."""

    radio: Ints
    band: Ints  # -1 for the wire
    channel_mhz: Floats
    sinr: Floats  # linear, that the step needs
    phases: Ints  # in which an arc can send
    mbps: Floats  # one arc, in all of those phases
    least_gain: Floats  # that reaches the step at full power, against noise alone


def list_modes(catalogue: Catalogue, spare_db: float) -> McsModes:
    """Each step is taken to need `spare_db` less than it does."""
    rows = []
    for index, radio in enumerate(catalogue.radios):
        band, powers_dbm, phases = catalogue.band_of(radio), catalogue.powers_dbm(radio), 1 + radio.full_duplex
        for mhz in filter(band.fits, radio.channel_mhz if powers_dbm else ()):
            for needed_db, bit_per_hz in zip(radio.mcs_sinr_db, radio.mcs_bit_per_hz, strict=True):
                sinr, mbps = 10 ** ((needed_db - spare_db) / 10), phases * mhz * bit_per_hz * band.share_of_time
                least_gain = sinr * 10 ** ((radio.noise_dbm(mhz) - powers_dbm[-1]) / 10)
                rows.append((index, radio.band, mhz, sinr, phases, mbps, least_gain))
    rows.append((len(catalogue.radios), -1, 0.0, 0.0, 1, 0.0, 0.0))
    return McsModes(*(np.array(column) for column in zip(*rows, strict=True)))
