"""The paths between some sites at one frequency, from which the gain between any two aimed antennas follows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.physics import coupling
from fdflow.physics.antenna import Antenna
from fdflow.physics.coupling import (
    Aims,
    Arrivals,
    SharedPaths,
)
from fdflow.physics.paths import PathList
from fdflow.physics.propagation import from_db
from fdflow.radio.arriving import Arriving
from fdflow.radio.blocks import city_obstacles
from fdflow.radio.far.ends import Ends
from fdflow.radio.far.near_field import NearField, TracedGains
from fdflow.radio.far.tiled_paths import TiledPaths
from fdflow.scenario.model import Scenario

DirectGains = Floats | NearField | TracedGains
"""(receiver, sender), float32, of the direct path between isotropic antennas. Index it with arrays of sites."""
Paths = PathList | TiledPaths


class Beams(NamedTuple):
    """Directed links that all have one kind of antenna. A link does not interfere with another of the same id."""

    antenna: Antenna
    ids: Ints
    senders: Ints
    receivers: Ints


def antenna_gains(antenna: Antenna, aim: Floats, towards: Floats) -> Floats:
    """Linear, for each row's aim and direction."""
    gain = np.empty(len(aim))
    coupling.fill_antenna_gains(antenna, np.array(aim, order="C"), np.array(towards, order="C"), gain)
    return gain


