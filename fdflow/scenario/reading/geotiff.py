"""One GeoTIFF or SRTM file of heights, sampled block by block onto a grid in the local frame.

GDAL's warper is not used: it has a PROJ of its own, whose downloads cannot be switched off from Python.
"""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from fdflow.core.arrays import Bools, Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import LENGTH_UNITS
from fdflow.scenario.reading.files import SRTM_BYTES, TIFF_MARKS, InputFile
from fdflow.scenario.reading.frame import is_in_feet, parse_crs, transformer
from fdflow.scenario.reading.limits import check_limit

TILE_SAMPLES = 512
_LOCAL_M = 1_000_000.0  # the outline of a smaller file can be drawn in the local frame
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


@lru_cache(maxsize=16)
def _frame(definition: str, local_crs: str) -> tuple[pyproj.CRS, pyproj.Transformer]:
    """Finding a transformation takes longer than reading a tile, and tiles share theirs."""
    crs = parse_crs("", definition)
    return crs, transformer("", local_crs, crs.to_2d())


class GeoTiff:
    def __init__(self, name: str, dataset: Any, local_crs: str, fallback_crs: str | None, unit: str | None) -> None:
        self.name = name
        self._dataset = dataset
        if not (dataset.crs or fallback_crs) or dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(f"{name}: it is not placed on the map. Export it as a GeoTIFF with its CRS")
        try:
            self.crs, self._from_local = _frame(dataset.crs.to_wkt() if dataset.crs else str(fallback_crs), local_crs)
        except InputError as error:
            raise InputError(f"{name}{error}") from None
        vertical = [axis.unit_conversion_factor for axis in self.crs.axis_info if axis.direction == "up"]
        own_unit = str(dataset.units[0]).lower().rpartition(" ")[2]
        stated = LENGTH_UNITS.get(own_unit) or next(iter(vertical), None) or LENGTH_UNITS.get(unit or "")
        self.may_be_feet = stated is None and is_in_feet(self.crs)
        self.unknown_unit = dataset.units[0] if stated is None else None
        self._metres = stated or 1.0

    def refuse_picture(self) -> None:
        dataset = self._dataset
        if dataset.count > 2 or "complex" in dataset.dtypes[0]:
            raise InputError(f"{self.name}: {dataset.count} bands are a picture. Give one band of heights")
        if dataset.colorinterp[0].name == "palette":
            raise InputError(f"{self.name}: its values are the colours of a picture. Give one band of heights")

    @property
    def outline(self) -> shapely.Polygon:
        """In the file's own CRS."""
        return shapely.Polygon.from_bounds(*self._dataset.bounds)

    @property
    def is_of_bytes(self) -> bool:
        return bool(self._dataset.dtypes[0] == "uint8" and self._dataset.scales[0] * self._metres == 1)

    @property
    def centre(self) -> tuple[float, float]:
        x, y = self._dataset.transform * (self._dataset.width / 2, self._dataset.height / 2)
        return x, y

    def cell_m(self) -> float:
        """The shorter side of a cell near the sites. NaN if the CRS does not reach that far."""
        columns, rows = self._pixels(np.array([0.0, 1.0, 0.0]), np.array([0.0, 0.0, 1.0]))
        per_metre = float(np.max([np.hypot(*(axis[1:] - axis[0])) for axis in (columns, rows)]))
        return 1 / per_metre if 0 < per_metre < math.inf else math.nan

    def window(self, grid: Grid) -> tuple[range, range]:
        """The rows and columns of the grid that the file may reach."""
        west, south, east, north = self._dataset.bounds
        if max(abs(east - west), abs(north - south)) * (1e5 if self.crs.is_geographic else 1) > _LOCAL_M:
            return range(grid.shape[0]), range(grid.shape[1])
        columns, rows = np.meshgrid(*(np.linspace(0, count, 9) for count in self._dataset.shape[::-1]))
        x, y = self._dataset.transform * (columns, rows)
        x_m, y_m = self._from_local.transform(x, y, direction="INVERSE")
        if not np.isfinite(x_m + y_m).all():
            return range(0), range(0)
        cells = (y_m - grid.south_m) / grid.cell_m, (x_m - grid.west_m) / grid.cell_m
        slack = 2 + 0.01 * max(map(np.ptp, cells))  # an edge is curved between its points
        first, second = (
            range(max(int(at.min() - slack), 0), min(int(at.max() + slack), count))
            for at, count in zip(cells, grid.shape, strict=True)
        )
        return first, second

    def _pixels(self, x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
        x, y = self._from_local.transform(x_m, y_m)
        if self.crs.is_geographic:  # the raster may count longitude from 0 to 360
            x = (x - self.centre[0] + 180) % 360 + self.centre[0] - 180
        inverse = ~self._dataset.transform
        return inverse.a * x + inverse.b * y + inverse.c, inverse.d * x + inverse.e * y + inverse.f

    def sample(
        self, grid: Grid, samples: int, codes: Mapping[float, float]
    ) -> Iterator[tuple[tuple[slice, slice], Floats, Bools]]:
        """Blocks of the grid: the highest of `samples`² points in each cell, NaN in voids; and which are covered.

        `codes` gives the height for which each of some values stands.
        """
        side = max(1, min(TILE_SAMPLES // samples, int(2000 / grid.cell_m)))  # small enough to count as flat
        window = self.window(grid)
        for row, column in product(
            *(range(span.start // side * side, span.stop, side) if span else () for span in window)
        ):
            down, across = (
                slice(max(start, span.start), min(start + side, span.stop))
                for start, span in zip((row, column), window, strict=True)
            )
            step_m = side * grid.cell_m
            x_m = grid.west_m + column * grid.cell_m + np.array([0, step_m, 0])
            y_m = grid.south_m + row * grid.cell_m + np.array([0, 0, step_m])
            north, east = (
                (np.arange((part.start - start) * samples, (part.stop - start) * samples) + 0.5) / (side * samples)
                for part, start in ((down, row), (across, column))
            )
            columns, rows = (
                np.floor(at[0] + (at[1] - at[0]) * east + (at[2] - at[0]) * north[:, None])
                for at in self._pixels(x_m, y_m)
            )
            values, is_inside = self._read(rows, columns)
            for code, height_m in codes.items():
                values[values == code] = height_m
            blocks = (down.stop - down.start, samples, across.stop - across.start, samples)
            heights_m = np.fmax.reduce(np.fmax.reduce(values.reshape(blocks), axis=1), axis=2)
            yield (down, across), heights_m, np.asarray(is_inside.reshape(blocks).any(axis=(1, 3)))

    def _read(self, rows: Floats, columns: Floats) -> tuple[Floats, Bools]:
        from rasterio.errors import RasterioError
        from rasterio.windows import Window

        dataset = self._dataset
        is_inside = (rows >= 0) & (rows < dataset.height) & (columns >= 0) & (columns < dataset.width)
        values = np.full(rows.shape, np.nan, np.float32)
        if is_inside.any():
            row, column = rows[is_inside].astype(int), columns[is_inside].astype(int)
            window = Window.from_slices((row.min(), row.max() + 1), (column.min(), column.max() + 1))
            try:
                raw = dataset.read(1, window=window, masked=True)[row - row.min(), column - column.min()]
            except RasterioError:
                raise InputError(f"{self.name}: damaged or cut short. Export or download it again") from None
            metres = (raw.astype(float).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]) * self._metres
            values[is_inside] = np.where((metres > PLAUSIBLE_M[0]) & (metres < PLAUSIBLE_M[1]), metres, np.nan)
        return values, is_inside


def _as_srtm(file: InputFile) -> Path:
    """Such a file is bare numbers, and only its name says where it lies."""
    name = re.split(r"[/#]", file.name)[-1].upper()
    if ".HGT" not in name:
        raise InputError(
            f"{file.name}: this is not a GeoTIFF or an SRTM .hgt file. Convert it, for example with gdal_translate"
        )
    if not (corner := re.search(r"[NS][0-8]\d[EW](0\d\d|1[0-7]\d|180)", name)):
        raise InputError(f"{file.name}: an .hgt file is placed by its name. Give it back its own, such as N45E009.hgt")
    if file.path.stat().st_size not in SRTM_BYTES:
        raise InputError(f"{file.name}: cut short, or not of 1201 or 3601 rows as an .hgt file is. Download it again")
    path = file.path.with_name(f"{corner[0]}.hgt")
    if not path.exists():
        path.hardlink_to(file.path)
    return path


@contextmanager
def open_geotiff(file: InputFile) -> Iterator[Any]:
    import rasterio  # slow to import, and most scenarios have no raster
    import rasterio.errors

    path, driver = (file.path, "GTiff") if file.head().startswith(TIFF_MARKS) else (_as_srtm(file), "SRTMHGT")
    with rasterio.Env(GDAL_CACHEMAX=256_000_000), warnings.catch_warnings(action="ignore"):
        try:
            dataset = rasterio.open(path, driver=driver)
        except (rasterio.errors.RasterioError, ValueError) as error:
            reason = shown(str(error).replace(str(path), "it"))
            raise InputError(f"{file.name}: damaged or cut short ({reason}). Export or download it again") from None
        with dataset:
            if dataset.tags(ns="OVERVIEWS"):
                raise InputError(f"{file.name}: it names an overview file, which is never opened. Export it again")
            check_limit(file.name, dataset.width * dataset.height, limits.MAX_RASTER_CELLS, "raster cells")
            check_limit(
                file.name, math.prod(dataset.block_shapes[0]), limits.MAX_RASTER_BLOCK_CELLS, "cells in a strip"
            )
            yield dataset
