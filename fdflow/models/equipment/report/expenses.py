"""What a plan pays for, each with the sites that need it: those whose traffic uses it, with or without a failure."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fdflow.core.plans import TRAFFIC_SLACK_MBPS, longest_hops
from fdflow.models.equipment.money.purchases import Purchases
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reach import protectable, servable
from fdflow.models.equipment.verifier import Survival

PINNED = -1
"""Stands among the sites that need a pinned or required link, which no site's going can save."""

NOWHERE = -1
LARGE_SHARE = 0.1  # of the bill


class Need(NamedTuple):
    served: frozenset[int] = frozenset()  # sites that need it with nothing failed
    protected: frozenset[int] = frozenset()  # those that need it only after a failure

    @property
    def sites(self) -> frozenset[int]:
        return self.served | self.protected


class Expense(NamedTuple):
    kind: Literal["link", "sector", "fibre", "site", "mast", "relay", "spectrum"]
    position: int  # a link's row of the design, NOWHERE for spectrum, and else the site where it stands
    cost: float  # with the power of its units
    need: Need


class Expenses(NamedTuple):
    all: list[Expense]  # they add up to the plan's cost
    through: list[Need]  # for each site, those that need it to stay connected


_FOUND: "WeakKeyDictionary[EquipmentPlan, Expenses]" = WeakKeyDictionary()


def expenses_of(plan: EquipmentPlan) -> Expenses:
    """They are kept, since finding them routes every failure."""
    if plan not in _FOUND:
        purchases = Purchases(plan.network, plan.design)
        needs = _needs(purchases)
        paid = [each for each in _expenses(plan, purchases, needs) if each.cost > 0]
        _FOUND[plan] = Expenses(_by_purpose(plan, paid), [needs[at] for at in purchases.items.reach])
    return _FOUND[plan]


def _needs(purchases: Purchases) -> list[Need]:
    """For each item."""
    network, design, items = purchases.network, purchases.design, purchases.items
    needed: dict[int, list[int]] = defaultdict(list)
    for item, other in purchases.needs.tolist():
        needed[item].append(other)
    served, protected = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)

    def spread(site: int, waiting: list[int], users: dict[int, set[int]]) -> None:
        while waiting:
            if site not in users[item := waiting.pop()]:
                users[item].add(site)
                waiting += needed[item]

    spread(PINNED, items.link[network.is_pinned[design.links]].tolist(), served)
    for site in np.flatnonzero(network.has_demand & design.served).tolist():
        spread(site, [items.reach[site]], served)
    for site in np.flatnonzero(purchases.is_protected).tolist():
        spread(site, [items.protection[site]], protected)
    needs = [Need()] * len(purchases.price)
    for item in served.keys() | protected.keys():
        needs[item] = Need(frozenset(served[item]), frozenset(protected[item] - served[item]))
    return needs


def _expenses(plan: EquipmentPlan, purchases: Purchases, needs: list[Need]) -> Iterator[Expense]:
    network, design, items, price = plan.network, plan.design, purchases.items, purchases.price.tolist()
    is_sector = network.catalogue.is_sector(design.units.product)
    for row, cost in enumerate(design.at_ends(purchases.price[items.unit] * ~is_sector).sum(axis=1).tolist()):
        yield Expense("link", row, cost, needs[items.link[row]])
    for site, item in zip(design.units.site[is_sector].tolist(), items.unit[is_sector], strict=True):
        yield Expense("sector", site, price[item], needs[item])
    mast_costs = {mast.site: mast.cost for mast in plan.masts}
    for site, (reach, roof, relay) in enumerate(zip(items.reach, items.roof, items.relay, strict=True)):
        for_mast = mast_costs.get(network.site_ids[site], 0.0)
        yield Expense("fibre", site, price[reach], needs[reach])
        yield Expense("site", site, price[roof] - for_mast, needs[roof])
        yield Expense("mast", site, for_mast, needs[roof])
        yield Expense("relay", site, price[relay], needs[relay])
    yield from (Expense("spectrum", NOWHERE, price[item], needs[item]) for item in items.spectrum)


def _by_purpose(plan: EquipmentPlan, expenses: list[Expense]) -> list[Expense]:
    """Traffic takes a dear link or fibre because it is there, though it may have been bought only to protect."""
    is_protected = plan.network.needs_protection & plan.design.served & ~plan.design.exposed
    protected, found, spared_rows = frozenset(np.flatnonzero(is_protected).tolist()), list(expenses), list[int]()
    for at in sorted(range(len(found)), key=lambda at: -found[at].cost):
        kind, position, cost, need = found[at]
        if cost <= LARGE_SHARE * plan.cost:
            break
        if kind == "fibre" and need.served & protected:
            served = need.served - (protected & _protected_only_by(plan, position))
            found[at] = found[at]._replace(need=Need(served, need.sites - served))
        elif kind == "link" and need.served and need.served <= protected:
            rows = _rows_in_use_without(plan, [*spared_rows, position])
            spare = [other for other, each in enumerate(found) if each.kind == "link" and not each.need.served]
            instead = [other for other in spare if found[other].position in rows]
            if rows and sum(found[other].cost for other in instead) < cost:
                spared_rows.append(position)
                found[at] = found[at]._replace(need=Need(protected=need.sites))
                for other in instead:
                    found[other] = found[other]._replace(need=Need(served=found[other].need.sites))
    return found


def _protected_only_by(plan: EquipmentPlan, root: int) -> frozenset[int]:
    """The sites that some plan could reach without this new root, but none could protect."""
    network = plan.network
    stays = plan.design.is_new_root & (np.arange(network.n_sites) != root)
    without = replace(network, fibre_cost=np.where(stays, network.fibre_cost, np.inf))
    return frozenset(np.flatnonzero(servable(without) & ~protectable(without)).tolist())


def _rows_in_use_without(plan: EquipmentPlan, rows: list[int]) -> set[int]:
    """The links that carry all the demand in place of these; none if they cannot."""
    network, design, capacity_mbps = plan.network, plan.design, plan.capacity_mbps.copy()
    capacity_mbps[rows] = 0
    in_full = replace(network, survive_share=np.ones(network.n_sites))
    flow_mbps = Survival(in_full, replace(design, exposed=np.zeros_like(design.exposed)), capacity_mbps).reroute(None)
    if flow_mbps is None:
        return set()
    is_used, ends = flow_mbps > TRAFFIC_SLACK_MBPS, network.ends[design.links].ravel()
    outer_arcs = (np.flatnonzero(is_used[direction]) ^ direction for direction in (0, 1))
    most_hops = max(longest_hops(network.n_sites, ends[arcs], ends[arcs ^ 1]).max() for arcs in outer_arcs)
    return set(np.flatnonzero(is_used.any(axis=(0, 2))).tolist()) if most_hops <= network.rules.max_hops else set()
