"""The feeds among which a tile's masts are chosen: on links that are open, and on those that a rise would open."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fdflow.core.arrays import Bools, Floats, Ints, rank_within
from fdflow.core.networks import site_graph
from fdflow.models.equipment import reach
from fdflow.models.equipment.channels import catalogue_of, closes_link, open_pair_keys, radio_gain, sector_closes_link
from fdflow.models.equipment.masts.clearance import N_CORNERS, Paths, product_bands
from fdflow.models.equipment.masts.heights import STEP_M
from fdflow.models.equipment.masts.tiles import Tile
from fdflow.models.equipment.network import NO_RADIO, EquipmentNetwork
from fdflow.physics.paths import pair_keys
from fdflow.physics.propagation import from_db
from fdflow.radio.fades import losses_if_clear
from fdflow.radio.path_model import PathModel
from fdflow.scenario.model import Scenario, at_frequency
from fdflow.scenario.products import Radio


@dataclass(frozen=True)
class FeedParams:
    nearest_sites: int = 160  # to which each site's paths are tried
    nearest_roots: int = 8  # and to these, however many sites are nearer
    every_feed: int = 600  # up to which none is left off the short list
    listed: int = 3  # for each site, the best so many links of each kind


PARAMS = FeedParams()


@dataclass(frozen=True, eq=False)
class Feeds:
    """One row for each way to hang an outer site from an inner one. A sector stands at the inner."""

    ends: Ints  # (feed, 2) the outer site and the inner
    product: Ints  # a position among the `band_products`, or NO_RADIO for a wire alone
    price: Floats  # of the dishes or the client
    mbps: Floats  # (feed, 2) of uplink and of downlink, alone on the air
    corners_m: Floats  # (feed, corner, 2) rises of both ends that clear it; all zero if it is open
    is_planned: Bools

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def outer(self) -> Ints:
        return self.ends[:, 0]

    @property
    def inner(self) -> Ints:
        return self.ends[:, 1]

    @property
    def needs_mast(self) -> Bools:
        return np.asarray(self.corners_m.any(axis=(1, 2)))

    @property
    def least_rise_m(self) -> Floats:
        """Of both ends together."""
        return np.asarray(self.corners_m.sum(axis=2).min(axis=1))

    def take(self, kept: Ints | Bools) -> Self:
        return replace(self, **{name: values[kept] for name, values in vars(self).items()})

    def joined(self, other: Self) -> Self:
        names = (spec.name for spec in fields(self))
        return replace(self, **{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names})


def list_feeds(scenario: Scenario, tile: Tile) -> Feeds:
    """`scenario` is the one that the tile's network was traced on."""
    feeds = _open_feeds(tile).joined(_blocked_feeds(scenario, tile))
    feeds = feeds.take(~_is_dominated(tile.network, feeds))
    if len(feeds) > PARAMS.every_feed:
        feeds = feeds.take(_short_list(tile, feeds))
    blocked, corners_m = feeds.take(feeds.needs_mast), feeds.corners_m.copy()
    paths = Paths.between(scenario, blocked.ends, product_bands(scenario)[blocked.product])
    corners_m[feeds.needs_mast] = paths.corners_m(tile.room_m[blocked.ends])
    return replace(feeds, corners_m=corners_m)


def _open_feeds(tile: Tile) -> Feeds:
    """A site that the plan could not fit in on the open links gets none of those that the plan leaves unused."""
    network, design = tile.network, tile.design
    feeds, links = _on_links(tile, network)
    planned, owned = np.full((2, network.n_links), NO_RADIO)
    planned[design.links], owned[network.built.links] = design.radio, network.built.product.min(axis=1)
    is_used, is_wire = np.isin(links, design.links), feeds.product == NO_RADIO
    feeds = replace(
        feeds,
        price=feeds.price * ((owned[links] != feeds.product) & ~(network.is_pinned & ~network.is_built)[links]),
        is_planned=is_used & (is_wire | (planned[links] == feeds.product)),
    )
    has_failed = (tile.is_stuck[feeds.ends] & design.served[feeds.ends[:, ::-1]]).any(axis=1)
    return feeds.take(is_used | ~has_failed)


