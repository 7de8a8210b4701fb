"""What each arc of a design of dishes hears from beyond a large city's near field, at most.

A band is cut into pieces at the edges of all channels in use. Each piece in each phase is a layer of the bound, and a
sender spreads its power over the pieces of its channel. One more layer has what leaks between any two channels.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork, antenna_kinds
from fdflow.scenario.products import Catalogue

_ANY_PHASE = 2


class _Entries(NamedTuple):
    """An arc, 2·row + side, in one layer."""

    arc: Ints
    layer: Ints
    phase: Ints
    share: Floats  # of its power


def far_mw(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side, phase) at the receiver of the arc that is sent from that side, in the phases in which it sends."""
    heard_mw, bands = np.zeros((len(design.links), 2, 2)), design.bands(network.catalogue)
    for band in np.unique(bands[bands >= 0]) if network.has_far_field else ():
        heard_mw[bands == band] = _in_band(network, design.rows(bands == band), band).reshape(-1, 2, 2)
    return heard_mw


def _in_band(network: EquipmentNetwork, design: Design, band: int) -> Floats:
    """(arc, phase)"""
    medium, entries = network.media[band], _entries(design, network.catalogue, band)
    arcs, kind = design.arcs.ravel()[entries.arc], antenna_kinds(network.catalogue)[design.radio[entries.arc // 2]]
    sent_mw = 10 ** (design.at_ends(design.units.power_dbm).ravel()[entries.arc] / 10) * entries.share
    heard_mw = np.zeros((2 * len(design.links), 1 + _ANY_PHASE))
    assert medium.near_field is not None
    for hearing, sending in product(np.unique(kind), repeat=2):
        victims, sources = np.flatnonzero(kind == hearing), np.flatnonzero(kind == sending)
        receivers = medium.receiving_ends(network.beams(arcs[victims], hearing))._replace(layer=entries.layer[victims])
        senders = medium.sending_ends(network.beams(arcs[sources], sending))._replace(layer=entries.layer[sources])
        own = np.arange(len(victims)) if hearing == sending else np.full(len(victims), -1)
        arriving_mw = medium.near_field.far_bound().heard_w(receivers, senders, sent_mw[sources, None], own)
        np.add.at(heard_mw, (entries.arc[victims], entries.phase[victims]), arriving_mw[:, 0])
    return heard_mw[:, :_ANY_PHASE] + heard_mw[:, _ANY_PHASE:]


def _entries(design: Design, catalogue: Catalogue, band: int) -> _Entries:
    channels, channel, every = catalogue.channels, design.channel.repeat(2), np.arange(design.arcs.size)
    edges_mhz, at = np.unique([channels.low_mhz[channel], channels.high_mhz[channel]], return_inverse=True)
    first, end = at.reshape(2, -1)
    arc, phase = np.nonzero(design.sends.reshape(-1, 2))
    leak = 10 ** (-catalogue.bands[band].rejection_db / 10)
    piece = joined_ranges(first[arc], (end - first)[arc])
    arc, phase = (values.repeat((end - first)[arc]) for values in (arc, phase))
    return _Entries(
        arc=np.append(arc, every),
        layer=np.append(1 + np.unique(2 * piece + phase, return_inverse=True)[1], 0 * every),
        phase=np.append(phase, np.full(len(every), _ANY_PHASE)),
        share=np.append(np.diff(edges_mhz)[piece] / channels.width_mhz[channel[arc]], np.full(len(every), leak)),
    )
