"""What disturbs each link of a plan: its loudest interferers, its own reflections, and the paths that they take."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.radio.city import City
from fdflow.radio.medium import antenna_gains
from fdflow.radio.multipath import AimedLinks, listed_couplings, own_reflections, route_m
from fdflow.result import Plan

MOST_SHOWN = 3  # of a link's interferers, and of its own reflections

Rows = slice | Ints
DrawnPath = dict[str, Any]
"""It runs `from` a site `to` a site, and `via` has the bounces between them."""


class Interferers(NamedTuple):
    """For each row of the allocation, (row, rank): the loudest first."""

    rows: Ints  # -1 where there are no more
    received_w: Floats  # on the subchannels that the victim uses


def city_of(plan: Plan) -> City:
    assert isinstance(plan.network, City), "a run's plan is on a city"
    return plan.network


def loudest_interferers(plan: Plan) -> Interferers:
    """Where a city has a far field, of those that reach each link through its near field or by reflection."""
    city, links, power_w = plan.network, plan.allocation.links, plan.allocation.power_w

    def heard_w(victims: Rows, sources: Rows) -> Floats:
        gain = city.interference_block(links[victims], links[sources])[:, :, 0]
        return np.asarray(gain * (1.0 * (power_w[victims] > 0) @ power_w[sources].T))

    blocks = city.blocks(city.link_to[links], city.link_from[links])
    return rank_loudest(((victims, sources, heard_w(victims, sources)) for victims, sources in blocks), len(links))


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


def drawn_paths(plan: Plan, interferers: Interferers) -> list[dict[str, list[DrawnPath]]]:
    """For each row of the allocation, what the map lists and draws."""
    city, links = city_of(plan), plan.allocation.links
    drawn: list[dict[str, list[DrawnPath]]] = [
        {"own": own if is_powered else [], "others": []}
        for own, is_powered in zip(own_paths(city, links), plan.allocation.is_powered, strict=True)
    ]
    rows, ranks = np.nonzero(interferers.rows >= 0)
    sources = interferers.rows[rows, ranks]
    paths = interfering_paths(city, links[rows], links[sources], interferers.received_w[rows, ranks])
    for row, source, path in zip(rows, sources, paths, strict=True):
        drawn[row]["others"].append({"link": int(source), **path})
    return drawn


def own_paths(aimed: City | AimedLinks, links: Ints) -> list[list[DrawnPath]]:
    """Each link's loudest reflections."""
    beams, drawn = aimed.beams(links), [list[DrawnPath]() for _ in links]
    for link, path, share in zip(*own_reflections(aimed, links), strict=True):
        if len(drawn[link]) < MOST_SHOWN:
            drawn[link].append({"db": _db(share), **_way(aimed, path, beams.senders[link], beams.receivers[link])})
    return drawn


def interfering_paths(aimed: City | AimedLinks, victims: Ints, sources: Ints, received_w: Floats) -> list[DrawnPath]:
    """For each victim, the loudest path from the source beside it."""
    senders, receivers = aimed.beams(sources).senders, aimed.beams(victims).receivers
    ways = zip(_loudest_paths(aimed, victims, sources), senders, receivers, strict=True)
    return [{"dbm": _db(1000 * watts), **_way(aimed, *way)} for watts, way in zip(received_w, ways, strict=True)]


def _loudest_paths(aimed: City | AimedLinks, victims: Ints, sources: Ints) -> Ints:
    """For each pair of links the listed path that couples them most, or -1 if the straight line does."""
    pair, path, gain = listed_couplings(aimed, victims, sources)
    pair, loudest = np.unique(pair, return_index=True)
    path, gain, medium = path[loudest], gain[loudest], aimed.medium
    if not medium.is_table:
        victim, source = aimed.beams(victims), aimed.beams(sources)
        towards = medium.direction(victim.receivers, source.senders)
        receiving = antenna_gains(victim.antenna, medium.direction(victim.receivers, victim.senders), towards)
        sending = antenna_gains(source.antenna, medium.direction(source.senders, source.receivers), -towards)
        straight_gain = sending * medium.path_gain[victim.receivers, source.senders] * receiving
        path = np.where(gain > straight_gain[pair], path, -1)
    paths = np.full(len(victims), -1)
    paths[pair] = path
    return paths


def _way(aimed: City | AimedLinks, path: int, sender: int, receiver: int) -> DrawnPath:
    ends, paths = {"from": int(sender), "to": int(receiver)}, aimed.medium.paths
    if path < 0:
        return ends | {"bounces": 0, "via": []}
    via_m = route_m(aimed, path)[1:-1, :2][:: 1 if paths.first[path] == sender else -1]
    return ends | {"bounces": int(paths.bounces[path]), "via": via_m.astype(float).round(1).tolist()}


def _db(ratio: float) -> float:
    return round(float(10 * np.log10(max(ratio, 1e-30))), 1)
