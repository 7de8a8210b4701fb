"""Which sites get fibre and which relay, for a catalogue that has sectors. The search builds its plan around them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.scip import Limits
from fdflow.core.tiling import members_of, split_evenly
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound.sectors.connection import Connection
from fdflow.models.equipment.bound.sectors.estimate import Estimate, Outlook, tree_feeds
from fdflow.models.equipment.bound.sectors.feeds import Feeds, list_feeds
from fdflow.models.equipment.bound.sectors.hubs import Hubs
from fdflow.models.equipment.bound.task import ServiceTask
from fdflow.models.equipment.network import EquipmentNetwork


@dataclass(frozen=True)
class BackboneParams:
    # The likeliest first, then one for quiet air and one for crowded air.
    outlooks: tuple[Outlook, ...] = (Outlook(0.85, 1.0), Outlook(1.0, 1.5), Outlook(0.7, 1.0))
    other_covers: int = 3  # on the short list, since the cheapest connected hubs may be too few to carry the traffic
    tie_break: float = 0.01  # of a relay's weight in those, for each hop from a root and for each earlier use
    cover_effort: float = 0.2
    least_open: float = 0.05  # in the LP, for a hub to make the short list
    nodes: int = 100
    feed_work: float = 12_000  # outlooks × feeds on the short list; the first outlook is always tried
    most_sites: int = 600  # a larger city gets one backbone, from counting alone
    least_effort: float = 0.5  # and so does any with less. A short search gains nothing from a better one.
    tile_sites: int = 200  # of a larger city, since SCIP's time grows far faster than the sites
    tile_effort: float = 0.1
    most_effort: float = 3.0  # the estimates do not repay more


PARAMS = BackboneParams()


@dataclass(frozen=True, eq=False)
class Backbone:
    """Rising positions of sites. Each site in reach has a candidate link to a relay, or to a root that is not idle."""

    new_roots: Ints
    relays: Ints
    # Roots that are to get no unit at all, which saves their `site_cost`.
    idle_roots: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


def choose_backbone(network: EquipmentNetwork, budget: Budget, seed: int) -> list[Backbone]:
    """One to three distinct ones, the most promising first. Each relay joins a root within the hop limit, or has
    a pinned sector."""
    return list(list_backbones(network, budget, seed))


def list_backbones(network: EquipmentNetwork, budget: Budget, seed: int) -> Iterator[Backbone]:
    """The same, but each is worked out only when it is asked for."""
    if network.n_sites > PARAMS.most_sites:
        return iter([_by_tiles(network, replace(budget, effort=min(budget.effort, PARAMS.tile_effort)), seed)])
    return _in_one_piece(network, budget, seed)


def _by_tiles(network: EquipmentNetwork, budget: Budget, seed: int) -> Backbone:
    """Each site is in the tile of its nearest possible root, and so is its way there."""
    roots, nearest = np.flatnonzero(reach.possible_roots(network)), np.arange(network.n_sites)
    if len(roots):
        graph = reach.outward_graph(network, reach.directions(network)[1])
        found = dijkstra(graph, indices=roots, unweighted=True, min_only=True, return_predecessors=True)[2]
        nearest = np.where(found >= 0, found, nearest)
    centres, centre, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
    tile = split_evenly(network.xyz_m[centres, :2], math.ceil(network.n_sites / PARAMS.tile_sites), sizes)[centre]
    link_tile = np.where(np.equal(*tile[network.ends.T]), tile[network.ends[:, 0]], -1)
    parts = []
    for index, sites in enumerate(members_of(tile)):
        backbone = next(_in_one_piece(network.cut(sites, np.flatnonzero(link_tile == index)), budget, seed))
        parts.append([sites[each] for each in vars(backbone).values()])
    return Backbone(*(np.sort(np.concatenate(each)) for each in zip(*parts, strict=True)))


def _in_one_piece(network: EquipmentNetwork, budget: Budget, seed: int) -> Iterator[Backbone]:
    hubs = Hubs(ServiceTask.utmost(network))
    connection, budget = Connection(hubs), Budget(min(budget.effort, PARAMS.most_effort), budget.deadline)
    connection.solve(budget.share(0.5), seed)
    is_rough, seen = budget.effort < PARAMS.least_effort, set[tuple[tuple[int, ...], ...]]()
    has_choice = hubs.task.has_fibre_to_choose if is_rough else hubs.task.must_connect.any()
    if has_choice and budget.effort > 0 and not budget.is_out_of_time:
        limits = Limits(round(PARAMS.nodes * budget.effort), seed, budget)
        for is_open in (_by_counting if is_rough else _by_short_list)(connection, list_feeds(hubs), limits):
            backbone = _backbone(hubs, is_open)
            if (key := tuple(map(tuple, vars(backbone).values()))) not in seen:
                seen.add(key)
                yield backbone
    if not seen:
        yield _backbone(hubs, connection.choices[0])


def _by_short_list(connection: Connection, feeds: Feeds, limits: Limits) -> Iterator[Bools]:
    """An LP with pooled relays names the hubs that are worth a look, and a MILP with each on its own chooses."""
    hubs, covers = connection.hubs, _covers(connection, limits)
    every, has_fibre = np.ones(len(hubs), bool), hubs.task.network.is_root[hubs.site]
    stands = np.isin(hubs.site, hubs.built.site)
    listed, all_feeds = np.any([*covers, has_fibre, stands], axis=0), tree_feeds(hubs, feeds, every)
    # In quiet air more of the dear roots can stay idle, and that takes other relays.
    for outlook in PARAMS.outlooks[: 2 if hubs.price[has_fibre].any() else 1]:
        if (opened := Estimate(connection, all_feeds, every, has_fibre, outlook).relax(limits)) is None:
            return
        listed |= opened > PARAMS.least_open
    feeds, choices = tree_feeds(hubs, feeds, listed), list[Bools]()
    n_outlooks = max(1, int(PARAMS.feed_work * limits.budget.effort / (1 + len(feeds.spoke))))
    for outlook in PARAMS.outlooks[:n_outlooks]:
        if limits.budget.is_out_of_time:
            break
        estimate = Estimate(connection, feeds, listed, every, outlook)
        if (chosen := estimate.choose(limits, [*choices, covers[0]] if choices else covers)) is not None:
            choices.append(connection.completed(chosen, chosen))  # the MILP may have broken the hop limit
            yield choices[-1]


def _covers(connection: Connection, limits: Limits) -> list[Bools]:
    """The cheapest connected hubs. Then some that use all fibre there is, and relays near it that are yet untried."""
    hubs, covers = connection.hubs, connection.choices[:1]
    depth = np.nan_to_num(hubs.depth(np.ones(len(hubs), bool)), posinf=0.0)
    weight = connection.weight * ~hubs.task.network.is_root[hubs.site]
    for _ in range(PARAMS.other_covers):
        other = connection.reweighed(weight * (1 + PARAMS.tie_break * (depth + 2 * np.sum(covers[1:], axis=0))))
        other.solve(limits.budget.scaled(PARAMS.cover_effort), limits.seed)
        covers.append(other.choices[0])
    return covers


def _by_counting(connection: Connection, feeds: Feeds, limits: Limits) -> Iterator[Bools]:
    """The cheapest connected hubs, with as many more roots as an LP wants that pools them all."""
    hubs, cover = connection.hubs, connection.choices[0]
    listed, nowhere = cover | ~hubs.is_relay, np.zeros(len(hubs), bool)
    pooled = Estimate(connection, tree_feeds(hubs, feeds, listed), listed, nowhere, PARAMS.outlooks[0])
    if (opened := pooled.relax(limits)) is None:
        return
    roots = opened * ~hubs.is_relay
    most_open = np.argsort(-roots, kind="stable")[: round(roots.sum())]
    is_kept = np.isin(np.arange(len(hubs)), most_open)
    yield connection.completed(is_kept | cover, is_kept)


def _backbone(hubs: Hubs, is_open: Bools) -> Backbone:
    network, roots = hubs.task.network, np.unique(hubs.site[is_open & ~hubs.is_relay])
    is_idle = network.is_root[hubs.site] & ~is_open & (hubs.price > 0)
    relays = np.setdiff1d(hubs.site[is_open | (hubs.is_relay & hubs.is_fixed[hubs.site])], roots)
    return Backbone(roots[~network.is_root[roots]], relays, hubs.site[is_idle])
