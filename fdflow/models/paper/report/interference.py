"""What disturbs each link of a plan: its loudest interferers, its own reflections, and the paths that they take."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.paper.city.network import City
from fdflow.models.paper.plan import Plan
from fdflow.report.interference import DrawnPath, Interferers, Rows, interfering_paths, own_paths, rank_loudest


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
