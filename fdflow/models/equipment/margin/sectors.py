"""Spending on margin in a plan that has sectors. It buys nothing, and keeps every link, unit and route.

The search over cells is run once more on the settings alone. It is now charged for each cell that would be overloaded
if all wanted signals fell by one of several fades.
"""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.equipment.branches import groups_of_branches, rows_at
from fdflow.models.equipment.cells.chain import CellChain
from fdflow.models.equipment.cells.mending import failing_rows
from fdflow.models.equipment.cells.schedules import SETTINGS, SETTINGS_AND_AIM, Cooling, cell_price
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import cost_breakdown, find_violations


@dataclass(frozen=True)
class SectorMarginParams:
    whole_sites: int = 400  # up to which a city is tuned at once
    sites: int = 130  # in one search of a larger one
    moves_per_site: int = 500
    whole_moves: int = 80_000  # at most
    part_moves: int = 30_000
    part_margin_db: float = 0.3  # against the parts that are tuned later
    rounds: int = 4  # each but the first is for the branches that those have overloaded even so
    mended_sites: int = 25  # in one search of those rounds
    # In airtime that is overloaded under the fades:
    temperature: tuple[float, float] = (1e-2, 2e-4)
    per_retune: float = 0.1  # for each link of an earlier plan that changes channel


PARAMS = SectorMarginParams()


def raise_sector_margins(
    network: EquipmentNetwork, design: Design, most_power_share: float, budget: Budget, is_installed: bool
) -> Design:
    """From a design that holds, to another. In one that `is_installed` no sector is turned, and few change channel."""
    is_whole, tuned = network.n_sites <= PARAMS.whole_sites, design
    rows: Ints = np.arange(len(design.links))
    size, margin_db = (network.n_sites, 0.0) if is_whole else (PARAMS.sites, PARAMS.part_margin_db)
    n_moves = min(PARAMS.moves_per_site * size, PARAMS.whole_moves if is_whole else PARAMS.part_moves)
    for attempt in range(PARAMS.rounds):
        groups = groups_of_branches(network, tuned, network.ends[tuned.links[rows]].ravel(), size)
        for index, members in enumerate(groups):
            links = np.sort(tuned.links[rows_at(network, tuned, members)])
            part = Part(network, members, np.union1d(members, network.ends[links]), links)
            own, chain = part.own(tuned).by_link(), CellChain(part, tuned, [attempt, index], margin_db)
            most_cost = most_power_share * max(cost_breakdown(part.network, own).radios, cell_price(network))
            own_budget = budget.share(1 / (len(groups) - index + 1))
            found = _tune(chain, own, most_cost, is_installed, n_moves * min(1.0, budget.effort), own_budget)
            if found is not None and _has_the_links_of(found, own):
                tuned = part.placed(found, tuned)
            else:
                discard("margin", "no settings were found for a part's links as they are")
        if len(rows := failing_rows(network, tuned)) == 0:
            break
        size, margin_db = PARAMS.mended_sites, 0.0
    if find_violations(network, tuned):
        discard("margin", "the verifier rejects it")
        return design
    return tuned.by_link().rows(np.argsort(np.argsort(design.links)))


def _tune(
    chain: CellChain, own: Design, most_cost: float, is_installed: bool, n_moves: float, budget: Budget
) -> Design | None:
    """Ending all overloads under the fades is worth `most_cost`, so the watts never add more."""
    weights, piece_price = chain.weights, chain.problem.piece_price
    piece_price[piece_price > 0] = chain.dearest
    for paid in chain.problem.channels[own.units.channel]:
        piece_price[paid["first_piece"] : paid["end_piece"]] = 0.0
    weights["n_fades"], weights["per_airtime"], weights["focus"] = len(chain.state.fades), 0.0, 0.0
    chain.begin(own)
    weights["per_faded"] = per_faded = most_cost / (1 + chain.now["faded_overload"])
    if is_installed:
        chain.prefer(own)
        weights["per_retune"] = per_faded * PARAMS.per_retune
    chain.use_moves(SETTINGS if is_installed else SETTINGS_AND_AIM)
    first, last = (per_faded / chain.unit * each for each in PARAMS.temperature)
    chain.cool(Cooling((first, last), (chain.unbearable, chain.unbearable)), n_moves, budget)
    return chain.finish()


def _has_the_links_of(found: Design, own: Design) -> bool:
    is_same = all(np.array_equal(getattr(found, name), getattr(own, name)) for name in ("links", "served", "exposed"))
    return is_same and not (found.is_relay > own.is_relay).any()
