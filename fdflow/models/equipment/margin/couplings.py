"""Which arcs of one band could hear each other loudest, whatever their channels. An arc is 2·row + side."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from fdflow.core.arrays import Floats
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork

_SOURCES_KEPT = 128  # for each receiver, so that work and memory grow only with the links


class Couplings(NamedTuple):
    """Gains as if all were on one channel. Both tables are (victim, source), and leave out each arc's own link."""

    by_victim: csr_array
    by_source: csc_array
    echo_gain: Floats  # (arc,) from its link's other direction, which it hears in full duplex


def loudest_couplings(network: EquipmentNetwork, design: Design) -> Couplings:
    arcs, radio = design.arcs.ravel(), design.radio.repeat(2)
    sent_mw, echo_gain, entries = 10 ** (design.at_ends(design.units.power_dbm).ravel() / 10), np.zeros(len(arcs)), []
    for victims, sources, gain in network.blocks(arcs, radio, arcs, radio):
        rows, columns = np.nonzero((victims[:, None] ^ 1) == sources)
        echo_gain[victims[rows]], gain[rows, columns] = gain[rows, columns], 0.0
        n_kept = min(_SOURCES_KEPT, len(sources))
        kept = np.argpartition(-gain * sent_mw[sources], n_kept - 1, axis=1)[:, :n_kept]
        places = victims.astype(np.int32).repeat(n_kept), sources.astype(np.int32)[kept].ravel()
        entries.append((np.take_along_axis(gain, kept, axis=1).astype(np.float32).ravel(), *places))
    gains, victims, sources = map(np.concatenate, zip(*entries, strict=True))
    by_victim = csr_array((gains, (victims, sources)), shape=(len(arcs), len(arcs)))
    by_victim.eliminate_zeros()
    return Couplings(by_victim, by_victim.tocsc(), echo_gain)