@dataclass(frozen=True, eq=False, repr=False)
class Medium:
    xyz_m: Floats  # (site, 3)
    path_gain: DirectGains
    paths: Paths  # the reflections, or all paths where they come from a table
    is_table: bool = False
    alike: "Medium | None" = None  # one whose paths differ only in their gains, so that both can share one index

    def interference(self, victims: Beams, sources: Beams, leak_gain: float) -> Floats:
        """(victim, source). `leak_gain` is from a transmitter to a receiver at the same site."""
        gain = np.zeros((len(victims.ids), len(sources.ids)))
        air, rows, columns = self._air(victims.receivers, sources.senders, leak_gain)
        receivers = self._aims(victims, victims.receivers, victims.senders, rows)
        coupling.fill_interference(
            air, receivers, self._aims(sources, sources.senders, sources.receivers, columns), gain
        )
        return gain

    def into_cells(self, cells: Ints, cell_gain: float, sources: Beams, leak_gain: float) -> Floats:
        """(cell, source) into an omnidirectional receiver at each of these sites."""
        gain = np.zeros((len(cells), len(sources.ids)))
        air, rows, columns = self._air(cells, sources.senders, leak_gain)
        senders = self._aims(sources, sources.senders, sources.receivers, columns)
        coupling.fill_access(air, np.array(cells, np.int64), rows, cell_gain, senders, gain)
        return gain

    @property
    def near_field(self) -> NearField | None:
        """Where there is one, gains leave out far direct paths and faint reflections, which `far_w` stands for."""
        return self.path_gain if isinstance(self.path_gain, NearField) else None

    @property
    def has_far_field(self) -> bool:
        return self.near_field is not None and self.near_field.has_far_field

    def with_every_pair(self, scenario: Scenario) -> Self:
        """Exact, and slow where there is a far field, which is traced anew each time that it is asked for."""
        if (near := self.near_field) is None:
            return self
        paths = self.paths
        if isinstance(paths, TiledPaths) and near.has_far_field:
            paths = paths.with_all_listed(scenario)
        return replace(self, path_gain=TracedGains(near, city_obstacles(scenario)), paths=paths)

    def near_blocks(self, receivers: Ints, senders: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Positions in both lists of sites: neighbouring receivers, with at least every sender that they hear."""
        assert self.near_field is not None
        hearing, sending = _Occupants.of(receivers, len(self.xyz_m)), _Occupants.of(senders, len(self.xyz_m))
        for tile in self.near_field.tiles:
            if len(rows := hearing.at(tile)):
                yield rows, sending.at(self.heard_sites(np.unique(receivers[rows])))

    def heard_sites(self, sites: Ints) -> Ints:
        """Rising: at least all that have a near or listed path to any of these, which should lie close together."""
        assert self.near_field is not None
        if isinstance(self.paths, TiledPaths):  # they join only pairs whose direct path is held too
            return np.unique(self.near_field.around(sites))
        return np.union1d(self.near_field.around(sites), self.arrivals_at(sites).far_site)

    def far_w(self, receivers: Ends, own: Ints, sources: Beams, sent_w: Floats) -> Floats:
        """(receiver, channel) no less than the far field brings. `own` is each one's wanted source, or -1."""
        assert self.near_field is not None
        return self.near_field.far_bound.heard_w(receivers, self.sending_ends(sources), sent_w, own)

    def sending_ends(self, beams: Beams) -> Ends:
        return Ends([beams.antenna], beams.senders, self.direction(beams.senders, beams.receivers))

    def receiving_ends(self, beams: Beams) -> Ends:
        return Ends([beams.antenna], beams.receivers, self.direction(beams.receivers, beams.senders))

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
        if isinstance(self.path_gain, np.ndarray):
            loudness = self.path_gain[sites].max(axis=0, initial=0)
        else:
            loudness, others = np.zeros(len(self.xyz_m), np.float32), self.heard_sites(sites)
            loudness[others] = self.path_gain[np.ix_(sites, others)].max(axis=0)
        arriving = self.arrivals_at(sites)
        np.maximum.at(loudness, arriving.far_site, arriving.gain.astype(loudness.dtype))
        return np.asarray(loudness)

    def among(self, sites: Ints) -> Self:
        """With only these sites, which must rise. It has no bound for the paths that a near field leaves out."""
        position = np.full(len(self.xyz_m), -1)
        position[sites] = np.arange(len(sites))
        if isinstance(self.paths, TiledPaths):
            paths = self.paths.among(sites)
        else:
            arriving = self.arrivals_at(sites)
            paths = self.paths.take(np.unique(arriving.path[position[arriving.far_site] >= 0]))
        paths = replace(paths, first=position[paths.first], second=position[paths.second])
        return type(self)(self.xyz_m[sites], self.path_gain[np.ix_(sites, sites)], paths, self.is_table)

    @property
    def whole_list(self) -> PathList:
        """The paths of a medium that has no near field, such as one from `among`."""
        assert isinstance(self.paths, PathList)
        return self.paths

    def arrivals_at(self, sites: Ints) -> Arriving:
        """In a large city they should lie close together."""
        if isinstance(self.paths, TiledPaths):
            return self.paths.arrivals_at(np.unique(sites))
        return Arriving.at(np.unique(sites), self._arrivals, self.paths)

    def arrivals_between(self, sites: Ints, far_sites: Ints) -> Arriving:
        """At least those from each far site at the site beside it. These may lie anywhere."""
        if isinstance(self.paths, TiledPaths):
            return self.paths.arrivals_between(sites, far_sites)
        return self.arrivals_at(sites)

    @cached_property
    def _arrivals(self) -> Arrivals:
        if self.alike is None:
            return coupling.index_arrivals(self.whole_list, len(self.xyz_m))
        return self.alike._arrivals._replace(gain=from_db(self.whole_list.gain_db)[self.alike._arrivals.path])

    @cached_property
    def _listed_directions(self) -> tuple[Ints, Floats]:
        """For each direct path of a table, from either end: near site · sites + far site, rising, and the direction."""
        arrivals, n_sites = self._arrivals, len(self.xyz_m)
        site = np.repeat(np.arange(n_sites), np.diff(arrivals.first_entry))
        is_direct = self.whole_list.bounces[arrivals.path] == 0
        return (site * n_sites + arrivals.far_site)[is_direct], arrivals.towards[is_direct]

    def _air(self, receivers: Ints, senders: Ints, leak_gain: float) -> tuple[SharedPaths, Ints, Ints]:
        """With the row of its gains for each receiver, and the column for each sender."""
        if isinstance(self.path_gain, np.ndarray):
            gain = self.path_gain[:0] if self.is_table else self.path_gain
            rows, columns = np.array(receivers, np.int64), np.array(senders, np.int64)
        else:
            (hearing, rows), (sending, columns) = (np.unique(end, return_inverse=True) for end in (receivers, senders))
            gain = self.path_gain[np.ix_(hearing, sending)]
        is_tiled = isinstance(self.paths, TiledPaths)
        arrivals = self.arrivals_at(receivers).indexed(len(self.xyz_m)) if is_tiled else self._arrivals
        return SharedPaths(self.xyz_m, gain, arrivals, leak_gain), rows, columns

    def _aims(self, beams: Beams, near: Ints, far: Ints, slots: Ints) -> Aims:
        ids, near = np.array(beams.ids, np.int64), np.array(near, np.int64)
        return coupling.index_aims(beams.antenna, ids, near, slots, self.direction(near, far), len(self.xyz_m))


class _Occupants(NamedTuple):
    """The positions in a list of sites at which each site stands."""

    by_site: Ints
    first: Ints  # (site + 1,) into `by_site`

    @classmethod
    def of(cls, sites: Ints, n_sites: int) -> Self:
        by_site = np.argsort(sites, kind="stable")
        return cls(by_site, np.searchsorted(sites[by_site], np.arange(n_sites + 1)))

    def at(self, sites: Ints) -> Ints:
        return np.asarray(self.by_site[joined_ranges(self.first[sites], self.first[sites + 1] - self.first[sites])])
