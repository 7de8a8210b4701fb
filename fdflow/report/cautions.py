"""What a plan's settings leave out, said beside every plan that was made with them."""

from fdflow.report.digest import Digest
from fdflow.scenario.model import Scenario


def cautions(scenario: Scenario, digest: Digest) -> list[str]:
    settings, found = scenario.settings, []
    if not settings.radio.fade_margin_db:
        found.append(f"This plan has no fade margin{digest.no_margin_risk}. Set radio.fade_margin_db, such as 3.")
    if scenario.paths is None and not settings.propagation.reflections:
        found.append(
            "This plan counts direct paths alone, and reflections add interference that can break it. "
            "Plan anew with propagation.reflections = 2."
        )
    return found
