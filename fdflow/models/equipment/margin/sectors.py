"""Spending on margin in a plan that has sectors. It buys nothing, and keeps every link, unit and route.

The search over cells is run once more on the settings alone. It is now charged for each cell that would be overloaded
if all wanted signals fell by one of several fades.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.kernels.records import KEPT, NONE
from fdflow.models.equipment.cells.layout import by_direction
from fdflow.models.equipment.cells.schedules import SETTINGS, SETTINGS_AND_AIM, Cooling
from fdflow.models.equipment.clear_weather import overload_dbm
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.margin.cell_pricing import penalty
from fdflow.models.equipment.margin.held import Held
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import exact_sinr, find_violations
from fdflow.physics.propagation import from_db


@dataclass(frozen=True)
class SectorMarginParams:
    most_sites: int = 400  # a larger city gets new powers alone, by pricing
    moves_per_link: int = 500
    most_moves: int = 80_000
    # In airtime that is overloaded under the fades:
    temperature: tuple[float, float] = (1e-2, 2e-4)
    per_retune: float = 0.1  # for each link of an earlier plan that changes channel


PARAMS = SectorMarginParams()


def is_annealed(network: EquipmentNetwork) -> bool:
    return bool((~network.is_root).sum() <= PARAMS.most_sites)


def raise_sector_margins(
    network: EquipmentNetwork, design: Design, most_cost: float, budget: Budget, is_installed: bool
) -> Design:
    """From a design that holds, to another. In one that `is_installed` no sector is turned, and few change channel."""
    members, links = np.flatnonzero(~network.is_root), np.sort(design.links)
    part = Part(network, members, np.arange(network.n_sites), links)
    own = part.own(design).by_link()
    found = _tune(CellChain(part, design, [0]), own, most_cost, is_installed, budget)
    if found is None or not _has_the_links_of(found, own):
        discard("margin", "the plan's traffic does not run on a tree")
        return design
    if find_violations(network, tuned := part.placed(found, design)):
        discard("margin", "the verifier rejects it")
        return design
    return tuned.rows(np.argsort(np.argsort(design.links)))


def around_held_units(network: EquipmentNetwork, design: Design, tuned: Design, held: Held) -> Design:
    """The tuned design without its changes to what is held, if that holds and has better margins; else the design.

    A cell changes its channel and phases as one, so a new link of a built sector keeps the sector's.
    """
    if not (held.channel | held.phase | held.power.any(axis=1)).any():
        return tuned
    is_set, has_power = np.zeros((2, len(design.units)), bool)
    is_set[design.unit_at[held.channel | held.phase]] = has_power[design.unit_at[held.power]] = True
    is_set[design.unit_at[design.at_ends(is_set, False).any(axis=1)]] = True
    new = np.zeros(len(design.units), np.int64)
    new[design.unit_at[design.has_radio]] = tuned.unit_at[design.has_radio]
    stays = {"channel": is_set, "phase": is_set, "power_dbm": has_power}
    settings = {
        name: np.where(is_kept, getattr(design.units, name), getattr(tuned.units, name)[new])
        for name, is_kept in stays.items()
    }
    mixed = replace(design, units=replace(design.units, **settings))
    if find_violations(network, mixed) or _penalty(network, mixed) >= _penalty(network, design):
        discard("margin", "it gains nothing while the built units stay as they are")
        return design
    return mixed


def _penalty(network: EquipmentNetwork, design: Design) -> float:
    return penalty(network, design, exact_sinr(network, design))


def _tune(chain: CellChain, own: Design, most_cost: float, is_installed: bool, budget: Budget) -> Design | None:
    """Ending all overloads under the fades is worth `most_cost`, so the watts never add more."""
    weights, piece_price = chain.weights, chain.problem.piece_price
    piece_price[piece_price > 0] = chain.dearest
    for paid in chain.problem.channels[own.units.channel]:
        piece_price[paid["first_piece"] : paid["end_piece"]] = 0.0
    weights["n_fades"], weights["per_airtime"], weights["focus"] = len(chain.state.fades), 0.0, 0.0
    chain.begin(own)
    _spare_receivers(chain, own)
    weights["per_faded"] = per_faded = most_cost / (1 + chain.now["faded_overload"])
    if is_installed:
        chain.prefer(own)
        weights["per_retune"] = per_faded * PARAMS.per_retune
    chain.use_moves(SETTINGS if is_installed else SETTINGS_AND_AIM)
    first, last = (per_faded / chain.unit * each for each in PARAMS.temperature)
    n_moves = min(PARAMS.moves_per_link * len(own.links), PARAMS.most_moves) * min(1.0, budget.effort)
    chain.cool(Cooling((first, last), (chain.unbearable, chain.unbearable)), n_moves, budget)
    return chain.finish()


def _spare_receivers(chain: CellChain, own: Design) -> None:
    """No signal may rise above its receiver's `max_rx_dbm`, or at all if it is above that already."""
    links, flows = chain.state.links[KEPT], chain.state.flows
    used = np.flatnonzero(links["cell"] != NONE)
    room_db = np.fmax(overload_dbm(chain.space.part.network, own) - own.at_ends(own.units.power_dbm), 0.0)
    room_db = by_direction(room_db[np.searchsorted(own.links, links["arc"][used] >> 1)], links["arc"][used] & 1)
    flows["most_wanted_mw"][used] = flows["wanted_mw"][used] * from_db(room_db)


def _has_the_links_of(found: Design, own: Design) -> bool:
    is_same = all(np.array_equal(getattr(found, name), getattr(own, name)) for name in ("links", "served", "exposed"))
    return is_same and not (found.is_relay > own.is_relay).any()
