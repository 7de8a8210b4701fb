"""The ways to add one link to a design. Each arc is read outwards, from its end that is nearer to the root."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.equipment import reach
from fdflow.models.equipment.design import Design, built_design
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.scenario.products import Client, Sector


class Hop(NamedTuple):
    """One pair of products on every arc. Its rates are the best against noise alone, with any wire."""

    inner: int  # a position among the catalogue's products, or NO_RADIO for a wire alone
    outer: int
    price: Floats  # (arc,) of the units
    downlink_mbps: Floats
    uplink_mbps: Floats
    azimuth_deg: Floats | None = None  # of the inner sector, where that stands already


def list_hops(network: EquipmentNetwork, design: Design, joins: bool) -> Iterator[Hop]:
    """Built sectors that the design leaves idle are on offer, and with `joins` so is the spare airtime of its own."""
    catalogue, n_arcs, products = network.catalogue, 2 * network.n_links, network.catalogue.products
    down_wire, up_wire = network.wired_mbps.ravel(), network.wired_mbps[:, ::-1].ravel()
    yield Hop(NO_RADIO, NO_RADIO, np.zeros(n_arcs), down_wire, up_wire)
    for radio, mbps in enumerate(reach.dish_mbps(network).repeat(2, axis=0).T):
        yield Hop(radio, radio, network.radio_price[:, radio].repeat(2), mbps + down_wire, mbps + up_wire)
    for position, sector in enumerate(catalogue.sectors):
        own = products.index(sector)
        share, azimuth_deg = _spare_sectors(network, design, position, joins)
        for other in reach.partners(catalogue, sector):
            ends, far = ((sector, other), (other, sector)), products.index(other)
            out, back = (reach.sector_mbps(network, position, *each).max(axis=1).repeat(2) for each in ends)
            price = np.full(n_arcs, float(other.price))
            if isinstance(other, Client):
                price[(2 * network.built.links[:, None] + [1, 0])[network.built.product == far]] = 0
                reverse_price = price.reshape(-1, 2)[:, ::-1].ravel()
                yield Hop(far, own, reverse_price + sector.price, back + down_wire, out + up_wire)
            yield Hop(own, far, price + sector.price, out + down_wire, back + up_wire)
            if share.any():
                price = np.where(share > 0, price, np.inf)
                yield Hop(own, far, price, share * out + down_wire, share * back + up_wire, azimuth_deg)


def bearings_deg(network: EquipmentNetwork, sector: Sector, arcs: Ints) -> tuple[Floats, Floats]:
    """The azimuth and the elevation at which each arc leaves its sender."""
    east, north, up = network.media[sector.band].direction(network.ends.flat[arcs], network.ends.flat[arcs ^ 1]).T
    return np.degrees(np.arctan2(east, north)), np.degrees(np.arctan2(up, np.hypot(east, north)))


def _spare_sectors(network: EquipmentNetwork, design: Design, position: int, joins: bool) -> tuple[Floats, Floats]:
    """(arc,) the most airtime that a standing sector of this kind has left for it, and that sector's azimuth."""
    catalogue, senders = network.catalogue, network.ends.ravel()
    sector, product = catalogue.sectors[position], len(catalogue.radios) + position
    spare: dict[tuple[int, float], float] = {}
    for standing, left in (built_design(network).units, 1.0), (design.units, joins * _airtime_left(network, design)):
        aims = zip(standing.site.tolist(), standing.azimuth_deg.tolist(), strict=True)
        lefts = np.broadcast_to(left, len(standing)).tolist()
        spare |= {aim: each for aim, each, kind in zip(aims, lefts, standing.product, strict=True) if kind == product}
    share, azimuth_deg = np.zeros((2, len(senders)))
    for (site, aim_deg), left in spare.items():
        arcs = np.flatnonzero(senders == site)
        arcs = arcs[(network.sector_gain[arcs // 2, position] > 0) & (share[arcs] < left)]
        off_deg = (bearings_deg(network, sector, arcs)[0] - aim_deg + 180) % 360 - 180
        arcs = arcs[np.abs(off_deg) <= sector.width_deg / 2]
        share[arcs], azimuth_deg[arcs] = left, aim_deg
    return share, azimuth_deg


def _airtime_left(network: EquipmentNetwork, design: Design) -> Floats:
    """(unit,) of each sector, if all its links ran at their best rates. It is 0 for one that has all its links."""
    catalogue, units, on_air = network.catalogue, design.units, design.has_radio
    unit, load_mbps = design.unit_at[on_air].ravel(), design.load_mbps[on_air]
    links, left = design.links[on_air].repeat(2), np.zeros(len(units))
    for position, sector in enumerate(catalogue.sectors):
        rates = [reach.sector_mbps(network, position, sector, other) for other in reach.partners(catalogue, sector)]
        mbps = np.max(rates, axis=(0, 2))[links]
        busiest = load_mbps.max(axis=1).repeat(2) / np.where(mbps > 0, mbps, np.inf)
        has_room = np.bincount(unit, minlength=len(units)) < sector.max_links
        is_open = has_room & (units.product == len(catalogue.radios) + position)
        left[is_open] = (1 - np.bincount(unit, busiest, len(units))[is_open]).clip(min=0)
    return left
