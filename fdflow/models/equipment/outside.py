"""What antennas hear of other people's signals, for the solvers. The verifier works that out by itself."""

import numpy as np

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.physics.propagation import from_db
from fdflow.radio.medium import antenna_gains
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.products import Catalogue


def outside_mw(network: EquipmentNetwork, arcs: Ints, radios: Ints, channels: Ints) -> Floats:
    """(arc, column, phase) at each arc's receiver. `channels` is (column,), or (arc, column) where arcs differ."""
    catalogue, heard_mw = network.catalogue, np.zeros((len(arcs), channels.shape[-1], 2))
    if not len(network.outside):
        return heard_mw
    order, receivers = np.argsort(network.outside.site), network.ends.reshape(-1)[arcs ^ 1]
    first, end = (np.searchsorted(network.outside.site[order], receivers, side) for side in ("left", "right"))
    rows = np.arange(len(arcs)).repeat(end - first)
    signals = network.outside.take(order[joined_ranges(first, end - first)])
    arriving_mw = from_db(signals.dbm)
    for radio in np.unique(radios[rows]):
        is_aimed = (radios[rows] == radio) & ~np.isnan(signals.azimuth_deg)
        dishes = network.media[catalogue.radios[radio].band].receiving_ends(network.beams(arcs[rows[is_aimed]], radio))
        arriving_mw[is_aimed] *= antenna_gains(dishes.kinds[0], dishes.aim, signals.towards[is_aimed])
    heard_on = np.broadcast_to(channels, heard_mw.shape[:2])[rows]
    np.add.at(heard_mw, rows, in_channels_mw(catalogue, signals, arriving_mw, heard_on))
    return heard_mw


def in_channels_mw(catalogue: Catalogue, signals: OutsideSignals, arriving_mw: Floats, channels: Ints) -> Floats:
    """(signal, column, phase): what of each one's power lies in these channels, (column,) or (signal, column)."""
    offsets_mhz = np.array([[0.0, band.phase_1_offset_mhz] for band in catalogue.bands])
    offset_mhz = offsets_mhz[catalogue.channels.band[channels]]
    centre_mhz, width_mhz = signals.centre_mhz[:, None, None] - offset_mhz, signals.width_mhz[:, None, None]
    high_mhz = np.minimum(catalogue.channels.high_mhz[channels, None], centre_mhz + width_mhz / 2)
    low_mhz = np.maximum(catalogue.channels.low_mhz[channels, None], centre_mhz - width_mhz / 2)
    return np.asarray(arriving_mw[:, None, None] * (high_mhz - low_mhz).clip(min=0) / width_mhz)
