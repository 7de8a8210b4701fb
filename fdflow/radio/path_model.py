"""From traced paths to the gain between isotropic antennas at any two sites."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics import propagation
from fdflow.physics.paths import PathList, pair_keys
from fdflow.physics.propagation import Values
from fdflow.physics.weather.gas import gas_db_per_km
from fdflow.radio.direct import diffraction_db
from fdflow.scenario.model import LinkTable, Scenario, antenna_positions_m

_RAY_IS_CUT_DB = float(propagation.knife_edge_db(0.0))
_SHORTEST_STREET_M = 10.0
MOST_LOSS_DB = 300.0  # stays within float32


@dataclass(frozen=True, eq=False)
class PathModel:
    """All that path gains depend on, apart from the obstacles."""

    xyz_m: Floats  # (site, 3)
    height_m: Floats  # (site,) above the ground
    frequency_ghz: float
    line_of_sight: str
    obstructed: str
    gas_db_per_km: float
    given: LinkTable  # gains in dB that replace the model's
    # Where the listed paths come from: nowhere, the tracer of reflections, or a table that has the direct paths too.
    listed: Literal["none", "reflections", "table"] = "none"

    @classmethod
    def from_scenario(cls, scenario: Scenario) -> "PathModel":
        frequency_ghz, models = scenario.settings.radio.frequency_ghz, scenario.settings.propagation
        return cls(
            xyz_m=antenna_positions_m(scenario.sites),
            height_m=scenario.sites.height_m,
            frequency_ghz=frequency_ghz,
            line_of_sight=models.line_of_sight,
            obstructed=models.obstructed,
            gas_db_per_km=gas_db_per_km(frequency_ghz) if models.gas else 0.0,
            given=scenario.path_gains,
            listed="table" if scenario.paths is not None else "reflections" if models.reflections else "none",
        )

    def distance_m(self, first: int | Ints, second: slice | Ints) -> Floats:
        ends_m = self.xyz_m[second] if isinstance(second, slice) else self.xyz_m.take(second, axis=0)
        offset_m = ends_m - self.xyz_m.take(first, axis=0)
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m)))

    def losses_db(self, site: int | Ints, others: slice | Ints, codes: Ints) -> tuple[Floats, Floats, Floats]:
        """The loss to each of the others in three parts: distance, obstruction and gas."""
        frequency_ghz, heights_m = self.frequency_ghz, (self.height_m[site], self.height_m[others])
        distance_m = np.maximum(self.distance_m(site, others), propagation.wavelength_m(frequency_ghz))
        clear_db = self._clear_db(distance_m, *heights_m)
        obstruction_db = diffraction_db(codes)
        if self.obstructed != "knife-edge":
            if self.obstructed == "winner-b1":
                east_m, north_m, _ = np.abs(self.xyz_m[others] - self.xyz_m[site]).clip(min=_SHORTEST_STREET_M).T
                cut_db = propagation.winner_b1_nlos_db(east_m, north_m, frequency_ghz, *heights_m)
            else:
                cut_db = propagation.winner_b5f_db(distance_m, frequency_ghz)
            obstruction_db = np.where(obstruction_db > _RAY_IS_CUT_DB, (cut_db - clear_db).clip(min=0), 0.0)
        return clear_db, obstruction_db, distance_m * (self.gas_db_per_km / 1000)

    def direct_gain(self, site: int | Ints, others: slice | Ints, codes: Ints) -> Floats:
        return propagation.from_db(-np.minimum(sum(self.losses_db(site, others, codes)), MOST_LOSS_DB))

    def most_clear_gain(self, distance_m: Floats) -> Floats:
        """At any heights. Beyond each distance it falls at least with its square."""
        law = propagation.winner_b5a_db if self.line_of_sight == "winner-b5a" else propagation.free_space_db
        return propagation.from_db(-law(distance_m, self.frequency_ghz) - distance_m * (self.gas_db_per_km / 1000))

    def settled(self, paths: PathList) -> PathList:
        """Traced reflections under the model's law of distance and its gas. A given gain replaces all of its pair's."""
        if self.listed != "reflections":
            return paths
        if len(self.given.senders):
            paths = paths.take(~np.isin(paths.pair_keys(), pair_keys(self.given.senders, self.given.receivers)))
        return replace(paths, gain_db=paths.gain_db - self.excess_db(paths.first, paths.second, paths.length_m))

    def excess_db(self, first: Ints, second: Ints, length_m: Floats) -> Floats:
        """What the law of distance and the gas take from reflected paths, beyond what free space does."""
        length_m = length_m.astype(np.float64)
        gas_db = length_m * (self.gas_db_per_km / 1000)
        if self.line_of_sight == "free-space":
            return gas_db
        clear_db = self._clear_db(length_m, self.height_m[first], self.height_m[second])
        return clear_db + (gas_db - propagation.free_space_db(length_m, self.frequency_ghz))

    def _clear_db(self, distance_m: Floats, first_height_m: Values, second_height_m: Values) -> Floats:
        if self.line_of_sight == "winner-b5a":
            return propagation.winner_b5a_db(distance_m, self.frequency_ghz)
        clear_db = propagation.free_space_db(distance_m, self.frequency_ghz)
        if self.line_of_sight == "winner-b1":
            street_db = propagation.winner_b1_los_db(distance_m, self.frequency_ghz, first_height_m, second_height_m)
            return np.maximum(clear_db, street_db)
        return clear_db
