"""A bound that needs no solver: each site pays for its cheapest way to be joined."""

import numpy as np

from fdflow.core.arrays import rank_within
from fdflow.models.equipment.bound.task import ServiceTask


def count_links(task: ServiceTask) -> float:
    """A site pays for the link to its parent, or else for half of each link that it needs. Fibre replaces either."""
    network = task.network
    sites, prices = network.ends.reshape(-1), np.repeat(task.least_price, 2)
    place = rank_within(sites, prices)
    cheapest = np.full((2, network.n_sites), np.inf)
    cheapest[place[place < 2], sites[place < 2]] = prices[place < 2]
    halves = (cheapest[0] + np.where(task.must_survive, cheapest[1], 0.0)) / 2
    links = max(np.minimum(share, network.fibre_cost)[task.must_connect].sum() for share in (cheapest[0], halves))
    return float(links + network.site_cost[task.pays_site].sum())
