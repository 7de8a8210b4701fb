"""The best plan of a tiny network with values, a budget or stages, by trying every one; and networks for that.

With dishes alone it is the optimum. With sectors it is the best of the trees that `brute_sectors` tries, in which a
client also stays with its sector from stage to stage. A stage keeps the fibre of the one before, as it keeps its units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdflow.models.equipment.money.stages import EXPOSED_VALUE_LOSS
from fdflow.models.equipment.reach import protectable
from tests.models.equipment.brute_force import dish_options, tiny_network
from tests.models.equipment.brute_sectors import is_exact, sector_options, tiny_sector_network

KINDS = ("values", "budget", "stages")
_protectable = lru_cache(maxsize=1)(protectable)


class Rank(NamedTuple):
    """Summed over the stages. The smaller is the better, so what is wanted counts negative."""

    without_value: int  # sites served
    value: float  # served; 0 without a budget
    protected: int  # without a budget, the sites without a value that are exposed
    cost: float  # without a budget, plus the value left unserved


@dataclass
class Stage:
    """One of the plans that are tried. Its cost is only a floor until it is settled."""

    units: frozenset
    has_fibre: np.ndarray
    served: np.ndarray
    protected: np.ndarray
    cost: float
    settle: Callable[[], float] | None


class Best(NamedTuple):
    rank: Rank
    stages: list[Stage]


def best_with_money(network, clients_feed=True):
    """None if the pinned links cannot all work within the money. `clients_feed` is as in `cheapest_design`."""
    money = np.cumsum(network.budget or [math.inf])
    options = [each for each in all_stages(network, clients_feed) if each.cost <= money[-1]]
    follows = _follows(network, options) if len(money) > 1 else None
    ranks = np.array([_rank(network, each.served, each.protected, each.cost) for each in options]).reshape(-1, 4)
    costs = np.array([each.cost for each in options])
    while chain := _best_chain(ranks, costs, follows, money):
        if not (unsettled := {index for index in chain if options[index].settle}):
            return Best(Rank(*ranks[chain].sum(axis=0).tolist()), [options[index] for index in chain])
        for index in unsettled:
            stage = options[index]
            stage.cost, stage.settle = stage.settle(), None
            ranks[index], costs[index] = _rank(network, stage.served, stage.protected, stage.cost), stage.cost
    return None


def all_stages(network, clients_feed=True):
    """Every plan that may hold by itself, whatever it costs."""
    is_staged, unlimited = len(network.budget) > 1, replace(network, budget=())
    if not network.catalogue.sectors:
        return [Stage(*each) for each in dish_options(unlimited, by_units=is_staged)]
    assert is_exact(network) or not is_staged, "the sectors of one stage would turn in the next"
    return [Stage(*each) for each in sector_options(unlimited, clients_feed)]


def rank_of(plan):
    """Of a verified plan, with all its stages."""
    stages = [
        (each.design.served, each.design.served & ~each.design.exposed, each.cost) for each in plan.stages or [plan]
    ]
    return Rank(*np.sum([_rank(plan.network, *stage) for stage in stages], axis=0).tolist())


def _rank(network, served, protected, cost):
    n_without_value = (served & network.has_demand & ~network.has_value).sum()
    value, lost = (network.value[network.has_value & each].sum() for each in (served, ~served))
    if network.budget:
        return Rank(-n_without_value, -value, -(protected & network.needs_protection).sum(), cost)
    # A value caps what is spent on a site, and so also on its protection.
    is_exposed = served & ~protected & network.needs_protection
    lost += EXPOSED_VALUE_LOSS * network.value[is_exposed & network.has_value & _protectable(network)].sum()
    return Rank(-n_without_value, 0.0, (is_exposed & ~network.has_value).sum(), cost + lost)


def _follows(network, options):
    """(later, earlier): whether it keeps every unit, all fibre and every served site."""
    units = list({unit for each in options for unit in each.units})
    rows = [
        [*(unit in each.units for unit in units), *each.has_fibre, *each.served & network.has_demand]
        for each in options
    ]
    has = np.array(rows, np.float32).reshape(len(options), len(units) + 2 * network.n_sites)
    return (1 - has) @ has.T == 0


def _best_chain(ranks, costs, follows, money):
    """An option for each stage, by dynamic programming. It is empty if there is no such chain."""
    total, chains = ranks, np.arange(len(ranks))[:, None]
    for stage, most in enumerate(money):
        is_open = np.isfinite(costs) & (costs <= most)
        if stage:
            is_open &= follows[:, chains[:, -1]].any(axis=1)
            before = follows[np.ix_(is_open, chains[:, -1])].argmax(axis=1)
            total, chains = total[before] + ranks[is_open], np.column_stack([chains[before], np.flatnonzero(is_open)])
        else:
            total, chains = total[is_open], chains[is_open]
        if not len(chains):
            return []
        order = np.lexsort(total.T[::-1])
        total, chains = total[order], chains[order]
    return chains[0].tolist()


def tiny_money_network(seed, kind, sectors=False):
    """A tiny network with one of the `KINDS` of money. With stages its sectors are those of `is_exact`.

    The money is near what some of the sites cost, and ends in 25, so that no plan costs just that much.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    network = tiny_sector_network(seed * (1 + (kind == "stages"))) if sectors else tiny_network(seed)
    values = rng.choice([50.0, 250.0, 500.0, 900.0, 2000.0], network.n_sites)
    has_none = rng.random(network.n_sites) < (0.2 if kind == "values" else rng.choice([0.0, 0.3, 0.3, 1.0]))
    amounts = [25.0, 325.0, 425.0, 525.0, 725.0, 925.0, 1325.0]
    n_stages = {"values": 0, "budget": 1, "stages": rng.choice([2, 3])}[kind]
    budget = rng.choice(amounts[: -2 if kind == "stages" else None], n_stages) - 25.0 * (np.arange(n_stages) > 0)
    return replace(network, value=np.where(has_none, np.inf, values), budget=tuple(budget.tolist()))
