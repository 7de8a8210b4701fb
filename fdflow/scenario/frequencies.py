"""The frequencies at which a scenario needs its paths."""

from dataclasses import replace

from fdflow.scenario.model import Scenario


def frequencies_ghz(scenario: Scenario) -> tuple[float, ...]:
    """Rising. Bands at one frequency share their paths."""
    if scenario.catalogue is None:
        return (scenario.settings.radio.frequency_ghz,)
    return tuple(sorted({float(band.frequency_ghz) for band in scenario.catalogue.bands}))


def at_frequency(scenario: Scenario, frequency_ghz: float) -> Scenario:
    """The same sites and obstacles with one carrier and no catalogue, for code that judges one frequency."""
    radio = scenario.settings.radio.model_copy(update={"frequency_ghz": frequency_ghz})
    return replace(scenario, settings=scenario.settings.model_copy(update={"radio": radio}), catalogue=None)
