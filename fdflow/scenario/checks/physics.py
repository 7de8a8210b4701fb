"""Doubts about the reflections that a scenario asks for."""

from fdflow.physics.materials import MATERIALS
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import Scenario


def doubt_reflections(scenario: Scenario, findings: Findings) -> None:
    models = scenario.settings.propagation
    if scenario.paths is not None:
        for key in sorted(models.model_fields_set & {"reflections", "material"}):
            findings.doubt(f"propagation.{key} is not used, since every row of input.paths counts. Remove one of them")
    elif models.reflections and scenario.buildings is not None:
        least_ghz, most_ghz = MATERIALS[models.material].valid_ghz
        for key, frequency_ghz in scenario.settings.frequencies_ghz().items():
            if not least_ghz <= frequency_ghz <= most_ghz:
                findings.doubt(
                    f"reflections off {models.material} are known from {least_ghz:g} to {most_ghz:g} GHz, and are "
                    "extrapolated here. Choose another propagation.material, or give input.paths",
                    f"{key} = {frequency_ghz:g}" if scenario.settings.radios else "",
                )
    elif models.reflections and scenario.surface is not None:
        findings.doubt(
            "rasters block reflected paths, but have no walls or roofs to make any: only level ground at the lowest "
            "elevation reflects, so interference is understated in a town. Name input.buildings too, or input.paths"
        )
