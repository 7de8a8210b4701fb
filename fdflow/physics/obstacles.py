"""Buildings and the raster surface, indexed on one coarse grid so that a path can skip all that is too low."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from fdflow.core.arrays import Floats, Ints

_CELL_M = 128.0
_MOST_CELLS_ACROSS = 1024
_MOST_ENTRIES = 8_000_000


@dataclass(frozen=True, eq=False)
class Buildings:
    """Flat-roofed prisms, which may overlap, in the layout of `shapely.to_ragged_array` for polygons."""

    xy_m: Floats  # (vertex, 2); each ring repeats its first vertex
    ring_offsets: Ints  # (ring + 1,) into `xy_m`
    building_offsets: Ints  # (building + 1,) into the rings; the first is the outline, the rest are courtyards
    top_m: Floats  # (building,) ground plus height
    underside_m: Floats | None = None  # (building,) of a bridge or an arch, else -inf; None if there is no such one

    def undersides_m(self) -> Floats:
        return np.full(len(self.top_m), -np.inf) if self.underside_m is None else self.underside_m

    def outlines(self) -> NDArray[Any]:
        offsets = (self.ring_offsets, self.building_offsets)
        return shapely.from_ragged_array(shapely.GeometryType.POLYGON, self.xy_m, offsets)


@dataclass(frozen=True, eq=False)
class Surface:
    """The top of terrain and all that stands on it. Cell [row, column] spans north and east of its corner."""

    top_m: Floats  # float32; row 0 is the southernmost; NaN where unknown
    west_m: float
    south_m: float
    cell_m: float


_NO_BUILDINGS = Buildings(np.zeros((0, 2)), np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(0))
_NO_SURFACE = Surface(np.zeros((0, 0), np.float32), 0.0, 0.0, 1.0)


class Grid(NamedTuple):
    """Square cells with the height of the highest thing in each; NaN or -inf where there is none."""

    top_m: Floats  # (row, column), float32
    west_m: float
    south_m: float
    cell_m: float


class Obstacles(NamedTuple):
    grid: Grid  # the highest of both kinds
    surface: Grid
    surface_top_m: Floats  # the surface alone, on the cells of `grid`
    first_entry: Ints  # (cell + 1,) into the entries, which list each cell's buildings from the highest down
    entry_building: Ints
    entry_disc: Floats  # (entry, 4): top, then x, y and radius of a circle round the outline
    xy_m: Floats
    ring_offsets: Ints
    building_offsets: Ints
    underside_m: Floats  # (building,) -inf for one that stands on the ground
    earth_m: float  # the level of the smooth earth under all else


def index_obstacles(
    buildings: Buildings | None, surface: Surface | None, x_m: Floats, y_m: Floats, earth_m: float = 0.0
) -> Obstacles:
    """Covers every straight path between the given points."""
    buildings, surface = buildings or _NO_BUILDINGS, surface or _NO_SURFACE
    corner_m = np.array([x_m.min(), y_m.min()]) - 1.0
    size_m = np.array([x_m.max(), y_m.max()]) + 1.0 - corner_m
    starts = buildings.ring_offsets[buildings.building_offsets[:-1]]
    low_m, high_m = np.minimum.reduceat(buildings.xy_m, starts), np.maximum.reduceat(buildings.xy_m, starts)
    cell_m = max(_CELL_M, float(size_m.max()) / _MOST_CELLS_ACROSS)
    while True:
        shape = (size_m // cell_m).astype(np.int64) + 1
        first = ((low_m - corner_m) // cell_m).clip(0, shape).astype(np.int64)
        spans = ((high_m - corner_m) // cell_m + 1).clip(0, shape).astype(np.int64) - first
        if spans.prod(axis=1).sum() <= max(_MOST_ENTRIES, 4 * len(spans)):
            break
        cell_m *= 2
    building, cell = _entries(first, spans, buildings.top_m, int(shape[0]))
    grid = Grid(np.full(shape[::-1], -np.inf, np.float32), float(corner_m[0]), float(corner_m[1]), cell_m)
    surface_top_m = _coarsen(surface, grid)
    np.maximum.at(grid.top_m.reshape(-1), cell, np.nextafter(buildings.top_m[building].astype(np.float32), np.inf))
    np.maximum(grid.top_m, surface_top_m, out=grid.top_m)
    discs = np.column_stack([buildings.top_m, (low_m + high_m) / 2, np.hypot(*(high_m - low_m).T) / 2])
    raster = np.require(surface.top_m, np.float32, ["C", "W"])
    return Obstacles(
        grid=grid,
        surface=Grid(raster, float(surface.west_m), float(surface.south_m), float(surface.cell_m)),
        surface_top_m=surface_top_m,
        first_entry=np.searchsorted(cell, np.arange(grid.top_m.size + 1)),
        entry_building=building,
        entry_disc=np.array(discs[building], np.float64, order="C"),
        xy_m=np.array(buildings.xy_m, np.float64, order="C"),
        ring_offsets=np.array(buildings.ring_offsets, np.int64),
        building_offsets=np.array(buildings.building_offsets, np.int64),
        underside_m=np.array(buildings.undersides_m(), np.float64),
        earth_m=earth_m,
    )


def _entries(first: Ints, spans: Ints, top_m: Floats, n_columns: int) -> tuple[Ints, Ints]:
    """Each building with each cell that its bounding box touches, by cell and then by falling height."""
    counts = spans.prod(axis=1)
    building = np.repeat(np.arange(len(counts)), counts)
    row, column = np.divmod(np.arange(len(building)) - (np.cumsum(counts) - counts)[building], spans[building, 0])
    cell = (first[building, 1] + row) * n_columns + first[building, 0] + column
    order = np.lexsort((-top_m[building], cell))
    return building[order], cell[order]


def _coarsen(surface: Surface, grid: Grid) -> Floats:
    """The highest raster cell that touches each cell of the grid."""
    top_m = surface.top_m
    if top_m.size == 0:
        return np.full_like(grid.top_m, -np.inf)
    offsets_m = grid.south_m - surface.south_m, grid.west_m - surface.west_m
    for count, offset_m in zip(grid.top_m.shape, offsets_m, strict=True):
        borders = ((offset_m + grid.cell_m * np.arange(count + 1)) // surface.cell_m).astype(np.int64)
        strips = zip(borders[:-1].clip(min=0), (borders[1:] + 1).clip(min=0), strict=True)
        top_m = np.column_stack([np.fmax.reduce(top_m[start:stop], initial=-np.inf) for start, stop in strips])
    return np.ascontiguousarray(top_m, np.float32)
