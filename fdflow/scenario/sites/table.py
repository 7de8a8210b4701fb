"""The sites file, as it stands. `placement` then puts its antennas on the map."""

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS, NO, RATE_UNITS, YES, as_text
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.headers import ELEVATION_RANGE_M, GROUND_NAMES, site_column
from fdflow.scenario.reading.hints import doubt_unused
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.schema import Schema, header_words, spelling
from fdflow.scenario.reading.status import STANDING, doubt_statuses, is_planned, rows_to_keep
from fdflow.scenario.reading.table import Table
from fdflow.scenario.settings.keys import Settings
from fdflow.scenario.sites.coordinates import prefixed_angles, with_one_position
from fdflow.scenario.sites.positions import find_strays, read_positions, without_position
from fdflow.scenario.sites.roles import find_roots, mentions_root, read_roles, role_of, with_leaves
from fdflow.scenario.sites.signals import doubt_noise_columns
from fdflow.scenario.sites.terms import doubt_terms, read_terms, with_terms

ABOVE_GROUND, ABOVE_SEA = r"agl|a\.g\.l\.", r"amsl|asl|msl|a\.s\.l\."  # as a cell may end

SITES = Schema(
    subject="sites",
    columns={
        "id": "id, site id, node id, name, site name, node name, site, node, site code, code, label, title, "
        "identifier, standort, nom, nombre, call sign, hostname, feature id",
        "lat": "lat, latitude, base lat, site lat, site latitude, gps lat, gps latitude, lat y, "
        "breite, breitengrad, latitud",
        "lon": "lon, longitude, lng, long, base lon, site lon, site longitude, gps lon, gps longitude, lon x, "
        "länge, längengrad, longitud",
        "lat_min": "lat minutes",
        "lat_sec": "lat seconds",
        "lat_side": "ns, north south, hemisphere",
        "lon_min": "lon minutes",
        "lon_sec": "lon seconds",
        "lon_side": "ew, east west",
        "lat_lon": "lat lon, lat long, lat lng, latitude longitude",
        "lon_lat": "lon lat, lng lat, long lat, longitude latitude",
        "position": "coordinates, coordinate, coords, gps coordinates, gps, position, location, koordinaten",
        "x": "x, easting, east, x coord, x coordinate, utm x, point x, rechtswert",
        "y": "y, northing, north, y coord, y coordinate, utm y, point y, hochwert",
        "crs": "crs, epsg, srid",
        "wkt": "wkt, geometry, geom, the geom",
        "height": "height_m, antenna height, height agl, antenna height agl, agl, height above ground, altitude agl, "
        "alt agl, ant height, site height, höhe, hauteur, altura, z relativeToGround",
        "mast": "mast_m, mast height, height above roof, pole height",
        "structure": "tower height, structure height, maximum height",
        "roof": "roof height, building height",
        "altitude": "altitude, alt, antenna altitude, altitude asl, altitude amsl, height asl, height amsl, "
        "z absolute, z, elevation, elev, ele",
        "ground": GROUND_NAMES,
        "role": "role, site role, site type, node type, type, kind, category, rolle, typ, tipo",
        "is_root": "is_root, root, is pop, pop, is gateway, gateway, has fibre, has fiber, fibre, fiber",
        "is_hub": "is hub, hub",
        "status": "status, site status, node status",
        "uplink": "uplink_mbps, uplink demand, ul, upload, up, upstream",
        "downlink": "downlink_mbps, downlink demand, dl, download, down, downstream",
        "demand": "demand_mbps",
    },
    example="id,lat,lon,height_m,role",
    max_rows=limits.MAX_SITES,
    shape="point",
    units=dict.fromkeys(["x", "y", "height", "mast", "structure", "roof", "altitude", "ground"], LENGTH_UNITS)
    | dict.fromkeys(["uplink", "downlink", "demand"], RATE_UNITS),
    compose=site_column,
    telltales={
        "lat": "lat latitude",
        "lon": "lon lng longitude",
        "ground": "ground terrain",
        "mast": "mast",
        "altitude": "altitude elevation elev amsl asl",
        "height": "height hgt agl centerline centreline hohe hauteur altura",
        "uplink": "uplink upload",
        "downlink": "downlink download",
        "demand": "demand bandwidth mbps gbps",
    },
)


