"""What a plan's money earns: the value that it serves, what is left of its budget, and its stages."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.value_curve import sub_plans
from fdflow.report.chart import Chart
from fdflow.report.text import counted

_MOST_POINTS = 200  # of the chart


class StageRow(NamedTuple):
    """Each figure is of this stage with those before it."""

    number: int
    budget: float
    cost: float
    value: float | None
    n_served: int  # of the sites with demand
    n_links: int


def stage_rows(plan: EquipmentPlan) -> list[StageRow]:
    budgets, has_demand = list(accumulate(plan.network.budget)), plan.network.has_demand
    return [
        StageRow(
            number=position + 1,
            budget=budgets[position],
            cost=stage.cost,
            value=stage.value,
            n_served=int((stage.design.served & has_demand).sum()),
            n_links=int(stage.design.has_radio.sum()),
        )
        for position, stage in enumerate(plan.stages)
    ]


def value_on_offer(plan: EquipmentPlan) -> float:
    return float(plan.network.value[plan.network.has_value].sum())


def value_gap(plan: EquipmentPlan) -> float | None:
    """How far the value falls short of its bound, as a share of that."""
    if plan.value is None or plan.value_bound is None:
        return None
    return max(0.0, 1 - plan.value / plan.value_bound) if plan.value_bound > 0 else 0.0


def money_left(plan: EquipmentPlan) -> int:
    """Rounded down, as in the reasons of the sites that it cannot pay for."""
    return max(0, math.floor(sum(plan.network.budget) - plan.cost))


def money_lines(plan: EquipmentPlan) -> Iterator[tuple[str, str]]:
    """Each with its label."""
    budget = sum(plan.network.budget)
    if plan.value is not None:
        line = f"{plan.value:,.0f} of the {value_on_offer(plan):,.0f} on offer"
        if budget and (gap := value_gap(plan)) is not None:
            line += f"; no plan within the budget serves over {plan.value_bound:,.0f} (gap {gap:.1%})"
        yield "value", line
    if plan.network.budget:
        yield "budget", f"{budget:,.0f}, of which {money_left(plan):,} is left"
    for row in stage_rows(plan):
        worth = "" if row.value is None else f", worth {row.value:,.0f}"
        spent = f"{row.cost:,.0f} of {row.budget:,.0f} spent so far"
        yield f"stage {row.number}", f"{spent}, for {counted(row.n_served, 'site')} with demand{worth}"


def money_context(plan: EquipmentPlan) -> dict[str, Any]:
    """For the report's template."""
    budget = sum(plan.network.budget) if plan.network.budget else None
    curve = sub_plans(plan)[1] if plan.value else []
    n_points = min(len(curve), _MOST_POINTS)
    most_money, most_value = max(plan.cost, budget or 0.0), max(plan.value or 0.0, plan.value_bound or 0.0)
    return {
        "budget": budget,
        "money_left": money_left(plan),
        "value_on_offer": value_on_offer(plan),
        "value_gap": value_gap(plan),
        "stage_rows": stage_rows(plan),
        "sub_plans": [curve[at] for at in np.unique(np.linspace(0, len(curve) - 1, n_points).astype(int))],
        "value_chart": Chart(most_money, most_value),
    }
