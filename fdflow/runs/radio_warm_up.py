"""Compiles the radio kernels, or loads them from the cache, on a town of two sites."""

from dataclasses import replace

import numpy as np

from fdflow.models.paper.city.network import trace_city
from fdflow.physics.rates import RateModel
from fdflow.radio.far.pairs import choose_near_field_m
from fdflow.scenario.model import LinkTable, Scenario, Sites
from fdflow.scenario.settings.keys import InputSettings, Settings


def warm_up(scenario: Scenario | None = None) -> None:
    """For this scenario or for any. Half of the work is for reflections, which not every scenario traces."""
    settings = Settings(input=InputSettings(sites="none"))
    if scenario is not None and not scenario.settings.propagation.reflections:
        settings = settings.model_copy(
            update={"propagation": settings.propagation.model_copy(update={"reflections": 0})}
        )
    zeros, x_m, height_m = np.zeros(2), np.array([0.0, 100.0]), np.full(2, 10.0)
    sites = Sites(("A", "B"), zeros, zeros, x_m, zeros, height_m, zeros, x_m == 0, zeros, zeros)
    town = Scenario(settings, "EPSG:3857", sites, RateModel())
    city = trace_city(town)
    both = np.arange(2)
    city.interference_block(both, both)
    city.access_block(both, both)
    city.antenna_gains(np.eye(3), np.eye(3))
    if scenario is None or choose_near_field_m(scenario) is not None:
        city = trace_city(replace(town, allowed=LinkTable(both, both[::-1], zeros)), near_field_m=50.0)
        city.far_interference_w(both, both, np.ones((2, city.n_subchannels)))
