"""Sets of sites to make roots, for a city of any size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Ints
from fdflow.core.budget import Budget
from fdflow.core.program import Limits
from fdflow.models.equipment.bound.location import FacilityLocation, cover
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.useful_radios import is_useful, with_radios


@dataclass(frozen=True)
class FibreParams:
    nodes: int = 30  # of branch and bound, for each set
    most_effort: float = 10.0  # the estimates do not repay more
    size_step: float = 0.25  # the other sets have this share more or fewer roots, since the estimates may be off
    tile_size: int = 3000  # in sites; a larger city is split, since the MILP's time grows faster than its size
    root_size: int = 5  # what each possible root adds to that


PARAMS = FibreParams()


def fibre_task(network: EquipmentNetwork) -> ServiceTask:
    return ServiceTask.utmost(with_radios(network, is_useful(network)))


def choose_fibre(network: EquipmentNetwork, budget: Budget) -> list[Ints]:
    """Up to three distinct sets of sites to make roots, the most promising first.

    A city of several tiles gets one set only, since it is too large to be planned with each of three.
    """
    task = fibre_task(network)
    if not task.has_fibre_to_choose:
        return [np.zeros(0, np.int64)]
    tiles = list(split_into_tiles(task))
    if len(tiles) == 1:
        return _rank_in_tile(task, budget, with_others=True)
    return [np.sort(np.concatenate([best_in_tile(task, sites, budget) for sites in tiles]))]


def best_in_tile(task: ServiceTask, sites: Ints, budget: Budget) -> Ints:
    return np.asarray(sites[_rank_in_tile(task.among(sites), budget, with_others=False)[0]])


def _rank_in_tile(task: ServiceTask, budget: Budget, with_others: bool) -> list[Ints]:
    """The best set, and the best with more and with fewer roots, in the order of their estimated costs."""
    if not task.has_fibre_to_choose or budget.is_out_of_time:
        return [_within_reach(task)]
    location = FacilityLocation(task)
    limits = Limits(max(1, round(PARAMS.nodes * min(budget.effort, PARAMS.most_effort))), budget=budget)
    if (best := location.solve(limits)) is None:
        return [_within_reach(task)]
    size = len(best.sites)
    step = max(1, round(PARAMS.size_step * size))
    sizes = [(size + step, np.inf), (0, size - step)] if size else [(1, 1), (2, np.inf)]
    others = [location.solve(limits, *between) for between in sizes if with_others]
    ranked = sorted(filter(None, (best, *others)), key=lambda choice: choice.cost)
    # A set that leaves out or exposes more sites is no alternative.
    return [sites for cost, sites in ranked if cost < ranked[0].cost + location.penalty / 8]


def _within_reach(task: ServiceTask) -> Ints:
    """With no time to solve: enough fibre to bring every site within the hop limit."""
    roots, network = np.flatnonzero(task.may_be_root), task.network
    reaches = task.in_reach(task.hops_from(roots)[:, task.must_connect])
    return roots[cover(reaches, network.fibre_cost[roots], network.is_root[roots])]


def split_into_tiles(task: ServiceTask) -> Iterator[Ints]:
    """Halves the possible roots across their longer side. Each site stays with the nearest, and so within its reach."""
    network, roots = task.network, np.flatnonzero(task.may_be_root)
    nearest = dijkstra(task.graph, False, roots, return_predecessors=True, unweighted=True, min_only=True)[2]
    size = np.bincount(nearest[nearest >= 0], minlength=network.n_sites) + PARAMS.root_size
    waiting = [roots]
    while waiting:
        part = waiting.pop()
        if size[part].sum() <= PARAMS.tile_size or len(part) == 1:
            yield np.flatnonzero(np.isin(nearest, part))
            continue
        places_m = network.xyz_m[part, :2]
        part = part[np.argsort(places_m[:, np.ptp(places_m, axis=0).argmax()], kind="stable")]
        middle = np.searchsorted(size[part].cumsum(), size[part].sum() / 2, side="right")
        waiting += np.split(part, [np.clip(middle, 1, len(part) - 1)])
