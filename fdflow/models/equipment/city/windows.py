"""Where the windows of a wave lie: whole branches, far enough apart to be planned at the same time."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.networks import site_graph
from fdflow.core.tiling import members_of
from fdflow.models.equipment.branches import label_branches, roots_of
from fdflow.models.equipment.city.closeness import close_ends
from fdflow.models.equipment.city.partition import is_one_cluster, ties_of
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.verifier import unit_prices
from fdflow.models.shared.grouping import Units


@dataclass(frozen=True)
class GrowthParams:
    rivals: int = 2  # that each take on all of a city of one cluster
    sites: int = 120
    unserved_sites: int = 80  # beyond those
    nearest_branches: int = 3  # of a seed's neighbours, which its window has whatever their size
    most_sites: int = 300  # unless the seed's own branch has more
    surrounding_sites: int = 2000  # among which a window grows, so that choosing it takes no longer in a larger city
    priced_sites: int = 25  # around a site, whose dear units make it a promising seed


PARAMS = GrowthParams()


def premium_around(network: EquipmentNetwork, design: Design) -> Floats:
    """(site,) what the units near it cost beyond the usual one. A window can save little else."""
    prices, tree = unit_prices(network, design), KDTree(network.xyz_m[:, :2])
    premium = (prices - np.median(np.append(prices, 0.0))).clip(min=0)
    nearest = tree.query(tree.data, range(1, 1 + min(tree.n, PARAMS.priced_sites)))[1]
    return np.asarray(np.bincount(design.units.site, premium, network.n_sites)[nearest].sum(axis=1))


def choose_windows(
    network: EquipmentNetwork, design: Design, seeds: Ints, random: np.random.Generator
) -> tuple[Ints, ...]:
    """Each grows from the next seed that no window before it comes near."""
    if is_one_cluster(network):
        return (np.flatnonzero(~network.is_root),) * PARAMS.rivals
    label, is_root, ties = label_branches(network, design), roots_of(network, design), ties_of(network)
    in_use = site_graph(network.n_sites, *network.ends[np.union1d(design.links, np.flatnonzero(network.is_pinned))].T)
    in_use, tree, branches = csr_array(in_use + in_use.T), KDTree(network.xyz_m[:, :2]), members_of(label)
    sizes, is_free, windows = np.bincount(label), ~is_root, []
    close = site_graph(network.n_sites, *close_ends(network, design).T)
    close = csr_array(close + close.T)

    def close_to(sites: Ints) -> Ints:
        return np.union1d(sites, close[sites].indices)

    def whole_branches(sites: Ints) -> Ints:
        return np.sort(np.concatenate([branches[index] for index in np.unique(label[sites])]))

    for seed in seeds:
        beside = close.indices[close.indptr[seed] : close.indptr[seed + 1]]
        if not (is_free[seed] and (is_free[beside] | is_root[beside]).all()):
            continue
        neighbours = ties.indices[ties.indptr[seed] : ties.indptr[seed + 1]]
        neighbours = neighbours[np.argsort(-ties.data[ties.indptr[seed] : ties.indptr[seed + 1]], kind="stable")]
        core = np.append(seed, neighbours[is_free[neighbours]])
        core = core[np.sort(np.unique(label[core], return_index=True)[1])][: 1 + PARAMS.nearest_branches]
        core = core[: max(1, (sizes[label[core]].cumsum() <= PARAMS.most_sites).sum())]
        near = whole_branches(np.append(core, tree.query(tree.data[seed], min(tree.n, PARAMS.surrounding_sites))[1]))
        near_ties = ties[near][:, near]
        units = Units(near_ties, is_root[near], label[near], is_free[near])
        units.grow(np.searchsorted(near, core).tolist(), PARAMS.sites, random)
        is_unserved = is_free[near] & ~design.served[near] & (sizes[label[near]] == 1)
        members = near[_with_unserved(near_ties, units.group_of_site() == 0, is_unserved)]
        windows.append(members := _with_own_fibre(members, close_to(members), design.is_new_root, in_use))
        beside = close_to(members)
        is_free[whole_branches(np.append(beside, close_to(beside[is_root[beside]])))] = False
    return tuple(windows)


def _with_unserved(ties: csr_array, is_member: Bools, is_unserved: Bools) -> Bools:
    """Adds those that are tied to it most closely, since a window otherwise grows towards whole branches."""
    pull = (ties @ is_member) * (is_unserved & ~is_member)
    nearest = np.argsort(-pull, kind="stable")[: PARAMS.unserved_sites]
    return np.asarray(is_member | np.isin(np.arange(len(pull)), nearest[pull[nearest] > 0]))


def _with_own_fibre(members: Ints, beside: Ints, is_new_root: Bools, in_use: csr_array) -> Ints:
    """Adds each new root that has links to these sites alone, so that the search may give its fibre up."""
    own = [root for root in beside[is_new_root[beside]] if np.isin(in_use[[root]].indices, members).all()]
    return np.union1d(members, np.array(own, np.int64))
