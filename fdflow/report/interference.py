"""What disturbs each link of a plan: its loudest interferers, its own reflections, and the paths that they take."""

from typing import Any, NamedTuple

import numpy as np

from fdflow.model.arrays import Floats, Ints
from fdflow.radio.city import City
from fdflow.radio.multipath import listed_couplings, own_reflections, route_m
from fdflow.result import Plan

MOST_SHOWN = 3  # of a link's interferers, and of its own reflections
_BLOCK_ENTRIES = 2_000_000


class Interferers(NamedTuple):
    """For each row of the allocation, (row, rank): the loudest first."""

    rows: Ints  # -1 where there are no more
    received_w: Floats  # on the subchannels that the victim uses


def city_of(plan: Plan) -> City:
    assert isinstance(plan.network, City), "a run's plan is on a city"
    return plan.network


def loudest_interferers(plan: Plan) -> Interferers:
    links, power_w = plan.allocation.links, plan.allocation.power_w
    rows, received_w = np.full((len(links), MOST_SHOWN), -1), np.zeros((len(links), MOST_SHOWN))
    step = max(1, _BLOCK_ENTRIES // max(1, len(links)))
    for start in range(0, len(links), step):
        victims = slice(start, start + step)
        heard_w = plan.network.interference_block(links[victims], links)[:, :, 0] * ((power_w[victims] > 0) @ power_w.T)
        for rank in range(MOST_SHOWN):
            loudest = np.arange(len(heard_w)), heard_w.argmax(axis=1)
            rows[victims, rank], received_w[victims, rank] = loudest[1], heard_w[loudest]
            heard_w[loudest] = 0.0
    return Interferers(np.where(received_w > 0, rows, -1), received_w)


def drawn_paths(plan: Plan, interferers: Interferers) -> list[dict[str, list[dict[str, Any]]]]:
    """For each row of the allocation, what the map lists and draws. `via` has the bounces between the two ends."""
    city, links = city_of(plan), plan.allocation.links
    drawn: list[dict[str, list[dict[str, Any]]]] = [{"own": [], "others": []} for _ in links]
    for row, path, share in zip(*own_reflections(city, links), strict=True):
        if len(drawn[row]["own"]) < MOST_SHOWN and plan.allocation.is_powered[row]:
            drawn[row]["own"].append({"db": _db(share), **_way(city, path, city.link_from[links[row]])})
    rows, ranks = np.nonzero(interferers.rows >= 0)
    sources = interferers.rows[rows, ranks]
    paths = _loudest_paths(city, links[rows], links[sources])
    for row, source, received_w, path in zip(rows, sources, interferers.received_w[rows, ranks], paths, strict=True):
        way = _way(city, path, city.link_from[links[source]])
        drawn[row]["others"].append({"link": int(source), "dbm": _db(1000 * received_w), **way})
    return drawn


def _loudest_paths(city: City, victims: Ints, sources: Ints) -> Ints:
    """For each pair of links the listed path that couples them most, or -1 if the straight line does."""
    pair, path, gain = listed_couplings(city, victims, sources)
    pair, loudest = np.unique(pair, return_index=True)
    path, gain = path[loudest], gain[loudest]
    if city.path_model.listed != "table":
        receivers, senders = city.link_to[victims[pair]], city.link_from[sources[pair]]
        towards = city.direction(receivers, senders)
        receiving = city.antenna_gains(city.direction(receivers, city.link_from[victims[pair]]), towards)
        sending = city.antenna_gains(city.direction(senders, city.link_to[sources[pair]]), -towards)
        path = np.where(gain > sending * city.path_gain[receivers, senders] * receiving, path, -1)
    paths = np.full(len(victims), -1)
    paths[pair] = path
    return paths


def _way(city: City, path: int, sender: int) -> dict[str, Any]:
    if path < 0:
        return {"bounces": 0, "via": []}
    via_m = route_m(city, path)[1:-1, :2][:: 1 if city.paths.first[path] == sender else -1]
    return {"bounces": int(city.paths.bounces[path]), "via": via_m.astype(float).round(1).tolist()}


def _db(ratio: float) -> float:
    return round(float(10 * np.log10(max(ratio, 1e-30))), 1)
