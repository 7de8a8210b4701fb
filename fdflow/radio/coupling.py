"""Γ and Ω from their factors: two antenna gains and the path gain between two sites."""

from typing import NamedTuple

from fdflow.model.arrays import Floats, Ints
from fdflow.radio.antenna import Antenna, Vector, antenna_gain
from fdflow.radio.kernel import kernel


class Air(NamedTuple):
    """What all links of a city share."""

    xyz_m: Floats  # (site, 3)
    path_gain: Floats  # (receiver, sender)
    antenna: Antenna
    leak_gain: float  # from any transmitter to any receiver of the same site


class Beams(NamedTuple):
    """One end of each of some links."""

    links: Ints
    sites: Ints
    aim: Floats  # (beam, 3) unit vectors


@kernel
def fill_interference(air: Air, receivers: Beams, senders: Beams, gain: Floats) -> None:
    for victim in range(len(receivers.links)):
        site, aim = receivers.sites[victim], _row(receivers.aim, victim)
        for source in range(len(senders.links)):
            if senders.links[source] == receivers.links[victim]:
                gain[victim, source] = 0.0
            elif senders.sites[source] == site:
                gain[victim, source] = air.leak_gain
            else:
                receiving_gain = antenna_gain(air.antenna, aim, _offset_m(air, site, senders.sites[source]))
                gain[victim, source] = receiving_gain * _arriving_gain(air, senders, source, site)


@kernel
def fill_access(air: Air, cells: Ints, cell_gain: float, senders: Beams, gain: Floats) -> None:
    for row in range(len(cells)):
        for source in range(len(senders.links)):
            if senders.sites[source] == cells[row]:
                gain[row, source] = air.leak_gain
            else:
                gain[row, source] = cell_gain * _arriving_gain(air, senders, source, cells[row])


@kernel
def _arriving_gain(air: Air, senders: Beams, source: int, site: int) -> float:
    """From a link's transmitter to an isotropic antenna at another site."""
    sender = senders.sites[source]
    sending_gain = antenna_gain(air.antenna, _row(senders.aim, source), _offset_m(air, sender, site))
    return float(sending_gain * air.path_gain[site, sender])


@kernel
def _offset_m(air: Air, start: int, end: int) -> Vector:
    here, there = _row(air.xyz_m, start), _row(air.xyz_m, end)
    return there[0] - here[0], there[1] - here[1], there[2] - here[2]


@kernel
def _row(vectors: Floats, row: int) -> Vector:
    return vectors[row, 0], vectors[row, 1], vectors[row, 2]
