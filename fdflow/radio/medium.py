"""The paths between some sites at one frequency, from which the gain between any two aimed antennas follows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.model.paths import PathList
from fdflow.radio.antenna import Antenna
from fdflow.radio.coupling import (
    Aims,
    Air,
    Arrivals,
    fill_access,
    fill_antenna_gains,
    fill_interference,
    index_aims,
    index_arrivals,
)
from fdflow.radio.propagation import from_db


class Beams(NamedTuple):
    """Directed links that all have one kind of antenna. A link does not interfere with another of the same id."""

    antenna: Antenna
    ids: Ints
    senders: Ints
    receivers: Ints


def antenna_gains(antenna: Antenna, aim: Floats, towards: Floats) -> Floats:
    """Linear, for each row's aim and direction."""
    gain = np.empty(len(aim))
    fill_antenna_gains(antenna, np.array(aim, order="C"), np.array(towards, order="C"), gain)
    return gain


@dataclass(frozen=True, eq=False, repr=False)
class Medium:
    xyz_m: Floats  # (site, 3)
    path_gain: Floats  # (receiver, sender), float32, of the direct path between isotropic antennas
    paths: PathList  # the reflections, or all paths where they come from a table
    is_table: bool = False
    alike: "Medium | None" = None  # one whose paths differ only in their gains, so that both can share one index

    def interference(self, victims: Beams, sources: Beams, leak_gain: float) -> Floats:
        """(victim, source). `leak_gain` is from a transmitter to a receiver at the same site."""
        gain = np.zeros((len(victims.ids), len(sources.ids)))
        receivers = self._aims(victims, victims.receivers, victims.senders)
        senders = self._aims(sources, sources.senders, sources.receivers)
        fill_interference(self._air(leak_gain), receivers, senders, gain)
        return gain

    def into_cells(self, cells: Ints, cell_gain: float, sources: Beams, leak_gain: float) -> Floats:
        """(cell, source) into an omnidirectional receiver at each of these sites."""
        gain = np.zeros((len(cells), len(sources.ids)))
        senders = self._aims(sources, sources.senders, sources.receivers)
        fill_access(self._air(leak_gain), np.array(cells, np.int64), cell_gain, senders, gain)
        return gain

    def direction(self, near: Ints, far: Ints) -> Floats:
        """(pair, 3) unit vectors from each near site along its direct path to the far one."""
        offset_m = self.xyz_m[far] - self.xyz_m[near]
        offset_m[~offset_m.any(axis=1), 2] = 1.0  # between two sites at one spot any aim will do
        if self.is_table and len(self._listed_directions[0]):
            keys, towards = self._listed_directions
            wanted = np.asarray(near, np.int64) * len(self.xyz_m) + far
            found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            offset_m = np.where((keys[found] == wanted)[:, None], towards[found], offset_m)
        return np.asarray(offset_m / np.linalg.norm(offset_m, axis=1, keepdims=True))

    def loudness(self, sites: Ints) -> Floats:
        """(site,) the gain of each site's strongest path to any of these, between isotropic antennas."""
        loudness, entries = self.path_gain[sites].max(axis=0, initial=0), self._entries_at(sites)
        np.maximum.at(loudness, self.arrivals.far_site[entries], self.arrivals.gain[entries].astype(loudness.dtype))
        return np.asarray(loudness)

    def among(self, sites: Ints) -> Self:
        """With only these sites, which must rise."""
        position = np.full(len(self.xyz_m), -1)
        position[sites] = np.arange(len(sites))
        arrivals, entries = self.arrivals, self._entries_at(sites)
        paths = self.paths.take(np.unique(arrivals.path[entries[position[arrivals.far_site[entries]] >= 0]]))
        paths = replace(paths, first=position[paths.first], second=position[paths.second])
        return type(self)(self.xyz_m[sites], self.path_gain[np.ix_(sites, sites)], paths, self.is_table)

    @cached_property
    def arrivals(self) -> Arrivals:
        if self.alike is None:
            return index_arrivals(self.paths, len(self.xyz_m))
        return self.alike.arrivals._replace(gain=from_db(self.paths.gain_db)[self.alike.arrivals.path])

    @cached_property
    def _listed_directions(self) -> tuple[Ints, Floats]:
        """For each direct path of a table, from either end: near site · sites + far site, rising, and the direction."""
        arrivals, n_sites = self.arrivals, len(self.xyz_m)
        site = np.repeat(np.arange(n_sites), np.diff(arrivals.first_entry))
        is_direct = self.paths.bounces[arrivals.path] == 0
        return (site * n_sites + arrivals.far_site)[is_direct], arrivals.towards[is_direct]

    def _entries_at(self, sites: Ints) -> Ints:
        """Of the arrivals."""
        ends = self.arrivals.first_entry[1:][sites]
        counts = ends - self.arrivals.first_entry[sites]
        return np.asarray(np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts))

    def _air(self, leak_gain: float) -> Air:
        return Air(self.xyz_m, self.path_gain[:0] if self.is_table else self.path_gain, self.arrivals, leak_gain)

    def _aims(self, beams: Beams, near: Ints, far: Ints) -> Aims:
        ids, near = np.array(beams.ids, np.int64), np.array(near, np.int64)
        return index_aims(beams.antenna, ids, near, self.direction(near, far), len(self.xyz_m))
