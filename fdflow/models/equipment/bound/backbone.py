"""Which sites get fibre and which relay, for a catalogue that has sectors. The search builds its plan around them."""

from dataclasses import dataclass, field

import numpy as np

from fdflow.core.arrays import Bools, Ints
from fdflow.core.budget import Budget
from fdflow.core.scip import Limits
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
    covers_tried: int = 3  # the cheapest connected sets of hubs, which all make the short list
    least_open: float = 0.05  # in the LP, for a hub to make the short list
    step_deg: int = 30  # between a sector's aims
    nodes: int = 30
    most_sites: int = 600  # a larger city gets one backbone, from counting alone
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
    """One to three distinct ones, the most promising first. Each relay joins a root within the hop limit."""
    hubs = Hubs(ServiceTask.utmost(network))
    connection, budget = Connection(hubs), Budget(min(budget.effort, PARAMS.most_effort), budget.deadline)
    connection.solve(budget.share(0.5), seed)
    choices: dict[bytes, Bools] = {}
    is_large = network.n_sites > PARAMS.most_sites
    has_choice = hubs.task.has_fibre_to_choose if is_large else hubs.task.must_connect.any()
    if has_choice and budget.effort > 0 and not budget.is_out_of_time:
        feeds, limits = list_feeds(hubs), Limits(round(PARAMS.nodes * budget.effort), seed, budget)
        for outlook in PARAMS.outlooks[: 1 if is_large else None]:
            if not budget.is_out_of_time:
                is_open = (_by_counting if is_large else _by_short_list)(connection, feeds, outlook, limits)
                choices.setdefault(is_open.tobytes(), is_open)
    return [_backbone(hubs, is_open) for is_open in list(choices.values()) or connection.choices[:1]]


def _by_short_list(connection: Connection, feeds: Feeds, outlook: Outlook, limits: Limits) -> Bools:
    """An LP with pooled relays names the hubs that are worth a look, and a MILP with each on its own chooses."""
    hubs, covers = connection.hubs, connection.choices[: PARAMS.covers_tried]
    every, has_fibre = np.ones(len(hubs), bool), hubs.task.network.is_root[hubs.site]
    pooled = Estimate(connection, tree_feeds(hubs, feeds, every), every, has_fibre, PARAMS.step_deg, outlook)
    if (opened := pooled.solve(limits, is_whole=False)) is None:
        return covers[0]
    listed = np.any([*covers, has_fibre, opened > PARAMS.least_open], axis=0)
    exact = Estimate(connection, tree_feeds(hubs, feeds, listed), listed, every, PARAMS.step_deg, outlook)
    chosen = exact.solve(limits, is_whole=True)
    is_kept = (opened if chosen is None else chosen) > 0.5
    return connection.completed(is_kept | (connection.weight == 0), is_kept)


def _by_counting(connection: Connection, feeds: Feeds, outlook: Outlook, limits: Limits) -> Bools:
    """The cheapest connected hubs, with as many more roots as an LP wants that pools them all."""
    hubs, cover = connection.hubs, connection.choices[0]
    listed, nowhere = cover | ~hubs.is_relay, np.zeros(len(hubs), bool)
    pooled = Estimate(connection, tree_feeds(hubs, feeds, listed), listed, nowhere, PARAMS.step_deg, outlook)
    if (opened := pooled.solve(limits, is_whole=False)) is None:
        return cover
    roots = np.where(connection.weight == 0, 1.0, opened) * ~hubs.is_relay
    is_kept = np.isin(np.arange(len(hubs)), np.argsort(-roots, kind="stable")[: int(np.ceil(roots.sum() - 1e-6))])
    return connection.completed(is_kept | cover, is_kept)


def _backbone(hubs: Hubs, is_open: Bools) -> Backbone:
    network, roots = hubs.task.network, np.unique(hubs.site[is_open & ~hubs.is_relay])
    is_idle = network.is_root[hubs.site] & ~is_open & (hubs.price > 0)
    return Backbone(roots[~network.is_root[roots]], np.setdiff1d(hubs.site[is_open], roots), hubs.site[is_idle])
