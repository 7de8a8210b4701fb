"""Where the sites are, and whether that can be true."""

import re
from dataclasses import replace

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.cells import LENGTH_UNITS, is_given
from fdflow.scenario.reading.frame import WGS84, crs_of, distance_m, likely_slip, middle, transformer
from fdflow.scenario.reading.schema import Schema, header_words
from fdflow.scenario.reading.table import Position, Report, Table, listed
from fdflow.scenario.sites.coordinates import read_degrees

SAME_PLACE_M = 25.0  # two sources for one position may differ by their rounding
APART_M = 5_000.0  # nearer than this to the rest, no site is a stray
LOST_M = 100_000.0  # a stray beyond this is a fault
MAX_RADIUS_M = 500_000.0  # here the local frame's lengths are 0.3 % off
_OLDER_DATUM = re.compile(r"(?i)nad.?(19)?27|ed.?(19)?50|osgb|agd|dhdn|potsdam|tokyo|pulkovo|sad.?69|nzgd.?49")


def without_position(table: Table, is_site: Bools) -> Bools:
    """The sites that state no position at all, as node lists have them. Half of one, or none anywhere, is a fault."""
    is_placed = np.zeros(len(table), bool) if table.shapes is None else shapely.get_num_coordinates(table.shapes) > 0
    for column in table.sources("lat", "lon", "lat_min", "lon_min", "x", "y"):
        is_placed |= np.array(list(map(is_given, column.cells)), bool)
    if table.shapes is not None:  # text that no shape could be made of
        is_placed |= shapely.is_missing(table.shapes) & np.array(list(map(is_given, table.texts("wkt"))), bool)
    is_lost = is_site & ~is_placed & (is_site & is_placed).any()
    table.doubt_rows(is_lost, "rows without a position were left out, and are not planned for. Place any that matter")
    return np.asarray(is_lost)


def read_positions(table: Table, schema: Schema, crs: str | None) -> tuple[Floats, Floats]:
    """Latitude and longitude, NaN where a fault was reported. Shapes come first, then degrees, then x and y."""
    has_degrees, has_xy = ({*keys} <= table.columns.keys() for keys in (("lat", "lon"), "xy"))
    if table.shapes is not None and not shapely.is_missing(table.shapes).all():
        xy = np.column_stack([shapely.get_x(table.shapes), shapely.get_y(table.shapes)])
        for row in np.flatnonzero(~np.isfinite(xy).all(axis=1)):
            table.fault("no readable point. Place the site or remove it", table.place(row))
        lat, lon = _to_degrees(table, xy, crs)
        if has_degrees:
            _compare(table, (lat, lon), read_degrees(table, lambda *_: None), "its point and its lat and lon")
    elif has_xy and not has_degrees:
        lat, lon = _to_degrees(table, _read_xy(table, table.fault), crs)
    else:
        table.require(schema, "lat", "lon")
        lat, lon = read_degrees(table, table.fault)
        _doubt_whole_degrees(table, lat, lon)
        if has_xy:
            _compare_xy(table, (lat, lon), crs)
    _doubt_datum(table)
    off_globe = (np.abs(lat) > 90) | (np.abs(lon) > 360)
    for row in np.flatnonzero(off_globe):
        remedy = "Write degrees with their decimal mark, or call the columns x and y and set input.crs"
        if abs(lon[row]) <= 90 and abs(lat[row]) <= 180:
            remedy = "Latitude and longitude look swapped: exchange them"
        table.fault(f"not a place on earth. {remedy}", _place(table, row, lat, lon))
    is_lost = off_globe | np.isnan(lat + lon)
    return np.where(is_lost, np.nan, lat), np.where(is_lost, np.nan, np.where(lon > 180, lon - 360, lon))


def _doubt_datum(table: Table) -> None:
    """Older datums lie some 100 m off WGS 84."""
    for header, samples in table.unused.items():
        older = [text for text in samples if _OLDER_DATUM.search(text)]
        if older and "datum" in header_words(header) and not table.crs:
            message = f"{shown(header)} is not used, and degrees count as WGS 84. Convert the positions"
            table.doubt(message, listed(older, 3))


def _read_xy(table: Table, report: Report) -> Floats:
    units = dict.fromkeys(LENGTH_UNITS, 1.0)  # the CRS says what the unit is
    return np.column_stack([table.numbers(key, units, report, is_required=True) for key in "xy"])


