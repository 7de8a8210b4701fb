"""Footprints and heights, from any vector file to prisms in the local frame."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.obstacles import Buildings
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS, parse_switch
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.frame import crs_of, is_in_feet, transformer
from fdflow.scenario.reading.headers import GROUND_NAMES, building_column
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.status import STANDING, rows_to_keep
from fdflow.scenario.reading.table import Shapes, Table, listed
from fdflow.scenario.settings.keys import Settings
from fdflow.scenario.terrain.area import Area
from fdflow.scenario.terrain.extents import Extents, open_air_m, read_extents, without_ambiguous_columns

MARGIN_M = 1000.0  # of buildings kept around the sites, for the map
HUGE_M = 3000.0

BUILDINGS = Schema(
    subject="buildings",
    columns={
        "height": "height_m, building height, measured height, measuredHe, bldg height, bldg hgt, building h, hgt, "
        "höhe, hoehe, hauteur, altura, hoogte, z relativeToGround",
        "storeys": "storeys, building levels, levels, floors, stories, num floors, number of floors, "
        "storeys above ground, building l, geschosse, etages",
        "ground": f"{GROUND_NAMES}, AbsHMin",
        "top": "top_m, roof elevation, z absolute, AbsHMax",
        "ridge": "ridge_m, firsthöhe, firsthoehe, RelHMax, hmax",
        "eaves": "eaves_m",
        "gable": "roof height",
        "roof_storeys": "roof levels",
        "underside": "underside_m, min height, building min height, render min height",
        "open_storeys": "building min level, min level, min floor",
        "underground": "is_underground",
        "status": "status",
        "wkt": "wkt, geometry, geom, the geom",
    },
    example="wkt,height_m",
    max_rows=limits.MAX_BUILDINGS,
    shape="polygon",
    units=dict.fromkeys(["height", "ground", "top", "ridge", "eaves", "gable", "underside"], LENGTH_UNITS),
    compose=building_column,
    telltales={
        "ridge": "ridge",
        "ground": "ground groundelev",
        "height": "height hgt heightroof",
        "storeys": "storeys floors levels",
    },
)


@dataclass(frozen=True, eq=False)
class Footprints:
    """Valid polygons in the local frame. A building in several parts has a row for each."""

    name: str
    polygons: Shapes
    height_m: Floats  # NaN where only the top is stated
    ground_m: Floats  # NaN where the file has none
    stated_top_m: Floats  # likewise
    clearance_m: Floats  # of the open air under a bridge or an arch; else 0
    is_guessed: Bools

    @property
    def top_m(self) -> Floats:
        """A height often ends at the gutter, so a higher top counts. Without a ground the two cannot be compared."""
        is_comparable = np.isfinite(self.ground_m) | np.isnan(self.height_m)
        return np.asarray(
            np.fmax(np.nan_to_num(self.ground_m) + self.height_m, np.where(is_comparable, self.stated_top_m, np.nan))
        )

    def prisms(self) -> Buildings:
        _, xy_m, (rings, outlines) = shapely.to_ragged_array(self.polygons)
        underside_m = np.where(self.clearance_m > 0, np.nan_to_num(self.ground_m) + self.clearance_m, -np.inf)
        offsets = rings.astype(np.int64), outlines.astype(np.int64)
        return Buildings(xy_m, *offsets, self.top_m, underside_m if self.clearance_m.any() else None)


def read_buildings(file: InputFile, scenario: Settings, area: Area | None, findings: Findings) -> Footprints | None:
    """Without an `area`, because the sites could not be read, the file is only checked."""
    settings, schema = scenario.input, BUILDINGS.told(scenario.columns.buildings)
    if column := settings.building_height_column:
        schema = replace(schema, columns={**schema.columns, "height": column.replace(",", " ")}, compose=_no_height)
    table = without_ambiguous_columns(read_table(file, schema, findings), schema)
    explain_columns(table, schema)
    if column and "height" not in table.columns:
        raise InputError(
            f"input.building_height_column: {file.name} has no {shown(column)}, only {listed(table.unused)}"
        )
    table = _standing(table, scenario)
    polygons, rows = _readable_polygons(table)
    corners = shapely.bounds(polygons)[:, :2]
    crs = crs_of(table.name, table.crs, settings.crs, corners)
    if area is None:
        return None
    to_local = transformer(table.name, crs, area.crs)
    polygons = shapely.transform(polygons, lambda xy: np.column_stack(to_local.transform(xy[:, 0], xy[:, 1])))
    west, south, east, north = area.bounds(MARGIN_M)
    box = shapely.bounds(polygons)
    is_near = np.isfinite(box).all(axis=1) & (box[:, :2] < (east, north)).all(1) & (box[:, 2:] > (west, south)).all(1)
    if not is_near.any():
        raise area.off_the_map(table.name, crs, *np.median(corners, axis=0))
    for row in rows[is_near & ((box[:, 2:] - box[:, :2]).max(axis=1) > HUGE_M)]:
        table.doubt(f"buildings over {HUGE_M:,.0f} m across. Look for a wrong vertex", table.place(row))
    polygons, rows = _repaired(table, polygons[is_near], rows[is_near])
    kept, owners = np.unique(rows, return_inverse=True)
    has_bare_heights = "height" in table.columns and not table.columns["height"].unit
    if has_bare_heights and is_in_feet(crs) and not settings.obstacle_unit:
        table.doubt("its CRS is in feet, but bare heights were read as metres. Set input.obstacle_unit")
    extents = Extents._make(column[owners] for column in read_extents(table.take(kept), settings))
    extents = extents._replace(clearance_m=open_air_m(polygons, extents))
    if bridges := len(np.unique(rows[extents.clearance_m > 0])):
        table.fact(f"{bridges:,} buildings start above the ground, and paths pass under them")
    table.fact(f"{len(kept):,} of {len(table):,} features are buildings near the sites, in {crs.name}")
    return Footprints(table.name, polygons, *extents)


def _no_height(parts: list[str]) -> str | None:
    key = building_column(parts)
    return None if key == "height" else key


def _standing(table: Table, settings: Settings) -> Table:
    is_kept = rows_to_keep(table, settings.values.status, STANDING, is_cautious=True)
    is_underground = table.parse("underground", parse_switch, table.doubt) == 1
    if is_underground.any():
        table.fact(f"{is_underground.sum():,} features are underground, and no obstacle")
    is_kept &= ~is_underground
    return table if is_kept.all() else table.take(is_kept)


def _polygons_in(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Each polygon, however deep in a collection, and the position of the shape that it came from."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, within = shapely.get_parts(shapes, return_index=True)
        owners = owners[within]
    is_area = (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(shapes)
    return shapes[is_area], owners[is_area]


def _readable_polygons(table: Table) -> tuple[Shapes, Ints]:
    polygons, rows = _polygons_in(np.array([], object) if table.shapes is None else shapely.force_2d(table.shapes))
    is_finite = np.isfinite(shapely.length(polygons))
    if not is_finite.any():
        raise InputError(f"{table.name}: it has no polygons. Export the building footprints, or remove input.buildings")
    for row in np.setdiff1d(np.arange(len(table)), np.setdiff1d(rows, rows[~is_finite])):
        table.doubt("no readable polygon, so no obstacle. Redraw any that matter", table.place(row))
    return polygons[is_finite], rows[is_finite]


def _repaired(table: Table, polygons: Shapes, rows: Ints) -> tuple[Shapes, Ints]:
    """A crossed outline keeps all that it encloses. Nothing is lost, so that is no cause for a warning."""
    invalid = np.flatnonzero(~shapely.is_valid(polygons))
    if not len(invalid):
        return polygons, rows
    polygons[invalid] = shapely.make_valid(polygons[invalid], method="structure", keep_collapsed=False)
    table.fact(f"{len(invalid):,} invalid polygons were repaired")
    parts, owners = _polygons_in(polygons)
    if not len(parts):
        raise InputError(f"{table.name}: no polygon near the sites has an area. Export the footprints again")
    for row in np.setdiff1d(rows, rows[owners]):
        table.doubt("a polygon without area is no obstacle. Redraw any that matter", table.place(row))
    return parts, rows[owners]