@dataclass(frozen=True, eq=False)
class SiteRows:
    """NaN where the file says nothing, or where a fault was reported."""

    table: Table
    names: SiteNames
    lat: Floats
    lon: Floats
    is_root: Bools
    height_m: Floats
    mast_m: Floats
    structure_m: Floats  # the top of a tower, above the ground
    roof_m: Floats  # likewise
    altitude_m: Floats
    ground_m: Floats
    uplink_mbps: Floats
    downlink_mbps: Floats
    terms: dict[str, Floats]  # the fields of `Sites` that only a catalogue has

    @property
    def rise_m(self) -> Floats:
        """Of the mast or the tower, whichever is taller."""
        return np.asarray(np.fmax(self.mast_m, self.structure_m))


def read_sites(file: InputFile, settings: Settings, findings: Findings) -> SiteRows:
    schema = (with_terms(SITES) if settings.has_catalogue else SITES).told(settings.columns.sites)
    table = read_table(file, schema, findings)
    if meanings := prefixed_angles(table, schema):  # a reader keeps only a sample of a column without a meaning
        schema = schema.told(settings.columns.sites | meanings)
        table = replace(read_table(file, schema, Findings()), findings=findings)
    table = with_one_position(_without_drawings(table), schema)
    _doubt_by_content(table, schema)
    doubt_statuses(table, schema)
    roles = read_roles(table, settings.values.role, bool(settings.input.roots))
    kinds = np.array([role.kind for role in roles], object)
    if skipped := int((kinds == "demand").sum()):
        table.doubt("points of type DEMAND are not sites, and were left out", count=skipped)
    if absent := int((kinds == "absent").sum()):
        table.fact(f"{absent:,} rows were left out by values.role")
    is_kept = rows_to_keep(table, settings.values.status, STANDING, is_cautious=True)
    is_kept &= (kinds != "demand") & (kinds != "absent")
    is_kept &= ~without_position(table, is_kept)
    left_out = [as_text(cell) for column in table.take(~is_kept).sources("id") for cell in column.cells]
    table, roles = table.take(is_kept), [roles[row] for row in np.flatnonzero(is_kept)]
    if not len(table):
        raise InputError(f"{table.name}: it has no sites. Add a row or a point for each")
    lat, lon = read_positions(table, schema, settings.input.crs)
    if not np.isnan(lat).all():
        lat = find_strays(table, lat, lon, settings.links.max_length_m)
    other_names = [list(map(as_text, column.cells)) for column in table.sources("id")[1:]]
    names = replace(SiteNames.of(tuple(_read_ids(table)), other_names, left_out), unread=table.unused)
    uplink, downlink, both = (
        table.numbers(key, RATE_UNITS, table.fault, (0, 1e6)) for key in ("uplink", "downlink", "demand")
    )
    message = "the demand is not used beside an uplink and a downlink that differ from it. Keep one"
    differs = (both != uplink) & (both != downlink) & (both != uplink + downlink)
    table.doubt_rows(differs & np.isfinite(both + uplink + downlink), message)
    if not settings.has_catalogue:
        doubt_terms(table, schema)
    if settings.input.outside_signals is None:
        doubt_noise_columns(table, schema, settings.has_catalogue)
    terms = read_terms(table, settings.cost.currency)
    is_root = find_roots(table, names, roles, settings.input.roots)
    if settings.has_catalogue:
        terms = with_leaves(table, roles, is_root, terms)
    if not is_root.any() and not settings.input.roots and not np.isfinite(terms.get("fibre_cost", np.inf)).any():
        offer = ". Or let the plan choose: give a fibre_cost to each site that could get fibre" * settings.has_catalogue
        table.fault(
            "no root. Give each site that has fibre the role root (or POP, gateway) in a column "
            f"called role, list them in input.roots, or say under [values.role] which role is a root{offer}"
        )
    message = "roots that are only planned count as having fibre. If they may not, change their role"
    table.doubt_rows(is_root & is_planned(table, settings.values.status), message)
    return SiteRows(
        table=table,
        names=names,
        lat=lat,
        lon=lon,
        is_root=is_root,
        height_m=table.numbers("height", LENGTH_UNITS, table.fault, (0, 2000), datum=ABOVE_GROUND),
        mast_m=table.numbers("mast", LENGTH_UNITS, table.fault, (0, 1000)),
        structure_m=table.numbers("structure", LENGTH_UNITS, table.doubt, (0, 2000), datum=ABOVE_GROUND),
        roof_m=table.numbers("roof", LENGTH_UNITS, table.doubt, (0, 1200), datum=ABOVE_GROUND),
        altitude_m=_read_altitudes(table),
        ground_m=table.numbers("ground", LENGTH_UNITS, table.fault, ELEVATION_RANGE_M, datum=ABOVE_SEA),
        uplink_mbps=np.where(np.isnan(uplink), both, uplink),
        downlink_mbps=np.where(np.isnan(downlink), both, downlink),
        terms=terms,
    )


