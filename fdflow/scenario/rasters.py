"""Terrain, surface and heights above the terrain, merged on one grid."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fdflow.errors import InputError
from fdflow.model.arrays import Bools, Floats
from fdflow.scenario.area import Area
from fdflow.scenario.findings import Findings
from fdflow.scenario.model import Surface
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.geotiff import GeoTiff, Grid, open_geotiff
from fdflow.scenario.settings import InputSettings

TERRAIN, SURFACE = "input.terrain", "input.surface"
MARGIN_M = 200.0
MIN_CELL_M = 0.5
MAX_GRID_CELLS = 25_000_000  # a larger area gets coarser cells
BUILDING_WIDTH_M = 100.0  # what is narrower stands on the ground; what is wider is the ground


@dataclass(frozen=True, eq=False)
class Relief:
    """Elevations on a grid, NaN where no raster reaches."""

    grid: Grid
    top_m: Floats
    ground_m: Floats
    is_ground_estimated: bool
    is_covered: Bools  # by every raster

    def surface(self) -> Surface:
        return Surface(self.top_m, self.grid.west_m, self.grid.south_m, self.grid.cell_m)


def read_relief(
    files: Mapping[str, InputFile], settings: InputSettings, area: Area, findings: Findings
) -> Relief | None:
    """`files` has the rasters by their key. None if any is at fault."""
    with ExitStack() as stack:
        rasters = {}
        for key, file in files.items():
            with findings.collecting():
                dataset = stack.enter_context(open_geotiff(file))
                raster = GeoTiff(file.name, dataset, area.crs, settings.crs, settings.obstacle_unit)
                if math.isnan(raster.cell_m()):
                    raise area.off_the_map(raster.name, raster.crs, *raster.centre)
                rasters[key] = raster
        if len(rasters) < len(files):
            return None
        grid = _choose_grid(rasters, area, findings)
        layers = {key: _read_layer(key, raster, grid, area, findings) for key, raster in rasters.items()}
    heights = {key: layer[0] for key, layer in layers.items()}
    is_covered = np.logical_and.reduce([layer[1] for layer in layers.values()])
    if TERRAIN not in heights:
        return Relief(grid, heights[SURFACE], _ground_under(heights[SURFACE], grid), True, is_covered)
    top_m = ground_m = heights.pop(TERRAIN)
    for key, layer_m in heights.items():
        _check_datum(key, files[key].name, layer_m, ground_m, findings)
        top_m = np.fmax(top_m, layer_m if key == SURFACE else ground_m + layer_m)
    return Relief(grid, top_m, ground_m, False, is_covered)


def _choose_grid(rasters: Mapping[str, GeoTiff], area: Area, findings: Findings) -> Grid:
    west, south, east, north = area.bounds(MARGIN_M)
    finest_m = min(raster.cell_m() / (2 if key == TERRAIN else 1) for key, raster in rasters.items())
    wanted_m = round(min(max(finest_m, MIN_CELL_M), MARGIN_M / 4), 2)
    cell_m = max(wanted_m, math.ceil(10 * math.sqrt((east - west) * (north - south) / MAX_GRID_CELLS)) / 10)
    if cell_m > 2 * wanted_m:
        findings.doubt(
            f"the rasters were coarsened to cells of {cell_m:g} m, each as high as its highest point, which may "
            "block clear paths. Plan a smaller area at a time"
        )
    west, south = (math.floor(edge / cell_m) * cell_m for edge in (west, south))
    return Grid(west, south, cell_m, (math.ceil((north - south) / cell_m), math.ceil((east - west) / cell_m)))


def _read_layer(key: str, raster: GeoTiff, grid: Grid, area: Area, findings: Findings) -> tuple[Floats, Bools]:
    """Samples lie closer than the file's cells, so that no thin wall falls between them."""
    samples = min(math.ceil(1.5 * grid.cell_m / raster.cell_m()), 256)
    heights_m, is_covered = raster.sample(grid, samples)
    if not is_covered.any():
        raise area.off_the_map(raster.name, raster.crs, *raster.centre)
    is_unknown = np.isnan(heights_m)
    if is_unknown.all():
        raise InputError(f"{raster.name}: it has only voids around the sites. Export the right area")
    findings.fact(
        f"{raster.name}: {key.split('.')[1].replace('_', ' ')} from {np.nanmin(heights_m):.0f} to "
        f"{np.nanmax(heights_m):.0f} m, in cells of {raster.cell_m():.3g} m, in {raster.crs.name}"
    )
    if raster.may_be_feet:
        findings.doubt(f"{raster.name}: its CRS is in feet, but heights were read as metres. Set input.obstacle_unit")
    if voids := int((is_unknown & is_covered).sum()):
        is_elevation = key in (TERRAIN, SURFACE)
        treatment = "were given the nearest known height" if is_elevation else "count as bare ground"
        findings.doubt(
            f"{raster.name}: voids, {100 * voids / is_covered.sum():.2g} % of the area around the sites, {treatment}. "
            "Survey the links that cross them"
        )
        if is_elevation:
            nearest = ndimage.distance_transform_edt(is_unknown, return_distances=False, return_indices=True)
            heights_m = np.where(is_covered, heights_m[tuple(nearest)], np.float32(np.nan))
    return heights_m, is_covered


def _check_datum(key: str, name: str, layer_m: Floats, ground_m: Floats, findings: Findings) -> None:
    """Elevations and heights above the terrain are easily named in each other's key."""
    is_known = np.isfinite(layer_m + ground_m)
    if not is_known.any():
        return
    sunken = np.mean(layer_m[is_known] < ground_m[is_known] - 3)
    if key == SURFACE and sunken > 0.4:
        findings.fault(f"{name}: this surface lies under the terrain. Heights above it belong in input.above_terrain")
    elif key != SURFACE and sunken < 0.05 and np.quantile(layer_m[is_known], 0.1) > 5:
        findings.doubt(f"{name}: these look like elevations, not heights above the terrain. If so, use input.surface")


def _ground_under(surface_m: Floats, grid: Grid) -> Floats:
    """A morphological opening takes away buildings and trees, and leaves slopes as they are."""
    width = int(BUILDING_WIDTH_M / grid.cell_m) | 1
    opened = ndimage.grey_opening(np.nan_to_num(surface_m, nan=np.inf), size=(width, width), mode="nearest")
    return np.asarray(np.minimum(opened, surface_m))