def _blocked_feeds(scenario: Scenario, tile: Tile) -> Feeds:
    """With rough corners, which are good enough to rank them."""
    network, bands = tile.network, product_bands(scenario)
    ends = _pairs_to_try(scenario, tile)
    gain, sector_gain = _gains_if_clear(scenario, ends)
    has_product = np.hstack([gain, sector_gain]) > 0
    corners_m = np.zeros((len(ends), len(network.catalogue.bands), N_CORNERS, 2))
    for band in np.unique(bands):
        rows = np.flatnonzero(has_product[:, bands == band].any(axis=1))
        paths, room_m = Paths.between(scenario, ends[rows], np.full(len(rows), band)), tile.room_m[ends[rows]]
        opens = np.flatnonzero(paths.are_clear(room_m))
        opens = opens[~paths.take(opens).are_clear(0 * room_m[opens])]
        paths, room_m = paths.take(opens), room_m[opens]
        lows_m = room_m * [0, 1], 0 * room_m, room_m * [1, 0]
        corners_m[rows[opens], band] = np.stack([paths.first_clear_m(low, room_m, STEP_M) for low in lows_m], axis=1)
    opened = replace(network, ends=ends, desired_gain=gain, sector_gain=sector_gain, wired_mbps=np.zeros(ends.shape))
    feeds, links = _on_links(tile, opened)
    corners_m = corners_m[links, bands[feeds.product]]
    is_reversed = feeds.outer > feeds.inner
    feeds = replace(feeds, corners_m=np.where(is_reversed[:, None, None], corners_m[:, ::-1, ::-1], corners_m))
    return feeds.take(feeds.needs_mast)


def _pairs_to_try(scenario: Scenario, tile: Tile) -> Ints:
    """(pair, 2) those that would be candidates if they were clear, and have an end that may rise."""
    xyz_m, sites = tile.network.xyz_m, np.flatnonzero(tile.may_hang)
    keys: list[Ints] = [np.zeros(0, np.int64)]
    is_root = reach.possible_roots(tile.network)
    for is_target, count in (tile.may_feed, PARAMS.nearest_sites), (tile.may_feed & is_root, PARAMS.nearest_roots):
        if len(targets := np.flatnonzero(is_target)) and len(sites):
            ranks = np.arange(min(count, len(targets))) + 1
            nearest = targets[KDTree(xyz_m[targets]).query(xyz_m[sites], k=ranks)[1]]
            keys.append(pair_keys(sites.repeat(len(ranks)), nearest.ravel()))
    first, second = np.divmod(np.unique(np.concatenate(keys)), 1 << 32)
    is_short = np.linalg.norm(xyz_m[first] - xyz_m[second], axis=1) <= scenario.settings.links.max_length_m
    ends = np.column_stack(np.divmod(open_pair_keys(scenario, first[is_short], second[is_short]), 1 << 32))
    is_wanted = (ends[:, 0] != ends[:, 1]) & tile.may_hang[ends].any(axis=1) & tile.room_m[ends].any(axis=1)
    return np.asarray(ends[is_wanted])


def _gains_if_clear(scenario: Scenario, ends: Ints) -> tuple[Floats, Floats]:
    """As a network's `desired_gain` and `sector_gain`."""
    catalogue, (first, second), columns = catalogue_of(scenario), ends.T, []
    for product in catalogue.band_products:
        frequency_ghz = catalogue.band_of(product).frequency_ghz
        model = PathModel.from_scenario(at_frequency(scenario, frequency_ghz))
        path_gain = model.direct_gain(first, second, np.zeros(len(ends), np.uint16))
        losses = losses_if_clear(scenario, first, second, frequency_ghz)
        if isinstance(product, Radio):
            columns.append(radio_gain(product, path_gain, losses))
        else:
            columns.append(path_gain * from_db(-losses.total_db))
    gain, sector_gain = np.hsplit(np.column_stack(columns), [len(catalogue.radios)])
    return gain * closes_link(catalogue, gain), sector_gain * sector_closes_link(catalogue, sector_gain)


