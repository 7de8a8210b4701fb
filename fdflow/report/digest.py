"""A plan in a few phrases, which the terminal, the picture, Prefect and run.json share. Names are as typed."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from fdflow.core.plans import VerifiedPlan
from fdflow.report.text import counted, some_of
from fdflow.scenario.model import Scenario
from fdflow.scenario.terrain.sight import describe_clutter

_CAUSES = {
    "no-path": "with no path to a root",
    "rules": "ruled out by a limit under [rules]",
    "demand": "with more demand than their links can carry",
    "capacity": "for which no room was found",
    "search": "for which no plan was found",
    "single-path": "with a single path",
    "single-root": "with a single root in reach",
    "budget": "beyond the budget",
    "value": "worth less than they would cost",
}


@dataclass(frozen=True, kw_only=True)
class Digest:
    size: Sequence[str]  # such as "12 links"
    details: Mapping[str, str] = field(default_factory=dict)  # further lines of a summary, by their label
    margins: Mapping[str, str] = field(default_factory=dict)  # likewise, on what links have in hand; reports have them
    money: Sequence[tuple[str, str]] = ()  # labelled lines on value, the budget and its stages
    dear_sites: Sequence[str] = ()  # a sentence on each site that takes over a tenth of the bill
    survives: str = ""  # what the plan is proven to survive; it holds no name
    highlights: Sequence[str] = ()  # for the caption of a picture
    no_margin_risk: str  # ends the sentence "This plan has no fade margin", unless it has margin all the same
    costs: Sequence[tuple[str, str, float]]  # each item, its quantity and its cost
    figures: Mapping[str, float]  # the fields of run.json that only the model can fill


def cost_parts(plan: VerifiedPlan) -> dict[str, float]:
    """Relays and masts are free in most scenarios, and are then left out."""
    return {part: cost for part, cost in vars(plan.costs).items() if cost or part not in ("relays", "masts")}


def pays_only_power(plan: VerifiedPlan) -> bool:
    """As a network that stands may. A gap between two amounts of watts would only alarm."""
    return [part for part, cost in cost_parts(plan).items() if cost] == ["power"]


def served_of(plan: VerifiedPlan) -> tuple[int, int]:
    """How many are served, of the roots and the sites with demand. An optional mast is neither, used or not."""
    n_sites = int((plan.network.is_root | plan.network.has_demand).sum())
    return n_sites - len(plan.unserved), n_sites


def by_cause(plan: VerifiedPlan, sites: Sequence[str]) -> list[str]:
    """A line for each cause among these unserved or exposed sites, with as much as all its reasons begin with."""
    groups: dict[str, list[str]] = defaultdict(list)
    for site in sites:
        groups[plan.reasons[site].cause if site in plan.reasons else ""].append(site)
    lines = []
    for cause, group in sorted(groups.items(), key=lambda item: -len(item[1])):
        sentences = zip(*(re.split(r"(?<=\.) ", plan.reasons[site].reason) for site in group if cause), strict=False)
        shared = " ".join(same[0] for same in takewhile(lambda each: len(set(each)) == 1, sentences))
        if len(group) == 1:
            lines.append(f"{group[0]}: {shared}".removesuffix(": "))
        else:
            heading = f"{counted(len(group), 'site')} {_CAUSES.get(cause, '')}".rstrip()
            speaks_of_one = bool(re.search(r"\b[Ii]ts?\b", shared))
            lines.append(f"{heading}: {some_of(group)}. {'For each: ' * speaks_of_one}{shared}".rstrip())
    return lines


def cautions(scenario: Scenario, digest: Digest) -> list[str]:
    settings, found = scenario.settings, []
    if not settings.radio.fade_margin_db and digest.no_margin_risk:
        found.append(f"This plan has no fade margin{digest.no_margin_risk}. Set radio.fade_margin_db, such as 3.")
    if scenario.paths is None and not settings.propagation.reflections:
        found.append(
            "This plan counts direct paths alone, and reflections add interference that can break it. "
            "Plan anew with propagation.reflections = 2."
        )
    if clutter := describe_clutter(scenario):
        found.append(
            f"The terrain is bare, so new links clear {clutter}. "
            "Name input.above_terrain or input.surface to plan over what really stands there."
        )
    return found
