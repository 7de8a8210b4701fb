"""How much a design has in hand: against fades, against its links' own reflections, and below overload.

A direction's *margin* is how far its wanted signal may fall, beyond the fades that the scenario plans for, before it no
longer carries its load, with or without a failure. Arrays are (row, side), for the arc that is sent from that side.
"""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import Survival, capacity_mbps, radio_mbps
from fdflow.models.equipment.verifier.antennas import both_antennas_gain, wanted_gain
from fdflow.radio.multipath import AimedLinks, own_fade_db
from fdflow.report.columns import spare_fade_db


def needed_mbps(network: EquipmentNetwork, design: Design, sinr: Floats) -> Floats:
    """What the radio must carry, less the verifier's slack. An idle direction's is not above zero."""
    load_mbps = np.maximum(design.load_mbps, design.reserved_mbps * (network.survive is not None))
    on_air_mbps = np.maximum(
        load_mbps - network.wired_mbps[design.links], PINNED_MBPS * network.is_pinned[design.links, None]
    )
    # A reserve that does not fit is one that the plan survives without.
    return np.asarray(np.minimum(on_air_mbps, radio_mbps(network, design, sinr)) - TRAFFIC_SLACK_MBPS)


def margins_db(network: EquipmentNetwork, design: Design, sinr: Floats) -> Floats:
    """NaN where no radio has anything to carry."""
    return spare_fade_db(sinr, lambda faded: radio_mbps(network, design, faded), needed_mbps(network, design, sinr))


def quartiles_db(margin_db: Floats) -> tuple[float, ...]:
    """The least, the three quartiles and the most, over the directions that have a margin; or nothing without any."""
    known_db = margin_db[~np.isnan(margin_db)]
    return tuple(np.percentile(known_db, [0, 25, 50, 75, 100]).tolist()) if len(known_db) else ()


def clear_gain_db(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) with both antennas, in clear weather. It is NaN for a wire alone."""
    gain, bands = np.full(len(design.links), np.nan), design.bands(network.catalogue)
    for band in np.unique(bands[bands >= 0]):
        first, second = network.ends[design.links[bands == band]].T
        gain[bands == band] = network.media[band].path_gain[first, second]
    return np.asarray(10 * np.log10(gain * both_antennas_gain(network, design)))


def overload_dbm(network: EquipmentNetwork, design: Design) -> Floats:
    """The power above which the far end's receiver is overloaded in clear weather."""
    most_rx_dbm = np.array([product.max_rx_dbm for product in network.catalogue.products])
    return np.asarray(
        design.at_ends(most_rx_dbm[design.units.product])[:, ::-1] - clear_gain_db(network, design)[:, None]
    )


def reflection_fade_db(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) the margin that a pair of dishes needs to ride out its own reflections, and else zero.

    They strike in clear weather, so what the link keeps for rain and as its fade margin is spent on them first.
    """
    fade_db, radios = np.zeros(len(design.links)), network.catalogue.radios
    for radio in np.intersect1d(design.radio, range(len(radios))):
        own = design.rows(rows := design.radio == radio)
        aimed = AimedLinks(network.media[radios[radio].band], network.beams(2 * own.links, radio))
        kept_db = clear_gain_db(network, own) - 10 * np.log10(wanted_gain(network, own))
        fade_db[rows] = own_fade_db(aimed, np.arange(len(own.links))) - kept_db
    return fade_db.clip(min=0)


def with_enough_reserve(network: EquipmentNetwork, design: Design) -> Design:
    """For a design that holds but was made for other rules or demand, so that its reserves may be too small."""
    reserved_mbps = np.maximum(design.load_mbps, design.reserved_mbps)
    if network.survive is None or not any(Survival(network, design, reserved_mbps).check()):
        return design
    survival = Survival(network, design, capacity_mbps(network, design))
    intact_mbps = survival.reroute(None)
    assert intact_mbps is not None
    reserved_mbps = np.maximum(design.load_mbps, intact_mbps.sum(axis=0))
    for rows, flow_mbps in filter(None, map(survival.around, survival.failures())):
        reserved_mbps[rows] = np.maximum(reserved_mbps[rows], flow_mbps.sum(axis=0))
    return replace(design, reserved_mbps=reserved_mbps)
