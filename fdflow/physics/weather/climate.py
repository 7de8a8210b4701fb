"""A region's weather: the fade that a link must bear for an availability, and the outage that a margin leaves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.physics.propagation import Values
from fdflow.physics.weather import rain
from fdflow.physics.weather.multipath import NO_FADING_M, Hops, Layering, MultipathFading

MINUTES_PER_YEAR = 365.25 * 24 * 60
WET_FROM_GHZ = 10.0  # below it a film of water on an antenna takes next to nothing

# Degrees from the equator to mm/h. Stored runs that state no rain rest on it, so a change needs a key of its own.
_CAUTIOUS_RAIN_MM_PER_H = {25: 110, 30: 85, 35: 65, 40: 55, 45: 45, 50: 35, 65: 35, 75: 20}
_JUST_OUTSIDE = 1 + 1e-9
_DEEPEST_FADE_DB = 128.0
_HALVINGS = 17  # of that, to a thousandth of a decibel


def cautious_rain_mm_per_h(latitude_deg: float) -> float:
    """A rate that is exceeded for 0.01 % of the year in the wetter cities at this latitude, rounded up to fives."""
    table = _CAUTIOUS_RAIN_MM_PER_H
    return 5.0 * math.ceil(np.interp(abs(latitude_deg), list(table), list(table.values())) / 5)


class Outages(NamedTuple):
    """Shares of the year. Rain and multipath come at different times, so they add up."""

    rain: Floats
    multipath: Floats


@dataclass(frozen=True)
class Climate:
    rain_mm_per_h: float  # exceeded for 0.01 % of the year
    polarisation: rain.Polarisation = "horizontal"
    wet_antenna_db: float = 0.0  # at each end
    layering: Layering | None = None  # None leaves multipath fading out

    def rain_db(self, length_m: Floats, frequency_ghz: float, share: float) -> Floats:
        """The fade, with both wet antennas, that rain exceeds for this share of the year."""
        rated_db = rain.rated_fade_db(length_m, frequency_ghz, self.rain_mm_per_h, self.polarisation)
        return rated_db * rain.fade_ratio(share, frequency_ghz) + self._wet_db(frequency_ghz)

    def fade_db(self, hops: Hops, frequency_ghz: float, share: float) -> Floats:
        """The fade that rain and multipath together exceed for this share of the year."""
        fade_db = np.array(self.rain_db(hops.length_m, frequency_ghz, share))
        if self.layering is None or not (is_long := hops.length_m > NO_FADING_M).any():
            return fade_db
        long, least_db = hops.take(is_long), fade_db[is_long]
        multipath, rated_db = MultipathFading(long, frequency_ghz, self.layering), self._rated_db(long, frequency_ghz)
        for step_db in _DEEPEST_FADE_DB / 2.0 ** np.arange(1, _HALVINGS + 1):
            tried_db = least_db + step_db
            is_exceeded = self._rain_share(tried_db, rated_db, frequency_ghz) + multipath.share(tried_db) > share
            least_db = np.where(is_exceeded, tried_db, least_db)
        fade_db[is_long] = least_db + step_db
        return fade_db

    def outages(self, margin_db: Floats, hops: Hops, frequency_ghz: float) -> Outages:
        """Rain's share is put just outside its method's range where it lies beyond, for `outage_qualifier` to know."""
        by_rain: Floats = np.zeros(len(margin_db))
        if self.rain_mm_per_h:
            by_rain = self._rain_share(margin_db, self._rated_db(hops, frequency_ghz), frequency_ghz)
            by_rain = by_rain.clip(rain.LEAST_SHARE / _JUST_OUTSIDE, rain.MOST_SHARE * _JUST_OUTSIDE)
        if self.layering is None:
            return Outages(by_rain, np.zeros(len(margin_db)))
        return Outages(by_rain, MultipathFading(hops, frequency_ghz, self.layering).share(margin_db))

    def _rated_db(self, hops: Hops, frequency_ghz: float) -> Floats:
        return rain.rated_fade_db(hops.length_m, frequency_ghz, self.rain_mm_per_h, self.polarisation).clip(min=1e-12)

    def _rain_share(self, margin_db: Floats, rated_db: Floats, frequency_ghz: float) -> Floats:
        return rain.rain_share((margin_db - self._wet_db(frequency_ghz)) / rated_db, frequency_ghz)

    def _wet_db(self, frequency_ghz: float) -> float:
        return 2 * self.wet_antenna_db if self.rain_mm_per_h and frequency_ghz >= WET_FROM_GHZ else 0.0


def outage_qualifier(rain_share: Values) -> NDArray[np.str_]:
    """What to say before an outage that holds this share by rain: nothing where that is within the method's range."""
    is_rare = (rain_share > 0) & (rain_share < rain.LEAST_SHARE)
    return np.select([is_rare, rain_share > rain.MOST_SHARE], ["better than", "worse than"], "")
