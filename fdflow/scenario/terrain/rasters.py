"""Terrain, surface and heights above the terrain, merged on one grid."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.errors import InputError
from fdflow.physics.obstacles import Surface
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.geotiff import GeoTiff, Grid, open_geotiff
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.table import listed
from fdflow.scenario.reading.tiles import unpacked_tiles
from fdflow.scenario.settings.keys import InputSettings
from fdflow.scenario.terrain.area import Area
from fdflow.scenario.terrain.buildings import Footprints
from fdflow.scenario.terrain.codes import find_codes, find_voids
from fdflow.scenario.terrain.layers import Tile, is_surface_model, layer_of_heights, same_areas
from fdflow.scenario.terrain.walls import COARSEST_CELL_M

TERRAIN, SURFACE = "input.terrain", "input.surface"
MARGIN_M = 200.0
MIN_CELL_M = 0.5
MAX_GRID_CELLS = 25_000_000  # a larger area gets coarser cells
BUILDING_WIDTH_M = 100.0  # what is narrower stands on the ground; what is wider is the ground
_SEA_FLOOR_M = -10.0  # polders and river beds lie higher
_CLIFF_M = 20.0
_SHEER_CLIFF_M = 100.0  # no shore is this high all the way round


@dataclass(frozen=True, eq=False)
class Relief:
    """Elevations on a grid, NaN where no raster reaches."""

    grid: Grid
    top_m: Floats
    ground_m: Floats
    is_ground_estimated: bool
    is_covered: Bools  # by every raster
    is_guessed: Bools  # a void in any
    surface_m: Floats | None  # of `input.surface` alone
    terrain_has_cover: bool = False  # `input.terrain` is a surface model

    def guessed_runs(self) -> Ints:
        """As `Guesses.cells` has them."""
        return np.flatnonzero(np.diff(self.is_guessed.ravel(), prepend=False, append=False)).reshape(-1, 2)

    def surface(self) -> Surface:
        return Surface(self.top_m, self.grid.west_m, self.grid.south_m, self.grid.cell_m)


class _Layer(NamedTuple):
    heights_m: Floats
    is_covered: Bools
    is_void: Bools


class _Mosaic:
    """The tiles of one key that reach the sites. Only one is open at a time, however many there are."""

    def __init__(
        self, key: str, files: Sequence[InputFile], settings: InputSettings, area: Area, findings: Findings
    ) -> None:
        self._settings, self._area = settings, area
        west, south, east, north = area.bounds(MARGIN_M)
        coarse = Grid(
            west, south, MARGIN_M, (math.ceil((north - south) / MARGIN_M), math.ceil((east - west) / MARGIN_M))
        )
        near, count = [], 0
        for count, tile in enumerate((tile for file in files for tile in unpacked_tiles(file)), 1):
            check_limit(key, count, limits.MAX_TILES, "tiles")
            with self.opened(tile) as raster:
                self._last = raster.name, raster.crs, *raster.centre
                if all(raster.window(coarse)) and not math.isnan(raster.cell_m()):
                    near.append(Tile(tile, raster.outline, raster.cell_m()))
                else:
                    tile.path.unlink()
        if not near:
            raise self.off_the_map()
        self.areas = [layer_of_heights(key, group, findings) for group in same_areas(near)]
        tiles = [tile for group in self.areas for tile in group]
        count -= len(near) - len(tiles)
        self.cell_m = min(tile.cell_m for tile in tiles)
        self.is_tiled = count > 1
        self.name = f"{key} ({len(tiles):,} of its {count:,} tiles)" if self.is_tiled else files[0].name
        self.is_of_bytes = True
        for each in tiles:
            with self.opened(each.file) as raster:
                raster.refuse_picture()
                self.is_of_bytes &= raster.is_of_bytes

    @contextmanager
    def opened(self, tile: InputFile) -> Iterator[GeoTiff]:
        with open_geotiff(tile) as dataset:
            yield GeoTiff(tile.name, dataset, self._area.crs, self._settings.crs, self._settings.obstacle_unit)

    def off_the_map(self) -> InputError:
        return self._area.off_the_map(*self._last)


def read_relief(
    files: Mapping[str, Sequence[InputFile]], settings: InputSettings, area: Area, findings: Findings
) -> Relief | None:
    """`files` has the tiles of each raster by its key. None if any is at fault."""
    mosaics = {}
    for key, tiles in files.items():
        with findings.collecting():
            mosaics[key] = _Mosaic(key, tiles, settings, area, findings)
    if len(mosaics) < len(files):
        return None
    grid = _choose_grid(mosaics, area, findings)
    layers = {key: _read_layer(key, mosaic, grid, area, findings) for key, mosaic in mosaics.items()}
    heights = {key: layer.heights_m for key, layer in layers.items()}
    is_covered = np.logical_and.reduce([layer.is_covered for layer in layers.values()])
    is_guessed = np.logical_or.reduce([layer.is_void for layer in layers.values()])
    surface_m = heights.get(SURFACE)
    if TERRAIN not in heights:
        return Relief(
            grid, heights[SURFACE], _ground_under(heights[SURFACE], grid), True, is_covered, is_guessed, surface_m
        )
    top_m = ground_m = heights.pop(TERRAIN)
    for key, layer_m in heights.items():
        _check_datum(key, mosaics[key].name, layer_m, ground_m, findings)
        top_m = np.fmax(top_m, layer_m if key == SURFACE else ground_m + layer_m)
    has_cover = all(is_surface_model(tile) for group in mosaics[TERRAIN].areas for tile in group)
    return Relief(grid, top_m, ground_m, False, is_covered, is_guessed, surface_m, has_cover)


def _choose_grid(mosaics: Mapping[str, _Mosaic], area: Area, findings: Findings) -> Grid:
    west, south, east, north = area.bounds(MARGIN_M)
    finest_m = min(mosaic.cell_m / (2 if key == TERRAIN else 1) for key, mosaic in mosaics.items())
    wanted_m = round(min(max(finest_m, MIN_CELL_M), MARGIN_M / 4), 2)
    cell_m = max(wanted_m, math.ceil(10 * math.sqrt((east - west) * (north - south) / MAX_GRID_CELLS)) / 10)
    if cell_m > 2 * wanted_m:
        findings.doubt(
            f"the rasters were coarsened to cells of {cell_m:g} m, each as high as its highest point, which may "
            "block clear paths. Plan a smaller area at a time"
        )
    for mosaic in (mosaic for key, mosaic in mosaics.items() if key != TERRAIN):
        if cell_m <= COARSEST_CELL_M < mosaic.cell_m / 2:
            findings.doubt(
                f"{mosaic.name}: its cells of {mosaic.cell_m:.3g} m are too coarse to show walls, and beside a finer "
                "raster their sides may reflect as if they were. Give a finer one, or name input.buildings"
            )
    west, south = (math.floor(edge / cell_m) * cell_m for edge in (west, south))
    return Grid(west, south, cell_m, (math.ceil((north - south) / cell_m), math.ceil((east - west) / cell_m)))


def _sample(
    mosaic: _Mosaic, grid: Grid, codes: Mapping[float, float], findings: Findings
) -> tuple[Floats, Bools, set[str]]:
    """The heights, the cells that are covered, and the names of the CRSs. Where tiles overlap the highest counts."""
    heights_m, is_covered, crs_names = np.full(grid.shape, np.nan, np.float32), np.zeros(grid.shape, bool), set()
    for group, tile in ((layers, each) for layers in mosaic.areas for each in layers):
        with mosaic.opened(tile.file) as raster:
            # Samples lie closer than the file's cells, so that no thin wall falls between them.
            samples = min(math.ceil(1.5 * grid.cell_m / tile.cell_m), 256)
            n_cells = n_disputed = 0
            for block, block_m, is_inside in raster.sample(grid, samples, codes):
                n_cells += int(is_inside.sum())
                n_disputed += int((np.abs(heights_m[block] - block_m) > 3).sum())
                heights_m[block] = np.fmax(heights_m[block], block_m)
                is_covered[block] |= is_inside
            crs_names.add(raster.crs.name)
            if n_disputed > n_cells / 20 and tile is not group[0]:  # some cells are shared with the next tiles
                raise InputError(
                    f"{mosaic.name}: {listed(each.file.name[-50:] for each in group)} cover one area, and disagree. "
                    "Name only the one that holds the heights, with #NAME after the name of a zip"
                )
            if n_disputed > max(n_cells / 5, 100):
                message = f"{mosaic.name}: tiles overlap and disagree, and the highest counts. Keep one kind together"
                findings.doubt(message, shown(tile.file.name[-60:]))
            if raster.may_be_feet or raster.unknown_unit:
                cause = f"its unit is {shown(raster.unknown_unit)}" if raster.unknown_unit else "its CRS is in feet"
                findings.doubt(f"{mosaic.name}: {cause}, but heights were read as metres. Set input.obstacle_unit")
    return heights_m, is_covered, crs_names


def _read_layer(key: str, mosaic: _Mosaic, grid: Grid, area: Area, findings: Findings) -> _Layer:
    name, is_elevation = mosaic.name, key in (TERRAIN, SURFACE)
    heights_m, is_covered, crs_names = _sample(mosaic, grid, {}, findings)
    if not is_covered.any():
        raise mosaic.off_the_map()
    codes = find_voids(heights_m, mosaic.is_of_bytes)
    if not is_elevation:
        heights_m[np.isin(heights_m, list(codes))] = np.nan
        codes |= find_codes(name, heights_m, grid.cell_m, mosaic.cell_m, findings)
    if codes:  # a cell has the highest of its samples, so a code may hide a tree beside it
        heights_m, *_ = _sample(mosaic, grid, codes, Findings())
    if is_elevation:
        heights_m[missing_as_zero(name, heights_m, key == TERRAIN, findings)] = np.nan
        doubt_sea_floor(name, heights_m, findings)
    is_unknown = np.isnan(heights_m)
    if is_unknown.all():
        raise InputError(f"{name}: it has only voids around the sites. Export the right area")
    findings.fact(
        f"{name}: {key.split('.')[1].replace('_', ' ')} from {np.nanmin(heights_m):.0f} to "
        f"{np.nanmax(heights_m):.0f} m, in cells of {mosaic.cell_m:.3g} m, in {' and '.join(sorted(crs_names))}"
    )
    is_wanted = is_covered | _between_sites(grid, area) if mosaic.is_tiled else is_covered
    is_void = is_unknown & is_wanted
    if voids := int(is_void.sum()):
        treatment = "were given the nearest known height" if is_elevation else "count as bare ground"
        findings.doubt(
            f"{name}: voids{' or missing tiles' * mosaic.is_tiled}, {100 * voids / is_wanted.sum():.2g} % of the area "
            f"around the sites, {treatment}. Survey the links that cross them"
        )
        if is_elevation:
            nearest = ndimage.distance_transform_edt(is_unknown, return_distances=False, return_indices=True)
            heights_m = np.where(is_wanted, heights_m[tuple(nearest)], np.float32(np.nan))
    return _Layer(heights_m, is_covered, is_void)


def _between_sites(grid: Grid, area: Area) -> Bools:
    """The cells that a path may cross."""
    from rasterio import Affine  # slow to import, and most scenarios have no raster
    from rasterio.features import geometry_mask

    points_m = np.column_stack([area.x_m, area.y_m])
    hull = shapely.MultiPoint(points_m[np.isfinite(area.x_m)]).convex_hull
    to_map = Affine(grid.cell_m, 0, grid.west_m, 0, grid.cell_m, grid.south_m)
    return np.asarray(geometry_mask([hull], grid.shape, to_map, all_touched=True, invert=True))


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


def missing_as_zero(name: str, heights_m: Floats, is_terrain: bool, findings: Findings) -> Bools:
    """A mosaic without a no-data value has exact zeros, ringed by cliffs, where a tile is missing."""
    is_zero = heights_m == 0
    if not is_zero.any() or is_zero.sum() > 0.75 * np.isfinite(heights_m).sum():
        return np.zeros(heights_m.shape, bool)
    patches, count = ndimage.label(is_zero)
    beside = ndimage.maximum_filter(patches, size=3)
    is_rim = (beside > 0) & ~is_zero & np.isfinite(heights_m)
    rims = np.bincount(beside[is_rim], minlength=count + 1)

    def ringed_by(cliff_m: float) -> Bools:
        steep = np.bincount(beside[is_rim], heights_m[is_rim] > cliff_m, count + 1)
        return np.asarray((steep > 0.9 * rims)[patches])

    is_missing = ringed_by(_SHEER_CLIFF_M) & (is_zero.mean() < 0.5)
    if is_terrain and (share := (ringed_by(_CLIFF_M) & ~is_missing).mean()):
        findings.doubt(
            f"{name}: {100 * share:.2g} % of the area around the sites is exactly 0 m and ringed by cliffs. Unless "
            "that is water, these are voids that count as clear: give the file 0 as its no-data value"
        )
    return np.asarray(is_missing)


def doubt_sea_floor(name: str, heights_m: Floats, findings: Findings) -> None:
    if (share := (heights_m < _SEA_FLOOR_M).mean()) > 0.005:
        findings.doubt(
            f"{name}: {100 * share:.2g} % of the area around the sites lies below sea level, down to "
            f"{np.nanmin(heights_m):.0f} m. If that is the sea floor, rays meet the water above it: "
            "raise those cells to the water's level"
        )


def compare_with_buildings(
    footprints: Footprints, grid: Grid, ground_m: Floats | None, surface_m: Floats | None, findings: Findings
) -> None:
    """Terrain must not hold the buildings, and a surface must agree with them."""
    is_wide = shapely.area(footprints.polygons) > 9 * grid.cell_m**2
    if not is_wide.any():
        return
    polygons = footprints.polygons[is_wide]
    x_m, y_m = shapely.get_coordinates(shapely.point_on_surface(polygons)).T
    if ground_m is not None:
        box = shapely.bounds(polygons) + 2 * grid.cell_m * np.array([-1, -1, 1, 1])
        around_m = np.median([grid.lookup(ground_m, box[:, x], box[:, y]) for x in (0, 2) for y in (1, 3)], axis=0)
        step_m = grid.lookup(ground_m, x_m, y_m) - around_m
        if 2 * (step_m > np.fmax(footprints.height_m[is_wide] / 2, 3)).sum() > np.isfinite(step_m).sum():
            findings.doubt(
                f"input.terrain rises at the buildings of {footprints.name}, so it is a surface, and they and the "
                "antennas stand too high. Name it in input.surface"
            )
    if surface_m is not None and (
        count := (abs(grid.lookup(surface_m, x_m, y_m) - footprints.top_m[is_wide]) > 10).sum()
    ):
        message = f"{footprints.name}: roofs are over 10 m off input.surface, and the higher counts. Check both"
        findings.doubt(message, count=int(count))
