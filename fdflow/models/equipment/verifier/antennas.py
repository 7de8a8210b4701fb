"""The gains of antennas where some of them are sectors. An *end* is 2·row + side of a design, and sends that arc."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fdflow.core.arrays import Floats, Ints, joined_ranges, rank_within
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.physics.antenna import radio_antenna
from fdflow.radio.medium import antenna_gains
from fdflow.scenario.products import Product, Sector

_VICTIMS_AT_ONCE = 256


def off_azimuth_deg(towards: Floats, azimuth_deg: Floats) -> Floats:
    """From -180 to 180, for vectors east, north and up."""
    return np.asarray((np.degrees(np.arctan2(towards[:, 0], towards[:, 1])) - azimuth_deg + 180) % 360 - 180)


class Antennas:
    """At both ends of some links that are all in one band, each as it is while it works that link."""

    def __init__(self, network: EquipmentNetwork, design: Design, band: int) -> None:
        self._products, self._medium = network.catalogue.products, network.media[band]
        self.units = design.units.take(design.unit_at.ravel())  # by end
        self.along_link = self._medium.direction(self.units.site, network.ends[design.links, ::-1].ravel())
        # For each end, the first with the same gain in every direction. All ends of a fixed sector have that.
        _, first_end, unit = np.unique(design.unit_at.ravel(), return_index=True, return_inverse=True)
        is_steered = np.array([isinstance(product, Sector) and product.steered for product in self._products])
        self._same_beam = np.where(is_steered[self.units.product], np.arange(len(unit)), first_end[unit])

    def gain(self, ends: Ints, towards: Floats) -> Floats:
        """Linear, of each of these ends in the direction beside it."""
        gain, products = np.empty(len(ends)), self.units.product[ends]
        for product in np.flatnonzero(np.bincount(products)):
            own = products == product
            gain[own] = self._gain_of(self._products[product], ends[own], towards[own])
        return gain

    def blocks(self, victims: Ints | None = None, sources: Ints | None = None) -> Iterator[tuple[Ints, Ints, Floats]]:
        """As `EquipmentNetwork.blocks`, between these arcs or all: the sum over the paths between their sites."""
        leak_gain = 10 ** (-np.array([product.cancellation_db for product in self._products]) / 10)
        site, every = self.units.site, np.arange(len(self.units))
        listening, sources = (every if victims is None else victims) ^ 1, every if sources is None else sources
        for rows, columns in self._neighbourhoods(site[listening], site[sources]):
            ends, arcs = listening[rows], sources[columns]
            near, far, path_gain, towards, far_towards = self._paths(np.unique(site[ends]), np.unique(site[arcs]))
            receivers, receiver_of_end = np.unique(self._same_beam[ends], return_inverse=True)
            senders, sender_of_arc = np.unique(self._same_beam[arcs], return_inverse=True)
            hearing, sending = self.on_paths(near, towards, receivers), self.on_paths(far, far_towards, senders)
            through_air = (hearing.multiply(path_gain) @ sending.T).toarray()
            is_beside = site[receivers, None] == site[senders]
            by_beam = np.where(is_beside, leak_gain[self.units.product[receivers], None], through_air)
            gain = by_beam[receiver_of_end].take(sender_of_arc, axis=1)
            _, victim, itself = np.intersect1d(ends ^ 1, arcs, assume_unique=True, return_indices=True)
            gain[victim, itself] = 0.0
            yield ends ^ 1, arcs, gain

    def telling_apart(self, arcs: Ints) -> Ints:
        """Of these rising arcs, at most two that leave in the same beam. No receiver is the far end of both."""
        return arcs[rank_within(self._same_beam[arcs], arcs.astype(float)) < 2]

    def _neighbourhoods(self, receivers: Ints, senders: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Positions in both lists of sites: a few receivers, with at least every sender that they hear."""
        pieces: Iterable[tuple[Ints, Ints]] = [(np.argsort(receivers, kind="stable"), np.arange(len(senders)))]
        if self._medium.near_field:
            pieces = self._medium.near_blocks(receivers, senders)
        for rows, columns in pieces:
            if len(rows) and len(columns):
                yield from ((some, columns) for some in np.array_split(rows, 1 + len(rows) // _VICTIMS_AT_ONCE))

    def _gain_of(self, product: Product, ends: Ints, towards: Floats) -> Floats:
        antenna, azimuth_deg, tilt_deg = radio_antenna(product), self.units.azimuth_deg[ends], self.units.tilt_deg[ends]
        if not isinstance(product, Sector):
            return antenna_gains(antenna, self.along_link[ends], towards)
        if product.steered:
            scan_gain = np.cos(np.radians(off_azimuth_deg(self.along_link[ends], azimuth_deg))).clip(min=0)
            return np.asarray(antenna_gains(antenna, self.along_link[ends], towards) * scan_gain)
        if product.horizontal_db:
            azimuth, tilt = np.radians(azimuth_deg), np.radians(tilt_deg)
            aim = np.column_stack([np.sin(azimuth) * np.cos(tilt), np.cos(azimuth) * np.cos(tilt), np.sin(tilt)])
            return antenna_gains(antenna._replace(is_round=False), aim, towards)  # a panel's cuts add up
        elevation_deg = np.degrees(np.arctan2(towards[:, 2], np.hypot(towards[:, 0], towards[:, 1])))
        across = off_azimuth_deg(towards, azimuth_deg) / product.beamwidth_deg
        up = (elevation_deg - tilt_deg) / (product.vertical_beamwidth_deg or product.beamwidth_deg)
        loss_db = np.minimum(12 * (across**2 + up**2), product.floor_db) * towards.any(axis=1)  # none at one spot
        return np.asarray(10 ** ((product.gain_dbi - loss_db) / 10))

    def _paths(self, sites: Ints, others: Ints) -> list[NDArray[Any]]:
        """Each path to these sites from the others: the site that hears, the other, the gain, and both directions."""
        medium = self._medium
        paths = medium.arrivals_at(sites)
        is_wanted = np.isin(paths.far_site, others, kind="table")
        columns = paths.site, paths.far_site, paths.gain, paths.towards, paths.far_towards
        listed = [column[is_wanted] for column in columns]
        if medium.is_table:
            return listed
        gain = medium.path_gain[np.ix_(sites, others)]
        hearing, sending = np.nonzero(gain)
        near, far = sites[hearing], others[sending]
        offset_m = medium.xyz_m[far] - medium.xyz_m[near]
        straight = near, far, gain[gain != 0], offset_m, -offset_m
        return [np.concatenate(both) for both in zip(listed, straight, strict=True)]

    def on_paths(self, site: Ints, towards: Floats, ends: Ints | None = None) -> csr_array:
        """(end, path): the gain of each of these ends, by default all, along each of the paths that are at its site."""
        ends, order = np.arange(len(self.units)) if ends is None else ends, np.argsort(site)
        first, last = (np.searchsorted(site[order], self.units.site[ends], side) for side in ("left", "right"))
        paths, row_starts = order[joined_ranges(first, last - first)], np.append(0, np.cumsum(last - first))
        gain = self.gain(ends.repeat(last - first), towards[paths])
        return csr_array((gain, paths, row_starts), shape=(len(ends), len(site)))


def both_antennas_gain(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) linear, along the link. It is 1 for a wire alone."""
    catalogue, bands = network.catalogue, design.bands(network.catalogue)
    peak_dbi = np.array([product.gain_dbi for product in catalogue.products])[design.units.product]
    gain, has_sector = 10 ** (design.at_ends(peak_dbi).sum(axis=1) / 10), catalogue.is_sector(design.radio)
    for band in np.unique(bands[has_sector]):
        antennas = Antennas(network, design.rows(rows := has_sector & (bands == band)), band)
        gain[rows] = antennas.gain(np.arange(2 * rows.sum()), antennas.along_link).reshape(-1, 2).prod(axis=1)
    return np.asarray(gain)


def wanted_gain(network: EquipmentNetwork, design: Design) -> Floats:
    """(row,) with both antennas, rain and the margin. It is 0 for a wire alone, and where there is no clear path."""
    links, radio = design.links, design.radio
    by_sector = network.sector_gain[links] * both_antennas_gain(network, design)[:, None]
    return np.column_stack([network.desired_gain[links], by_sector, 0 * links])[np.arange(len(links)), radio]
