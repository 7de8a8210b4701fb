"""The weather that a scenario's links must hold in."""

import numpy as np

from fdflow.physics.weather.climate import Climate, cautious_rain_mm_per_h
from fdflow.physics.weather.multipath import Layering
from fdflow.scenario.model import Scenario


def scenario_climate(scenario: Scenario) -> Climate:
    stated, latitude_deg = scenario.settings.propagation, float(np.median(scenario.sites.lat))
    rain_mm_per_h = cautious_rain_mm_per_h(latitude_deg) if stated.rain_mm_per_h is None else stated.rain_mm_per_h
    layering = Layering(stated.refractivity_gradient, stated.roughness_m, latitude_deg) if stated.multipath else None
    return Climate(rain_mm_per_h, stated.polarisation, stated.wet_antenna_db, layering)


def outage_share(scenario: Scenario) -> float:
    """Of the year, for which the weather may take a link out."""
    return round(1 - scenario.settings.rules.availability_percent / 100, 12)
