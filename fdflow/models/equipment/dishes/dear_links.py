"""Where a small plan is worth building again: around a dear radio, which a search seldom gives up once it has one."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.branches import label_branches, roots_of, without_branches
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork

_LEAST_PREMIUM = 2.0  # in price units; a search gives up cheaper radios by itself
_SITES = 14  # around one link, unless its own branch has more


class Surroundings(NamedTuple):
    members: Ints  # whole branches
    offered: Ints  # the links among those and the roots
    start: Design  # without the dear link's branch


def dear_links(network: EquipmentNetwork, design: Design, unit: float) -> Ints:
    on_air = design.rows(design.has_radio & ~network.is_pinned[design.links])
    is_dear = network.radio_price[on_air.links, on_air.radio] - unit >= _LEAST_PREMIUM * unit
    return on_air.links[is_dear & ~roots_of(network, design)[network.ends[on_air.links]].all(axis=1)]


def surroundings(network: EquipmentNetwork, design: Design, link: int) -> Surroundings:
    """The link's branch, and those of the nearest sites."""
    is_root, label, ends = roots_of(network, design), label_branches(network, design), network.ends[link]
    distance_m: Floats = np.linalg.norm(network.xyz_m - network.xyz_m[ends].mean(axis=0), axis=1)
    nearest = np.argsort(distance_m, kind="stable")
    seeds = np.append(ends[~is_root[ends]], nearest[~is_root[nearest]][:_SITES])
    is_member = np.isin(label, label[seeds]) & ~is_root
    is_offered = (is_member | is_root)[network.ends].all(axis=1) & is_member[network.ends].any(axis=1)
    start = without_branches(network, design, ends[~is_root[ends]])
    return Surroundings(np.flatnonzero(is_member), np.flatnonzero(is_offered), start)
