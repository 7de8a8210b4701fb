"""An estimate of the links that each root can have in a crowded city, and of the sites that they feed."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment.bound.feeders import list_feeders
from fdflow.models.equipment.bound.task import ServiceTask


class Offers(NamedTuple):
    """The links that a root can have. Those that are alike count as one entry."""

    root: Ints  # a position among the sites that are or may become roots
    radio: Ints
    band: Ints
    sites: Floats  # how many of typical demand one link feeds
    upgrade: Floats  # beyond the price of a typical link
    air_mhz: Floats
    links: Ints  # how many are alike


def list_offers(task: ServiceTask, crowding_db: float) -> Offers:
    """Links feed whole sites, and run at more than half of their best rate: many slow links would not fit the city."""
    network, modes = task.network, task.modes
    feeders = list_feeders(task, task.may_be_root, crowding_db)
    sites = feeders.mbps / task.unit_mbps
    sites = np.where(sites < 1, sites, np.floor(sites)).clip(max=1 if network.rules.max_hops == 1 else np.inf)
    radio = modes.radio[feeders.mode]
    _, choice = np.unique(np.column_stack([feeders.arc, radio]), axis=0, return_inverse=True)
    best = np.zeros(len(sites))
    np.maximum.at(best, choice, sites)
    # Of the modes that feed equally many, the one that takes the least air.
    order = np.argsort(feeders.air_mhz, kind="stable")
    kept = order[np.unique(np.column_stack([choice, sites])[order], axis=0, return_index=True)[1]]
    kept = kept[sites[kept] > best[choice[kept]] / 2]
    feeders, sites, radio = feeders.take(kept), sites[kept], radio[kept]
    root = np.searchsorted(np.flatnonzero(task.may_be_root), task.senders[feeders.arc])
    upgrade = (task.price[feeders.arc // 2, radio] - task.typical_price).clip(min=0)
    keys = np.column_stack([root, radio, sites, upgrade])
    _, first, alike, count = np.unique(keys, axis=0, return_index=True, return_inverse=True, return_counts=True)
    air_mhz = np.bincount(alike, feeders.air_mhz) / count
    band = modes.band[feeders.mode[first]]
    return Offers(root[first], radio[first], band, sites[first], upgrade[first], air_mhz, count)
