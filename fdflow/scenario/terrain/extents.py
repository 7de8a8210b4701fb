"""How far up each building reaches, and where it starts. A city's data is hard to mend, so a bad value is a blank."""

from typing import NamedTuple

import numpy as np
import shapely

from fdflow.core.arrays import Bools, Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown
from fdflow.scenario.reading.cells import LENGTH_UNITS
from fdflow.scenario.reading.headers import ELEVATION_RANGE_M
from fdflow.scenario.reading.hints import doubt_unused
from fdflow.scenario.reading.schema import Schema, header_words, spelling
from fdflow.scenario.reading.table import Shapes, Table, listed
from fdflow.scenario.settings.keys import InputSettings

TALLEST_BUILDING_M = 850.0  # so that a code such as 999 is no height
_TALLEST_ROOF_M = 20.0  # from the gutter to the ridge, of all but a few
_SLACK_M = 1.0  # by which two measures of one level may differ
_COVERED = 0.9  # the share of a raised part's outline over others, from which it rests on them
_STATISTICS = {"max", "maximum", "mean", "avg", "average", "median"}


class Extents(NamedTuple):
    """The last fields of `Footprints`."""

    height_m: Floats
    ground_m: Floats
    stated_top_m: Floats
    clearance_m: Floats
    is_guessed: Bools


def without_ambiguous_columns(table: Table, schema: Schema) -> Table:
    """Two names of OpenStreetMap's mean something else in other files, unless the scenario says what they mean."""
    usual = {
        key: column.header
        for key, column in table.columns.items()
        if spelling(column.header) not in (schema.stated or {})
    }
    if "gable" in usual and ":" not in usual["gable"] and "height" not in table.columns:  # it may be the whole height
        table = table.without("gable")
        doubt_unused(table, schema, usual["gable"], "height")
    if "underside" in usual and any(
        _STATISTICS & set(header_words(header)) for header in table.headers if "height" in header_words(header)
    ):
        table = table.without("underside")  # the lowest point of a scanned roof
    return table


def read_extents(table: Table, settings: InputSettings) -> Extents:
    unit = settings.obstacle_unit or "m"
    height_m, gable_m, clearance_m = (
        table.numbers(key, LENGTH_UNITS, table.doubt, (0, TALLEST_BUILDING_M), unit=unit)
        for key in ("height", "gable", "underside")
    )
    ground_m, top_m, eaves_m, ridge_m = (
        table.numbers(key, LENGTH_UNITS, table.doubt, ELEVATION_RANGE_M, unit=unit)
        for key in ("ground", "top", "eaves", "ridge")
    )
    storeys, roof_storeys, open_storeys = (
        table.numbers(key, {}, table.doubt, (0, 250)) for key in ("storeys", "roof_storeys", "open_storeys")
    )
    height_m[height_m == 0] = np.nan
    if np.isnan(ground_m).all():
        ground_m = eaves_m - height_m
    if _are_elevations(table, ridge_m, height_m, ground_m):
        top_m, ridge_m = np.fmax(top_m, ridge_m), np.full(len(table), np.nan)
    _compare_heights(table, height_m, top_m - ground_m, storeys)
    height_m = np.fmax(
        np.maximum(height_m, np.nan_to_num(gable_m)),
        np.where((ridge_m > 0) & (ridge_m <= TALLEST_BUILDING_M), ridge_m, np.nan),
    )
    is_guessed = np.isnan(height_m) & np.isnan(top_m)  # the height of a storey is a guess too
    if (by_storeys := is_guessed & (storeys > 0)).any():
        gable_m = np.nan_to_num(np.where(np.isnan(gable_m), roof_storeys * settings.storey_m, gable_m))
        height_m[by_storeys] = (storeys * settings.storey_m + gable_m)[by_storeys]
        table.fact(f"{by_storeys.sum():,} heights come from storeys, at {settings.storey_m:g} m each")
    if (is_unknown := is_guessed & ~by_storeys).any():
        height_m[is_unknown] = _assumed_m(table, is_unknown, np.fmax(height_m, top_m - ground_m), settings)
    clearance_m = np.nan_to_num(np.where(np.isnan(clearance_m), open_storeys * settings.storey_m, clearance_m))
    is_odd = (clearance_m > 0) & ~(clearance_m < np.fmax(height_m, top_m - ground_m))
    table.doubt_rows(is_odd, "a building that starts above its own top was taken to stand on the ground. Check both")
    return Extents(height_m, ground_m, top_m, np.where(is_odd, 0, clearance_m), is_guessed)


