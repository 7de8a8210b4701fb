"""What each arc of a design hears from beyond a large city's near field, at most.

A band is cut into pieces at the edges of all channels in use. Each piece in each phase is a layer of the bound, and a
sender spreads its power over the pieces of its channel. One more layer has what leaks between any two channels.
"""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.physics.antenna import Antenna, parabolic_antenna, radio_antenna
from fdflow.radio.far.ends import Ends
from fdflow.scenario.products import Catalogue, Product, Sector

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
    """(arc, phase). All of a sector's clients count at once, where exactly only the loudest does."""
    medium, catalogue, entries = network.media[band], network.catalogue, _entries(design, network.catalogue, band)
    units, far_sites = design.units.take(design.unit_at.ravel()), network.ends[design.links, ::-1].ravel()  # by end
    aim, (products, kind) = medium.direction(units.site, far_sites), np.unique(units.product, return_inverse=True)
    kinds = [_enclosing_antenna(catalogue.products[product]) for product in products]
    is_fixed = np.array([isinstance(each, Sector) and not each.steered for each in catalogue.products])[units.product]
    azimuth, tilt = np.radians([units.azimuth_deg[is_fixed], units.tilt_deg[is_fixed]])
    aim[is_fixed] = np.column_stack([np.sin(azimuth) * np.cos(tilt), np.cos(azimuth) * np.cos(tilt), np.sin(tilt)])
    counts = ~is_fixed | np.isin(np.arange(len(units)), np.unique(design.unit_at, return_index=True)[1])
    sent_mw = (10 ** (units.power_dbm / 10) * counts)[entries.arc] * entries.share
    heard_mw = np.zeros((len(units), 1 + _ANY_PHASE))
    receivers, senders = (
        Ends(kinds, units.site[ends], aim[ends], entries.layer, kind[ends]) for ends in (entries.arc ^ 1, entries.arc)
    )
    assert medium.near_field is not None
    arriving_mw = medium.near_field.far_bound.heard_w(receivers, senders, sent_mw[:, None], np.arange(len(sent_mw)))
    np.add.at(heard_mw, (entries.arc, entries.phase), arriving_mw[:, 0])
    return heard_mw[:, :_ANY_PHASE] + heard_mw[:, _ANY_PHASE:]


def _enclosing_antenna(product: Product) -> Antenna:
    """One that has at least the product's gain in every direction. For a panel it is round, with the wider beam."""
    if not isinstance(product, Sector) or product.steered:
        return radio_antenna(product)
    if product.horizontal_db:
        return radio_antenna(product)._replace(is_round=False)
    beamwidth_deg = max(product.beamwidth_deg, product.vertical_beamwidth_deg or 0.0)
    return parabolic_antenna(product.gain_dbi, beamwidth_deg, product.floor_db)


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
