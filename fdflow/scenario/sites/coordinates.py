"""Latitude and longitude from one column, two, or as many as eight."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from fdflow.core.arrays import Floats
from fdflow.scenario.findings import shown
from fdflow.scenario.reading.cells import Cell, as_text, is_given, parse_degrees, parse_side, tidy
from fdflow.scenario.reading.headers import angle_among, names_negative_side
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.rows import with_wkt_shapes
from fdflow.scenario.reading.schema import Schema, header_words, spelling
from fdflow.scenario.reading.table import Column, Report, Table, listed

_HEMISPHERES = {"lat": "ns", "lon": "ew"}
_POSITIONS = {"lat", "lon", "lat_lon", "lon_lat", "x", "y"}
_BETWEEN_ANGLES = (r"\s*[;/|]\s*", r"\s*,\s+", ",", r"(?<=[NSns])\s*(?=[\dEWew])", r"\s+(?=[EWew])", r"\s+")
_ROUNDING_DEG = 3e-4  # a second of arc


def prefixed_angles(table: Table, schema: Schema) -> dict[str, str]:
    """Where nothing else gives a position: the meanings of the only set of columns such as SID_LAT_DEG, if whole."""
    if table.columns.keys() & _POSITIONS or (table.shapes is not None and not shapely.is_missing(table.shapes).all()):
        return {}
    sets: dict[str, dict[str, str]] = {}
    for header in table.unused:
        if spelling(header) not in (schema.stated or {}) and (found := angle_among(header_words(header))):
            sets.setdefault(found[1], {})[header] = found[0]
    whole = [meanings for meanings in sets.values() if {"lat", "lon"} <= set(meanings.values())]
    if len(whole) != 1 or len(set(whole[0].values())) < len(whole[0]):
        return {}
    table.doubt(f"{listed(whole[0])} were read as the position. If they are not, see [{schema.setting}]")
    for header, key in whole[0].items():
        table.findings.read_as(schema.setting, header, key, is_sure=False)
    return whole[0]


def with_one_position(table: Table, schema: Schema) -> Table:
    """Explains the columns, then splits one that holds both angles. Beside `lat` and `lon` it is their rival."""
    columns = dict(table.columns)
    if "lat_sec" in columns and not columns.keys() & {"lat", "lat_min"}:  # "Latitude (S)" is south, not seconds
        columns["lat"] = columns.pop("lat_sec")
    table = replace(table, columns=columns)
    if "wkt" not in columns and any(text.upper().startswith("POINT") for text in table.texts("position")):
        columns["wkt"] = columns.pop("position")
        table = with_wkt_shapes(table)
    splits = {key: _split(table, key) for key in ("lat_lon", "lon_lat", "position") if key in columns}
    table = table.without(*(key for key, split in splits.items() if not split))
    explain_columns(table, schema)
    columns = {key: column for key, column in table.columns.items() if key not in splits}
    for key, column in (item for split in splits.values() for item in split.items()):
        columns[key] = columns[key]._replace(rivals=(*columns[key].rivals, column)) if key in columns else column
    return replace(table, columns=columns)


def _split(table: Table, key: str) -> dict[str, Column]:
    """Nothing if no cell is a position, as where a "location" is an address."""
    header, states_order = table.columns[key].header, key != "position"
    rows: list[tuple[Cell, ...]] = []
    is_position = is_reversed = False
    for text in table.texts(key):
        is_gis = text.startswith("[") or (text.count(",") == 2 and "." in text)  # GeoJSON's and KML's order
        try:
            rows.append((*_split_position(text, key == "lon_lat" if states_order else is_gis), None))
        except ValueError:  # it is then reported as a bad angle; in brackets, so that no lone angle passes for both
            rows.append((f"({text})", f"({text})", None) if is_given(text) else (None,) * 3)
        else:
            is_position, is_reversed = True, is_reversed or (is_gis and not states_order)
    if not is_position:
        return {}
    if is_reversed:
        table.doubt(
            f"{shown(header)} was read with the longitude first, as GeoJSON and KML write it. "
            'Call it "lon_lat" or "lat_lon" under [columns.sites]'
        )
    columns = {
        part: Column(header, None, [row[at] for row in rows]) for at, part in enumerate(("lat", "lon", "altitude"))
    }
    return {part: column for part, column in columns.items() if any(column.cells)}


def _split_position(text: str, lon_first: bool) -> list[str]:
    """The latitude, the longitude and any altitude that share a cell. Letters such as N and E outrank `lon_first`."""
    bare = re.sub(r"(?i)^geo:|\b(lat(itude)?|lo?ng?|longitude)\b\s*[:=]?\s*", "", text[:200].strip("()[] "))
    for separator in _BETWEEN_ANGLES:
        parts = re.split(separator, bare)
        if len(parts) not in (2, 3) or (separator in (",", r"\s+") and not _are_whole_angles(parts[:2])):
            continue
        for lat, lon in (parts[1::-1], parts[:2])[:: 1 if lon_first else -1]:
            with suppress(ValueError):
                parse_degrees(lat, "ns"), parse_degrees(lon, "ew")
                return [lat, lon, *parts[2:]]
    raise ValueError("is not a position such as 48.1372, 11.5756")


def _are_whole_angles(parts: list[str]) -> bool:
    """48,1372 and 48 08 are each one angle, and not two."""
    return not any(part.lstrip("+-").isdecimal() for part in parts)


def read_degrees(table: Table, report: Report) -> tuple[Floats, Floats]:
    return _read_angle(table, "lat", report), _read_angle(table, "lon", report)


def _read_angle(table: Table, key: str, report: Report) -> Floats:
    has_parts = f"{key}_min" in table.columns
    column = table.columns[key]
    parser = partial(parse_degrees, hemispheres=_HEMISPHERES[key])
    alone = replace(table, columns={**table.columns, key: column._replace(rivals=())}) if has_parts else table
    degrees = alone.parse(key, parser, report, is_required=True, slack=_ROUNDING_DEG)
    if has_parts:
        degrees = _with_minutes(table, key, degrees, report)
    side = table.parse(f"{key}_side", partial(parse_side, hemispheres=_HEMISPHERES[key]), report)
    if names_negative_side(header_words(column.header)):
        side = np.nan_to_num(side, nan=-1.0)
    for row in np.flatnonzero((side > 0) & (degrees < 0)):
        report("a minus sign contradicts the hemisphere. Correct one", table.place(row))
    if (side < 0).any():
        table.doubt_rows(np.isnan(side) & (degrees > 0), "without a hemisphere, north or east was taken. Fill it in")
    degrees = np.where(side < 0, -np.abs(degrees), degrees)
    for rival in column.rivals if has_parts else ():
        others = replace(table, columns={key: rival}).parse(key, parser, table.doubt)
        both = f"{shown(column.header)} and {shown(rival.header)}"
        differs = (np.abs(np.abs(degrees) - np.abs(others)) > _ROUNDING_DEG) & (others % 1 != 0)
        table.doubt_rows(differs, f"{both} disagree, and the first counts. Correct one")
        degrees = np.where((others < 0) & np.isnan(side), -np.abs(degrees), degrees)
    return degrees


def _with_minutes(table: Table, key: str, degrees: Floats, report: Report) -> Floats:
    if (degrees % 1 > 0).any():
        header = table.columns[f"{key}_min"].header
        table.doubt(f"{shown(header)} is not used, since the degrees have decimals. Keep one form")
        return degrees
    minutes = table.parse(f"{key}_min", _sixtieths, report, is_required=True)
    has_seconds = any(map(is_given, table.texts(f"{key}_sec")))
    seconds = table.parse(f"{key}_sec", _sixtieths, report)
    is_blank = np.array([has_seconds and not is_given(text) for text in table.texts(f"{key}_sec")], bool)
    table.doubt_rows(is_blank & (minutes % 1 == 0), "blank seconds count as 0, which may be 1.8 km off. Fill them in")
    return np.asarray(np.copysign(np.abs(degrees) + minutes / 60 + np.nan_to_num(seconds) / 3600, degrees))


def _sixtieths(cell: Cell) -> float:
    with suppress(ValueError):
        value = float(re.sub(r"(min|sec)\w*\.?$", "", tidy(as_text(cell))).strip("'\" ").replace(",", "."))
        if 0 <= value <= 60:
            return value
    raise ValueError("is not from 0 to 60")
