"""Γ and Ω from their factors: for each path between two sites, its gain and both antennas' gains along it."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.antenna import Antenna, Vector, antenna_gain
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.paths import PathList
from fdflow.physics.propagation import from_db


class Arrivals(NamedTuple):
    """The listed paths as each site sees them, so every path twice. Entries are ordered by site, then by far site."""

    first_entry: Ints  # (site + 1,)
    far_site: Ints
    path: Ints  # the row in the list
    gain: Floats
    towards: Floats  # (entry, 3) unit vectors along the path, here
    far_towards: Floats  # and at the far site


class SharedPaths(NamedTuple):
    """What all links of a city share."""

    xyz_m: Floats  # (site, 3)
    straight_gain: Floats  # (receiver, sender) along the line between them; empty if the direct paths are listed too
    arrivals: Arrivals
    leak_gain: float  # from any transmitter to any receiver of the same site


class Aims(NamedTuple):
    """The antennas at one end of some links."""

    antenna: Antenna
    links: Ints
    sites: Ints
    slots: Ints  # where each has its row or column in `SharedPaths.straight_gain`
    aim: Floats  # (antenna, 3) unit vectors
    by_site: Ints  # their rows, ordered by site
    first_by_site: Ints  # (site + 1,) into `by_site`


def index_arrivals(paths: PathList, n_sites: int) -> Arrivals:
    site, far_site = np.concatenate([paths.first, paths.second]), np.concatenate([paths.second, paths.first])
    order = np.lexsort((far_site, site))
    path, towards = order % max(len(paths), 1), np.concatenate([paths.departure, paths.arrival])
    far_towards = towards[(order + len(paths)) % max(len(towards), 1)]
    gain = from_db(paths.gain_db)[path]
    return Arrivals(_starts(site, n_sites), far_site[order], path, gain, towards[order], far_towards)


def index_aims(antenna: Antenna, links: Ints, sites: Ints, slots: Ints, aim: Floats, n_sites: int) -> Aims:
    return Aims(antenna, links, sites, slots, aim, np.argsort(sites, kind="stable"), _starts(sites, n_sites))


def _starts(sites: Ints, n_sites: int) -> Ints:
    return np.concatenate([[0], np.bincount(sites, minlength=n_sites).cumsum()])


@kernel
def fill_interference(air: SharedPaths, receivers: Aims, senders: Aims, gain: Floats) -> None:
    """`gain` comes in as zeros."""
    for victim in range(len(receivers.links)):
        site, slot, aim = receivers.sites[victim], receivers.slots[victim], _row(receivers.aim, victim)
        for entry in range(air.arrivals.first_entry[site], air.arrivals.first_entry[site + 1]):
            far_site = air.arrivals.far_site[entry]
            if senders.first_by_site[far_site] < senders.first_by_site[far_site + 1]:
                receiving_gain = antenna_gain(receivers.antenna, aim, _row(air.arrivals.towards, entry))
                _add_arrival(air, senders, entry, receiving_gain, gain[victim])
        for source in range(len(senders.links)):
            if senders.links[source] == receivers.links[victim]:
                gain[victim, source] = 0.0
            elif senders.sites[source] == site:
                gain[victim, source] = air.leak_gain
            elif len(air.straight_gain) and air.straight_gain[slot, senders.slots[source]] > 0:
                receiving_gain = antenna_gain(receivers.antenna, aim, _offset_m(air, site, senders.sites[source]))
                gain[victim, source] += receiving_gain * _straight_gain(air, senders, source, site, slot)


@kernel
def fill_access(air: SharedPaths, cells: Ints, slots: Ints, cell_gain: float, senders: Aims, gain: Floats) -> None:
    """`gain` comes in as zeros."""
    for row in range(len(cells)):
        for entry in range(air.arrivals.first_entry[cells[row]], air.arrivals.first_entry[cells[row] + 1]):
            _add_arrival(air, senders, entry, cell_gain, gain[row])
        for source in range(len(senders.links)):
            if senders.sites[source] == cells[row]:
                gain[row, source] = air.leak_gain
            elif len(air.straight_gain):
                gain[row, source] += cell_gain * _straight_gain(air, senders, source, cells[row], slots[row])


@kernel
def fill_antenna_gains(antenna: Antenna, aim: Floats, towards: Floats, gain: Floats) -> None:
    for row in range(len(gain)):
        gain[row] = antenna_gain(antenna, _row(aim, row), _row(towards, row))


@inner
def _add_arrival(air: SharedPaths, senders: Aims, entry: int, receiving_gain: float, gain: Floats) -> None:
    """Adds one listed path to the gain from each transmitter at its far end."""
    far_site = air.arrivals.far_site[entry]
    for position in range(senders.first_by_site[far_site], senders.first_by_site[far_site + 1]):
        source = senders.by_site[position]
        sending_gain = antenna_gain(senders.antenna, _row(senders.aim, source), _row(air.arrivals.far_towards, entry))
        gain[source] += sending_gain * air.arrivals.gain[entry] * receiving_gain


@inner
def _straight_gain(air: SharedPaths, senders: Aims, source: int, site: int, slot: int) -> float:
    """From a link's transmitter to an isotropic antenna at another site."""
    sender = senders.sites[source]
    sending_gain = antenna_gain(senders.antenna, _row(senders.aim, source), _offset_m(air, sender, site))
    return float(sending_gain * air.straight_gain[slot, senders.slots[source]])


@inner
def _offset_m(air: SharedPaths, start: int, end: int) -> Vector:
    here, there = _row(air.xyz_m, start), _row(air.xyz_m, end)
    return there[0] - here[0], there[1] - here[1], there[2] - here[2]


@inner
def _row(vectors: Floats, row: int) -> Vector:
    return vectors[row, 0], vectors[row, 1], vectors[row, 2]
