"""Two runs side by side: their figures from run.json, their links and sites from plan.json."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal

from fdflow.dashboard.charts import part_colours
from fdflow.dashboard.runs import PLAN_NAME, Run
from fdflow.dashboard.sources import Source, UnreadableError
from fdflow.dashboard.wording import UNKNOWN, amount, count, duration, percent
from fdflow.report.changes import PlanChanges, compare_plans

MAX_FILE_BYTES = 2**28
Better = Literal["less", "more"] | None
_BETTER: dict[str, Better] = {"exposed": "less", "value": "more"}


@dataclass(frozen=True)
class Figure:
    value: float | None
    show: Callable[[float | None], str]
    better: Better = None
    is_part: bool = False  # of the figure above it
    currency: str = ""

    def __str__(self) -> str:
        return self.show(self.value)


@dataclass(frozen=True)
class Change:
    text: str
    verdict: str = ""  # "better", "worse", or neither


def run_figures(run: Run, core_hour_price: float, beside: Run | None = None) -> dict[str, Figure]:
    """Also has a place for the figures of the run `beside` it, which may have been planned in the other model."""
    runs = [run, beside or run]
    plan, found = vars(run.plan) if run.plan else {}, vars(run.status) if run.is_finished else {}
    money = partial(Figure, show=amount, currency=run.currency)
    sums = {"Budget": "budget", "Value served": "value", "Bound on the value": "value_bound"}
    # With values or a budget, a plan that costs less may only serve less.
    cheaper: Better = None if any(one.states(name) for one in runs for name in sums.values()) else "less"
    counts = {
        "Exposed sites": "exposed",
        "Links": "links",
        "Sectors": "sectors",
        "New fibre roots": "new_roots",
        "Subchannels": "subchannels",
    }
    counted = {name for one in runs if one.is_finished for name, value in vars(one.status).items() if value is not None}
    shown = {title: name for title, name in counts.items() if name == "links" or name in counted}
    core_hours = run.core_hours if run.status else None
    return {
        "Network cost": money(plan.get("cost"), better=cheaper),
        **{f"on {part}": money(run.cost_parts.get(part), better=cheaper, is_part=True) for part in part_colours(runs)},
        "Lower bound": money(plan.get("lower_bound")),
        "Gap": Figure(plan.get("gap"), percent, "less"),
        **{
            title: money(plan.get(name), better=_BETTER.get(name))
            for title, name in sums.items()
            if any(one.states(name) for one in runs)
        },
        "Sites": Figure(found.get("sites"), count),
        "Unserved sites": Figure(found.get("unserved"), count, "less"),
        **{title: Figure(found.get(name), count, _BETTER.get(name)) for title, name in shown.items()},
        "Core-hours": Figure(core_hours, amount),
        "Compute cost": Figure(None if core_hours is None else core_hours * core_hour_price, amount),
        "Wall time": Figure(run.wall_s, duration),
        **{f"in {stage}": Figure(seconds, duration, is_part=True) for stage, seconds in run.stage_seconds.items()},
    }


def change_between(before: Figure | None, after: Figure | None) -> Change:
    if before is None or after is None or before.value is None or after.value is None:
        return Change(UNKNOWN)
    if before.currency != after.currency:
        return Change("other currency" if before.currency and after.currency else "currency unknown")
    if str(before) == str(after):
        return Change("no change")
    rise = after.value - before.value
    text = ("+" if rise > 0 else "−") + after.show(abs(rise)).replace("%", "points")
    if after.better is None:
        return Change(text)
    return Change(text, "better" if (rise > 0) == (after.better == "more") else "worse")


def plan_changes(source: Source, before: Run, after: Run) -> PlanChanges:
    """Raises FdflowError, naming the run, if either has no readable plan."""
    for run in (before, after):
        if not run.is_finished or PLAN_NAME not in run.files:
            raise UnreadableError(f"{run.name} has no finished plan.")
    return _changes(source, *((run.folder, run.name, run.files[PLAN_NAME]) for run in (before, after)))


@lru_cache(maxsize=16)
def _changes(source: Source, before: tuple[str, str, str], after: tuple[str, str, str]) -> PlanChanges:
    """Each plan is its folder, its run's name and its stamp; the stamp keeps a replaced plan from being answered."""
    return compare_plans(_read_plan(source, *before[:2]), _read_plan(source, *after[:2]))


def _read_plan(source: Source, folder: str, name: str) -> dict[str, Any]:
    try:
        plan: dict[str, Any] = json.loads(source.read(folder, PLAN_NAME, MAX_FILE_BYTES))
        sites = [*plan["unserved"], *(link[end] for link in plan["links"] for end in ("from", "to"))]
        sites += [*plan.get("exposed", ()), *plan.get("new_roots", ())]
        radios = [link.get("radio") or "" for link in plan["links"]]
        "".join(sites + radios).encode()  # every name is text that a page can hold
        compare_plans(plan, plan)
    except (UnreadableError, ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise UnreadableError(f"The {PLAN_NAME} of {name} is damaged or cannot be read.") from error
    return plan