def _compare_xy(table: Table, used: tuple[Floats, Floats], crs: str | None) -> None:
    xy = _read_xy(table, lambda *_: None)
    if not crs and "crs" not in table.columns and not (np.abs(xy) <= 180).all():
        table.fact("x and y are not used beside lat and lon")
        return
    try:
        others = _to_degrees(replace(table, shapes=None, findings=Findings()), xy, crs)
    except InputError as error:
        table.findings.doubt(f"x and y are not used, and could not be compared with lat and lon: {error}")
    else:
        _compare(table, used, others, "its lat and lon and its x and y")


def _compare(table: Table, used: tuple[Floats, Floats], others: tuple[Floats, Floats], both: str) -> None:
    apart_m = distance_m(*used, *others)
    for row in np.flatnonzero(apart_m > SAME_PLACE_M):
        message = f"{both} disagree on where a site is, and the first counts. Correct one"
        table.doubt(message, f"{table.place(row)}: {apart_m[row]:,.0f} m apart")


def _doubt_whole_degrees(table: Table, lat: Floats, lon: Floats) -> None:
    if len(lat) > 1 and (lat % 1 == 0).all() and (lon % 1 == 0).all():
        table.doubt(
            "every position is in whole degrees. If minutes and seconds are among the columns that are "
            f"not used ({listed(table.unused)}), call them lat_min, lat_sec, lon_min and lon_sec"
        )


def _to_degrees(table: Table, xy: Floats, fallback: str | None) -> tuple[Floats, Floats]:
    stated = {f"EPSG:{text}" if text.isdigit() else text for text in table.texts("crs") if text}
    if len(stated) > 1 and not table.crs:
        raise InputError(f"{table.name}: the rows state different CRSs. Convert them all to one")
    own = table.crs or next(iter(stated), None)
    if table.shapes is None and not own:  # columns called x and y are what `input.crs` is for
        own = fallback
        if not own and np.abs(xy[np.isfinite(xy)]).max(initial=0) <= 180:
            table.doubt("x and y were read as longitude and latitude. If they are not, set input.crs")
    crs = crs_of(table.name, own, fallback, xy)
    table.fact(f"coordinates in {crs.name}")
    unit = table.columns["x"].unit if table.shapes is None else None
    if unit and crs.is_projected and not 0.99 < LENGTH_UNITS[unit] / crs.axis_info[0].unit_conversion_factor < 1.01:
        table.fault(f"x and y are in {unit}, but {crs.name} is not. Convert them, or correct the CRS")
    lon, lat = transformer(table.name, crs, WGS84).transform(xy[:, 0], xy[:, 1])
    is_known = np.isfinite(xy).all(axis=1)
    if crs.is_projected and (area := crs.area_of_use) and area.west < area.east:
        north_deg, east_deg = lat - np.clip(lat, area.south, area.north), lon - np.clip(lon, area.west, area.east)
        is_outside = ((abs(north_deg) > 5) | (abs(east_deg) > 10)) & is_known
        table.doubt_rows(is_outside, f"outside the area of {crs.name}. Check the CRS, and whether x and y are swapped")
    return np.where(is_known, lat, np.nan), np.where(is_known, lon, np.nan)


def find_strays(table: Table, lat: Floats, lon: Floats, link_m: float) -> Floats:
    """Report the sites that lie far from the rest. Returns the latitudes, with NaN for those at fault."""
    centre = middle(lat, lon)
    away_m = distance_m(lat, lon, *centre)
    reach_m = max(APART_M, 3 * link_m, 8 * float(np.nanquantile(away_m, 0.5, method="lower")))
    strays = np.flatnonzero(away_m > min(reach_m, MAX_RADIUS_M))
    are_few = len(strays) <= max(2, len(lat) // 10)  # many are another town
    lat = lat.copy()
    for row in strays:
        slip = likely_slip(lat[row], lon[row], centre, min(max(reach_m, away_m[row] / 20), away_m[row] / 3))
        place = f"{_place(table, row, lat, lon)} is {away_m[row] / 1000:,.0f} km away"
        message = f"far from the other sites. {slip or 'Check the coordinates, or plan it separately'}"
        is_remote = away_m[row] > LOST_M
        if away_m[row] > MAX_RADIUS_M or (slip and is_remote) or (are_few and (slip or is_remote)):
            table.fault(message, place)
            lat[row] = np.nan
        elif are_few or slip:
            table.doubt(message, place)
    return lat


def _place(table: Table, row: Position, lat: Floats, lon: Floats) -> str:
    return f"{table.place(row)}: lat {lat[row]:.8g}, lon {lon[row]:.8g}"
