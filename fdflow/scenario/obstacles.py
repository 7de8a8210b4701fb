"""What a scenario puts in the way of radio paths."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.obstacles import Obstacles, index_obstacles
from fdflow.scenario.model import Scenario


def earth_level_m(scenario: Scenario) -> float:
    """The lowest ground that is known. Where no raster says more, the land is taken to be level at this height."""
    mapped_m = np.fmin.reduce(scenario.surface.top_m, axis=None, initial=np.inf) if scenario.surface else np.inf
    return float(min(scenario.sites.ground_m.min(), mapped_m))


def scenario_obstacles(scenario: Scenario, x_m: Floats, y_m: Floats) -> Obstacles:
    """All that the scenario puts in the way of straight paths between the given points."""
    return index_obstacles(scenario.buildings, scenario.surface, x_m, y_m, earth_level_m(scenario))
