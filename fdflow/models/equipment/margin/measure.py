"""How much a design has in hand: against fades, against its links' own reflections, and below overload.

A direction's *margin* is how far its wanted signal may fall, beyond the fades that the scenario plans for, before it no
longer carries its load, with or without a failure. On a sector, that is when its fall alone takes the airtime past 1.
Arrays are (row, side), for the arc that is sent from that side.
"""

from dataclasses import replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.core.plans import TRAFFIC_SLACK_MBPS
from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.airtime import arc_airtime, busier_unit_airtime
from fdflow.models.equipment.band_paths import own_fades_db
from fdflow.models.equipment.clear_weather import clear_gain_db
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import Survival, capacity_mbps, radio_mbps
from fdflow.models.equipment.verifier.antennas import wanted_gain
from fdflow.report.columns import decibels, spare_fade_db


def needed_mbps(network: EquipmentNetwork, design: Design, sinr: Floats) -> Floats:
    """The least rate that the radio needs, less the verifier's slack. An idle direction's is not above zero.

    Reserves are the most of any failure, so those of one sector may not fit together. Its links then need the rates
    that they have, which can only understate their margins.
    """
    load_mbps = np.maximum(design.load_mbps, design.reserved_mbps * (network.survive is not None))
    on_air_mbps = np.maximum(
        load_mbps - network.wired_mbps[design.links], PINNED_MBPS * network.is_pinned[design.links, None]
    )
    return rate_to_carry_mbps(design, on_air_mbps, radio_mbps(network, design, sinr))


def rate_to_carry_mbps(design: Design, on_air_mbps: Floats, rate_mbps: Floats) -> Floats:
    """In the airtime that its units' other links leave, less the verifier's slack. It is never above `rate_mbps`."""
    carried_mbps = on_air_mbps - TRAFFIC_SLACK_MBPS
    airtime = arc_airtime(carried_mbps, rate_mbps)
    left = (1 - (busier_unit_airtime(design, airtime) - airtime)).clip(min=np.finfo(float).eps)
    # A reserve that does not fit is one that the plan survives without.
    return np.asarray(np.minimum(carried_mbps / left, rate_mbps - TRAFFIC_SLACK_MBPS))


def margins_db(network: EquipmentNetwork, design: Design, sinr: Floats) -> Floats:
    """NaN where no radio has anything to carry."""
    return spare_fade_db(sinr, lambda faded: radio_mbps(network, design, faded), needed_mbps(network, design, sinr))


def quartiles_db(margin_db: Floats) -> tuple[float, ...]:
    """The least, the three quartiles and the most, over the directions that have a margin; or nothing without any."""
    known_db = margin_db[~np.isnan(margin_db)]
    return tuple(np.percentile(known_db, [0, 25, 50, 75, 100]).tolist()) if len(known_db) else ()


def reflection_fade_db(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) the margin that a link needs to ride out its own reflections. It is 0 for a wire alone.

    They strike in clear weather, so what the link keeps for rain and as its fade margin is spent on them first.
    """
    kept_db = clear_gain_db(network, design) - decibels(wanted_gain(network, design))
    return np.asarray(np.fmax(own_fades_db(network, design) - kept_db, 0))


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
