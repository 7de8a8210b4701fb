"""The least money that buys anything."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from fdflow.models.equipment.chains.cheapest import Chains
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork

_SAME_COST = 0.001  # a site that may be cheaper by less, through its watts, is not tried
_MOST_TRIES = 50  # for one site; only long chains that differ in their watts come to more


class FirstSite(NamedTuple):
    site: str
    cost: float
    n_links: int  # 0 with its own fibre. With more than 1 the cost is an estimate, since links may share or disturb.


def first_site(network: EquipmentNetwork) -> FirstSite | None:
    """The site that is cheapest to serve, and the cost of a plan for it alone. None if no one chain can serve any.

    The cost has the units, fibre, sites, relays, spectrum and watts, but no protection and no other pinned link.
    """
    chains, sites = Chains(network, Design.empty(network)), np.flatnonzero(network.has_demand)
    floors, best, least = chains.estimates(sites), None, math.inf
    least_watts = 2 * min(10 ** (math.ceil(each.min_power_dbm) / 10 - 3) for each in network.catalogue.products)
    watts_price = least_watts * network.power_per_w * (not network.wired_mbps.any())
    floors = np.minimum(floors + watts_price, chains.fibre_price[sites])
    for index in np.lexsort((-network.value[sites], floors)):
        if floors[index] >= least - _SAME_COST:
            break
        site = int(sites[index])
        if chains.fibre_price[site] < least:
            best = FirstSite(network.site_ids[site], least := float(chains.fibre_price[site]), 0)
        for chain in islice(chains.tries(site, below=least), _MOST_TRIES):
            if chain.price < least:
                best = FirstSite(network.site_ids[site], least := chain.price, len(chain.sites) - 1)
    return best
