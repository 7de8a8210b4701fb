"""A plan in a few phrases, which the terminal, the picture, Prefect and run.json share. Names are as typed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fdflow.core.plans import VerifiedPlan
from fdflow.scenario.model import Scenario
from fdflow.scenario.terrain.sight import describe_clutter


@dataclass(frozen=True, kw_only=True)
class Digest:
    size: Sequence[str]  # such as "12 links"
    details: Mapping[str, str] = field(default_factory=dict)  # further lines of a summary, by their label
    margins: Mapping[str, str] = field(default_factory=dict)  # likewise, on what links have in hand; reports have them
    survives: str = ""  # what the plan is proven to survive; it holds no name
    highlights: Sequence[str] = ()  # for the caption of a picture
    no_margin_risk: str  # ends the sentence "This plan has no fade margin", unless it has margin all the same
    costs: Sequence[tuple[str, str, float]]  # each item, its quantity and its cost
    figures: Mapping[str, float]  # the fields of run.json that only the model can fill


def cost_parts(plan: VerifiedPlan) -> dict[str, float]:
    """Relays are free in most scenarios, and are then left out."""
    return {part: cost for part, cost in vars(plan.costs).items() if cost or part != "relays"}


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
