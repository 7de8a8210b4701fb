"""The sites that cost most to reach or protect, and those among them that a summary must name."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.expenses import LARGE_SHARE, PINNED, Expense, expenses_of
from fdflow.report.text import counted, some_of

_STANDS_OUT = 1.5  # times what the median site costs: in a town of five, every site takes over a tenth
_MOST_OWN_EXPENSES = 50  # far more than a site and its path to a root ever need for themselves
_AT_A_SITE = {"fibre": "fibre", "site": "site_cost", "mast": "mast", "relay": "relay_cost"}


@dataclass(frozen=True)
class Spend:
    """All that just these sites need. It stays unbought if every one of them goes."""

    sites: tuple[int, ...]
    expenses: Sequence[Expense]

    @property
    def cost(self) -> float:
        return sum(each.cost for each in self.expenses)

    @property
    def to_protect(self) -> float:
        """The part that stays unbought if they are served, but not protected."""
        return sum(each.cost for each in self.expenses if not each.need.served)

    @property
    def to_reach(self) -> float:
        return self.cost - self.to_protect

    @property
    def per_site(self) -> float:
        return self.cost / len(self.sites)


def spends(plan: EquipmentPlan) -> list[Spend]:
    """The dearest for each site first. No expense is in two of them."""
    groups: dict[frozenset[int], list[Expense]] = defaultdict(list)
    for expense in expenses_of(plan).all:
        groups[expense.need.sites].append(expense)
    found = [Spend(tuple(sorted(sites)), each) for sites, each in groups.items() if sites and PINNED not in sites]
    return sorted(found, key=lambda spend: (-round(spend.per_site, 2), spend.sites))


def described(plan: EquipmentPlan, expenses: Iterable[Expense]) -> str:
    """Such as "fibre at Barn, 2 dish-5 links, spectrum", with the dearest first."""
    network, design = plan.network, plan.design
    costs, counts = defaultdict[str, float](float), Counter[str]()
    for kind, position, cost, _ in (each for each in expenses if each.cost >= 1):  # a built link costs only its watts
        if kind == "link":
            name = f"{network.catalogue.products[design.units.product[design.unit_at[position]].max()].name} link"
        elif kind == "spectrum":
            name = kind
        else:
            name = f"{_AT_A_SITE.get(kind, kind)} at {network.site_ids[position]}"
        costs[name] += cost
        counts[name] += kind in ("link", "sector")
    dearest_first = sorted(costs, key=costs.__getitem__, reverse=True)
    return ", ".join(f"{counts[name]} × {name}" if counts[name] > 1 else name for name in dearest_first) or "power"


def dear_lines(plan: EquipmentPlan) -> list[str]:
    """A sentence for each site that takes over a tenth of the bill, and clearly more than most others do."""
    if not _may_have_dear_site(plan):
        return []
    found, usual = spends(plan), _even_shares(plan)

    def is_dear(cost: float, sites: Sequence[int]) -> bool:
        others = np.sort(np.delete(usual, sites))
        others = others[~np.isnan(others)]
        stands_out = cost > _STANDS_OUT * others[(len(others) - 1) // 2] if len(others) else len(sites) == 1
        return stands_out and cost > LARGE_SHARE * plan.cost

    own = {spend.sites[0]: list(spend.expenses) for spend in found if len(spend.sites) == 1}
    shared: dict[int, list[Expense]] = defaultdict(list)
    for expense in expenses_of(plan).all:
        if expense.kind in _AT_A_SITE and len(expense.need.sites) != 1:
            shared[expense.position].append(expense)
    lines, named = [], set[Expense]()
    for site in sorted(own.keys() | shared.keys()):
        alone, for_others = Spend((site,), own.get(site, [])), Spend((site,), shared[site])
        if (cost := alone.cost + for_others.cost) > LARGE_SHARE * plan.cost and is_dear(cost, [site]):
            parts = [*_own_parts(plan, alone, "it"), *_shared_parts(plan, for_others)]
            lines.append((cost, f"{plan.network.site_ids[site]} takes", parts))
            named.update(for_others.expenses)
    for spend in (each for each in found if len(each.sites) > 1):
        rest = Spend(spend.sites, [each for each in spend.expenses if each not in named])
        if rest.per_site > LARGE_SHARE * plan.cost and is_dear(rest.per_site, rest.sites):
            lines.append((rest.cost, f"{_names(plan, rest.sites)} together take", list(_own_parts(plan, rest, "them"))))
    return [
        f"{who} {100 * cost / plan.cost:.0f} % of the bill: {'; '.join(parts)}"
        for cost, who, parts in sorted(lines, reverse=True)
    ]


def _may_have_dear_site(plan: EquipmentPlan) -> bool:
    """A large city is spared the routing of its failures, unless a few expenses weigh enough in it."""
    network, design = plan.network, plan.design
    dearest_unit = max((product.price for product in network.catalogue.products), default=0.0)
    roofs = (network.site_cost + network.relay_cost)[np.unique(design.units.site)]
    prices = np.concatenate([network.fibre_cost[design.is_new_root], roofs, [dearest_unit] * _MOST_OWN_EXPENSES])
    most = np.sort(prices)[-_MOST_OWN_EXPENSES:].sum() + plan.costs.spectrum + plan.costs.power
    return bool(most > LARGE_SHARE * plan.cost >= 1)


def _even_shares(plan: EquipmentPlan) -> Floats:
    """(site,) its cost if every expense is split evenly among the sites that need it; NaN unless it is served."""
    shares = np.where(plan.network.has_demand & plan.design.served, 0.0, np.nan)
    for spend in spends(plan):
        shares[list(spend.sites)] += spend.per_site
    # Sites that stand already cost nothing, and are no measure for a new one.
    is_new = shares >= 1
    return np.where(is_new, shares, np.nan) if is_new.sum() > 1 else shares


def _own_parts(plan: EquipmentPlan, spend: Spend, whom: str) -> Iterator[str]:
    for aim, is_working in (("reach", True), ("protect", False)):
        expenses = [each for each in spend.expenses if bool(each.need.served) == is_working]
        if (cost := sum(each.cost for each in expenses)) >= 1:
            yield f"{cost:,.0f} to {aim} {whom} ({described(plan, expenses)})"


def _shared_parts(plan: EquipmentPlan, spend: Spend) -> Iterator[str]:
    for kind, site, cost, need in sorted(spend.expenses, key=lambda each: -each.cost):
        served, protected = (sorted(sites - {site, PINNED}) for sites in need)
        aims = [f"{aim} {_names(plan, each)}" for aim, each in (("reach", served), ("protect", protected)) if each]
        yield f"{cost:,.0f} for its {_AT_A_SITE[kind]}" + f", to {' and to '.join(aims)}" * bool(aims)


def _names(plan: EquipmentPlan, sites: Sequence[int]) -> str:
    return some_of([plan.network.site_ids[site] for site in sites]) if len(sites) < 10 else counted(len(sites), "site")
