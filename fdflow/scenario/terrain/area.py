"""The part of the map that a plan can touch."""

from dataclasses import dataclass

import numpy as np
import pyproj

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.scenario.reading.frame import WGS84, distance_m, likely_slip, local_crs, middle, transformer


@dataclass(frozen=True, eq=False)
class Area:
    """The local frame and the sites in it. Every path runs between two sites, so within their bounds."""

    sites_name: str
    centre: tuple[float, float]  # latitude and longitude
    crs: str
    x_m: Floats  # NaN for a site at fault
    y_m: Floats

    @classmethod
    def around(cls, sites_name: str, lat: Floats, lon: Floats) -> "Area":
        centre = middle(lat, lon)
        crs = local_crs(*centre)
        x_m, y_m = transformer(sites_name, WGS84, crs).transform(lon, lat)
        is_placed = np.isfinite(x_m) & np.isfinite(y_m)
        return cls(sites_name, centre, crs, np.where(is_placed, x_m, np.nan), np.where(is_placed, y_m, np.nan))

    def bounds(self, margin_m: float) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return (
            float(np.nanmin(self.x_m)) - margin_m,
            float(np.nanmin(self.y_m)) - margin_m,
            float(np.nanmax(self.x_m)) + margin_m,
            float(np.nanmax(self.y_m)) + margin_m,
        )

    def off_the_map(self, name: str, crs: pyproj.CRS, x: float, y: float) -> InputError:
        """The fault when an obstacle file, which lies around x and y of its own CRS, has nothing near the sites."""
        lon, lat = transformer(name, crs, WGS84).transform(x, y)
        if not np.isfinite(lat + lon):
            return InputError(f"{name}: its coordinates do not fit {crs.name}. Correct its CRS")
        away_m = float(distance_m(lat, lon, *self.centre))
        slip = likely_slip(*self.centre, (lat, lon), min(50_000, away_m / 3))
        return InputError(
            f"{self.sites_name}: the sites are off the map, far beyond the obstacle data. They lie around lat "
            f"{self.centre[0]:.4f}, lon {self.centre[1]:.4f}, and {name} lies {away_m / 1000:,.0f} km away, around "
            f"lat {lat:.4f}, lon {lon:.4f}. {slip or 'Check the coordinates and the CRS of both'}"
        )
