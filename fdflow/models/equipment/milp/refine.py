"""SCIP's iterations on a design: a small problem whole, and a large one window by window."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Ints
from fdflow.core.budget import USUAL, Budget
from fdflow.core.program import Limits
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.milp.air import FixedLinks
from fdflow.models.equipment.milp.choose import Focus, OpenArea
from fdflow.models.equipment.milp.model import CutPool
from fdflow.models.equipment.milp.routing import Cut
from fdflow.models.equipment.milp.scip import Work
from fdflow.models.equipment.milp.sketch import rework
from fdflow.models.equipment.milp.solve import holds, improvements
from fdflow.models.equipment.milp.tune import tune
from fdflow.models.equipment.milp.window import Neighbourhood
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.pairs import DishPairs


@dataclass(frozen=True)
class RefineParams:
    whole_sites: int = 6  # so many members are one exact window
    work_per_site: float = 8 / 120
    # Each focus is tried at each size in turn: the sites whose links may change, and the most links that do.
    sizes: tuple[tuple[int, int], ...] = ((8, 5), (14, 8))
    nodes: int = 150  # in a tree that could save up to two of the cheapest radios
    most_stake: float = 5.0  # the nodes grow with what it could save, up to so many times
    least_gain: float = 0.1  # as a share of the cheapest radio's price
    verified_rows: int = 500  # the verifier's work grows with the square of a design, so a larger one is checked once


PARAMS = RefineParams()


def refine(
    network: EquipmentNetwork, design: Design, members: Ints, seed: int = 0, budget: Budget = USUAL
) -> Iterator[Design]:
    """Yields designs that pass the verifier, each better than the last. Only the members' links get new settings."""
    if budget.effort <= 0 or budget.is_out_of_time:
        return
    pairs = DishPairs.of(network, design).by_link()
    area = OpenArea(network, pairs, np.unique(members).astype(np.int64))
    if len(area.members) <= PARAMS.whole_sites:
        whole = Neighbourhood(pairs, FixedLinks.of(network, pairs), area.members, area.links)
        yield from (found.as_design(network) for found in improvements(whole, seed, budget))
        return
    finds = _finds(area, pairs, seed, budget)
    for found in finds if len(pairs.links) <= PARAMS.verified_rows else list(finds)[-1:]:
        if not holds(network, found):
            return
        yield found.as_design(network)


def _finds(area: OpenArea, design: DishPairs, seed: int, budget: Budget) -> Iterator[DishPairs]:
    network, cheapest, air = area.network, area.network.catalogue.price_unit, None
    work = Work(PARAMS.work_per_site * len(area.members) * budget.effort)
    limits = Limits(PARAMS.nodes, seed, budget, gap=PARAMS.least_gain * cheapest)
    cuts: list[Cut] = []
    for n_sites, n_changes in PARAMS.sizes:
        tried: set[Focus] = set()
        while focus := next((focus for focus in area.focuses(design, seed) if focus not in tried), None):
            if work.is_spent or budget.is_out_of_time:
                return
            air = FixedLinks.of(network, design) if air is None else air
            if focus.kind == "spectrum":
                cheaper = replace(limits, cutoff=design.cost(network) - limits.gap)
                found = tune(air, design, np.array(focus.links), area.links, cheaper, work)
            else:
                freedom = area.around(design, focus, n_sites, limits.gap)
                nodes = int(PARAMS.nodes * np.clip(freedom.stake / cheapest / 2, 1, PARAMS.most_stake))
                pool = CutPool(cuts, proves_hops=False, work=work)
                found = rework(design, air, freedom, n_changes, area.links, replace(limits, nodes=nodes), pool)
            if found is None:
                tried.add(focus)
            else:
                design, air = found, air.changed_to(found)
                yield design
