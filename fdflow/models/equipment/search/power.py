"""The least powers of a whole network. It keeps the couplings between arcs, and renews only those that change."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.outside import outside_mw
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.menu import Menu
from fdflow.models.equipment.search.transmission import ROUNDING_MBPS


@dataclass(frozen=True)
class PowerParams:
    most_rise_db: float = 4.0  # of any power, so that one hopeless link does not make its neighbours fail too
    faint_share: float = 1e-5  # of a receiver's noise; a sender that brings less is added to the noise
    far_headroom: float = 1.15  # on the far field, so that it is seldom worked out again


PARAMS = PowerParams()


class Powered(NamedTuple):
    design: Design
    failing: Ints  # rows
    far_mw: Floats  # (row, side, phase)


class _Arcs(NamedTuple):
    """Those of the rows that have a radio."""

    ids: Ints
    radio: Ints
    channel: Ints
    sends: Bools  # (arc, phase)
    noise_mw: Floats


class PowerControl:
    """For designs that follow from one another and have the same rows. Only their settings may differ."""

    def __init__(self, network: EquipmentNetwork, design: Design) -> None:
        self._network, self._menu, self._rows = network, Menu(network.catalogue), np.flatnonzero(design.has_radio)
        n_arcs = 2 * len(self._rows)
        self._settings = np.full((n_arcs, 3), -1)
        self._gain = csr_array((n_arcs, n_arcs), dtype=np.float32)  # (receiver, sender), with the channels' overlap
        self._faint_mw = np.zeros((n_arcs, 2))  # never too little, while no sender passes its `_counted_dbm`
        self._counted_dbm = np.full(n_arcs, -np.inf)
        self._allowed_mw = far_mw(network, design.rows(self._rows)).reshape(-1, 2)  # from the far field

    def least_powers(self, design: Design) -> Powered:
        """Those at which each arc reaches the step that it needs. All start from their lowest, and only rise."""
        network, menu, pairs = self._network, self._menu, DishPairs.of(self._network, design)
        on_air = pairs.rows(self._rows)
        modes, channels = (values.repeat(2) for values in menu.settings_of(on_air))
        about, sends = menu.mode_records[modes], on_air.sends.reshape(-1, 2)
        arcs = _Arcs(on_air.arcs.ravel(), about["radio"], channels, sends, about["noise_mw"])
        need, step_dbm = self._need(on_air, modes)
        most_dbm = np.minimum(step_dbm, on_air.power_dbm.ravel() + PARAMS.most_rise_db)
        self._renew(arcs, np.column_stack([modes, channels, on_air.phase.repeat(2)]), most_dbm)
        steady_mw = self._faint_mw + outside_mw(network, arcs.ids, arcs.radio, channels[:, None])[:, 0]

        def wanted_dbm(power_dbm: Floats, distant_mw: Floats) -> Floats:
            heard_mw = self._gain @ (10 ** (power_dbm[:, None] / 10) * sends) + steady_mw + distant_mw
            return np.asarray(10 * np.log10((need * ((heard_mw * sends).max(axis=1) + arcs.noise_mw)).clip(min=1e-300)))

        def raised(power_dbm: Floats, distant_mw: Floats) -> Floats:
            return np.asarray(np.maximum(power_dbm, np.minimum(np.ceil(wanted_dbm(power_dbm, distant_mw)), most_dbm)))

        power_dbm = about["least_dbm"].astype(float)
        while True:
            while ((higher_dbm := raised(power_dbm, PARAMS.far_headroom * self._allowed_mw)) > power_dbm).any():
                power_dbm = higher_dbm
            powered = replace(on_air, power_dbm=power_dbm.reshape(-1, 2))
            true_mw = far_mw(network, powered.as_design(network)).reshape(-1, 2)
            self._allowed_mw = np.maximum(self._allowed_mw, true_mw)
            if (raised(power_dbm, true_mw) == power_dbm).all():
                break
        self._allowed_mw = true_mw
        powers, distant_mw = pairs.power_dbm.copy(), np.zeros((len(design.links), 2, 2))
        powers[self._rows], distant_mw[self._rows] = power_dbm.reshape(-1, 2), true_mw.reshape(-1, 2, 2)
        is_failing = (wanted_dbm(power_dbm, true_mw) > power_dbm).reshape(-1, 2).any(axis=1)
        return Powered(replace(pairs, power_dbm=powers).as_design(network), self._rows[is_failing], distant_mw)

    def _need(self, on_air: DishPairs, modes: Ints) -> tuple[Floats, Ints]:
        """(arc,) the SINR that it needs, over its own gain; and the most power that its step allows."""
        network, menu, about = self._network, self._menu, self._menu.mode_records[modes]
        mbps = on_air.reserved_mbps - network.wired_mbps[on_air.links] - ROUNDING_MBPS
        mbps = np.maximum(mbps, PINNED_MBPS * network.is_pinned[on_air.links, None]).ravel()
        mbps *= np.where(on_air.arcs.ravel() & 1, about["second_stretch"], about["first_stretch"])
        step = (menu.step_mbps[modes] < mbps[:, None]).sum(axis=1).clip(max=about["n_steps"] - 1)
        gain = network.desired_gain[on_air.links, on_air.radio].repeat(2)
        return menu.step_sinr[modes, step] * (mbps > 0) / gain, menu.step_dbm[modes, step]

    def _renew(self, arcs: _Arcs, settings: Ints, most_dbm: Floats) -> None:
        """The rows and columns of the arcs that have another setting, or could pass the power that was counted."""
        is_retuned = (settings != self._settings).any(axis=1)
        self._allowed_mw[is_retuned & np.isfinite(self._counted_dbm)] = 0.0  # it was for another channel
        is_new = is_retuned | (most_dbm > self._counted_dbm)
        self._settings, self._faint_mw[is_new] = settings, 0.0
        self._counted_dbm[is_new] = most_dbm[is_new] + PARAMS.most_rise_db
        old = self._gain.tocoo()
        is_kept = ~is_new[old.row] & ~is_new[old.col]
        entries = [(old.data[is_kept], old.row[is_kept], old.col[is_kept])]
        new, kept = np.flatnonzero(is_new), np.flatnonzero(~is_new)
        for victims, sources in ((new, np.arange(len(is_new))), (kept, new)):
            for rows, columns, gain in self._network.blocks(
                arcs.ids[victims], arcs.radio[victims], arcs.ids[sources], arcs.radio[sources]
            ):
                entries.append(self._strong(arcs, victims[rows], sources[columns], gain))
        gains, receivers, senders = map(np.concatenate, zip(*entries, strict=True))
        self._gain = coo_array((gains, (receivers, senders)), shape=old.shape).tocsr()

    def _strong(self, arcs: _Arcs, victims: Ints, sources: Ints, gain: Floats) -> tuple[Floats, Ints, Ints]:
        """The entries of a block that are worth keeping. The rest go into the receivers' noise."""
        gain *= self._menu.overlap.T[arcs.channel[victims]].take(arcs.channel[sources], axis=1)
        most_mw = 10 ** (self._counted_dbm[sources] / 10)
        rows, columns = np.nonzero(gain * most_mw > PARAMS.faint_share * arcs.noise_mw[victims, None])
        strong, gain[rows, columns] = gain[rows, columns], 0.0
        self._faint_mw[victims] += gain @ (most_mw[:, None] * arcs.sends[sources])
        receivers, senders = victims[rows].astype(np.int32), sources[columns].astype(np.int32)
        meet = (arcs.sends[receivers] & arcs.sends[senders]).any(axis=1)
        return strong[meet].astype(np.float32), receivers[meet], senders[meet]
