"""The single paths behind a gain: which join two links, how they run, and how deep they could fade a link."""

from typing import NamedTuple

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.radio.city import City

DEEPEST_FADE_DB = 40.0
"""Reflections that could cancel the direct path wholly are given as this."""


class Couplings(NamedTuple):
    """Listed paths from one link's transmitter to another's receiver, the loudest first."""

    pair: Ints  # which of the pairs of links that were asked for
    path: Ints  # a row of the city's paths
    gain: Floats  # with both antennas


def listed_couplings(city: City, victims: Ints, sources: Ints) -> Couplings:
    """For each victim with the source beside it. A link with itself gives its own paths."""
    arrivals, receivers, senders = city.arrivals, city.link_to[victims], city.link_from[sources]
    keys = np.repeat(np.arange(city.n_sites) * city.n_sites, np.diff(arrivals.first_entry)) + arrivals.far_site
    first, end = (np.searchsorted(keys, receivers * city.n_sites + senders, side) for side in ("left", "right"))
    pair = np.repeat(np.arange(len(victims)), end - first)
    entry = np.arange(len(pair)) + (end - np.cumsum(end - first))[pair]
    receiving = city.antenna_gains(city.direction(receivers, city.link_from[victims])[pair], arrivals.towards[entry])
    sending = city.antenna_gains(city.direction(senders, city.link_to[sources])[pair], arrivals.far_towards[entry])
    gain = sending * arrivals.gain[entry] * receiving
    order = np.argsort(-gain, kind="stable")
    return Couplings(pair[order], arrivals.path[entry[order]], gain[order])


def own_reflections(city: City, links: Ints) -> Couplings:
    """Each link's reflections, with their gain as a share of its direct path's."""
    pair, path, gain = listed_couplings(city, links, links)
    axes = np.tile([1.0, 0.0, 0.0], (len(links), 1))
    direct_gain = city.path_gain[city.link_to[links], city.link_from[links]] * city.antenna_gains(axes, axes) ** 2
    is_reflected = (city.paths.bounces[path] > 0) & (direct_gain[pair] > 0)
    return Couplings(pair[is_reflected], path[is_reflected], gain[is_reflected] / direct_gain[pair[is_reflected]])


def own_fade_db(city: City, links: Ints) -> Floats:
    """How far each link's signal would fall if its own reflections all arrived in the worst phase.

    Phases turn on centimetres, which no map gives. So amplitudes are summed: the strongest less all the others.
    """
    link, _, share = own_reflections(city, links)
    strongest = np.ones(len(links))
    np.maximum.at(strongest, link, np.sqrt(share))
    left = 2 * strongest - 1 - np.bincount(link, np.sqrt(share), len(links))
    return np.asarray(20 * np.log10(1 / left.clip(10 ** (-DEEPEST_FADE_DB / 20), 1.0)))


def route_m(city: City, path: int) -> Floats:
    """(point, 3) from a listed path's first site to its second.

    A table says only how a path leaves and arrives. That fixes one bounce; of several, the outer two are sketched.
    """
    paths = city.paths
    start_m, end_m = city.path_model.xyz_m[[paths.first[path], paths.second[path]]]
    bounces, length_m = int(paths.bounces[path]), float(paths.length_m[path])
    if bounces <= paths.bounce_m.shape[1]:
        return np.vstack([start_m, paths.bounce_m[path, :bounces], end_m])
    leaving, arriving, apart_m = paths.departure[path], paths.arrival[path], end_m - start_m
    if bounces == 1:  # where the two rays come closest, since a table's lengths are too coarse for a grazing path
        legs_m = np.linalg.lstsq(np.column_stack([leaving, -arriving]), apart_m)[0].clip(0, length_m)
        return np.vstack([start_m, start_m + legs_m[0] * leaving, end_m])
    leg_m = length_m / (bounces + 1)
    return np.vstack([start_m, start_m + leg_m * leaving, end_m + leg_m * arriving, end_m])
