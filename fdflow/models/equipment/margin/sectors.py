"""Spending on margin in a plan that has sectors. It buys nothing, and keeps every link, unit and route."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.models.equipment.branches import groups_of_branches
from fdflow.models.equipment.cells.annealer import CellAnnealer, cell_price
from fdflow.models.equipment.cells.mending import failing_rows
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.part import Part
from fdflow.models.equipment.verifier import cost_breakdown, find_violations


@dataclass(frozen=True)
class SectorMarginParams:
    whole_sites: int = 400  # up to which a city is tuned at once
    sites: int = 130  # in one search of a larger one
    moves_per_link: int = 500
    most_moves: int = 80_000


PARAMS = SectorMarginParams()


def raise_sector_margins(
    network: EquipmentNetwork, design: Design, most_power_share: float, budget: Budget, earlier: Design | None
) -> Design:
    """From a design that holds, to another. With an `earlier` plan no sector is turned, and few change channel."""
    size = network.n_sites if network.n_sites <= PARAMS.whole_sites else PARAMS.sites
    groups, tuned = groups_of_branches(network, design, network.ends[design.links].ravel(), size), design
    for index, members in enumerate(groups):
        links = np.sort(design.links[np.isin(network.ends[design.links], members).any(axis=1)])
        part = Part(network, members, np.union1d(members, network.ends[links]), links)
        annealer, own = CellAnnealer(part, tuned, [index]), part.own(tuned)
        if earlier is not None:
            annealer.prefer(own)
        price = max(cost_breakdown(part.network, own).radios, cell_price(network))
        n_moves = min(PARAMS.moves_per_link * len(links), PARAMS.most_moves) * min(1.0, budget.effort)
        found = annealer.raise_margins(
            own, most_power_share * price, earlier is None, n_moves, budget.share(1 / (len(groups) - index))
        )
        if found is None or not _has_the_links_of(found, own.by_link()):
            discard("margin", "a part's traffic does not run on a tree")
        elif len(groups) > 1 and len(failing_rows(network, part.placed(found, tuned))):
            discard("margin", "it harms a link elsewhere")
        else:
            tuned = part.placed(found, tuned)
    if find_violations(network, tuned):
        discard("margin", "the verifier rejects it")
        return design
    return tuned.rows(np.argsort(tuned.links)[np.argsort(np.argsort(design.links))])


def _has_the_links_of(found: Design, own: Design) -> bool:
    names = ("links", "served", "exposed")
    return (
        all(np.array_equal(getattr(found, name), getattr(own, name)) for name in names)
        and not (found.is_relay > own.is_relay).any()
    )
