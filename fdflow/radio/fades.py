"""All that weakens a link's wanted signal and not its interferers, whose paths may be dry and steady meanwhile."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.weather.multipath import Hops
from fdflow.radio.diffraction import extra_diffraction_db
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.weather import outage_share, scenario_climate

_LEAST_LINE_DB = 0.05  # a smaller loss would be shown as 0.0, so it joins the line before it


class WantedLosses(NamedTuple):
    """Beyond the gain of each link's direct path."""

    more_edges_db: Floats  # always there: the diffraction that one knife edge leaves out. Infinite under clutter.
    weather_db: Floats  # by rain and multipath, at the availability that is asked for
    low_k_db: Floats  # when the air bends rays less, which is at other times. Infinite where that rules a link out.
    margin_db: float

    @property
    def reserve_db(self) -> Floats:
        """How much stronger the signal is on an ordinary day than in the plan."""
        return np.asarray(np.maximum(self.weather_db, self.low_k_db) + self.margin_db)

    @property
    def total_db(self) -> Floats:
        return self.more_edges_db + self.reserve_db


def wanted_losses(scenario: Scenario, first: Ints, second: Ints, frequency_ghz: float) -> WantedLosses:
    more_edges_db, low_k_db = extra_diffraction_db(scenario, first, second, frequency_ghz)
    losses = losses_if_clear(scenario, first, second, frequency_ghz)
    return losses._replace(more_edges_db=more_edges_db, low_k_db=low_k_db)


def losses_if_clear(scenario: Scenario, first: Ints | int, second: Ints, frequency_ghz: float) -> WantedLosses:
    """As once masts have cleared each path."""
    climate, none_db = scenario_climate(scenario), np.zeros(len(second))
    weather_db = climate.fade_db(hops_of(scenario, first, second), frequency_ghz, outage_share(scenario))
    return WantedLosses(none_db, weather_db, none_db, scenario.settings.radio.fade_margin_db)


def hops_of(scenario: Scenario, first: Ints | int, second: Ints) -> Hops:
    xyz_m = antenna_positions_m(scenario.sites)
    return Hops.between(xyz_m[np.broadcast_to(first, len(second))], xyz_m[second])


def loss_terms_db(scenario: Scenario, losses: WantedLosses, length_m: float) -> dict[str, float]:
    """The lines of a link budget for one link, at `radio.frequency_ghz`. They add up to its total."""
    climate, frequency_ghz = scenario_climate(scenario), scenario.settings.radio.frequency_ghz
    rain_db = climate.rain_db(np.array([length_m]), frequency_ghz, outage_share(scenario)).item()
    beyond = {
        "multipath, beyond rain": losses.weather_db.item() - rain_db,
        "low k, beyond those": losses.low_k_db.item() - losses.weather_db.item(),
    }
    terms_db = {"further edges": losses.more_edges_db.item()} if losses.more_edges_db else {}
    terms_db["rain"] = rain_db
    for name, loss_db in beyond.items():
        if loss_db >= _LEAST_LINE_DB:
            terms_db[name] = loss_db
        elif loss_db > 0:
            terms_db[next(reversed(terms_db))] += loss_db
    return terms_db | {"fade margin": losses.margin_db}
