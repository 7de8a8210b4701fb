"""Fading by layers in clear air (ITU-R P.530-17): for how much of a year a fade is exceeded."""

import math
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints

# The method was fitted to paths of 7 km and more, and has any path fade by a few decibels, however short it is.
# So its fades count in full from the second length, and shrink to nothing at the first.
NO_FADING_M, FULL_FADING_M = 1000.0, 2000.0
_MOST_MONTH_TO_YEAR_DB = 10.8
_MOST_TRANSITION_PERCENT = 99.0


class Hops(NamedTuple):
    """What the weather on some paths depends on."""

    length_m: Floats
    rise_m: Floats  # from the lower antenna to the higher
    lower_m: Floats  # of the lower antenna, above the sea

    @classmethod
    def between(cls, first_m: Floats, second_m: Floats) -> "Hops":
        """From the antennas' positions, (path, 3)."""
        offset_m = second_m - first_m
        return cls(np.linalg.norm(offset_m, axis=1), np.abs(offset_m[:, 2]), np.minimum(first_m[:, 2], second_m[:, 2]))

    def take(self, rows: Ints | Bools) -> "Hops":
        return Hops(*(column[rows] for column in self))


class Layering(NamedTuple):
    """How prone a region is to such layers."""

    refractivity_gradient: float  # dN1: N-units per km in the lowest 65 m, which 1 % of the year falls below
    roughness_m: float  # the standard deviation of the terrain's height, over about 110 by 110 km
    latitude_deg: float


class MultipathFading:
    """Of some paths at one frequency."""

    def __init__(self, hops: Hops, frequency_ghz: float, layering: Layering) -> None:
        self._weight = ((hops.length_m - NO_FADING_M) / (FULL_FADING_M - NO_FADING_M)).clip(0, 1)
        length_km = hops.length_m.clip(min=NO_FADING_M) / 1000
        tilt = 1 + hops.rise_m / length_km  # 1 + ε, with ε in mrad
        geoclimatic = 10 ** (-4.4 - 0.0027 * layering.refractivity_gradient) * (10 + layering.roughness_m) ** -0.46
        month_percent = geoclimatic * length_km**3.4 * tilt**-1.03 * frequency_ghz**0.8 * 10 ** (-7.6e-4 * hops.lower_m)
        seasons = abs(math.cos(math.radians(2 * layering.latitude_deg))) ** 0.7
        seasons = 1.1 + seasons if abs(layering.latitude_deg) <= 45 else 1.1 - seasons
        to_year_db = 10.5 - 5.6 * math.log10(seasons) - 2.7 * np.log10(length_km) + 1.7 * np.log10(tilt)
        self._occurrence_percent = month_percent * 10 ** (-to_year_db.clip(max=_MOST_MONTH_TO_YEAR_DB) / 10)
        # Beyond this depth the share falls tenfold with each 10 dB. Above it a curve leads to 63 % at 0 dB.
        self._deep_db = 25 + 1.2 * np.log10(month_percent)
        deep_percent = self._deep_percent(self._deep_db).clip(max=_MOST_TRANSITION_PERCENT)
        exponent = -20 * np.log10(-np.log1p(-deep_percent / 100)) / self._deep_db
        self._shape = (exponent - 2) / _scale(self._deep_db) - _offset(self._deep_db)

    def share(self, fade_db: Floats) -> Floats:
        """Of the year, for which each path fades by more than this."""
        fades = self._weight > 0
        depth_db = np.where(fades, fade_db, 0).clip(min=0) / np.where(fades, self._weight, 1)
        shallow_db = np.minimum(depth_db, self._deep_db)
        exponent = 2 + _scale(shallow_db) * (self._shape + _offset(shallow_db))
        shallow = -np.expm1(-(10 ** (-exponent * shallow_db / 20)))
        share = np.where(depth_db < self._deep_db, shallow, self._deep_percent(depth_db) / 100)
        return np.where(fades, share.clip(max=1), 0.0)

    def _deep_percent(self, depth_db: Floats) -> Floats:
        return np.asarray(self._occurrence_percent * 10 ** (-depth_db / 10))


def _scale(depth_db: Floats) -> Floats:
    return np.asarray((1 + 0.3 * 10 ** (-depth_db / 20)) * 10 ** (-0.016 * depth_db))


def _offset(depth_db: Floats) -> Floats:
    return np.asarray(4.3 * (10 ** (-depth_db / 20) + depth_db / 800))
