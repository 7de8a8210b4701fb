"""Fitting a search into its city: the traffic of the links around it, and what it does not hear one by one."""

import numpy as np

from fdflow.core.rules import PINNED_MBPS
from fdflow.models.equipment.cells.kernels.anneal import anneal
from fdflow.models.equipment.cells.kernels.records import DOWN, FULL, NONE, NOW, UP, State
from fdflow.models.equipment.cells.layout import by_direction, far_sides, layout_of
from fdflow.models.equipment.cells.space import Space
from fdflow.models.equipment.design import Design


def settle_in(space: Space, state: State, city_design: Design) -> None:
    """From then on, a cell around may need no more airtime than there is, or than it needs in the city's design."""
    city, around = space.part.city, space.around
    if len(around.links) == 0 and not city.has_far_field:
        return
    mbps = np.maximum(around.load_mbps, around.reserved_mbps * (city.survive is not None))
    mbps = np.maximum(mbps, (city.wired_mbps[around.links] + PINNED_MBPS) * city.is_pinned[around.links, None])
    state.flows["mbps"][space.first_around :] = by_direction(mbps, far_sides(space))
    layout_of(space, space.part.own(city_design)).put(state)
    anneal(space.problem, state, 0, NONE)
    if city.has_far_field or len(around.links) < space.part.others(city_design).has_radio.sum():
        _measure_background(space, state, city_design)
        anneal(space.problem, state, 0, NONE)
    cells, limit = state.cells[NOW], state.uses["limit"]
    locked = np.flatnonzero(cells["is_locked"])
    for direction, airtime in ((DOWN, cells["down_airtime"]), (UP, cells["up_airtime"])):
        limit[locked, direction] = FULL * airtime[locked].clip(min=1)


def _measure_background(space: Space, state: State, city_design: Design) -> None:
    """What each receiver hears beyond what the search makes of it.

    A link that takes its place is taken to hear as much, and one in a place that was empty to hear the median.
    """
    row_of_link = np.full(space.part.city.n_links, NONE)
    row_of_link[city_design.links] = np.arange(len(city_design.links))
    rows = row_of_link[space.links[state.links["arc"][NOW] >> 1]]
    used = np.flatnonzero((state.links["cell"][NOW] != NONE) & np.append(city_design.has_radio, False)[rows])
    links, flows, sinr = state.links[NOW, used], state.flows[used], space.part.sinr(city_design, rows[used])
    exact = by_direction(np.where(sinr > 0, sinr, np.inf).min(axis=2), links["arc"] & 1)
    background_mw = (flows["wanted_mw"] * (1 / exact - 1 / flows["sinr"])).clip(min=0)
    state.flows["background_mw"] = np.median(background_mw, axis=0) if len(used) else 0.0
    state.flows["background_mw"][used] = background_mw
