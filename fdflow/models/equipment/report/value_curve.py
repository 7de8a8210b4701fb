"""Value against money: ever smaller parts of one plan, got by shedding the sites that earn least for their cost."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.expenses import PINNED, Expense, expenses_of

_MOST_ROUNDS = 200  # a larger plan sheds several groups of sites in each


class SubPlan(NamedTuple):
    """It holds, since its sites keep their routes. A plan made for its cost may serve more."""

    cost: float
    value: float
    n_shed: int  # it lacks the first so many sites of the order


def sub_plans(plan: EquipmentPlan) -> tuple[Ints, list[SubPlan]]:
    """The order in which sites go, and the sub-plans from the cheapest up to the plan. Sites without a value stay."""
    network, (expenses, through) = plan.network, expenses_of(plan)
    may_go = network.has_value & plan.design.served
    savable = [each for each in expenses if PINNED not in each.need.sites and may_go[list(each.need.sites)].all()]
    savable = [each for each in savable if each.need.sites]
    value = np.where(may_go, network.value, 0.0)
    order = _shedding_order(savable, value, may_go)
    goes_at = np.full(network.n_sites, len(order) + 1)
    goes_at[order] = 1 + np.arange(len(order))
    saved_at = np.array([goes_at[list(each.need.sites)].max() for each in savable], np.int64)
    n_steps = len(order) + 2
    saved = np.bincount(saved_at, [each.cost for each in savable], n_steps)
    # A site is served for as long as others need it.
    goes_at = np.array(
        [n_steps - 1 if PINNED in need.sites else goes_at[list(need.sites)].max(initial=0) for need in through]
    )
    costs, values = plan.cost - saved.cumsum(), value.sum() - np.bincount(goes_at, value, n_steps).cumsum()
    steps = [0, *np.flatnonzero(saved).tolist()]
    n_shed = np.bincount(goes_at, may_go, n_steps).cumsum().astype(int)
    found = [SubPlan(max(0.0, costs[step]), max(0.0, values[step]), n_shed[step]) for step in reversed(steps)]
    return np.flatnonzero(may_go)[np.argsort(goes_at[may_go], kind="stable")], found


def _shedding_order(expenses: list[Expense], value: Floats, may_go: Bools) -> Ints:
    """A trunk is saved only when all the sites behind it go, so the sites that need one expense are weighed as one."""
    needs = [sorted(each.need.sites) for each in expenses]
    entries = np.repeat(np.arange(len(needs)), [len(sites) for sites in needs]), np.fromiter(chain(*needs), int)
    users = csr_array((np.ones(len(entries[0])), entries), shape=(len(needs), len(value)))
    costs, is_left, order = np.array([each.cost for each in expenses]), may_go.copy(), list[int]()
    per_round = int(may_go.sum()) // _MOST_ROUNDS + 1
    while (n_users := users @ is_left).any():
        left = csr_array(users.multiply(is_left))
        shared = (left @ left.T).tocoo()
        is_saved = (shared.data == n_users[shared.col]) & (shared.data > 0)
        savings = np.bincount(shared.row[is_saved], costs[shared.col[is_saved]], len(costs))
        earnings = np.divide(left @ value, savings, out=np.full(len(costs), np.inf), where=savings > 0)
        own_costs, enough = left.T @ (costs * (n_users == 1)), len(order) + per_round
        for poorest in np.lexsort((n_users, earnings)):
            sites = np.array([site for site in needs[poorest] if is_left[site]], np.int64)
            order += sites[np.argsort(-own_costs[sites] / value[sites].clip(min=1e-9), kind="stable")].tolist()
            is_left[sites] = False
            if len(order) >= enough:
                break
    return np.array(order, np.int64)
