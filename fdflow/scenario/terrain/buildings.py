"""Footprints and heights, from any vector file to prisms in the local frame."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.obstacles import Buildings
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS, parse_switch
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import read_table
from fdflow.scenario.reading.frame import crs_of, is_in_feet, transformer
from fdflow.scenario.reading.headers import ELEVATION_RANGE_M, GROUND_NAMES, building_column
from fdflow.scenario.reading.hints import explain_columns
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.status import STANDING, rows_to_keep
from fdflow.scenario.reading.table import Shapes, Table, listed
from fdflow.scenario.settings.keys import InputSettings, Settings
from fdflow.scenario.terrain.area import Area

MARGIN_M = 1000.0  # of buildings kept around the sites, for the map
HUGE_M = 3000.0

BUILDINGS = Schema(
    subject="buildings",
    columns={
        "height": "height_m, building height, measured height, measuredHe, bldg height, bldg hgt, building h, hgt, "
        "höhe, hoehe, hauteur, altura, hoogte, z relativeToGround",
        "storeys": "storeys, building levels, levels, floors, stories, num floors, number of floors, "
        "storeys above ground, building l, geschosse, etages",
        "ground": GROUND_NAMES,
        "top": "top_m, roof elevation, z absolute",
        "underground": "is_underground",
        "status": "status",
        "wkt": "wkt, geometry, geom, the geom",
    },
    example="wkt,height_m",
    max_rows=limits.MAX_BUILDINGS,
    shape="polygon",
    units=dict.fromkeys(["height", "ground", "top"], LENGTH_UNITS),
    compose=building_column,
    telltales={"ground": "ground groundelev", "height": "height hgt heightroof", "storeys": "storeys floors levels"},
)


@dataclass(frozen=True, eq=False)
class Footprints:
    """Valid polygons in the local frame. A building in several parts has a row for each."""

    name: str
    polygons: Shapes
    height_m: Floats
    ground_m: Floats  # NaN where the file has none
    stated_top_m: Floats  # likewise
    is_guessed: Bools

    @property
    def top_m(self) -> Floats:
        return np.where(np.isnan(self.stated_top_m), np.nan_to_num(self.ground_m) + self.height_m, self.stated_top_m)

    def prisms(self) -> Buildings:
        _, xy_m, (rings, outlines) = shapely.to_ragged_array(self.polygons)
        return Buildings(xy_m, rings.astype(np.int64), outlines.astype(np.int64), self.top_m)


def read_buildings(file: InputFile, scenario: Settings, area: Area | None, findings: Findings) -> Footprints | None:
    """Without an `area`, because the sites could not be read, the file is only checked."""
    settings, schema = scenario.input, BUILDINGS.told(scenario.columns.buildings)
    if column := settings.building_height_column:
        schema = replace(schema, columns={**schema.columns, "height": column.replace(",", " ")}, compose=None)
    table = read_table(file, schema, findings)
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
    columns = _read_heights(table.take(kept), settings)
    table.fact(f"{len(kept):,} of {len(table):,} features are buildings near the sites, in {crs.name}")
    return Footprints(table.name, polygons, *(column[owners] for column in columns))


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


def _read_heights(table: Table, settings: InputSettings) -> tuple[NDArray[Any], ...]:
    """The last four fields of `Footprints`. Few users can correct a city's data, so a bad value counts as missing."""
    unit = settings.obstacle_unit or "m"
    height_m = table.numbers("height", LENGTH_UNITS, table.doubt, (0, 1200), unit=unit)
    ground_m = table.numbers("ground", LENGTH_UNITS, table.doubt, ELEVATION_RANGE_M, unit=unit)
    top_m = table.numbers("top", LENGTH_UNITS, table.doubt, ELEVATION_RANGE_M, unit=unit)
    storeys = table.numbers("storeys", {}, table.doubt, (0, 250))
    _compare_heights(table, height_m, top_m - ground_m, storeys)
    top_m[height_m > 0] = np.nan
    unknown = np.flatnonzero(~(height_m > 0) & np.isnan(top_m))
    height_m[unknown] = storeys[unknown] * settings.storey_m
    if by_storeys := int((height_m[unknown] > 0).sum()):
        table.fact(f"{by_storeys:,} heights come from storeys, at {settings.storey_m:g} m each")
    is_guessed = np.isin(np.arange(len(table)), unknown)  # the height of a storey is a guess too
    unknown = unknown[~(height_m[unknown] > 0)]
    if not len(unknown):
        return height_m, ground_m, top_m, is_guessed
    if settings.building_height_m is None and not (height_m > 0).any():
        raise InputError(
            f"{table.name}: buildings without heights: none of {len(unknown):,} has height_m or storeys. Name the "
            f"right attribute in input.building_height_column (it has {listed(table.unused)}), "
            "or assume a height with input.building_height_m"
        )
    height_m[unknown] = assumed_m = settings.building_height_m or float(np.median(height_m[height_m > 0]))
    for row in unknown:
        table.doubt(
            f"buildings without heights were given {assumed_m:.1f} m. "
            "Add height_m or storeys, or choose input.building_height_m",
            table.place(row),
        )
    return height_m, ground_m, top_m, is_guessed


def _compare_heights(table: Table, height_m: Floats, by_top_m: Floats, storeys: Floats) -> None:
    """A hall or a church has few storeys for its height, so only what a wrong unit or datum would give is doubted."""
    is_odd = (storeys > 0) & ((height_m < 1.8 * storeys) | (height_m > 7 * storeys + 6))
    for row in np.flatnonzero(is_odd & (height_m > 0)):
        message = "the height and the storeys disagree, and the height counts. Check both and the unit"
        table.doubt(message, f"{table.place(row)}: {height_m[row]:.1f} m and {storeys[row]:g}")
    for row in np.flatnonzero((np.abs(height_m - by_top_m) > 3) & (height_m > 0)):
        message = "the height and the top less the ground disagree, and the height counts. Check both"
        table.doubt(message, f"{table.place(row)}: {height_m[row]:.1f} and {by_top_m[row]:.1f} m")
