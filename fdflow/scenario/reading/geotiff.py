"""One GeoTIFF of heights, sampled tile by tile onto a grid in the local frame.

GDAL's warper is not used: it has a PROJ of its own, whose downloads cannot be switched off from Python.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import rasterio
import rasterio.errors
from rasterio.windows import Window

from fdflow.errors import InputError
from fdflow.model.arrays import Bools, Floats
from fdflow.scenario.findings import shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.formats import TIFF_MARKS
from fdflow.scenario.reading.frame import is_in_feet, parse_crs, transformer
from fdflow.scenario.reading.limits import check_limit

TILE_SAMPLES = 512
PLAUSIBLE_M = (-450.0, 8900.0)  # anything else, such as -9999, marks a void even if the file does not say so


@dataclass(frozen=True)
class Grid:
    """Row 0 is the southernmost."""

    west_m: float
    south_m: float
    cell_m: float
    shape: tuple[int, int]

    def lookup(self, values: Floats | Bools, x_m: Floats, y_m: Floats) -> Floats:
        """The value of the cell under each point; NaN off the grid."""
        rows, columns = (y_m - self.south_m) / self.cell_m, (x_m - self.west_m) / self.cell_m
        is_inside = (rows >= 0) & (rows < self.shape[0]) & (columns >= 0) & (columns < self.shape[1])
        found = np.full(len(x_m), np.nan)
        found[is_inside] = values[rows[is_inside].astype(int), columns[is_inside].astype(int)]
        return found


class GeoTiff:
    def __init__(self, name: str, dataset: Any, local_crs: str, fallback_crs: str | None, unit: str | None) -> None:
        self.name = name
        self._dataset = dataset
        if not (dataset.crs or fallback_crs) or dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(f"{name}: it is not placed on the map. Export it as a GeoTIFF with its CRS")
        self.crs = parse_crs(name, dataset.crs.to_wkt() if dataset.crs else str(fallback_crs))
        self._from_local = transformer(name, local_crs, self.crs.to_2d())
        vertical = [axis.unit_conversion_factor for axis in self.crs.axis_info if axis.direction == "up"]
        own_unit = str(dataset.units[0]).lower().rpartition(" ")[2]
        stated = LENGTH_UNITS.get(own_unit) or next(iter(vertical), None) or LENGTH_UNITS.get(unit or "")
        self.may_be_feet = stated is None and is_in_feet(self.crs)
        self._metres = stated or 1.0

    @property
    def centre(self) -> tuple[float, float]:
        x, y = self._dataset.transform * (self._dataset.width / 2, self._dataset.height / 2)
        return x, y

    def cell_m(self) -> float:
        """The shorter side of a cell near the sites. NaN if the CRS does not reach that far."""
        columns, rows = self._pixels(np.array([0.0, 1.0, 0.0]), np.array([0.0, 0.0, 1.0]))
        per_metre = float(np.max([np.hypot(*(axis[1:] - axis[0])) for axis in (columns, rows)]))
        return 1 / per_metre if 0 < per_metre < math.inf else math.nan

    def _pixels(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        x, y = self._from_local.transform(x_m, y_m)
        if self.crs.is_geographic:  # the raster may count longitude from 0 to 360
            x = (x - self.centre[0] + 180) % 360 + self.centre[0] - 180
        inverse = ~self._dataset.transform
        return inverse.a * x + inverse.b * y + inverse.c, inverse.d * x + inverse.e * y + inverse.f

    def sample(self, grid: Grid, samples: int) -> tuple[Floats, Bools]:
        """The highest of `samples`² points in each cell, NaN in voids; and which cells the file covers."""
        heights_m = np.full(grid.shape, np.nan, np.float32)
        is_covered = np.zeros(grid.shape, bool)
        side = max(1, min(TILE_SAMPLES // samples, int(2000 / grid.cell_m)))  # small enough to count as flat
        for row, column in product(range(0, grid.shape[0], side), range(0, grid.shape[1], side)):
            tile = np.s_[row : row + side, column : column + side]
            n_rows, n_columns = heights_m[tile].shape
            step_m = side * grid.cell_m
            x_m = grid.west_m + column * grid.cell_m + np.array([0, step_m, 0])
            y_m = grid.south_m + row * grid.cell_m + np.array([0, 0, step_m])
            north, east = ((np.arange(count * samples) + 0.5) / (side * samples) for count in (n_rows, n_columns))
            columns, rows = (
                np.floor(at[0] + (at[1] - at[0]) * east + (at[2] - at[0]) * north[:, None])
                for at in self._pixels(x_m, y_m)
            )
            values, is_inside = self._read(rows, columns)
            blocks = (n_rows, samples, n_columns, samples)
            heights_m[tile] = np.fmax.reduce(np.fmax.reduce(values.reshape(blocks), axis=1), axis=2)
            is_covered[tile] = is_inside.reshape(blocks).any(axis=(1, 3))
        return heights_m, is_covered

    def _read(self, rows: Floats, columns: Floats) -> tuple[Floats, Bools]:
        dataset = self._dataset
        is_inside = (rows >= 0) & (rows < dataset.height) & (columns >= 0) & (columns < dataset.width)
        values = np.full(rows.shape, np.nan, np.float32)
        if is_inside.any():
            row, column = rows[is_inside].astype(int), columns[is_inside].astype(int)
            window = Window.from_slices((row.min(), row.max() + 1), (column.min(), column.max() + 1))
            try:
                raw = dataset.read(1, window=window, masked=True)[row - row.min(), column - column.min()]
            except rasterio.errors.RasterioError:
                raise InputError(f"{self.name}: damaged or cut short. Export or download it again") from None
            metres = (raw.astype(float).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]) * self._metres
            values[is_inside] = np.where((metres > PLAUSIBLE_M[0]) & (metres < PLAUSIBLE_M[1]), metres, np.nan)
        return values, is_inside


@contextmanager
def open_geotiff(file: InputFile) -> Iterator[Any]:
    if not file.head().startswith(TIFF_MARKS):
        raise InputError(f"{file.name}: this is not a GeoTIFF. Convert it to one, for example with gdal_translate")
    with rasterio.Env(GDAL_CACHEMAX=256_000_000), warnings.catch_warnings(action="ignore"):
        try:
            dataset = rasterio.open(file.path, driver="GTiff")
        except (rasterio.errors.RasterioError, ValueError) as error:
            reason = shown(str(error).replace(str(file.path), "it"))
            raise InputError(f"{file.name}: damaged or cut short ({reason}). Export or download it again") from None
        with dataset:
            if dataset.tags(ns="OVERVIEWS"):
                raise InputError(f"{file.name}: it names an overview file, which is never opened. Export it again")
            check_limit(file.name, dataset.width * dataset.height, limits.MAX_RASTER_CELLS, "raster cells")
            check_limit(
                file.name, math.prod(dataset.block_shapes[0]), limits.MAX_RASTER_BLOCK_CELLS, "cells in a strip"
            )
            if dataset.count > 2 or "complex" in dataset.dtypes[0]:
                raise InputError(f"{file.name}: {dataset.count} bands are a picture. Give one band of heights")
            yield dataset
