"""The exact SINR of each arc in each phase, and the rate that follows. Summed in blocks, so memory stays bounded.

A large city's far field counts with its upper bound, and each SINR is then a lower limit.
"""

from collections.abc import Iterator

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.core.violations import RELATIVE_SLACK
from fdflow.models.equipment.design import BOTH_PHASES, Design
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.scenario.catalogue.products import Band


def rows_by_band(network: EquipmentNetwork, design: Design) -> Iterator[tuple[Band, Ints]]:
    """Each band in use, with the rows that have one of its radios."""
    for position, band in enumerate(network.catalogue.bands):
        radios = [index for index, radio in enumerate(network.catalogue.radios) if radio.band == position]
        if len(rows := np.flatnonzero(np.isin(design.radio, radios))):
            yield band, rows


def exact_sinr(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side, phase), linear: of the arc that is sent from that side, and 0 in a phase in which it is silent."""
    sinr = np.zeros((len(design.links), 2, 2))
    for band, rows in rows_by_band(network, design):
        sinr[rows] = _sinr_in_band(network, design.rows(rows), band).reshape(-1, 2, 2)
    return sinr


def radio_mbps(network: EquipmentNetwork, design: Design, sinr: Floats) -> Floats:
    """(row, side): over both phases, width × the best step that the SINR reaches, halved under TDD."""
    rate_mbps = np.zeros((len(design.links), 2))
    for index, radio in enumerate(network.catalogue.radios):
        rows = design.radio == index
        reached = sinr[rows][..., None] * (1 + RELATIVE_SLACK) >= 10 ** (np.array(radio.mcs_sinr_db) / 10)
        bit_per_hz = (reached * np.array(radio.mcs_bit_per_hz)).max(axis=-1).sum(axis=-1)
        share_of_time = 0.5 if network.catalogue.band_of(radio).duplexing == "tdd" else 1.0
        rate_mbps[rows] = design.channel_mhz[rows, None] * bit_per_hz * share_of_time
    return rate_mbps


def capacity_mbps(network: EquipmentNetwork, design: Design) -> Floats:
    """(row, side): the radio's rate and the wire's together."""
    return np.asarray(radio_mbps(network, design, exact_sinr(network, design)) + network.wired_mbps[design.links])


def _sinr_in_band(network: EquipmentNetwork, design: Design, band: Band) -> Floats:
    """(arc, phase), for a design whose radios are all in this band."""
    arcs, radio, width_mhz = design.arcs.ravel(), design.radio.repeat(2), design.channel_mhz.repeat(2)
    low_mhz = design.channel.repeat(2) * width_mhz
    high_mhz = low_mhz + width_mhz
    phase = design.phase.repeat(2)[:, None]
    sends = (phase == BOTH_PHASES) | ((phase ^ (arcs[:, None] & 1)) == np.arange(2))
    sent_mw = 10 ** (design.power_dbm.reshape(-1, 1) / 10) * sends

    heard_mw = far_mw(network, design).reshape(-1, 2)
    for victims, sources, gain in network.blocks(arcs, radio, arcs, radio):
        top_mhz, bottom_mhz = (
            np.minimum(high_mhz[victims, None], high_mhz[sources]),
            np.maximum(low_mhz[victims, None], low_mhz[sources]),
        )
        passed = np.maximum((top_mhz - bottom_mhz) / width_mhz[sources], 10 ** (-band.rejection_db / 10))
        heard_mw[victims] += (gain * passed) @ sent_mw[sources]

    radios = network.catalogue.radios
    noise_dbm = np.array([radios[kind].noise_dbm(float(mhz)) for kind, mhz in zip(radio, width_mhz, strict=True)])
    wanted_mw = network.desired_gain[arcs // 2, radio][:, None] * sent_mw
    return np.asarray(wanted_mw / (heard_mw + 10 ** (noise_dbm[:, None] / 10)))
