"""A catalogue's dishes as arrays, for the solvers and the bound. The verifier reads the catalogue itself.

An MCS step is counted from 1. Step 0 needs no signal and carries nothing. The solvers take steps as a ladder, so
they use a step only at powers that every step below it allows too.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.pairs import DishPairs
from fdflow.scenario.products import Catalogue


class RadioTable(NamedTuple):
    """A channel is a row of the catalogue's. Methods take SINRs and steps of (row, side, phase)."""

    band: Ints  # (radio,)
    noise_w_per_mhz: Floats  # (radio,)
    least_dbm: Floats  # (radio,)
    sinr: Floats  # (radio, channel, step); infinite beyond the last step that the radio can use there
    step_dbm: Floats  # (radio, channel, step) the most whole dBm, within the channel's EIRP limit; it never rises
    mbps_per_mhz: Floats  # (radio, channel, phase, step)
    overlap: Floats  # (sending channel, hearing channel) the share of the power that gets through

    @property
    def most_dbm(self) -> Floats:
        """(radio, channel); below `least_dbm` where the radio cannot use the channel."""
        return self.step_dbm[:, :, 0]

    def step_at(self, rows: DishPairs, sinr: Floats) -> Ints:
        """The best steps for these SINRs, at the rows' own powers."""
        is_allowed = rows.power_dbm[:, :, None, None] <= self.step_dbm[rows.radio, rows.channel, None, None, 1:]
        is_reached = sinr[..., None] >= self.sinr[rows.radio, rows.channel, None, None, 1:]
        return np.asarray((is_reached & is_allowed).sum(axis=-1))

    def best_step(self, rows: DishPairs, sinr: Floats) -> Ints:
        """As `step_at`, but a sender may turn its power down for a step, and its SINR then falls as far."""
        over_db = rows.power_dbm[:, :, None, None] - self.step_dbm[rows.radio, rows.channel, None, None, 1:]
        needed = self.sinr[rows.radio, rows.channel, None, None, 1:] * 10 ** (over_db.clip(min=0) / 10)
        return np.asarray((sinr[..., None] >= needed).sum(axis=-1))

    def sinr_of(self, rows: DishPairs, steps: Ints) -> Floats:
        return np.asarray(self.sinr[rows.radio[:, None, None], rows.channel[:, None, None], steps])

    def most_dbm_for(self, rows: DishPairs, steps: Ints) -> Floats:
        """(row, side): the most power at which a sender can use these steps."""
        return np.asarray(self.step_dbm[rows.radio[:, None], rows.channel[:, None], steps.max(axis=2)])

    def rate_mbps(self, rows: DishPairs, steps: Ints) -> Floats:
        """(row, side)"""
        by_phase = self.mbps_per_mhz[rows.radio[:, None, None], rows.channel[:, None, None], np.arange(2), steps]
        return np.asarray(by_phase.sum(axis=2) * rows.channel_mhz[:, None])


@cache
def radio_table(catalogue: Catalogue) -> RadioTable:
    radios, channels = catalogue.radios, catalogue.channels
    least_dbm = np.ceil([radio.min_power_dbm for radio in radios])
    n_steps = max(len(radio.steps(mhz).sinr_db) for radio in radios for mhz in radio.channel_mhz)
    sinr = np.full((len(radios), len(channels), 1 + n_steps), np.inf)
    step_dbm, bit_per_hz = np.zeros_like(sinr) + (least_dbm - 1)[:, None, None], np.zeros_like(sinr)
    for index, radio in enumerate(radios):
        for mhz in radio.channel_mhz:
            rows, steps = np.flatnonzero((channels.band == radio.band) & (channels.width_mhz == mhz)), radio.steps(mhz)
            is_usable = np.floor(steps.max_power_dbm) >= least_dbm[index]
            sinr_db, own_bit_per_hz, own_dbm = (column[is_usable] for column in steps)
            own = slice(1, 1 + len(sinr_db))
            most_dbm = np.minimum(radio.max_power_dbm, channels.max_eirp_dbm[rows, None] - radio.gain_dbi)
            sinr[index, rows, own], bit_per_hz[index, rows, own] = 10 ** (sinr_db / 10), own_bit_per_hz
            step_dbm[index, rows, own] = np.floor(np.minimum(most_dbm, np.minimum.accumulate(own_dbm)))
    sinr[step_dbm < least_dbm[:, None, None]] = np.inf
    sinr[:, :, 0], step_dbm[:, :, 0] = 0.0, step_dbm[:, :, 1]
    shares = np.array([catalogue.band_of(radio).phase_shares for radio in radios])
    every, in_band = np.arange(len(channels)), channels.band
    rejection = np.array([10 ** (-band.rejection_db / 10) for band in catalogue.bands])[in_band]
    return RadioTable(
        band=np.array([radio.band for radio in radios]),
        noise_w_per_mhz=watts(np.array([radio.noise_dbm(1.0) for radio in radios])),
        least_dbm=least_dbm,
        sinr=sinr,
        step_dbm=step_dbm,
        mbps_per_mhz=np.maximum.accumulate(bit_per_hz, axis=2)[:, :, None] * shares[:, None, :, None],
        overlap=np.maximum(channels.overlap(every, every).T, rejection) * (in_band[:, None] == in_band),
    )


def watts(power_dbm: Floats) -> Floats:
    return np.asarray(10 ** (power_dbm / 10 - 3))


class McsModes(NamedTuple):
    """Every radio at every channel width and MCS step. A wire alone comes last, as one more radio without a band."""

    radio: Ints
    band: Ints  # -1 for the wire
    channel_mhz: Floats
    sinr: Floats  # linear, that the step needs
    phases: Floats  # the time in which an arc can send, counted in its band's longer phase: 1 unless in full duplex
    mbps: Floats  # one arc, in all of that time
    least_gain: Floats  # that reaches the step at its most power on the best channel, against noise alone


def list_modes(catalogue: Catalogue, spare_db: float) -> McsModes:
    """Each step is taken to need `spare_db` less than it does, and each arc to get the longer phase."""
    rows = []
    for index, radio in enumerate(catalogue.radios):
        shares = catalogue.band_of(radio).phase_shares
        phases = sum(shares) / max(shares) if radio.full_duplex else 1.0
        for mhz in radio.channel_mhz:
            steps, powers_dbm = radio.steps(mhz), catalogue.step_powers_dbm(radio, mhz)
            for step in np.flatnonzero(np.isfinite(powers_dbm)):
                sinr = 10 ** ((steps.sinr_db[step] - spare_db) / 10)
                mbps = phases * mhz * steps.bit_per_hz[step] * max(shares)
                least_gain = sinr * 10 ** ((radio.noise_dbm(mhz) - powers_dbm[step]) / 10)
                rows.append((index, radio.band, mhz, sinr, phases, mbps, least_gain))
    rows.append((len(catalogue.radios), -1, 0.0, 0.0, 1.0, 0.0, 0.0))
    return McsModes(*(np.array(column) for column in zip(*rows, strict=True)))