def _are_elevations(table: Table, ridge_m: Floats, height_m: Floats, ground_m: Floats) -> bool:
    """Cadastres call a ridge's elevation its height. Near sea level both readings fit, and the higher is taken."""
    above_m = (ridge_m - ground_m - np.nan_to_num(height_m))[(ground_m > _TALLEST_ROOF_M) & (ridge_m > 0)]
    if len(above_m) and np.mean(above_m > -_SLACK_M) > 0.95:
        table.fact(f"{shown(table.columns['ridge'].header)} lies above the ground's elevation, so it is one too")
        return True
    roofs_m = (ridge_m - height_m)[np.isfinite(ridge_m - height_m)]
    if len(roofs_m) and np.median(roofs_m) > _TALLEST_ROOF_M:
        table.fault(
            f"{shown(table.columns['ridge'].header)} lies far above the heights, as if it counted from the sea. "
            'Call it "top", "height" or "unused" under [columns.buildings]'
        )
    return False


def _assumed_m(table: Table, is_unknown: Bools, height_m: Floats, settings: InputSettings) -> float:
    if settings.building_height_m is None and not (height_m > 0).any():
        raise InputError(
            f"{table.name}: buildings without heights: none of {is_unknown.sum():,} has height_m or storeys. Name the "
            f"right attribute in input.building_height_column (it has {listed(table.unused)}), "
            "or assume a height with input.building_height_m"
        )
    assumed_m = settings.building_height_m or float(np.median(height_m[height_m > 0]))
    table.doubt_rows(
        is_unknown,
        f"buildings without heights were given {assumed_m:.1f} m. "
        "Add height_m or storeys, or choose input.building_height_m",
    )
    return assumed_m


def _compare_heights(table: Table, height_m: Floats, by_top_m: Floats, storeys: Floats) -> None:
    """A hall or a church has few storeys for its height, so only what a wrong unit or datum would give is doubted."""
    is_odd = (storeys > 0) & ((height_m < 1.8 * storeys) | (height_m > 7 * storeys + 6))
    for row in np.flatnonzero(is_odd):
        message = "the height and the storeys disagree, and the height counts. Check both and the unit"
        table.doubt(message, f"{table.place(row)}: {height_m[row]:.1f} m and {storeys[row]:g}")
    for row in np.flatnonzero((by_top_m < height_m - 3) | (by_top_m > height_m + _TALLEST_ROOF_M)):
        message = "the height and the top less the ground disagree, and the higher counts. Check both"
        table.doubt(message, f"{table.place(row)}: {height_m[row]:.1f} and {by_top_m[row]:.1f} m")


def open_air_m(polygons: Shapes, extents: Extents) -> Floats:
    """Under each polygon. A tower on its podium starts high too, but has only as much air under it as the podium."""
    clearance_m = extents.clearance_m.copy()
    raised = np.flatnonzero(clearance_m > 0)
    if not len(raised):
        return clearance_m
    index, height_m = shapely.STRtree(polygons), np.fmax(extents.height_m, extents.stated_top_m - extents.ground_m)
    for part in raised[np.argsort(clearance_m[raised])]:
        under = index.query(polygons[part], predicate="intersects")
        under = under[(clearance_m[under] < clearance_m[part]) & (height_m[under] > clearance_m[part] - _SLACK_M)]
        if (shapely.union_all(polygons[under]) & polygons[part]).area > _COVERED * polygons[part].area:
            clearance_m[part] = clearance_m[under].min()
    return clearance_m
