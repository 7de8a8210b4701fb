"""Coordinate systems: those that files state, and the local one that fdflow plans in."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyproj
from pyproj.exceptions import ProjError
from pyproj.network import is_network_enabled, set_network_enabled  # type: ignore[attr-defined]

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown

WGS84 = "EPSG:4326"
EARTH_RADIUS_M = 6_371_000.0


@contextmanager
def offline() -> Iterator[None]:
    """With PROJ_NETWORK set, a file's CRS would make PROJ download grids."""
    was_enabled = is_network_enabled()
    set_network_enabled(False)
    try:
        yield
    finally:
        set_network_enabled(was_enabled)


def refuse_file_references(name: str, definition: str) -> None:
    if re.search(
        r"(?i)grids\s*=(?!\s*@null(?![^\s\"]))|(file|model)\s*=|init\s*=(?!epsg:)|PARAMETERFILE|_GRIDS", definition
    ):
        raise InputError(f"{name}: its CRS names another file, which is never opened. Use an EPSG code")


def parse_crs(name: str, definition: str) -> pyproj.CRS:
    refuse_file_references(name, definition)
    try:
        crs = pyproj.CRS(re.sub(r"(?i)^\+init=(epsg:\d+)$", r"\1", definition.strip()))
    except (ProjError, UnicodeError):
        raise InputError(f"{name}: unknown CRS {shown(definition)}. Use an EPSG code, such as EPSG:25832") from None
    refuse_file_references(name, crs.to_wkt())
    if not crs.is_projected and not crs.is_geographic:
        raise InputError(f"{name}: CRS {shown(crs.name)} is not a map of the earth. Use the data's EPSG code")
    return crs


def transformer(name: str, source: pyproj.CRS | str, target: pyproj.CRS | str) -> pyproj.Transformer:
    """East comes first on both sides, as in GIS files. What cannot be transformed comes out as infinity."""
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(f"{name}: its CRS cannot be converted to WGS 84. Use the data's EPSG code") from None


def crs_of(name: str, stated: str | None, fallback: str | None, xy: Floats) -> pyproj.CRS:
    """The file's own CRS; or else degrees, if the coordinates can be that; or else `input.crs`."""
    if stated:
        return parse_crs(name, stated)
    known = xy[np.isfinite(xy).all(axis=1)]
    may_be_degrees = not len(known) or np.median(np.abs(known).max(axis=1)) <= 360
    if fallback:
        crs = parse_crs("input.crs", fallback)
        if crs.is_geographic or not may_be_degrees or (len(known) and np.ptp(known, axis=0).max() > 5):
            return crs
    if may_be_degrees:
        return pyproj.CRS(WGS84)
    raise InputError(f'{name}: the coordinates are not degrees, and no CRS is stated. Set input.crs = "EPSG:..."')


def is_in_feet(crs: pyproj.CRS) -> bool:
    return "foot" in crs.axis_info[0].unit_name.lower()


def local_crs(lat: float, lon: float) -> str:
    """Transverse Mercator at true scale: lengths are off by 0.01 % at 90 km from this point, and angles not at all."""
    return f"+proj=tmerc +lat_0={lat:.2f} +lon_0={lon:.2f} +datum=WGS84 +units=m +type=crs"


def distance_m(lat: Floats | float, lon: Floats | float, to_lat: Floats | float, to_lon: Floats | float) -> Floats:
    """Along a great circle, which is good enough to tell near from far."""
    north, east = np.radians(np.subtract(lat, to_lat)), np.radians(np.subtract(lon, to_lon))
    half = np.sin(north / 2) ** 2 + np.cos(np.radians(lat)) * np.cos(np.radians(to_lat)) * np.sin(east / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(half.clip(0, 1))))


def middle(lat: Floats, lon: Floats) -> tuple[float, float]:
    """The point nearest the median of them all, which neither strays nor the date line can move."""
    north, east = np.radians(lat), np.radians(lon)
    directions = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    off_median = np.linalg.norm(directions - np.nanmedian(directions, axis=0), axis=1)
    nearest = np.nanargmin(off_median.round(12) + lat * 1e-15)
    return float(lat[nearest]), float(lon[nearest])


def likely_slip(lat: float, lon: float, near: tuple[float, float], within_m: float) -> str | None:
    """The remedy for the typing error whose repair brings a point near another, if there is one."""
    repairs = {
        "Latitude and longitude look swapped: exchange them": (lon, lat),
        "The longitude's minus sign looks lost or wrong: correct it": (lat, -lon),
        "The latitude's minus sign looks lost or wrong: correct it": (-lat, lon),
        "Both minus signs look lost or wrong: correct them": (-lat, -lon),
    }
    return next((remedy for remedy, point in repairs.items() if distance_m(*point, *near) <= within_m), None)
