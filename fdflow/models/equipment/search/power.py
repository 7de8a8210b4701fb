"""The least powers of a whole network. It keeps the couplings between arcs, and renews only those that change."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.kept import kept_settings
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.outside import outside_mw
from fdflow.models.equipment.pairs import DishPairs
from fdflow.models.equipment.search.menu import Menu
from fdflow.models.equipment.search.transmission import ROUNDING_MBPS
from fdflow.models.equipment.verifier import find_violations


@dataclass(frozen=True)
class PowerParams:
    most_rise_db: float = 4.0  # of any power, so that one hopeless link does not make its neighbours fail too
    faint_share: float = 1e-5  # of a receiver's noise; a sender that brings less is added to the noise
    far_headroom: float = 1.15  # on the far field, so that it is seldom worked out again
    yield_db: float = 2.0  # by which a sender that cannot have its old power back is turned down at a time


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


def with_old_powers(network: EquipmentNetwork, design: Design, earlier: Design | None) -> Design:
    """Units that are built or in the earlier plan get their powers back, as far as the design then still holds."""
    old_dbm = kept_settings(network, design.links, earlier).powers_for(design)
    if not (old_dbm > design.at_ends(design.units.power_dbm)).any():
        return design
    louder = PowerControl(network, design).turned_up(design, old_dbm)
    return design if louder is None or find_violations(network, louder.design) else louder.design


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
        """Those at which each arc reaches the step that it needs. If all do, built units get their own powers back."""
        power_dbm = design.at_ends(design.units.power_dbm)[self._rows].ravel()
        powered = self._raised(design, np.full(len(power_dbm), -np.inf), power_dbm + PARAMS.most_rise_db)[0]
        old_dbm = kept_settings(self._network, design.links).powers_for(design)
        return powered if len(powered.failing) else self.turned_up(powered.design, old_dbm) or powered

    def turned_up(self, design: Design, old_dbm: Floats) -> Powered | None:
        """Turns each sender up to its old power, or as near as leaves all links working; None if there is none to turn.

        `old_dbm` is (row, side). A sender that has none, or is above it, rises as far as that takes.
        """
        sound_dbm, old_dbm = design.at_ends(design.units.power_dbm)[self._rows].ravel(), old_dbm[self._rows].ravel()
        wished_dbm = np.fmax(sound_dbm, old_dbm)
        if (wished_dbm == sound_dbm).all():
            return None
        most_dbm = np.where(old_dbm >= sound_dbm, old_dbm, np.inf)
        failed_before = self._raised(design, sound_dbm, sound_dbm)[1]  # the verifier allows more than these steps do
        while (wished_dbm > sound_dbm).any():
            powered, is_failing = self._raised(design, wished_dbm, most_dbm)
            if not (is_failing & ~failed_before).any():
                return powered
            power_dbm = powered.design.at_ends(powered.design.units.power_dbm)[self._rows].ravel()
            added_mw = (10 ** (power_dbm / 10) - 10 ** (sound_dbm / 10)).clip(min=0)
            must_yield = self._to_blame(is_failing & ~failed_before, added_mw, wished_dbm > sound_dbm)
            if not must_yield.any():
                must_yield = wished_dbm > sound_dbm
            wished_dbm = np.maximum(np.minimum(wished_dbm, power_dbm) - PARAMS.yield_db * must_yield, sound_dbm)
        return None

    def _to_blame(self, is_failing: Bools, added_mw: Floats, may_yield: Bools) -> Bools:
        """The senders that add most to what these arcs hear. For one that had to rise, those that made it."""
        is_blamed, is_seen, arcs = np.zeros_like(is_failing), is_failing.copy(), np.flatnonzero(is_failing)
        while len(arcs):
            heard_mw = csr_array(self._gain[arcs].multiply(added_mw))
            loudest = np.unique(heard_mw.argmax(axis=1)[heard_mw.sum(axis=1) > 0])
            is_blamed[loudest] = may_yield[loudest]
            arcs = loudest[~may_yield[loudest] & ~is_seen[loudest]]
            is_seen[arcs] = True
        return is_blamed

    def _raised(self, design: Design, from_dbm: Floats, to_dbm: Floats) -> tuple[Powered, Bools]:
        """The least powers within these limits for each arc, and the arcs that fail even so."""
        network, menu, pairs = self._network, self._menu, DishPairs.of(self._network, design)
        on_air = pairs.rows(self._rows)
        modes, channels = (values.repeat(2) for values in menu.settings_of(on_air))
        about, sends = menu.mode_records[modes], on_air.sends.reshape(-1, 2)
        arcs = _Arcs(on_air.arcs.ravel(), about["radio"], channels, sends, about["noise_mw"])
        need, step_dbm = self._need(on_air, modes)
        most_dbm = np.minimum(step_dbm, to_dbm)
        self._renew(arcs, np.column_stack([modes, channels, on_air.phase.repeat(2)]), most_dbm)
        steady_mw = self._faint_mw + outside_mw(network, arcs.ids, arcs.radio, channels[:, None])[:, 0]

        def wanted_dbm(power_dbm: Floats, distant_mw: Floats) -> Floats:
            heard_mw = self._gain @ (10 ** (power_dbm[:, None] / 10) * sends) + steady_mw + distant_mw
            return np.asarray(10 * np.log10((need * ((heard_mw * sends).max(axis=1) + arcs.noise_mw)).clip(min=1e-300)))

        def raised(power_dbm: Floats, distant_mw: Floats) -> Floats:
            return np.asarray(np.maximum(power_dbm, np.minimum(np.ceil(wanted_dbm(power_dbm, distant_mw)), most_dbm)))

        power_dbm = np.maximum(about["least_dbm"], np.minimum(from_dbm, most_dbm))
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
        is_failing = wanted_dbm(power_dbm, true_mw) > power_dbm
        failing = self._rows[is_failing.reshape(-1, 2).any(axis=1)]
        return Powered(replace(pairs, power_dbm=powers).as_design(network), failing, distant_mw), is_failing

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
