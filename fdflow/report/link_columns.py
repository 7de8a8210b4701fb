"""The columns that every table of links has: lengths, aims and margins."""

from collections.abc import Callable

import numpy as np
from pyproj import Geod

from fdflow.core.arrays import Floats, Ints
from fdflow.scenario.model import Sites

_REFRACTED_EARTH_RADIUS_M = 8_500_000.0
_WIDEST_MARGIN_DB = 100.0


def decibels(ratio: Floats) -> Floats:
    """NaN for nothing at all."""
    return np.asarray(10 * np.log10(np.where(ratio > 0, ratio, np.nan)))


def _geodesic(sites: Sites, senders: Ints, receivers: Ints) -> Floats:
    """The azimuth at each end and the distance, on the ellipsoid: the map's grid north is not true north."""
    ends = (sites.lon[senders], sites.lat[senders], sites.lon[receivers], sites.lat[receivers])
    return np.array(Geod(ellps="WGS84").inv(*(degrees.tolist() for degrees in ends)))


def length_m(sites: Sites, senders: Ints, receivers: Ints) -> Floats:
    return np.asarray(np.hypot(_geodesic(sites, senders, receivers)[2], sites.z_m[receivers] - sites.z_m[senders]))


def aim(sites: Sites, senders: Ints, receivers: Ints) -> dict[str, Floats]:
    forward_deg, back_deg, distance_m = _geodesic(sites, senders, receivers)
    slope_deg = np.degrees(np.arctan2(sites.z_m[receivers] - sites.z_m[senders], distance_m))
    dip_deg = np.degrees(distance_m / (2 * _REFRACTED_EARTH_RADIUS_M))
    return {
        "from_height_m": sites.height_m[senders],
        "from_azimuth_deg": forward_deg.round(2) % 360,
        "from_tilt_deg": slope_deg - dip_deg,
        "to_height_m": sites.height_m[receivers],
        "to_azimuth_deg": back_deg.round(2) % 360,
        "to_tilt_deg": -slope_deg - dip_deg,
    }


def spare_fade_db(sinr: Floats, rate_mbps: Callable[[Floats], Floats], needed_mbps: Floats) -> Floats:
    """How far each signal may fade, at the planned power, before its rate falls short. `sinr` has one more axis."""
    margin_db, step_db = np.zeros(needed_mbps.shape), _WIDEST_MARGIN_DB
    while (step_db := step_db / 2) > 1e-3:
        faded = sinr * 10 ** (-(margin_db[..., None] + step_db) / 10)
        margin_db += step_db * (rate_mbps(faded) >= needed_mbps)
    return np.where(needed_mbps > 0, margin_db, np.nan)
