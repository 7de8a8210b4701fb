"""The sites file, as it stands. `placement` then puts its antennas on the map."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import shapely

from fdflow.errors import InputError
from fdflow.model.arrays import Bools, Floats
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.positions import find_strays, read_positions
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS, RATE_UNITS
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.roles import find_roots, read_roles, with_one_role_column
from fdflow.scenario.settings import Settings

ELEVATION_RANGE_M = (-500.0, 9000.0)
GROUND_NAMES = (
    "ground_m, ground elevation, ground elev, ground level, ground height, ground altitude, terrain, base elevation"
)

SITES = Schema(
    subject="sites",
    columns={
        "id": "id, site id, node id, name, site name, node name, site, node, site code, code, label, title, "
        "identifier, standort, nom, nombre, feature id",
        "lat": "lat, latitude, base lat, site lat, site latitude, gps lat, gps latitude, lat y, "
        "breite, breitengrad, latitud",
        "lon": "lon, longitude, lng, long, base lon, site lon, site longitude, gps lon, gps longitude, lon x, "
        "länge, längengrad, longitud",
        "x": "x, easting, east, x coord, x coordinate, utm x, point x, rechtswert",
        "y": "y, northing, north, y coord, y coordinate, utm y, point y, hochwert",
        "crs": "crs, epsg, srid",
        "wkt": "wkt, geometry, geom, the geom",
        "height": "height_m, antenna height, height agl, antenna height agl, agl, height above ground, altitude agl, "
        "alt agl, ant height, site height, höhe, hauteur, altura, z relativeToGround",
        "mast": "mast_m, mast height, height above roof, pole height",
        "altitude": "altitude, alt, antenna altitude, altitude asl, altitude amsl, height asl, height amsl, "
        "z absolute, z, elevation, elev, ele",
        "ground": GROUND_NAMES,
        "role": "role, site role, site type, node type, type, kind, category, rolle, typ, tipo",
        "is_root": "is_root, root, is pop, pop, is gateway, gateway, is hub, hub, has fibre, has fiber, fibre, fiber",
        "uplink": "uplink_mbps, uplink demand, ul, upload, up, upstream",
        "downlink": "downlink_mbps, downlink demand, dl, download, down, downstream",
        "demand": "demand_mbps",
    },
    example="id,lat,lon,height_m,role",
    max_rows=limits.MAX_SITES,
    shape="point",
)


@dataclass(frozen=True, eq=False)
class SiteRows:
    """NaN where the file says nothing, or where a fault was reported."""

    table: Table
    ids: tuple[str, ...]
    lat: Floats
    lon: Floats
    is_root: Bools
    height_m: Floats
    mast_m: Floats
    altitude_m: Floats
    ground_m: Floats
    uplink_mbps: Floats
    downlink_mbps: Floats


def read_sites(file: InputFile, settings: Settings, findings: Findings) -> SiteRows:
    table = _without_drawings(read_table(file, SITES, findings), findings)
    table = with_one_role_column(table, settings.input.roots)
    table.explain(SITES, findings)
    roles = read_roles(table, findings)
    if skipped := roles.count("demand"):
        findings.doubt(f"{table.name}: points of type DEMAND are not sites, and were left out", count=skipped)
        table = table.take(np.flatnonzero(np.array(roles) != "demand"))
        roles = [role for role in roles if role != "demand"]
    if not len(table):
        raise InputError(f"{table.name}: it has no sites. Add a row or a point for each")
    lat, lon = read_positions(table, SITES, settings.input.crs, findings)
    if not np.isnan(lat).all():
        lat = find_strays(table, lat, lon, settings.links.max_length_m, findings)
    ids = _read_ids(table, findings)
    uplink, downlink, both = (
        table.numbers(key, RATE_UNITS, findings.fault, (0, 1e6)) for key in ("uplink", "downlink", "demand")
    )
    return SiteRows(
        table=table,
        ids=tuple(ids),
        lat=lat,
        lon=lon,
        is_root=find_roots(table, ids, roles, settings.input.roots, findings),
        height_m=table.numbers("height", LENGTH_UNITS, findings.fault, (0, 2000)),
        mast_m=table.numbers("mast", LENGTH_UNITS, findings.fault, (0, 1000)),
        altitude_m=_read_altitudes(table, findings),
        ground_m=table.numbers("ground", LENGTH_UNITS, findings.fault, ELEVATION_RANGE_M),
        uplink_mbps=np.where(np.isnan(uplink), both, uplink),
        downlink_mbps=np.where(np.isnan(downlink), both, downlink),
    )


def same_id(name: str) -> str:
    """An accent is one character on Windows and may be two on a Mac, and spaces of all kinds look alike."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _without_drawings(table: Table, findings: Findings) -> Table:
    if table.shapes is None:
        return table
    shapes = table.shapes
    kinds = shapely.get_type_id(shapes)
    if {"lat", "lon"} <= table.columns.keys() and shapely.GeometryType.POINT not in kinds:
        return replace(table, shapes=None)
    is_lone = (kinds == shapely.GeometryType.MULTIPOINT) & (shapely.get_num_geometries(shapes) == 1)
    shapes[is_lone] = shapely.get_geometry(shapes[is_lone], 0)
    is_drawing = (kinds > shapely.GeometryType.POINT) & ~is_lone
    if is_drawing.any():
        findings.doubt(
            f"{table.name}: lines and areas are not sites, and were left out. "
            "If the lines are the candidate links, name this file in input.allowed_links too",
            count=int(is_drawing.sum()),
        )
    return table.take(np.flatnonzero(~is_drawing))


def _read_ids(table: Table, findings: Findings) -> list[str]:
    ids = table.texts("id")
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        place = f"{table.row_word} {table.row_numbers[row]}"
        if not name:
            ids[row] = name = place.replace(" ", "-")
            findings.doubt(f"{table.name}: sites without an id are named after their place. Add an id or name", place)
        if len(name) > 500 or re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", name):
            findings.fault(f"{table.name}: an id must be one line of plain text. Retype it", f"{place}: {shown(name)}")
        if (earlier := first.setdefault(same_id(name), row)) != row:
            findings.fault(
                f"{table.name}: duplicate id. Give each site its own, or remove the copy",
                f"{place}: {shown(name)} is also in {table.row_word} {table.row_numbers[earlier]}",
            )
    return ids


def _read_altitudes(table: Table, findings: Findings) -> Floats:
    """A column, or else the points' own z unless that is zero throughout."""
    if "altitude" not in table.columns and table.shapes is not None:
        z_m = np.where(shapely.has_z(table.shapes), shapely.get_z(table.shapes), np.nan)
        for row in np.flatnonzero(np.abs(z_m) > ELEVATION_RANGE_M[1]):
            findings.fault(f"{table.name}: the point's z is no altitude in metres. Correct it", table.place(row))
            z_m[row] = np.nan
        if np.nan_to_num(z_m).any():
            return z_m
    return table.numbers("altitude", LENGTH_UNITS, findings.fault, ELEVATION_RANGE_M)
