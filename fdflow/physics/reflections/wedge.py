"""A beam on the map: its record, its part in each quarter of the compass, and the grid cells that it crosses.

Within a quarter, a point has a depth along the quarter's axis and a side to the left of it, both counted from the
beam's source. Its tangent is side over depth, from -1 to 1. A band is one row or column of the grid, across the axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.physics.kernel import inner
from fdflow.physics.obstacles import Grid

BEAM = np.dtype(
    [
        # The source: an antenna, or its image in the faces so far.
        *((name, float) for name in ("x_m", "y_m", "z_m")),
        # The aperture that all rays pass through: two points on the map, counted from the source.
        *((name, float) for name in ("first_x_m", "first_y_m", "second_x_m", "second_y_m")),
        # The rays' least and greatest rise for each metre on the map. A beam either rises or falls.
        ("low", float),
        ("high", float),
        ("floor_m", float),  # the height of the level face that it has left, or -inf
        ("real_from_m", float),  # nearer to the source, a ray may not have met that face yet, so nothing blocks it
        ("parent", np.int64),  # the row of the beam that lit its last face
        ("face", np.int64),
    ],
    align=True,
)
Beam = Any  # one record of BEAM
Beams = NDArray[Any]

NEAR_M = 1e-3
"""A wall counts from this far beyond an aperture, which leaves out the wall that is the aperture."""


class Wedge(NamedTuple):
    """The part of a beam in one quarter. It is empty unless `right` is below `left`."""

    x_m: float
    y_m: float
    axis_x: float
    axis_y: float
    right: float  # tangents
    left: float
    # A point is beyond the aperture where depth · normal_depth + side · normal_side exceeds aperture_m.
    normal_depth: float
    normal_side: float
    aperture_m: float


class Cells(NamedTuple):
    first_row: int
    end_row: int
    first_column: int
    end_column: int


@inner
def quarters_of(beam: Beam) -> tuple[int, int]:
    """A range that has all which it touches. Most beams lie in one."""
    first, second = _quarter(beam.first_x_m, beam.first_y_m), _quarter(beam.second_x_m, beam.second_y_m)
    return (first, first + 1) if first == second else (0, 4)


@inner
def _quarter(east_m: float, north_m: float) -> int:
    return (0 if east_m > 0 else 2) if abs(east_m) > abs(north_m) else (1 if north_m > 0 else 3)


@inner
def wedge_in(beam: Beam, quarter: int) -> Wedge:
    axis_x, axis_y = float((quarter == 0) - (quarter == 2)), float((quarter == 1) - (quarter == 3))
    whole = Wedge(beam.x_m, beam.y_m, axis_x, axis_y, -1.0, 1.0, 1.0, 0.0, 0.0)
    depth_m, side_m = turned(whole, beam.first_x_m, beam.first_y_m)
    deeper_m, across_m = turned(whole, beam.second_x_m - beam.first_x_m, beam.second_y_m - beam.first_y_m)
    enter, leave = clip(whole, depth_m, side_m, deeper_m, across_m)
    if enter >= leave:
        return Wedge(beam.x_m, beam.y_m, axis_x, axis_y, 0.0, 0.0, 1.0, 0.0, 0.0)
    one = (side_m + enter * across_m) / (depth_m + enter * deeper_m)
    other = (side_m + leave * across_m) / (depth_m + leave * deeper_m)
    moment_m2 = depth_m * across_m - side_m * deeper_m
    scale = math.copysign(1 / math.sqrt(deeper_m**2 + across_m**2), moment_m2)
    right, left = min(one, other), max(one, other)
    normal_depth, normal_side = across_m * scale, -deeper_m * scale
    return Wedge(beam.x_m, beam.y_m, axis_x, axis_y, right, left, normal_depth, normal_side, moment_m2 * scale)


@inner
def turned(wedge: Wedge, east_m: float, north_m: float) -> tuple[float, float]:
    """An offset on the map as depth and side."""
    return east_m * wedge.axis_x + north_m * wedge.axis_y, north_m * wedge.axis_x - east_m * wedge.axis_y


@inner
def on_map(wedge: Wedge, depth_m: float, side_m: float) -> tuple[float, float]:
    """The inverse of `turned`."""
    return depth_m * wedge.axis_x - side_m * wedge.axis_y, depth_m * wedge.axis_y + side_m * wedge.axis_x


@inner
def clip(wedge: Wedge, depth_m: float, side_m: float, deeper_m: float, across_m: float) -> tuple[float, float]:
    """The shares of a segment, given by its start and extent, at which it enters and leaves the wedge."""
    enter, leave = _within(0.0, 1.0, side_m - wedge.right * depth_m, across_m - wedge.right * deeper_m)
    enter, leave = _within(enter, leave, wedge.left * depth_m - side_m, wedge.left * deeper_m - across_m)
    beyond_m = depth_m * wedge.normal_depth + side_m * wedge.normal_side - wedge.aperture_m
    return _within(enter, leave, beyond_m, deeper_m * wedge.normal_depth + across_m * wedge.normal_side)


@inner
def _within(enter: float, leave: float, start: float, change: float) -> tuple[float, float]:
    """Narrows a range of shares to where start + share · change is not negative."""
    if start < 0:
        return (max(enter, -start / change), leave) if start + change > 0 else (1.0, 0.0)
    return (enter, min(leave, -start / change)) if start + change < 0 else (enter, leave)


@inner
def secants(right: float, left: float) -> tuple[float, float]:
    """The least and the most distance for each metre of depth, between two tangents."""
    return math.sqrt(1 + max(right, -left, 0.0) ** 2), math.sqrt(1 + max(right**2, left**2))


@inner
def is_past_aperture(wedge: Wedge, depth_m: float, side_m: float) -> bool:
    return depth_m * wedge.normal_depth + side_m * wedge.normal_side > wedge.aperture_m


@inner
def start_depth_m(wedge: Wedge) -> float:
    """The least of its aperture."""
    return wedge.aperture_m / (
        wedge.normal_depth + max(wedge.right * wedge.normal_side, wedge.left * wedge.normal_side)
    )


@inner
def past_aperture(wedge: Wedge, gap_m: float) -> Wedge:
    x_m, y_m, axis_x, axis_y, right, left, normal_depth, normal_side, aperture_m = wedge
    return Wedge(x_m, y_m, axis_x, axis_y, right, left, normal_depth, normal_side, aperture_m + gap_m)


@inner
def bands(wedge: Wedge, grid: Grid, reach_m: float) -> tuple[float, float]:
    """The depth at which the wedge's first band begins, and that at which the grid or the reach ends."""
    rows, columns = grid.top_m.shape
    corner_m, _ = turned(wedge, grid.west_m - wedge.x_m, grid.south_m - wedge.y_m)
    extent_m, _ = turned(wedge, columns * grid.cell_m, rows * grid.cell_m)
    start_m = max(start_depth_m(wedge), corner_m + min(extent_m, 0.0))
    first_m = corner_m + grid.cell_m * math.floor((start_m - corner_m) / grid.cell_m)
    return first_m, min(reach_m, corner_m + max(extent_m, 0.0) - NEAR_M)


@inner
def band_cells(wedge: Wedge, grid: Grid, right: float, left: float, near_m: float) -> Cells:
    """Those that the rays between two tangents touch, in the band that begins at this depth."""
    middle_m, far_m, near_m = near_m + grid.cell_m / 2, near_m + grid.cell_m, max(near_m, 0.0)
    one = on_map(wedge, middle_m, min(right * near_m, right * far_m))
    other = on_map(wedge, middle_m, max(left * near_m, left * far_m))
    west_m, south_m = grid.west_m - wedge.x_m, grid.south_m - wedge.y_m
    rows, columns = grid.top_m.shape
    return Cells(
        max(math.floor((min(one[1], other[1]) - south_m) / grid.cell_m), 0),
        min(math.floor((max(one[1], other[1]) - south_m) / grid.cell_m) + 1, rows),
        max(math.floor((min(one[0], other[0]) - west_m) / grid.cell_m), 0),
        min(math.floor((max(one[0], other[0]) - west_m) / grid.cell_m) + 1, columns),
    )
