"""Ranking a link's interferers, and tracing the paths that they and its own reflections take."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.paths import PathList
from fdflow.radio.medium import antenna_gains
from fdflow.radio.multipath import Aimed, Couplings, listed_couplings, own_reflections, route_m

MOST_SHOWN = 3  # of a link's interferers, and of its own reflections

Rows = slice | Ints
DrawnPath = dict[str, Any]
"""It runs `from` a site `to` a site, and `via` has the bounces between them."""


class Interferers(NamedTuple):
    """For each row of the allocation, (row, rank): the loudest first."""

    rows: Ints  # -1 where there are no more
    received_w: Floats  # on the subchannels that the victim uses


def rank_loudest(blocks: Iterable[tuple[Rows, Rows, Floats]], n_links: int) -> Interferers:
    """Each block has some victims, their sources, and the watts between them. No victim comes twice."""
    every = np.arange(n_links)
    rows, received_w = np.full((n_links, MOST_SHOWN), -1), np.zeros((n_links, MOST_SHOWN))
    for victims, sources, heard_w in blocks:
        for rank in range(MOST_SHOWN if heard_w.size else 0):
            loudest = np.arange(len(heard_w)), heard_w.argmax(axis=1)
            rows[victims, rank], received_w[victims, rank] = every[sources][loudest[1]], heard_w[loudest]
            heard_w[loudest] = 0.0
    return Interferers(np.where(received_w > 0, rows, -1), received_w)


def own_paths(aimed: Aimed, links: Ints) -> list[list[DrawnPath]]:
    """Each link's loudest reflections."""
    beams, drawn = aimed.beams(links), [list[DrawnPath]() for _ in links]
    own = own_reflections(aimed, links)
    paths = aimed.medium.paths.take(own.path)
    for row, (link, share) in enumerate(zip(own.pair, own.gain, strict=True)):
        if len(drawn[link]) < MOST_SHOWN:
            way = _way(aimed, paths, row, beams.senders[link], beams.receivers[link])
            drawn[link].append({"db": _db(share), **way})
    return drawn


def interfering_paths(aimed: Aimed, victims: Ints, sources: Ints, received_w: Floats) -> list[DrawnPath]:
    """For each victim, the loudest path from the source beside it."""
    medium, victim, source = aimed.medium, aimed.beams(victims), aimed.beams(sources)
    towards = medium.direction(victim.receivers, source.senders)
    receiving = antenna_gains(victim.antenna, medium.direction(victim.receivers, victim.senders), towards)
    sending = antenna_gains(source.antenna, medium.direction(source.senders, source.receivers), -towards)
    straight_gain = sending * medium.path_gain[victim.receivers, source.senders] * receiving
    return loudest_paths(aimed, victims, sources, received_w, listed_couplings(aimed, victims, sources), straight_gain)


def loudest_paths(
    aimed: Aimed, victims: Ints, sources: Ints, received_w: Floats, listed: Couplings, straight_gain: Floats
) -> list[DrawnPath]:
    """For each pair of links the listed path that couples them most, or the straight line if that does."""
    pair, loudest = np.unique(listed.pair, return_index=True)
    is_listed = aimed.medium.is_table | (listed.gain[loudest] > straight_gain[pair])
    rows, paths = np.full(len(victims), -1), aimed.medium.paths.take(listed.path[loudest[is_listed]])
    rows[pair[is_listed]] = np.arange(len(paths))
    ways = zip(rows, aimed.beams(sources).senders, aimed.beams(victims).receivers, strict=True)
    return [{"dbm": _db(1000 * w), **_way(aimed, paths, *way)} for w, way in zip(received_w, ways, strict=True)]


def _way(aimed: Aimed, paths: PathList, path: int, sender: int, receiver: int) -> DrawnPath:
    ends = {"from": int(sender), "to": int(receiver)}
    if path < 0:
        return ends | {"bounces": 0, "via": []}
    via_m = route_m(aimed.medium.xyz_m, paths, path)[1:-1, :2][:: 1 if paths.first[path] == sender else -1]
    return ends | {"bounces": int(paths.bounces[path]), "via": via_m.astype(float).round(1).tolist()}


def _db(ratio: float) -> float:
    return round(float(10 * np.log10(max(ratio, 1e-30))), 1)
