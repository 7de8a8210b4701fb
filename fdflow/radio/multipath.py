"""The single paths behind a gain: which join two links, how they run, and how deep they could fade a link."""

from typing import NamedTuple, Protocol

import numpy as np

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.physics.paths import PathList
from fdflow.radio.medium import Beams, Medium, antenna_gains

DEEPEST_FADE_DB = 40.0
"""Reflections that could cancel the direct path wholly are given as this."""


class Couplings(NamedTuple):
    """Listed paths from one link's transmitter to another's receiver, the loudest first."""

    pair: Ints  # which of the pairs of links that were asked for
    path: Ints  # a row of the medium's paths
    gain: Floats  # with both antennas


class Aimed(Protocol):
    """Directed links with one kind of antenna in one medium."""

    @property
    def medium(self) -> Medium: ...

    def beams(self, links: Ints) -> Beams: ...


class AimedLinks(NamedTuple):
    """Those of a list of beams."""

    medium: Medium
    all_beams: Beams

    def beams(self, links: Ints) -> Beams:
        antenna, *columns = self.all_beams
        return Beams(antenna, *(column[links] for column in columns))


def listed_couplings(aimed: Aimed, victims: Ints, sources: Ints) -> Couplings:
    """For each victim with the source beside it. A link with itself gives its own paths."""
    medium, hearing, sending = aimed.medium, aimed.beams(victims), aimed.beams(sources)
    arrivals, n_sites = medium.arrivals_between(hearing.receivers, sending.senders), len(medium.xyz_m)
    keys = arrivals.site.astype(np.int64) * n_sites + arrivals.far_site
    wanted = hearing.receivers * n_sites + sending.senders
    first, end = (np.searchsorted(keys, wanted, side) for side in ("left", "right"))
    pair = np.repeat(np.arange(len(victims)), end - first)
    entry = joined_ranges(first, end - first)
    hears_at = medium.direction(hearing.receivers, hearing.senders)[pair]
    sends_at = medium.direction(sending.senders, sending.receivers)[pair]
    gain = antenna_gains(sending.antenna, sends_at, arrivals.far_towards[entry]) * arrivals.gain[entry]
    gain *= antenna_gains(hearing.antenna, hears_at, arrivals.towards[entry])
    order = np.argsort(-gain, kind="stable")
    return Couplings(pair[order], arrivals.path[entry[order]], gain[order])


def own_reflections(aimed: Aimed, links: Ints) -> Couplings:
    """Each link's reflections, with their gain as a share of its direct path's."""
    medium, beams = aimed.medium, aimed.beams(links)
    pair, path, gain = listed_couplings(aimed, links, links)
    axes = np.tile([1.0, 0.0, 0.0], (len(links), 1))
    direct_gain = medium.path_gain[beams.receivers, beams.senders] * antenna_gains(beams.antenna, axes, axes) ** 2
    is_reflected = (medium.paths.take(path).bounces > 0) & (direct_gain[pair] > 0)
    return Couplings(pair[is_reflected], path[is_reflected], gain[is_reflected] / direct_gain[pair[is_reflected]])


def own_fade_db(aimed: Aimed, links: Ints) -> Floats:
    """How far each link's signal would fall if its own reflections all arrived in the worst phase.

    Phases turn on centimetres, which no map gives. So amplitudes are summed: the strongest less all the others.
    """
    link, _, share = own_reflections(aimed, links)
    strongest = np.ones(len(links))
    np.maximum.at(strongest, link, np.sqrt(share))
    left = 2 * strongest - 1 - np.bincount(link, np.sqrt(share), len(links))
    return np.asarray(20 * np.log10(1 / left.clip(10 ** (-DEEPEST_FADE_DB / 20), 1.0)))


def route_m(xyz_m: Floats, paths: PathList, path: int) -> Floats:
    """(point, 3) from a path's first site to its second.

    A table says only how a path leaves and arrives. That fixes one bounce; of several, the outer two are sketched.
    """
    start_m, end_m = xyz_m[[paths.first[path], paths.second[path]]]
    bounces, length_m = int(paths.bounces[path]), float(paths.length_m[path])
    if bounces <= paths.bounce_m.shape[1]:
        return np.vstack([start_m, paths.bounce_m[path, :bounces], end_m])
    leaving, arriving, apart_m = paths.departure[path], paths.arrival[path], end_m - start_m
    if bounces == 1:  # where the two rays come closest, since a table's lengths are too coarse for a grazing path
        legs_m = np.linalg.lstsq(np.column_stack([leaving, -arriving]), apart_m)[0].clip(0, length_m)
        return np.vstack([start_m, start_m + legs_m[0] * leaving, end_m])
    leg_m = length_m / (bounces + 1)
    return np.vstack([start_m, start_m + leg_m * leaving, end_m + leg_m * arriving, end_m])
