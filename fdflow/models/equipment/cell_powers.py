"""The powers of a whole design that has sectors, while its links, channels and aims stay.

Units move in *groups*, by whole dB: a dish, a sector, or all clients of one sector. The loudest of a group then stays
the loudest, so what each receiver hears is linear in the groups' powers.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.airtime import arc_airtime, busier_unit_airtime
from fdflow.models.equipment.clear_weather import overload_dbm
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.hearing import Hearing
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import radio_mbps
from fdflow.models.equipment.verifier.antennas import wanted_gain
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class CellPowerParams:
    most_rise_db: int = 5  # in mending, so that one hopeless cell does not overload its neighbours too


PARAMS = CellPowerParams()


def is_short(network: EquipmentNetwork, design: Design, rate_mbps: Floats) -> Bools:
    """(row, side): the arcs that lack capacity with nothing failed, or that share too little airtime."""
    wired_mbps, least_mbps = network.wired_mbps[design.links], PINNED_MBPS * network.is_pinned[design.links, None]
    on_air_mbps = np.maximum(design.load_mbps - wired_mbps, least_mbps) - TRAFFIC_SLACK_MBPS
    is_overloaded = busier_unit_airtime(design, arc_airtime(on_air_mbps, rate_mbps)) > 1
    return np.asarray((on_air_mbps > rate_mbps) | is_overloaded & (on_air_mbps > 0))


class CellPowers:
    """A *shift* is (group,) in dB from the design's powers, and an arc is 2·row + side."""

    def __init__(
        self, network: EquipmentNetwork, design: Design, hearing: Hearing, is_held: Bools | None = None
    ) -> None:
        """`is_held` marks the arcs whose senders keep their power, (row, side)."""
        self._network, self._design, catalogue, units = network, design, network.catalogue, design.units
        ends, label = design.unit_at[design.has_radio], np.arange(len(units))
        is_client = units.product[ends] >= len(catalogue.band_products)
        label[ends[is_client]] = len(units) + ends[:, ::-1][is_client]
        _, first, self._group = np.unique(label, return_index=True, return_inverse=True)
        self.n_groups, self.group_of_arc = len(first), design.at_ends(self._group)
        self._sends = np.zeros((self.n_groups, 2), bool)
        self._sends[self._group[ends]] = design.sends[design.has_radio]
        least_dbm, self._most_dbm = self._limits_dbm(np.zeros(design.arcs.shape, bool) if is_held is None else is_held)
        # A group falls only while all its units can, and rises while any can. So none is ever louder than it counts.
        self.least_db, self.most_db = np.full(self.n_groups, -np.inf), np.zeros(self.n_groups)
        np.maximum.at(self.least_db, self._group, least_dbm - units.power_dbm)
        np.maximum.at(self.most_db, self._group, self._most_dbm - units.power_dbm)
        self._gain, self._alike = wanted_gain(network, design)[:, None], hearing.alike
        heard = hearing.heard_mw.tocoo()
        at = heard.row, self.group_of_arc.ravel()[heard.col]
        self._heard_mw = csr_array((heard.data, at), shape=(design.arcs.size, self.n_groups))  # without a shift
        self.calibrate(np.zeros(self.n_groups), hearing.sinr)

    def design(self, shift_db: Floats) -> Design:
        units = self._design.units
        power_dbm = np.minimum(units.power_dbm + shift_db[self._group], self._most_dbm)
        return replace(self._design, units=replace(units, power_dbm=power_dbm))

    def calibrate(self, shift_db: Floats, sinr: Floats) -> None:
        """To the exact SINR at this shift: noise, faint groups and any far field are the steady rest."""
        self._steady_mw = self._disturbance_mw(self.design(shift_db), sinr) - self._from_groups_mw(shift_db)

    def sinr(self, shift_db: Floats) -> Floats:
        design, heard_mw = self.design(shift_db), self._steady_mw + self._from_groups_mw(shift_db)
        wanted_mw = self._gain * from_db(design.at_ends(design.units.power_dbm))
        return np.asarray(wanted_mw[..., None] * design.sends / heard_mw.reshape(-1, 2, 2).clip(min=1e-300))

    def rate_mbps(self, shift_db: Floats) -> Floats:
        return radio_mbps(self._network, self.design(shift_db), self.sinr(shift_db))

    def can_rise(self, shift_db: Floats) -> Bools:
        """(row, side)"""
        return self._design.at_ends(self.design(shift_db).units.power_dbm < self._most_dbm, False)

    def sum_by_group(self, by_arc: Floats | Bools) -> Floats:
        """From (row, side), over the arcs that each group sends."""
        on_air = self._design.has_radio
        return np.bincount(self.group_of_arc[on_air].ravel(), by_arc[on_air].ravel(), self.n_groups).astype(float)

    def harm(self, shift_db: Floats, worth: Floats) -> Floats:
        """(group,) what one more dB takes from others, if a dB of SINR is worth so much to each (row, side)."""
        heard_mw = (self._steady_mw + self._from_groups_mw(shift_db)) * self._design.sends.reshape(-1, 2)
        price = np.bincount(self._alike, worth.ravel() / heard_mw.max(axis=1).clip(min=1e-300), len(self._alike))
        return np.asarray(price @ self._heard_mw * from_db(shift_db))

    def to_blame(self, shift_db: Floats, is_victim: Bools) -> Ints:
        """For each of these (row, side), the group whose rise has added most to what it hears, if any has."""
        added_mw = csr_array(self._heard_mw[self._alike[is_victim.ravel()]].multiply(from_db(shift_db.clip(min=0)) - 1))
        return np.unique(added_mw.argmax(axis=1)[added_mw.sum(axis=1) > 0]) if added_mw.nnz else np.zeros(0, np.int64)

    def mended(self) -> tuple[Design, Ints]:
        """With more power where that alone ends an overload, and the rows that fail even so."""
        most_db = np.minimum(self.most_db, PARAMS.most_rise_db)
        shift_db, short = self._raised(most_db)
        if short.any():  # those have disturbed others in vain
            shift_db, short = self._raised(most_db * (self.sum_by_group(short) == 0))
        return self.design(shift_db), np.flatnonzero(short.any(axis=1))

    def _raised(self, most_db: Floats) -> tuple[Floats, Bools]:
        shift_db = np.zeros(self.n_groups)
        while True:
            short = is_short(self._network, self._design, self.rate_mbps(shift_db))
            if not (rises := (self.sum_by_group(short) > 0) & (shift_db < most_db)).any():
                return shift_db, short
            shift_db += rises

    def _limits_dbm(self, is_held: Bools) -> tuple[Floats, Floats]:
        """(unit,) the least and the most power, short of overloading a receiver."""
        design, catalogue, units = self._design, self._network.catalogue, self._design.units
        least_dbm, most_dbm, gain_dbi = np.array(
            [(each.min_power_dbm, each.max_power_dbm, each.gain_dbi) for each in catalogue.products]
        )[units.product].T
        channels, on_air = catalogue.channels, design.has_radio
        eirp_dbm = np.where(
            catalogue.is_sector(units.product),
            channels.sector_eirp_dbm[units.channel],
            channels.max_eirp_dbm[units.channel],
        )
        most_dbm = np.minimum(most_dbm, eirp_dbm - gain_dbi)
        np.minimum.at(most_dbm, design.unit_at[on_air], overload_dbm(self._network, design)[on_air])
        held = design.unit_at[is_held & on_air[:, None]]
        least_dbm[held] = most_dbm[held] = units.power_dbm[held]
        return np.minimum(np.ceil(least_dbm), units.power_dbm), np.maximum(np.floor(most_dbm), units.power_dbm)

    def _from_groups_mw(self, shift_db: Floats) -> Floats:
        """(arc, phase)"""
        return np.asarray((self._heard_mw @ (from_db(shift_db)[:, None] * self._sends))[self._alike])

    def _disturbance_mw(self, design: Design, sinr: Floats) -> Floats:
        """(arc, phase) of interference and noise, and 0 where it is silent."""
        wanted_mw = self._gain * from_db(design.at_ends(design.units.power_dbm))
        return np.divide(wanted_mw[..., None], sinr, out=np.zeros(sinr.shape), where=sinr > 0).reshape(-1, 2)
