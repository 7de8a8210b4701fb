"""The best of the bounds that the size of a network with sectors allows."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from fdflow.core.budget import Budget
from fdflow.models.equipment.bound.branching import branch_and_bound
from fdflow.models.equipment.bound.duality import price_rows
from fdflow.models.equipment.bound.sectors.connection import Connection
from fdflow.models.equipment.bound.sectors.feeds import cheapest_feeds, list_feeds
from fdflow.models.equipment.bound.sectors.hubs import Hubs
from fdflow.models.equipment.bound.sectors.relaxation import SectorRelaxation
from fdflow.models.equipment.bound.task import ServiceTask


@dataclass(frozen=True)
class SectorProofParams:
    """Sizes are what SCIP or the memory can take. Work is for the usual effort."""

    passed_on: tuple[float, ...] = (0.6, 0.9)  # shares of a sector's price that counting lays on the sites it feeds
    most_spokes: int = 400_000  # beyond these there is only counting
    most_lone_spokes: int = 300  # up to these no hub is pooled, and every whole azimuth is an aim
    most_root_spokes: int = 40_000  # of the hubs that are not pooled: roots, relays that stand, then new roots
    root_step_deg: int = 3  # between a sector's aims
    pooled_step_deg: int = 15
    most_fine_spokes: int = 50_000  # beyond these the steps are wider
    coarse_factor: int = 3
    most_entries: int = 400_000  # of the matrix, for SCIP
    node_work: float = 1e7  # nodes × entries
    most_nodes: int = 2_000
    iteration_work: float = 2.4e10  # iterations × entries
    most_iterations: int = 7_000
    cut_work: float = 1.2e6  # rounds × entries, where sites are optional
    most_cut_rounds: int = 12
    most_effort: float = 10.0  # the bounds gain next to nothing from more


PARAMS = SectorProofParams()


def bound_with_sectors(task: ServiceTask, budget: Budget) -> float:
    hubs, budget = Hubs(task), Budget(min(budget.effort, PARAMS.most_effort), budget.deadline)
    bound = count_feeds(hubs)
    has_room = budget.effort > 0 and not budget.is_out_of_time and len(hubs.spoke_hub) <= PARAMS.most_spokes
    if math.isinf(bound) or not task.must_connect.any() or not has_room:
        return bound
    connection = Connection(hubs)
    if not task.is_optional.any():
        connection.solve(budget.share(1 / 3))
    if math.isinf(connection.bound):
        return math.inf
    if budget.is_out_of_time:
        return bound
    relaxation, work_left = relax(connection), PARAMS.cut_work * budget.effort
    for _ in range(PARAMS.most_cut_rounds):
        program = task.objective(relaxation.program.relaxed(), relaxation.is_spared)
        n_entries = program.matrix.nnz
        iterations = min(PARAMS.most_iterations, PARAMS.iteration_work / n_entries)
        priced = price_rows(program, budget.effort * iterations, budget)
        bound, work_left = max(bound, priced.bound), work_left - n_entries
        # Where all sites are served, `Connection` has found the separators.
        may_go_on = task.is_optional.any() and work_left >= n_entries and not budget.is_out_of_time
        if not may_go_on or not relaxation.add_broken_separators(priced.values):
            break
    if n_entries > PARAMS.most_entries or budget.is_out_of_time:
        return bound
    nodes = math.ceil(budget.effort * min(PARAMS.most_nodes, PARAMS.node_work / n_entries))
    return max(bound, branch_and_bound(program, relaxation.program.columns.priority, nodes, budget))


def count_feeds(hubs: Hubs) -> float:
    """Each site pays for its mast, and for the link to its parent and a part of that one's sector, or for its fibre."""
    bounds = []
    for passed_on, by_airtime in (0.0, False), *product(PARAMS.passed_on, (False, True)):
        price = cheapest_feeds(hubs, passed_on, by_airtime) + hubs.mast_price
        np.minimum.at(price, hubs.site[~hubs.is_relay], hubs.price[~hubs.is_relay])
        bounds.append(hubs.task.counted(price, hubs.fixed_cost))
    return max(bounds)


def relax(connection: Connection) -> SectorRelaxation:
    """In as much detail as there is room for."""
    hubs, n_spokes = connection.hubs, len(connection.hubs.spoke_hub)
    if n_spokes <= PARAMS.most_lone_spokes:
        return SectorRelaxation(connection, list_feeds(hubs), np.ones(len(hubs), bool), np.ones(len(hubs), np.int64))
    network, wanted = hubs.task.network, np.flatnonzero(~hubs.is_relay | np.isin(hubs.site, hubs.built.site))
    rank = np.where(hubs.is_relay, -1.0, np.where(network.is_root, -2.0, network.fibre_cost)[hubs.site])
    wanted = wanted[np.argsort(rank[wanted], kind="stable")]
    fits = np.bincount(hubs.spoke_hub, minlength=len(hubs))[wanted].cumsum() <= PARAMS.most_root_spokes
    is_alone = np.isin(np.arange(len(hubs)), wanted[fits])
    step_deg = np.where(is_alone, PARAMS.root_step_deg, PARAMS.pooled_step_deg)
    step_deg *= PARAMS.coarse_factor if n_spokes > PARAMS.most_fine_spokes else 1
    return SectorRelaxation(connection, list_feeds(hubs), is_alone, step_deg)
