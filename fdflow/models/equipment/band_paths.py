"""The single paths between the units of a design, whose antennas may differ from end to end."""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import Antennas
from fdflow.physics.antenna import parabolic_antenna
from fdflow.radio.medium import Beams, Medium
from fdflow.radio.multipath import AimedLinks, Couplings, listed_couplings, own_fade_db

_ISOTROPIC = parabolic_antenna(gain_dbi=0.0, beamwidth_deg=360.0, floor_db=0.0)


class BandPaths:
    """For a design whose links are all in one band. Victims and sources are its arcs, 2·row + side, side by side."""

    def __init__(self, network: EquipmentNetwork, design: Design, band: int) -> None:
        self._antennas, self._medium = Antennas(network, design, band), network.media[band]
        self._senders = network.ends[design.links].ravel()
        arcs = np.arange(len(self._senders))
        self.isotropic = AimedLinks(self._medium, Beams(_ISOTROPIC, arcs, self._senders, self._senders[arcs ^ 1]))

    def listed(self, victims: Ints, sources: Ints) -> Couplings:
        """As `listed_couplings`, with each end's own antenna."""
        pair, path, gain = listed_couplings(self.isotropic, victims, sources)
        paths = self._medium.paths.take(path)
        is_sent_from_first = (paths.first == self._senders[sources[pair]])[:, None]
        at_sender, at_receiver = np.where(
            is_sent_from_first, [paths.departure, paths.arrival], [paths.arrival, paths.departure]
        ).astype(float)
        gain = gain * self._both_antennas(victims[pair], sources[pair], at_receiver, at_sender)
        order = np.argsort(-gain, kind="stable")
        return Couplings(pair[order], path[order], gain[order])

    def straight_gain(self, victims: Ints, sources: Ints) -> Floats:
        """Of the direct path, with both antennas."""
        receivers, senders, medium = self._senders[victims ^ 1], self._senders[sources], self._medium
        towards = medium.direction(receivers, senders), medium.direction(senders, receivers)
        return np.asarray(medium.path_gain[receivers, senders] * self._both_antennas(victims, sources, *towards))

    def own_paths(self) -> AimedLinks:
        """With only each link's own listed paths. Their gains hold what its antennas favour the direct path by."""
        arcs, medium, along_link = np.arange(0, len(self._senders), 2), self._medium, self._antennas.along_link
        row, path, gain = self.listed(arcs, arcs)
        gain_db = 10 * np.log10(gain / self._both_antennas(arcs, arcs, along_link[arcs ^ 1], along_link[arcs])[row])
        paths = replace(medium.paths.take(path), gain_db=gain_db)
        return self.isotropic._replace(medium=Medium(medium.xyz_m, medium.path_gain, paths, medium.is_table))

    def _both_antennas(self, victims: Ints, sources: Ints, at_receiver: Floats, at_sender: Floats) -> Floats:
        return self._antennas.gain(victims ^ 1, at_receiver) * self._antennas.gain(sources, at_sender)


def own_fades_db(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) how deep each link's own reflections could fade it. It is NaN for a wire alone."""
    fade_db, bands = np.full(len(design.links), np.nan), design.bands(network.catalogue)
    for band in np.unique(bands[bands >= 0]):
        aimed = BandPaths(network, design.rows(rows := bands == band), band).own_paths()
        fade_db[rows] = own_fade_db(aimed, 2 * np.arange(rows.sum()))
    return fade_db
