"""What a plan's settings leave out, said beside every plan that was made with them."""

from fdflow.scenario.model import Scenario


def cautions(scenario: Scenario) -> list[str]:
    settings, found = scenario.settings, []
    if not settings.radio.fade_margin_db and scenario.catalogue:
        found.append(
            "This plan has no fade margin, so a slight fade can drop a link to a slower step than its traffic needs. "
            "Set radio.fade_margin_db, such as 3."
        )
    elif not settings.radio.fade_margin_db:
        found.append(
            "This plan has no fade margin: its powers are the least that work, so a fade of 0.1 dB can break it. "
            "Set radio.fade_margin_db, such as 3."
        )
    if scenario.paths is None and not settings.propagation.reflections:
        found.append(
            "This plan counts direct paths alone, and reflections add interference that can break it. "
            "Plan anew with propagation.reflections = 2."
        )
    return found
