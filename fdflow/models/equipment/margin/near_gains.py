"""The gains between all arcs of one band, kept for the many settings that the stage tries. An arc is 2·row + side."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.rates import sinr_under
from fdflow.physics.propagation import from_db

_MOST_KEPT = 250_000_000  # gains, of four bytes each; the rest are worked out each time


class NearGains:
    """For designs of dishes that differ only in their channels, phases and powers."""

    def __init__(self, network: EquipmentNetwork, design: Design) -> None:
        self._network, self._band = network, int(design.bands(network.catalogue)[0])
        self._arcs, self._radio = design.arcs.ravel(), design.radio.repeat(2)
        self._blocks, n_gains = [], 0
        for victims, sources, gain in network.blocks(self._arcs, self._radio, self._arcs, self._radio):
            n_gains += gain.size
            self._blocks.append((victims, sources, gain.astype(np.float32) if n_gains <= _MOST_KEPT else None))

    def sinr(self, design: Design) -> Floats:
        """As `exact_sinr`, in single precision."""
        network, arcs, radio = self._network, self._arcs, self._radio
        in_use, channel = np.unique(design.channel.repeat(2), return_inverse=True)
        least_passed = from_db(-network.catalogue.bands[self._band].rejection_db)
        passed = network.catalogue.channels.overlap(in_use, in_use).clip(min=least_passed)
        sent_mw = np.zeros((len(arcs), len(in_use), 2), np.float32)
        power_mw = from_db(design.at_ends(design.units.power_dbm)).reshape(-1, 1)
        sent_mw[np.arange(len(arcs)), channel] = power_mw * design.sends.reshape(-1, 2)
        near_mw = np.zeros((len(arcs), 2))
        for victims, sources, kept in self._blocks:
            ends = arcs[victims], radio[victims], arcs[sources], radio[sources]
            gain = network.interference(*ends).astype(np.float32) if kept is None else kept
            by_channel_mw = np.tensordot(gain, sent_mw[sources], 1)
            near_mw[victims] = (by_channel_mw * passed[channel[victims], :, None]).sum(axis=1)
        heard_mw = near_mw + far_mw(network, design).reshape(-1, 2)
        return sinr_under(network, design, self._band, heard_mw).reshape(-1, 2, 2)
