"""Dividing a city into clusters, around its roots and those that SCIP would add, and giving each cluster its wave.

Clusters with close links to each other or to one root are in different waves. Each hears those of the waves before it.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import networkx as nx
import numpy as np
import xarray as xr
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.networks import site_graph
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.models.equipment.bound.backbone import choose_backbone
from fdflow.models.equipment.bound.fibre import best_in_tile, fibre_task, split_into_tiles
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.branches import label_branches, roots_of, with_fibre
from fdflow.models.equipment.city.closeness import close_ends
from fdflow.models.equipment.city.clusters import NO_CLUSTER, Partition
from fdflow.models.equipment.city.run import EquipmentRun
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.growth import Start, is_complete
from fdflow.models.equipment.kept import is_mostly_new
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.shared.grouping import Units, tie_sites


@dataclass(frozen=True)
class PartitionParams:
    whole_sites: int = 260  # up to which a city is one cluster
    whole_sites_with_sectors: int = 400
    cluster_sites: int = 130
    fibre_time_share: float = 0.15  # of what is left of a time limit
    fibre_timeout_s: float = 900.0


PARAMS = PartitionParams()
_fibre_task = lru_cache(maxsize=1)(fibre_task)  # a worker takes many tiles of one city


def is_one_cluster(network: EquipmentNetwork) -> bool:
    most_sites = PARAMS.whole_sites_with_sectors if network.plans_cells else PARAMS.whole_sites
    return bool((~network.is_root).sum() <= most_sites)


def ties_of(network: EquipmentNetwork) -> csr_array:
    ends = network.ends
    return tie_sites(network.n_sites, ends.ravel(), ends[:, ::-1].ravel(), -network.length_m.repeat(2))


def divide(run: EquipmentRun, driver: Driver, start: Start | None) -> Partition:
    """A start that is complete needs no clusters. Nor does one that serves most of a large city, which windows mend."""
    network, design = run.city, Design.empty(run.city) if start is None else start.design
    routed, is_new = None if start is None else start.routed, is_mostly_new(network, design)
    cluster: Ints = np.zeros(network.n_sites, np.int64)
    wave: Ints = np.zeros(1, np.int64)
    serves_most = routed is not None and 2 * routed.n_unserved < network.has_demand.sum()
    if is_complete(network, routed) or (serves_most and not is_one_cluster(network)):
        cluster, wave, is_new = np.full(network.n_sites, NO_CLUSTER), np.zeros(0, np.int64), False
    elif not is_one_cluster(network):
        if is_new:
            fibre = np.union1d(_fibre_from_jobs(run, driver), np.flatnonzero(design.is_new_root))
            cluster = _gather(network, _catchments(network, fibre, design), np.ones(network.n_sites, bool))
        else:
            cluster = _gather(network, label_branches(network, design), ~roots_of(network, design))
        wave = _waves(network, cluster, design)
    return Partition(cluster, wave, design, start is not None, is_mostly_new=is_new)


def fibre_job(run: EquipmentRun, label: str, budget: Budget) -> xr.Dataset:
    """For the whole city, or for the tile with this number."""
    if run.city.offers_sectors:
        return xr.Dataset({"new_roots": ("root", choose_backbone(run.city, budget, run.options.seed)[0].new_roots)})
    task = _fibre_task(run.city)
    sites = list(split_into_tiles(task))[int(label)] if label else np.arange(run.n_sites)
    return xr.Dataset({"new_roots": ("root", best_in_tile(task, sites, budget))})


def _fibre_from_jobs(run: EquipmentRun, driver: Driver) -> Ints:
    """It only shapes the clusters, which choose their own. Where a job fails they form around the roots that stand."""
    network = run.city
    if not (np.isfinite(network.fibre_cost) & ~network.is_root).any():
        return np.zeros(0, np.int64)
    task = ServiceTask(network, network.has_demand, network.has_demand)
    n_tiles = 1 if network.offers_sectors else len(list(split_into_tiles(task)))
    names = [f"fibres/{index:04d}" for index in range(n_tiles)] if n_tiles > 1 else ["fibre"]
    budget = replace(driver.budget(PARAMS.fibre_timeout_s), effort=1.0).share(PARAMS.fibre_time_share)
    found = map(run.read_result, driver.complete([Job("fibre", name, budget) for name in names]))
    return np.concatenate([np.zeros(0, np.int64), *(result["new_roots"].values for result in found)])


def _catchments(network: EquipmentNetwork, fibre: Ints, start: Design) -> Ints:
    """A label for each site, shared with its nearest root and with what pinned links or the start join to either."""
    n_sites, ends, is_root = network.n_sites, network.ends, roots_of(network, with_fibre(network, fibre))
    nearest = np.arange(n_sites)
    if is_root.any():
        graph = csr_array((1 + network.length_m, ends.T.astype(np.int32)), shape=(n_sites, n_sites))
        roots = np.flatnonzero(is_root)
        found = dijkstra(graph, directed=False, indices=roots, min_only=True, return_predecessors=True)[2]
        nearest = np.where(found >= 0, found, nearest)
    is_adrift = ~is_root[nearest]
    is_kept = network.is_pinned | np.isin(np.arange(network.n_links), start.links)
    joined = ends[is_kept & ~network.is_root[ends].any(axis=1) | is_adrift[ends].all(axis=1)]
    _, first, branch = np.unique(label_branches(network, start), return_index=True, return_inverse=True)
    joined = np.vstack([joined, np.column_stack([np.arange(n_sites), first[branch]])])  # those that share a sector
    graph = site_graph(n_sites, np.append(np.arange(n_sites), joined[:, 0]), np.append(nearest, joined[:, 1]))
    return np.asarray(connected_components(graph, directed=False)[1])


def _gather(network: EquipmentNetwork, labels: Ints, is_member: Bools) -> Ints:
    """Sites that have no link and cannot get fibre are in no cluster."""
    is_member = is_member & (np.isin(np.arange(network.n_sites), network.ends) | np.isfinite(network.fibre_cost))
    units = Units(ties_of(network), ~is_member, labels, is_member)
    sweep = np.argsort(network.xyz_m[:, 0], kind="stable")
    for site in sweep[is_member[sweep]]:
        units.grow([site], PARAMS.cluster_sites, None)
    units.absorb_small(PARAMS.cluster_sites // 2)
    return units.group_of_site()


def _waves(network: EquipmentNetwork, cluster: Ints, start: Design) -> Ints:
    ends, n_clusters = close_ends(network, start), cluster.max() + 1
    near, far, neighbours = ends.ravel(), ends[:, ::-1].ravel(), nx.empty_graph(n_clusters)
    neighbours.add_edges_from(np.unique(cluster[ends], axis=0).tolist())
    at_root = roots_of(network, start)[far] & (cluster[near] != NO_CLUSTER)
    reaches = csr_array((np.ones(at_root.sum()), (cluster[near[at_root]], far[at_root])), (n_clusters, len(cluster)))
    neighbours.add_edges_from(np.column_stack((reaches @ reaches.T).nonzero()).tolist())
    neighbours.remove_nodes_from([NO_CLUSTER])
    neighbours.remove_edges_from(list(nx.selfloop_edges(neighbours)))
    colours = nx.greedy_color(neighbours, "saturation_largest_first")
    return _evened_out(np.array([colours[index] for index in range(n_clusters)], np.int64), neighbours)


def _evened_out(wave: Ints, neighbours: "nx.Graph[int]") -> Ints:
    """Moves clusters to smaller waves that have no neighbour of theirs, since a small wave leaves workers idle."""
    for index in range(len(wave)):
        sizes = np.bincount(wave)
        sizes[wave[list(neighbours[index])]] = len(wave)
        if sizes.min() + 1 < sizes[wave[index]]:
            wave[index] = sizes.argmin()
    return wave
