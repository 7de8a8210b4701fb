"""Choosing the windows of a wave: whole branches around a seed, too far apart to link to each other or to one root."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fdflow.city.equipment.partition import is_one_cluster, ties_of
from fdflow.city.parts.units import Units
from fdflow.equipment.branches import label_branches, roots_of
from fdflow.equipment.design import Design
from fdflow.equipment.network import EquipmentNetwork
from fdflow.model.arrays import Bools, Ints


@dataclass(frozen=True)
class WindowParams:
    rivals: int = 2  # that each take on all of a city of one cluster
    sites: int = 120
    unserved_sites: int = 80  # beyond those
    nearest_branches: int = 3  # of a seed's neighbours, which its window has whatever their size
    most_sites: int = 300  # unless the seed's own branch has more


PARAMS = WindowParams()


def choose_windows(
    network: EquipmentNetwork, design: Design, seeds: Ints, random: np.random.Generator
) -> tuple[Ints, ...]:
    """Each grows from the next seed that no window before it comes near."""
    if is_one_cluster(network):
        return (np.flatnonzero(~network.is_root),) * PARAMS.rivals
    label, is_root, ties = label_branches(network, design), roots_of(network, design), ties_of(network)
    sizes, is_free, windows = np.bincount(label), ~is_root, []
    for seed in seeds:
        neighbours = ties.indices[ties.indptr[seed] : ties.indptr[seed + 1]]
        if not (is_free[seed] and (is_free | is_root)[neighbours].all()):
            continue
        neighbours = neighbours[np.argsort(-ties.data[ties.indptr[seed] : ties.indptr[seed + 1]], kind="stable")]
        core = np.append(seed, neighbours[is_free[neighbours]])
        core = core[np.sort(np.unique(label[core], return_index=True)[1])][: 1 + PARAMS.nearest_branches]
        core = core[: max(1, (sizes[label[core]].cumsum() <= PARAMS.most_sites).sum())]
        units = Units(ties, is_root, label, is_free)
        units.grow(core.tolist(), PARAMS.sites, random)
        is_member = _with_unserved(ties, units.group_of_site() == 0, is_free & ~design.served & (sizes[label] == 1))
        is_member = _with_own_fibre(network, design, is_member)
        windows.append(np.flatnonzero(is_member))
        is_near = is_member | (ties @ is_member > 0)
        is_near |= ties @ (is_near & is_root) > 0
        is_free &= ~np.isin(label, label[is_near])
    return tuple(windows)


def _with_unserved(ties: csr_array, is_member: Bools, is_unserved: Bools) -> Bools:
    """Adds those that are tied to it most closely, since a window otherwise grows towards whole branches."""
    pull = (ties @ is_member) * (is_unserved & ~is_member)
    nearest = np.argsort(-pull, kind="stable")[: PARAMS.unserved_sites]
    return np.asarray(is_member | np.isin(np.arange(len(pull)), nearest[pull[nearest] > 0]))


def _with_own_fibre(network: EquipmentNetwork, design: Design, is_member: Bools) -> Bools:
    """Adds each new root that has links to these sites alone, so that the search may give its fibre up."""
    ends = network.ends[np.union1d(design.links, np.flatnonzero(network.is_pinned))]
    sites, is_inward = np.arange(network.n_sites), is_member[ends[:, ::-1]]
    is_beside = np.isin(sites, network.ends[is_member[network.ends[:, ::-1]]])
    return np.asarray(is_member | design.is_new_root & is_beside & ~np.isin(sites, ends[~is_inward]))
