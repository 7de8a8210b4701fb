"""A sector's wedge on the ellipsoid."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyproj import Geod

_STEP_DEG = 5.0


def wedge_ring(sector: Mapping[Any, Any]) -> list[list[float]]:
    """Longitudes and latitudes, closed and anticlockwise, for a row of the sectors' table, out to its longest link."""
    width_deg, apex = sector["width_deg"], [sector["lon"], sector["lat"]]
    azimuth_deg = sector["azimuth_deg"] + width_deg * np.linspace(0.5, -0.5, 1 + math.ceil(width_deg / _STEP_DEG))
    lon, lat, length_m = (np.full(len(azimuth_deg), value) for value in (*apex, sector["longest_link_m"]))
    arc = np.column_stack(Geod(ellps="WGS84").fwd(lon, lat, azimuth_deg, length_m)[:2]).round(7).tolist()
    return [apex, *arc, apex] if width_deg < 360 else [*arc[:-1], arc[0]]
