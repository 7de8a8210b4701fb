"""How loud a design's wanted signals are in clear weather, and the powers at which they overload their receivers."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier.antennas import both_antennas_gain


def clear_gain_db(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) with both antennas, in clear weather. It is NaN for a wire alone."""
    gain, bands = np.full(len(design.links), np.nan), design.bands(network.catalogue)
    for band in np.unique(bands[bands >= 0]):
        first, second = network.ends[design.links[bands == band]].T
        gain[bands == band] = network.media[band].path_gain[first, second]
    return np.asarray(10 * np.log10(gain * both_antennas_gain(network, design)))


def overload_dbm(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side) the power above which the far end's receiver is overloaded in clear weather."""
    most_rx_dbm = np.array([product.max_rx_dbm for product in network.catalogue.products])
    return np.asarray(
        design.at_ends(most_rx_dbm[design.units.product])[:, ::-1] - clear_gain_db(network, design)[:, None]
    )
