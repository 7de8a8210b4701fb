"""The ways in which a hub can feed a site over one link. A real link is a mixture of those of one spoke."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.sectors.hubs import NO_HUB, Hubs
from fdflow.models.equipment.bound.task import SPARE_MBPS
from fdflow.scenario.products import Client

NO_SECTOR = -1


class Load(IntEnum):
    SOLE = 0  # the only link of a site that is no relay, so it carries that site's demand both ways
    FULL = 1
    IDLE = 2


class Feeds(NamedTuple):
    """Traffic *out* is the task's main direction, and traffic *back* the other."""

    spoke: Ints
    pairing: Ints  # numbers the products at both ends; a wire alone is 0
    hub_sector: Ints  # a position among the catalogue's sectors, or NO_SECTOR
    site_sector: Ints
    price: Floats  # of all but the sectors, beyond what is prepaid
    load: Ints
    is_two_way: Bools  # whether it has a rate in each direction in which its site has demand
    mbps: Floats  # that it carries out
    airtime_out: Floats  # of the hub's sector, as a share of the longer phase
    airtime_back: Floats

    def take(self, kept: Bools | Ints) -> Self:
        return type(self)(*(part[kept] for part in self))  # type: ignore[arg-type]


class Pairing(NamedTuple):
    """Amounts are for each spoke, or the same for all. Rates are the best against noise alone."""

    price: Floats | float
    out_mbps: Floats
    back_mbps: Floats
    hub_sector: int = NO_SECTOR
    site_sector: int = NO_SECTOR


def list_feeds(hubs: Hubs) -> Feeds:
    parts = [part for number, pairing in enumerate(_pairings(hubs)) for part in _loads(hubs, number, pairing)]
    return Feeds(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def cheapest_feeds(hubs: Hubs, passed_on: float = 0.0, by_airtime: bool = False) -> Floats:
    """(site,) the least price of a link into it, with its own sector if it needs one. Infinite if there is none.

    A share of each sector's price is `passed_on` to the sites that it feeds, by their airtime or by their number.
    """
    task, sectors = hubs.task, hubs.task.network.catalogue.sectors
    cheapest, sites = np.full(task.network.n_sites, np.inf), task.receivers[hubs.spoke_arc]
    for price, out_mbps, back_mbps, hub_sector, site_sector in _pairings(hubs):
        if site_sector != NO_SECTOR:
            price = price + (1 - passed_on) * hubs.sector_price(site_sector)[sites]
        if hub_sector != NO_SECTOR:
            airtime = task.demand_mbps[sites] / np.maximum(out_mbps, SPARE_MBPS)
            taken = airtime if by_airtime else 1 / sectors[hub_sector].max_links
            price = price + passed_on * taken * hubs.sector_price(hub_sector)[hubs.site[hubs.spoke_hub]]
        np.minimum.at(cheapest, sites, np.where((out_mbps > 0) | (back_mbps > 0), price, np.inf))
    return cheapest


def _pairings(hubs: Hubs) -> Iterator[Pairing]:
    task, network, arcs = hubs.task, hubs.task.network, hubs.spoke_arc
    links = arcs // 2
    yield Pairing(0.0, task.wired_mbps[arcs], task.wired_mbps[arcs ^ 1])
    for radio, mbps in enumerate(reach.dish_mbps(network)[links].T):
        yield Pairing(task.price[links, radio], mbps, mbps)
    may_have_sector = hubs.relay_at[task.receivers[arcs]] != NO_HUB
    for position, sector in enumerate(network.catalogue.sectors):
        for other in reach.partners(network.catalogue, sector):
            ends = (sector, other), (other, sector)
            rates = [reach.sector_mbps(network, position, *each).max(axis=1)[links] for each in ends]
            out_mbps, back_mbps = rates[::-1] if task.is_uplink else rates
            if isinstance(other, Client):
                price = (task.client_price(other) - task.prepaid)[links].clip(min=0)
                yield Pairing(price, out_mbps, back_mbps, hub_sector=position)
                yield Pairing(price, back_mbps * may_have_sector, out_mbps * may_have_sector, site_sector=position)
            else:
                yield Pairing(0.0, out_mbps * may_have_sector, back_mbps * may_have_sector, position, position)


def _loads(hubs: Hubs, number: int, pairing: Pairing) -> Iterator[Feeds]:
    task, (price, out_mbps, back_mbps, hub_sector, site_sector) = hubs.task, pairing
    site = task.receivers[hubs.spoke_arc]
    wanted_out, wanted_back = task.demand_mbps[site], task.return_mbps[site]
    closes, takes_airtime = (out_mbps > 0) | (back_mbps > 0), hub_sector != NO_SECTOR
    is_two_way = ((out_mbps > 0) | (wanted_out == 0)) & ((back_mbps > 0) | (wanted_back == 0))

    def feeds(kept: Bools, load: Load, mbps: ArrayLike, airtime_out: ArrayLike, airtime_back: ArrayLike) -> Feeds:
        spokes = np.arange(len(site))
        columns = spokes, number, hub_sector, site_sector, price, load, is_two_way, mbps, airtime_out, airtime_back
        return Feeds(*(np.broadcast_to(column, site.shape)[kept] for column in columns))

    def airtime(mbps: Floats, rate_mbps: Floats) -> Floats:
        return np.asarray(takes_airtime * mbps / np.where(rate_mbps > 0, rate_mbps, np.inf))

    if site_sector == NO_SECTOR:
        fits = closes & (out_mbps >= wanted_out) & (back_mbps >= wanted_back)
        times = airtime(wanted_out, out_mbps), airtime(wanted_back, back_mbps)
        yield feeds(fits & (task.must_connect & ~task.must_survive)[site], Load.SOLE, wanted_out, *times)
    yield feeds(closes, Load.FULL, out_mbps, airtime(out_mbps, out_mbps), 0.0)
    # A full link stands for an idle one too, where its traffic takes no airtime and need not reach its hub first.
    is_counted = hubs.is_relay[hubs.spoke_hub] | takes_airtime | (site_sector != NO_SECTOR)
    yield feeds(closes & is_counted, Load.IDLE, 0.0, 0.0, 0.0)
