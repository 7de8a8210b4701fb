"""The roof under an antenna: its outline, the spots on it, and whether it is what blocks a path."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import ndimage
from shapely.geometry.base import BaseGeometry

from fdflow.core.arrays import Floats
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.tracing import Edge, roofs_m
from fdflow.scenario.model import Scenario

FARTHEST_MOVE_M = 100.0
_INSIDE_EDGE_M = 0.5  # a mast needs a footing
_SPOTS_ALONG_EDGE = 16
_MOST_CORNERS = 8
_LOWEST_ROOF_M = 2.5  # in a raster, anything lower is the ground
_ROUGHNESS_M = 1.0  # raster cells this close in height are one roof
_COARSEST_CELL_M = 5.0  # larger cells show no roofs


class Roof(NamedTuple):
    outline: BaseGeometry
    top_m: float


def tops_m(obstacles: Obstacles, points_m: Floats) -> Floats:
    """The top of all that stands at each point, or -inf."""
    return np.maximum(roofs_m(obstacles, points_m), raster_tops_m(obstacles, points_m))


def raster_tops_m(obstacles: Obstacles, points_m: Floats) -> Floats:
    """The top of the raster at each point, or -inf."""
    top_m, surface = np.full(len(points_m), -np.inf), obstacles.surface
    cells = ((points_m[:, 1::-1] - (surface.south_m, surface.west_m)) // surface.cell_m).astype(np.int64)
    known = np.asarray(((cells >= 0) & (cells < surface.top_m.shape)).all(axis=1))
    top_m[known] = np.fmax(top_m[known], surface.top_m[cells[known, 0], cells[known, 1]])
    return top_m


class Roofs:
    """`obstacles` must reach `FARTHEST_MOVE_M` beyond any antenna whose spots are asked for."""

    def __init__(self, scenario: Scenario, obstacles: Obstacles) -> None:
        self._scenario, self._obstacles = scenario, obstacles

    def under(self, antenna_m: Floats, ground_m: float) -> Roof | None:
        """The highest building under an antenna, or else the level patch of the raster that it stands on."""
        if buildings := self._scenario.buildings:
            covering = self._index.query(shapely.Point(antenna_m[:2]), predicate="intersects")
            covering = covering[self._obstacles.underside_m[covering] <= antenna_m[2]]
            if len(covering):
                highest = covering[buildings.top_m[covering].argmax()]
                return Roof(self._index.geometries[highest], float(buildings.top_m[highest]))
        return self._in_raster(antenna_m, ground_m)

    def spots_m(self, antenna_m: Floats, ground_m: float) -> Floats:
        """(spot, 3): where the antenna is, then places at the same height round the edge of its roof, nearest first."""
        roof = self.under(antenna_m, ground_m)
        if roof is None or roof.top_m >= antenna_m[2]:
            return antenna_m[None]
        within_reach = shapely.Point(antenna_m[:2]).buffer(FARTHEST_MOVE_M)
        inner = roof.outline.buffer(-_INSIDE_EDGE_M, join_style="mitre") & within_reach
        if inner.is_empty:
            return antenna_m[None]
        shares = np.arange(_SPOTS_ALONG_EDGE) / _SPOTS_ALONG_EDGE
        along = np.array([inner.boundary.interpolate(share, normalized=True).coords[0] for share in shares])
        corners = shapely.get_coordinates(inner.convex_hull.simplify(1.0))[1:]
        xy_m = np.unique(np.vstack([along, corners[:: 1 + len(corners) // (_MOST_CORNERS + 1)]]), axis=0)
        xy_m = xy_m[np.argsort(np.hypot(*(xy_m - antenna_m[:2]).T), kind="stable")]
        spots_m = np.column_stack([xy_m, np.full(len(xy_m), antenna_m[2])])
        return np.vstack([antenna_m, spots_m[tops_m(self._obstacles, spots_m) < antenna_m[2]]])

    def in_the_way(self, ends_m: Floats, grounds_m: Floats, edge: Edge | None) -> int | None:
        """The end of a path, 0 or 1, on whose own roof its worst edge lies."""
        if edge is None:
            return None
        point = shapely.Point(ends_m[0, :2] + edge.t * (ends_m[1, :2] - ends_m[0, :2]))
        for end in (0, 1) if edge.t < 0.5 else (1, 0):
            roof = self.under(ends_m[end], grounds_m[end])
            if roof and abs(edge.top_m - roof.top_m) <= _ROUGHNESS_M and roof.outline.distance(point) < 0.01:
                return end
        return None

    @cached_property
    def _index(self) -> Any:
        assert self._scenario.buildings is not None
        return shapely.STRtree(self._scenario.buildings.outlines())

    def _in_raster(self, antenna_m: Floats, ground_m: float) -> Roof | None:
        surface = self._obstacles.surface
        if not surface.top_m.size or surface.cell_m > _COARSEST_CELL_M:
            return None
        top_m = float(tops_m(self._obstacles, antenna_m[None])[0])
        if top_m < ground_m + _LOWEST_ROOF_M:
            return None
        corner_m = np.array([surface.south_m, surface.west_m])
        cell, reach = ((antenna_m[1::-1] - corner_m) // surface.cell_m).astype(int), FARTHEST_MOVE_M // surface.cell_m
        first, end = (cell - int(reach)).clip(min=0), cell + int(reach) + 1
        patches, _ = ndimage.label(abs(surface.top_m[first[0] : end[0], first[1] : end[1]] - top_m) <= _ROUGHNESS_M)
        # Each run of cells along a row becomes one box.
        rows, columns = np.nonzero(np.diff(patches == patches[tuple(cell - first)], prepend=False, append=False))
        boxes = shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1)
        outline = shapely.union_all(boxes)
        return Roof(shapely.transform(outline, lambda xy: (xy + first[::-1]) * surface.cell_m + corner_m[::-1]), top_m)
