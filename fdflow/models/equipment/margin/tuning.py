"""The settings of one band's links while they change, and the margins that follow. An arc is 2·row + side.

Each receiver hears its loudest sources one by one. All the others and any far field are its *background*, which is
taken to grow with its channel's width and with the band's total power. `calibrate` makes that exact for the moment.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.margin import ranking
from fdflow.models.equipment.margin.couplings import loudest_couplings
from fdflow.models.equipment.margin.held import Held
from fdflow.models.equipment.margin.measure import needed_mbps, reflection_fade_db
from fdflow.models.equipment.margin.options import list_options
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.outside import outside_mw
from fdflow.models.equipment.radio_table import radio_table
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class TuningParams:
    tolerance_db: float = 0.1  # that the weakest direction may give up, and that any keeps for errors in its background
    per_db_under_floor: float = 1e4  # a penalty that no gain in margin makes up for


PARAMS = TuningParams()


class Tuning:
    """Starts from a design that holds, whose links are all in one band, and from its exact SINR."""

    def __init__(self, network: EquipmentNetwork, design: Design, sinr: Floats, held: Held) -> None:
        self._design, self.held, mbps = design, held, needed_mbps(network, design, sinr)
        self.options, self.couplings = list_options(network, design, mbps, held), loudest_couplings(network, design)
        self.arcs, self.is_loaded = np.arange(design.arcs.size), mbps.ravel() > 0
        self.gain_db = 10 * np.log10(network.desired_gain[design.links, design.radio]).repeat(2)
        self.reflection_db = reflection_fade_db(network, design).repeat(2)
        self.noise_mw_per_mhz = 1e3 * radio_table(network.catalogue).noise_w_per_mhz[design.radio].repeat(2)
        by_channel_mw = outside_mw(network, design.arcs.ravel(), design.radio.repeat(2), self.options.channels)
        sends = self.options.sends.transpose(1, 0, 2)[self.arcs & 1]
        self.outside_mw = (by_channel_mw[:, self.options.channel] * sends).max(axis=2)  # (arc, option)
        self.background_per_mhz = np.zeros(len(self.arcs))  # as a share of the band's total power
        self.take(design)
        self.calibrate(sinr)
        margin_db = self.margin_db()
        least_db = margin_db.min(where=self.is_loaded, initial=ranking.PARAMS.ceiling_db)
        self.floor_db = np.minimum(margin_db, max(PARAMS.tolerance_db, least_db - PARAMS.tolerance_db))

    @property
    def design(self) -> Design:
        units, end = self._design.units, np.argsort(self._design.unit_at.ravel())  # a dish has one link
        channel, phase = self.options.channels[self.channel(end)], self.options.phase[self.option[end], end & 1]
        return replace(self._design, units=replace(units, channel=channel, phase=phase, power_dbm=self.power_dbm[end]))

    @property
    def most_dbm(self) -> Floats:
        return self.options.most_dbm[self.arcs, self.option]

    def channel(self, arcs: Ints) -> Ints:
        return self.options.channel[self.option[arcs]]

    def sends(self, arcs: Ints) -> Bools:
        """(arc, phase)"""
        return np.asarray(self.options.sends[self.option[arcs], arcs & 1])

    def passed_gain(self) -> csr_array:
        """(victim, source) on the present channels, between arcs that share a phase."""
        gain = self.couplings.by_victim.copy()
        victims, channel, phases = (
            self.arcs.repeat(np.diff(gain.indptr)),
            self.channel(self.arcs),
            self.sends(self.arcs) @ (1, 2),
        )
        gain.data *= self.options.passed[channel[victims], channel[gain.indices]] * (
            phases[victims] & phases[gain.indices] > 0
        )
        gain.eliminate_zeros()
        return gain

    def take(self, design: Design) -> None:
        """The settings of a design that has the same rows, and only channels that are open. Held powers stay."""
        self.option, power_dbm = self.options.taken_by(design).repeat(2), design.at_ends(design.units.power_dbm).ravel()
        self.set_powers(np.where(self.held.power.ravel(), self.options.least_dbm, power_dbm))

    def can_take(self, design: Design) -> bool:
        if not np.isin(design.channel, self.options.channels).all():
            return False
        return bool(np.isfinite(self.options.sinr_db[self.arcs, self.options.taken_by(design).repeat(2)]).all())

    def set_powers(self, power_dbm: Floats, passed_gain: csr_array | None = None) -> None:
        """Giving the present `passed_gain` saves time."""
        self.power_dbm, sent_mw = power_dbm.astype(float), from_db(power_dbm)
        gain = self.passed_gain() if passed_gain is None else passed_gain
        self.heard_mw, self.total_mw = gain @ (sent_mw[:, None] * self.sends(self.arcs)), sent_mw.sum()

    def calibrate(self, sinr: Floats) -> None:
        """To the exact SINR of the present settings."""
        self.background_per_mhz[:] = 0.0
        exact_mw = from_db(self.power_dbm + self.gain_db) / np.where(sinr > 0, sinr, np.inf).min(axis=2).ravel()
        unexplained_mw = (exact_mw - self.disturbance_mw(self.arcs, self.heard_mw)).clip(min=0)
        self.background_per_mhz = unexplained_mw / self.options.width_mhz[self.option] / self.total_mw

    def steady_mw(self, arcs: Ints, option: Ints, other_end_dbm: Floats) -> Floats:
        """What no single other link changes: noise, outside signals, the background, and its echo in full duplex."""
        per_mhz = self.noise_mw_per_mhz[arcs] + self.background_per_mhz[arcs] * self.total_mw
        echo_gain = self.couplings.echo_gain[arcs] * (self.options.phase[option, 0] == BOTH_PHASES)
        echo_mw = echo_gain * from_db(other_end_dbm)
        return np.asarray(per_mhz * self.options.width_mhz[option] + self.outside_mw[arcs, option] + echo_mw)

    def disturbance_mw(self, arcs: Ints, heard_mw: Floats) -> Floats:
        """Interference and noise in each arc's worse phase. `heard_mw` is (…, arc, phase), from other links."""
        heard_mw = heard_mw * self.sends(arcs)
        steady_mw = self.steady_mw(arcs, self.option[arcs], self.power_dbm[arcs ^ 1])
        return np.asarray(np.maximum(heard_mw[..., 0], heard_mw[..., 1]) + steady_mw)

    def bearable_dbm(self, arcs: Ints, option: Ints, power_dbm: Floats) -> Floats:
        """The disturbance that leaves no margin."""
        return np.asarray(power_dbm + self.gain_db[arcs] - self.options.sinr_db[arcs, option])

    def margin_db(self) -> Floats:
        disturbance_dbm = 10 * np.log10(self.disturbance_mw(self.arcs, self.heard_mw))
        return np.asarray(self.bearable_dbm(self.arcs, self.option, self.power_dbm) - disturbance_dbm)

    def holds(self) -> bool:
        """Whether every direction carries its load, and is near its floor."""
        least_db = np.maximum(self.floor_db - PARAMS.tolerance_db, np.minimum(self.floor_db, 0) - 1e-6)
        return bool((self.margin_db() >= least_db)[self.is_loaded].all())

    def total_penalty(self) -> float:
        """Zero once every direction is at its ceiling."""
        at_ceiling = ranking.penalty(ranking.PARAMS.ceiling_db + self.reflection_db, self.reflection_db)
        return float((self.penalty(self.arcs, self.margin_db()) - at_ceiling).sum())

    def penalty(self, arcs: Ints, margin_db: Floats) -> Floats:
        under_floor_db = np.maximum(self.floor_db[arcs] - margin_db, 0)
        return ranking.penalty(margin_db, self.reflection_db[arcs]) + PARAMS.per_db_under_floor * under_floor_db
