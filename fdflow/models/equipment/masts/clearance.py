"""The rises at its two ends that clear a path.

Each obstacle asks for some height at one point of the ray, which is linear in both rises. So the rises that clear a
path form a convex set, and any mix of three points on its edge clears it too.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.equipment.channels import catalogue_of
from fdflow.models.equipment.masts.heights import STEP_M, in_steps
from fdflow.models.equipment.network import NO_RADIO
from fdflow.scenario.model import Scenario, antenna_positions_m
from fdflow.scenario.terrain.sight import UP, Sight

N_CORNERS = 3
_FINE_M = 0.02


@dataclass(frozen=True, eq=False)
class Paths:
    """Between pairs of sites, each at a frequency of its own. Rises are (path, side), from the scenario's heights."""

    sight: Sight
    ends_m: Floats  # (path, side, 3)
    frequency_ghz: Floats

    @classmethod
    def between(cls, scenario: Scenario, ends: Ints, bands: Ints) -> Self:
        frequency_ghz = np.array([band.frequency_ghz for band in catalogue_of(scenario).bands])[bands]
        return cls(Sight.over_roofs(scenario), antenna_positions_m(scenario.sites)[ends], frequency_ghz)

    def take(self, kept: Ints | Bools) -> Self:
        return replace(self, ends_m=self.ends_m[kept], frequency_ghz=self.frequency_ghz[kept])

    def are_clear(self, rise_m: Floats) -> Bools:
        is_clear, at_m = np.zeros(len(rise_m), bool), self.ends_m + rise_m[:, :, None] * UP
        for frequency_ghz in np.unique(self.frequency_ghz).tolist():
            rows = self.frequency_ghz == frequency_ghz
            is_clear[rows] = replace(self.sight, frequency_ghz=frequency_ghz).is_clear(at_m[rows, 0], at_m[rows, 1])
        return is_clear

    def first_clear_m(self, low_m: Floats, clear_m: Floats, within_m: float = _FINE_M) -> Floats:
        """The rises nearest to `low_m` that clear each path, on the line from there to some that do."""
        clear_m, low_m = np.where(self.are_clear(low_m)[:, None], low_m, clear_m), low_m.copy()
        while len(rows := np.flatnonzero((clear_m - low_m).max(axis=1, initial=0) > within_m)):
            middle_m = (low_m[rows] + clear_m[rows]) / 2
            is_clear = self.take(rows).are_clear(middle_m)
            clear_m[rows[is_clear]], low_m[rows[~is_clear]] = middle_m[is_clear], middle_m[~is_clear]
        return clear_m

    def corners_m(self, room_m: Floats) -> Floats:
        """(path, corner, side): with the least rise at the first end, one that is shared, and the least at the second.

        The full `room_m` must clear each path.
        """
        spares_first, spares_second = (
            self.first_clear_m((low_m := self.first_clear_m(room_m * ~side, room_m)) * side, low_m)
            for side in np.eye(2, dtype=bool)
        )
        shared = self.first_clear_m(np.minimum(spares_first, spares_second), (spares_first + spares_second) / 2)
        return np.stack([spares_first, shared, spares_second], axis=1)


def product_bands(scenario: Scenario) -> Ints:
    return np.array([product.band for product in catalogue_of(scenario).band_products])


def needed_rise_m(scenario: Scenario, ends: Ints, products: Ints, rise_m: Floats) -> Floats:
    """(site,) as little of these rises above the scenario's heights as keeps the links of these products clear.

    No mast can then lose a step. The shortest are lowered first, so that as few as possible are left.
    """
    ends, products = ends[products != NO_RADIO], products[products != NO_RADIO]
    paths, rise_m = Paths.between(scenario, ends, product_bands(scenario)[products]), rise_m.copy()
    is_clear = paths.are_clear(rise_m[ends])  # a listed link need not be
    for site in sorted(np.flatnonzero(rise_m), key=lambda site: rise_m[site]):
        rows = np.flatnonzero(is_clear & (ends == site).any(axis=1))
        own, is_here = paths.take(rows), ends[rows] == site
        steps_m = in_steps(np.arange(0, rise_m[site] + STEP_M, STEP_M), rise_m[site])
        rise_m[site] = next(
            step_m for step_m in steps_m if own.are_clear(np.where(is_here, step_m, rise_m[ends[rows]])).all()
        )
    return rise_m