def _doubt_by_content(table: Table, schema: Schema) -> None:
    """Whatever it is called, a column that is not read may show by its values that it bears on the plan."""
    for header, samples in table.unused.items():
        values = set(map(spelling, samples))
        is_switch = bool(values & YES) and 2 * len(values & (YES | NO)) >= len(values)
        if values & {"s", "south"} and values <= {"n", "s", "north", "south"}:
            key = "lat_side"
        elif values & {"w", "west"} and values <= {"e", "w", "east", "west"}:
            key = "lon_side"
        elif is_switch and mentions_root(" ".join(header_words(header))):
            key = "is_root"
        elif len(values) <= 20 and any(role_of(text) == "root" for text in samples if not re.search(r"\d", text)):
            key = "role"
        else:
            continue
        doubt_unused(table, schema, header, key)


def _without_drawings(table: Table) -> Table:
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
        table.doubt(
            "lines and areas are not sites, and were left out. "
            "If the lines are the candidate links, name this file in input.allowed_links too",
            count=int(is_drawing.sum()),
        )
    return table.take(~is_drawing)


def _read_ids(table: Table) -> list[str]:
    ids = table.texts("id")
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        place = f"{table.row_word} {table.row_numbers[row]}"
        if not name:
            ids[row] = name = place.replace(" ", "-")
            table.doubt("sites without an id are named after their place. Add an id or name", place)
        if len(name) > 500 or re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", name):
            table.fault("an id must be one line of plain text. Retype it", f"{place}: {shown(name)}")
        if (earlier := first.setdefault(same_id(name), row)) != row:
            table.fault(
                "duplicate id. Give each site its own, or remove the copy",
                f"{place}: {shown(name)} is also in {table.row_word} {table.row_numbers[earlier]}",
            )
    return ids


def _read_altitudes(table: Table) -> Floats:
    """A column, or else the points' own z unless that is zero throughout."""
    altitude_m = table.numbers("altitude", LENGTH_UNITS, table.fault, ELEVATION_RANGE_M, datum=ABOVE_SEA)
    if table.shapes is None:
        return altitude_m
    z_m = np.where(shapely.has_z(table.shapes), shapely.get_z(table.shapes), np.nan)
    if "altitude" in table.columns:
        for row in np.flatnonzero((np.abs(z_m - altitude_m) > 1) & (z_m != 0)):
            message = "the point's z and its altitude disagree, and the altitude counts. Correct one"
            table.doubt(message, f"{table.place(row)}: {z_m[row]:g} and {altitude_m[row]:g} m")
        return altitude_m
    for row in np.flatnonzero(np.abs(z_m) > ELEVATION_RANGE_M[1]):
        table.fault("the point's z is no altitude in metres. Correct it", table.place(row))
        z_m[row] = np.nan
    return z_m if np.nan_to_num(z_m).any() else altitude_m