def _on_links(tile: Tile, network: EquipmentNetwork) -> tuple[Feeds, Ints]:
    """Each product of each of the network's links, in both orientations, and the link of each."""
    catalogue, prices = network.catalogue, [radio.price for radio in network.catalogue.radios]
    rates_mbps = [np.column_stack([mbps, mbps]) for mbps in reach.dish_mbps(network).T]
    for position, sector in enumerate(catalogue.sectors):
        partners = reach.partners(catalogue, sector)
        prices.append(min(partner.price for partner in partners))
        both_ways = [
            [reach.sector_mbps(network, position, *ends).max(axis=1) for ends in ((other, sector), (sector, other))]
            for other in partners
        ]
        rates_mbps.append(np.max(both_ways, axis=0).T)
    radio_mbps = np.stack([*rates_mbps, np.zeros((network.n_links, 2))], axis=1)  # the last is for a wire alone
    is_on_offer = np.column_stack([radio_mbps[:, :-1].all(axis=2), network.wired_mbps.any(axis=1)])
    may_orient = tile.may_hang[network.ends] & tile.may_feed[network.ends[:, ::-1]]
    links, product, side = np.nonzero(is_on_offer[:, :, None] & may_orient[:, None, :])
    sides = np.column_stack([side, 1 - side])
    feeds = Feeds(
        ends=network.ends[links[:, None], sides],
        product=np.where(product < len(prices), product, NO_RADIO),
        price=np.append(prices, 0.0)[product],
        mbps=radio_mbps[links, product] + network.wired_mbps[links[:, None], sides],
        corners_m=np.zeros((len(links), N_CORNERS, 2)),
        is_planned=np.zeros(len(links), bool),
    )
    return feeds, links


def _is_dominated(network: EquipmentNetwork, feeds: Feeds) -> Bools:
    """Another dish on the same arc, or the same sector, is as fast, as cheap and as low."""
    most_mbps = np.array([network.uplink_mbps.sum(), network.downlink_mbps.sum()])
    merits = np.column_stack([-feeds.price, np.minimum(feeds.mbps, most_mbps), -feeds.least_rise_m])
    kind = np.where(network.catalogue.is_sector(feeds.product), 1 + feeds.product, 0)
    group = np.unique(np.column_stack([feeds.ends, kind]), axis=0, return_inverse=True)[1].ravel()
    order, is_dominated = np.lexsort((*-merits.T[::-1], group)), np.zeros(len(feeds), bool)
    for lag in range(1, np.bincount(group).max(initial=0)):
        better, worse = order[:-lag], order[lag:]
        is_dominated[worse] |= (group[better] == group[worse]) & (merits[better] >= merits[worse]).all(axis=1)
    return is_dominated & ~feeds.is_planned


def _short_list(tile: Tile, feeds: Feeds) -> Bools:
    """Each site's best few open links and blocked ones: to roots, to the plan's relays, inwards, to any site, and to
    the sites that most others could hang from."""
    network, design, is_listed = tile.network, tile.design, feeds.is_planned.copy()
    length_m = np.linalg.norm(np.diff(network.xyz_m[feeds.ends], axis=1)[:, 0], axis=1)
    price = feeds.price + tile.price_per_m * feeds.least_rise_m
    best_first = np.lexsort((length_m, feeds.least_rise_m, price))
    is_root = network.is_root | design.is_new_root
    graph, roots = site_graph(network.n_sites, feeds.inner, feeds.outer), np.flatnonzero(is_root | tile.is_anchor)
    hops = dijkstra(graph, indices=roots, unweighted=True, min_only=True)
    arcs = np.unique(np.column_stack([feeds.ends, feeds.needs_mast]), axis=0, return_inverse=True)[1].ravel()
    is_best_of_arc = rank_within(arcs, np.argsort(best_first).astype(float)) == 0
    spares_outer = is_best_of_arc & (feeds.corners_m[:, :, 0].min(axis=1) == 0)
    n_spokes = np.bincount(feeds.inner[spares_outer], minlength=network.n_sites)
    kinds = [
        (is_root[feeds.inner], price),
        (reach.possible_roots(network)[feeds.inner], price),
        (design.is_relay[feeds.inner], price),
        (tile.hops[feeds.inner] < network.rules.max_hops, price),
        (hops[feeds.inner] < hops[feeds.outer], price),
        (np.ones(len(feeds), bool), price),
        (spares_outer, -n_spokes[feeds.inner]),
    ]
    for is_of_kind, key in kinds:
        rows = best_first[(is_of_kind & is_best_of_arc)[best_first]]
        rank = rank_within(2 * feeds.outer[rows] + feeds.needs_mast[rows], key[rows])
        is_listed |= np.isin(arcs, arcs[rows[rank < PARAMS.listed]])
    return is_listed
