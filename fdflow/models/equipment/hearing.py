"""Whom each arc of a design hears, and its exact SINR, from one pass over the paths. An arc is 2·row + side."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.rates import couplings, first_that_hears_alike, sinr_under, steady_mw
from fdflow.physics.propagation import from_db

_FAINT_SHARE = 1e-5  # of a receiver's disturbance; a sender that brings less is not listed


class Hearing(NamedTuple):
    sinr: Floats  # as from `exact_sinr`
    heard_mw: csr_array  # (arc, sending arc); only the first of the arcs that hear alike has a row
    alike: Ints  # (arc,) that first one


def listen(network: EquipmentNetwork, design: Design, distant_mw: Floats) -> Hearing:
    """`distant_mw` is (row, side, phase), from the far field."""
    bands, n_arcs = design.bands(network.catalogue), design.arcs.size
    sinr, all_alike = np.zeros((n_arcs, 2)), np.arange(n_arcs)
    entries: list[tuple[Floats, Ints, Ints]] = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for band in np.unique(bands[bands >= 0]):
        own, arcs = design.rows(bands == band), np.flatnonzero(bands.repeat(2) == band)
        alike, sends, far_mw = (
            first_that_hears_alike(network, own),
            own.sends.reshape(-1, 2),
            distant_mw.reshape(-1, 2)[arcs],
        )
        sent_mw, near_mw = from_db(own.at_ends(own.units.power_dbm).ravel()), np.zeros(sends.shape)
        rest_mw = steady_mw(network, own, band) + far_mw
        for victims, sources, gain in couplings(network, own, band, np.unique(alike)):
            gain *= sent_mw[sources]
            near_mw[victims] = gain @ sends[sources]
            disturbance_mw = ((near_mw[victims] + rest_mw[victims]) * sends[victims]).max(axis=1)
            rows, columns = np.nonzero(gain > _FAINT_SHARE * disturbance_mw[:, None])
            entries.append((gain[rows, columns], arcs[victims[rows]], arcs[sources[columns]]))
        sinr[arcs], all_alike[arcs] = sinr_under(network, own, band, near_mw[alike] + far_mw), arcs[alike]
    heard_mw, victims, sources = map(np.concatenate, zip(*entries, strict=True))
    return Hearing(sinr.reshape(-1, 2, 2), csr_array((heard_mw, (victims, sources)), shape=(n_arcs, n_arcs)), all_alike)
