"""The links that make two parts of a city neighbours. If all did, long ones would let few parts be planned at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fdflow.core.arrays import Bools, Ints, rank_within
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork


@dataclass(frozen=True)
class ClosenessParams:
    links: int = 20  # each site's shortest
    root_links: int = 2  # and its shortest to roots, however long they are


PARAMS = ClosenessParams()


def close_ends(city: EquipmentNetwork, design: Design) -> Ints:
    """(link, side) of the shortest links, and of those that are pinned, built, wired or in the design."""
    return np.asarray(city.ends[np.union1d(_shortest_or_owned(city), design.links)])


def is_beside(city: EquipmentNetwork, design: Design, sites: Ints) -> Bools:
    """(site,) those with a close link to any of these."""
    ends = close_ends(city, design)
    return np.bincount(ends[np.isin(ends[:, ::-1], sites, kind="table")], minlength=city.n_sites) > 0


@lru_cache(maxsize=1)  # a worker takes many parts of one city
def _shortest_or_owned(city: EquipmentNetwork) -> Ints:
    to_root, length_m = city.is_root[city.ends[:, ::-1]].ravel(), city.length_m.repeat(2)
    is_short = rank_within(city.ends.ravel(), length_m) < PARAMS.links
    is_short[to_root] |= rank_within(city.ends.ravel()[to_root], length_m[to_root]) < PARAMS.root_links
    is_owned = city.is_pinned | city.is_built | city.wired_mbps.any(axis=1)
    return np.flatnonzero(is_short.reshape(-1, 2).any(axis=1) | is_owned)
