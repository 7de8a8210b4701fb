"""The worst knife edge of a straight path, found exactly against building prisms, raster cells and the earth.

A place on a path is its share `t` of the way from the first end to the second.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.obstacles import Grid, Obstacles
from fdflow.physics.propagation import USUAL_K, earth_radius_m, wavelength_m

CURVED_FROM_M = 3000.0
"""On a shorter path the earth bulges by less than 14 cm, so ground that no file describes is left out."""

_END_STRETCH_M = 100.0
_ON_WALL_M = 1e-3


class Edge(NamedTuple):
    v: float
    t: float
    top_m: float  # of the obstacle, even where v is that of its underside


class Ray(NamedTuple):
    x_m: float
    y_m: float
    z_m: float
    dx_m: float
    dy_m: float
    dz_m: float
    run_m: float  # its length on the map
    bulge_m: float  # the earth rises by this times t (1 − t)
    zone_m: float  # an edge has v = 1 when it is this times √(t (1 − t)) above the ray


class CellCrossing(NamedTuple):
    """A ray's passage through one cell of a grid."""

    row: int
    column: int
    enter: float
    leave: float
    next_row: float  # where the ray crosses into another row
    next_column: float


def trace_paths(
    obstacles: Obstacles,
    start_m: Floats,
    ends_m: Floats,
    frequency_ghz: float,
    least_v: float,
    k_factor: float = USUAL_K,
    spared_m: float = 0.0,
) -> Floats:
    """For the path to each end, from one start or from its own, the v, place and top of its worst edge: (end, 3).

    With `spared_m`, the raster that near to either end is left out, and so is the earth where no raster covers it.
    """
    edges = np.empty((len(ends_m), 3))
    starts_m = np.broadcast_to(start_m, ends_m.shape).copy()
    lambda_m, radius_m = wavelength_m(frequency_ghz), earth_radius_m(k_factor)
    worst_edges(obstacles, starts_m, np.ascontiguousarray(ends_m), lambda_m, radius_m, spared_m, least_v, edges)
    return edges


def roofs_m(obstacles: Obstacles, points_m: Floats) -> Floats:
    """The highest roof at each point, or -inf. A bridge that is wholly above the point does not count."""
    top_m = np.empty(len(points_m))
    fill_roofs(obstacles, points_m, top_m)
    return top_m


@kernel
def worst_edges(
    obstacles: Obstacles,
    starts_m: Floats,
    ends_m: Floats,
    lambda_m: float,
    radius_m: float,
    spared_m: float,
    least_v: float,
    edges: Floats,
) -> None:
    """Fills a row of `edges` with the `Edge` of each path. Its v is `least_v` if none is worse than that."""
    for row in range(len(ends_m)):
        start_m = starts_m[row, 0], starts_m[row, 1], starts_m[row, 2]
        dx_m, dy_m, dz_m = ends_m[row, 0] - start_m[0], ends_m[row, 1] - start_m[1], ends_m[row, 2] - start_m[2]
        run_m = math.sqrt(dx_m**2 + dy_m**2)
        zone_m = math.sqrt(lambda_m * math.sqrt(run_m**2 + dz_m**2) / 2)
        ray = Ray(start_m[0], start_m[1], start_m[2], dx_m, dy_m, dz_m, run_m, run_m**2 / (2 * radius_m), zone_m)
        worst = Edge(least_v, math.nan, math.nan)
        if run_m > 2 * spared_m + _ON_WALL_M:
            # The worst edge is mostly near an end, and once it is known nearly all of the middle is too low to matter.
            spared, stretch = spared_m / run_m, min(0.5, (spared_m + _END_STRETCH_M) / run_m)
            for first, last in ((spared, stretch), (1 - stretch, 1 - spared), (stretch, 1 - stretch)):
                worst = _walk(obstacles, ray, first, last, worst)
        if run_m > CURVED_FROM_M and not spared_m:
            worst = _over_earth(obstacles.earth_m, ray, worst)
        edges[row, 0], edges[row, 1], edges[row, 2] = worst


@kernel
def fill_roofs(obstacles: Obstacles, points_m: Floats, top_m: Floats) -> None:
    grid = obstacles.grid
    for point in range(len(points_m)):
        x_m, y_m = points_m[point, 0], points_m[point, 1]
        cell = int((y_m - grid.south_m) / grid.cell_m) * grid.top_m.shape[1] + int((x_m - grid.west_m) / grid.cell_m)
        top_m[point] = -math.inf
        for entry in range(obstacles.first_entry[cell], obstacles.first_entry[cell + 1]):
            building = obstacles.entry_building[entry]
            if obstacles.underside_m[building] <= points_m[point, 2] and _covers(obstacles, building, x_m, y_m):
                top_m[point] = obstacles.entry_disc[entry, 0]
                break


@inner
def cutting_entry(obstacles: Obstacles, ray: Ray) -> int:
    """That of an early building which cuts the ray, or -1. Bridges, the raster and the earth are left out."""
    grid, grazing = obstacles.grid, Edge(0.0, math.nan, math.nan)
    step = _first_step(grid, ray, 0.0, 1.0)
    while step.enter < 1:
        lowest_m = ray.z_m + min(step.enter * ray.dz_m, step.leave * ray.dz_m)
        if _top_m(grid, step) > lowest_m:
            cell = step.row * grid.top_m.shape[1] + step.column
            for entry in range(obstacles.first_entry[cell], obstacles.first_entry[cell + 1]):
                top_m = obstacles.entry_disc[entry, 0]
                if top_m <= lowest_m:
                    break
                if _meets_disc(obstacles, entry, ray):
                    building = obstacles.entry_building[entry]
                    is_cut = _over_roof(obstacles, building, top_m, ray, grazing).v > 0
                    if is_cut and obstacles.underside_m[building] == -math.inf:
                        return entry
        step = _next_step(grid, ray, step, 1.0)
    return -1


@inner
def _meets_disc(obstacles: Obstacles, entry: int, ray: Ray) -> bool:
    east_m, north_m = obstacles.entry_disc[entry, 1] - ray.x_m, obstacles.entry_disc[entry, 2] - ray.y_m
    return bool(abs(east_m * ray.dy_m - north_m * ray.dx_m) <= obstacles.entry_disc[entry, 3] * ray.run_m)


@inner
def _walk(obstacles: Obstacles, ray: Ray, first: float, last: float, worst: Edge) -> Edge:
    grid = obstacles.grid
    step = _first_step(grid, ray, first, last)
    while step.enter < last:
        harmless_m = _harmless_top_m(ray, step, worst.v)
        if _top_m(grid, step) > harmless_m:
            cell = step.row * grid.top_m.shape[1] + step.column
            for entry in range(obstacles.first_entry[cell], obstacles.first_entry[cell + 1]):
                if obstacles.entry_disc[entry, 0] <= harmless_m:
                    break
                if _meets_disc(obstacles, entry, ray):
                    worst = _past_building(obstacles, entry, ray, worst)
                    harmless_m = _harmless_top_m(ray, step, worst.v)
            if obstacles.surface_top_m[step.row, step.column] > harmless_m:
                worst = _over_surface(obstacles.surface, ray, step, harmless_m, worst)
        step = _next_step(grid, ray, step, last)
    return worst


@inner
def _harmless_top_m(ray: Ray, step: CellCrossing, v: float) -> float:
    """Nothing in this cell that is at most so high can have a diffraction parameter above v."""
    middle = min(max(0.5, step.enter), step.leave)
    widest = middle * (1 - middle)
    narrowest = min(step.enter * (1 - step.enter), step.leave * (1 - step.leave))
    lowest_m = ray.z_m + min(step.enter * ray.dz_m, step.leave * ray.dz_m) - ray.bulge_m * widest
    return lowest_m + v * ray.zone_m * math.sqrt(narrowest if v > 0 else widest)


@inner
def _worse(ray: Ray, t: float, top_m: float, worst: Edge) -> Edge:
    if not _ON_WALL_M < t * ray.run_m < ray.run_m - _ON_WALL_M:
        return worst
    above_ray_m = top_m + ray.bulge_m * t * (1 - t) - ray.z_m - t * ray.dz_m
    v = above_ray_m / (ray.zone_m * math.sqrt(t * (1 - t)))
    return Edge(v, t, top_m) if v > worst.v else worst


@inner
def _deepest_place(ray: Ray, top_m: float) -> float:
    """Where a level plane below both antennas reaches deepest into the Fresnel zone; -1 for a higher plane."""
    first_m, second_m = ray.z_m - top_m, ray.z_m + ray.dz_m - top_m
    return first_m / (first_m + second_m) if first_m > 0 and second_m > 0 else -1.0


@inner
def _over_earth(earth_m: float, ray: Ray, worst: Edge) -> Edge:
    """Over a smooth sphere v has one peak, where bulge (1 − 2t) + first / t − second / (1 − t) falls through zero."""
    first_m, second_m = max(ray.z_m - earth_m, 0.0), max(ray.z_m + ray.dz_m - earth_m, 0.0)
    if ray.bulge_m / 2 - 2 * math.sqrt(first_m * second_m) <= worst.v * ray.zone_m:
        return worst  # the peak cannot be higher than this
    t, step = 0.5, 0.25
    while step > 1e-7:
        t += step if ray.bulge_m * (1 - 2 * t) + first_m / t - second_m / (1 - t) > 0 else -step
        step /= 2
    return _worse(ray, t, earth_m, worst)


@inner
def _past_building(obstacles: Obstacles, entry: int, ray: Ray, worst: Edge) -> Edge:
    """A signal passes over a bridge or under it, whichever is more open. Upside down, an underside is a roof."""
    building, top_m = obstacles.entry_building[entry], obstacles.entry_disc[entry, 0]
    over, underside_m = _over_roof(obstacles, building, top_m, ray, worst), obstacles.underside_m[building]
    if underside_m == -math.inf:
        return over
    flipped = Ray(ray.x_m, ray.y_m, -ray.z_m, ray.dx_m, ray.dy_m, -ray.dz_m, ray.run_m, -ray.bulge_m, ray.zone_m)
    under = _over_roof(obstacles, building, -underside_m, flipped, worst)
    t = ((top_m + underside_m) / 2 - ray.z_m) / ray.dz_m  # a ray from below may pierce it and cross no wall
    if 0 < t < 1 and _covers(obstacles, building, ray.x_m + t * ray.dx_m, ray.y_m + t * ray.dy_m):
        over, under = _worse(ray, t, top_m, over), _worse(flipped, t, -underside_m, under)
    if over.v <= under.v:
        return over
    return Edge(under.v, under.t, top_m) if under.v > worst.v else worst


@inner
def _over_roof(obstacles: Obstacles, building: int, top_m: float, ray: Ray, worst: Edge) -> Edge:
    """A flat roof is worst at one of its walls, or else at its deepest place."""
    xy_m = obstacles.xy_m
    for ring in range(obstacles.building_offsets[building], obstacles.building_offsets[building + 1]):
        start = obstacles.ring_offsets[ring]
        last_side = last_along = 0.0
        for vertex in range(start, obstacles.ring_offsets[ring + 1]):
            east_m, north_m = xy_m[vertex, 0] - ray.x_m, xy_m[vertex, 1] - ray.y_m
            side, along = east_m * ray.dy_m - north_m * ray.dx_m, east_m * ray.dx_m + north_m * ray.dy_m
            if vertex > start and side * last_side <= 0 and side != last_side:
                crossing = last_along + (along - last_along) * last_side / (last_side - side)
                worst = _worse(ray, crossing / ray.run_m**2, top_m, worst)
            last_side, last_along = side, along
    if worst.v < 0:
        t = _deepest_place(ray, top_m)
        deepest = _worse(ray, t, top_m, worst)
        if deepest.v > worst.v and _covers(obstacles, building, ray.x_m + t * ray.dx_m, ray.y_m + t * ray.dy_m):
            return deepest
    return worst


@inner
def _covers(obstacles: Obstacles, building: int, x_m: float, y_m: float) -> bool:
    inside, xy_m = False, obstacles.xy_m
    for ring in range(obstacles.building_offsets[building], obstacles.building_offsets[building + 1]):
        for vertex in range(obstacles.ring_offsets[ring], obstacles.ring_offsets[ring + 1] - 1):
            south_m, north_m = xy_m[vertex, 1] - y_m, xy_m[vertex + 1, 1] - y_m
            if (south_m > 0) != (north_m > 0):
                share = south_m / (south_m - north_m)
                inside ^= xy_m[vertex, 0] + share * (xy_m[vertex + 1, 0] - xy_m[vertex, 0]) > x_m
    return inside


@inner
def _over_surface(surface: Grid, ray: Ray, passage: CellCrossing, harmless_m: float, worst: Edge) -> Edge:
    """Each cell is a flat roof, but for those of the two antennas: a raster cannot say what is where in a cell."""
    step = _first_step(surface, ray, passage.enter, passage.leave)
    while step.enter < passage.leave:
        top_m = _top_m(surface, step)
        if top_m > harmless_m and not _holds_an_end(surface, ray, step):
            for t in (step.enter, step.leave, min(max(_deepest_place(ray, top_m), step.enter), step.leave)):
                worst = _worse(ray, t, top_m, worst)
        step = _next_step(surface, ray, step, passage.leave)
    return worst


@inner
def _holds_an_end(grid: Grid, ray: Ray, step: CellCrossing) -> bool:
    return (step.row, step.column) == _cell_at(grid, ray, 0.0) or (step.row, step.column) == _cell_at(grid, ray, 1.0)


@inner
def _top_m(grid: Grid, step: CellCrossing) -> float:
    inside = 0 <= step.row < grid.top_m.shape[0] and 0 <= step.column < grid.top_m.shape[1]
    return float(grid.top_m[step.row, step.column]) if inside else -math.inf


@inner
def _cell_at(grid: Grid, ray: Ray, t: float) -> tuple[int, int]:
    north_m, east_m = ray.y_m + t * ray.dy_m - grid.south_m, ray.x_m + t * ray.dx_m - grid.west_m
    return math.floor(north_m / grid.cell_m), math.floor(east_m / grid.cell_m)


@inner
def _first_step(grid: Grid, ray: Ray, first: float, last: float) -> CellCrossing:
    row, column = _cell_at(grid, ray, first)
    to_row_m = grid.south_m + (row + (ray.dy_m > 0)) * grid.cell_m - ray.y_m
    to_column_m = grid.west_m + (column + (ray.dx_m > 0)) * grid.cell_m - ray.x_m
    next_row = max(first, to_row_m / ray.dy_m) if ray.dy_m else math.inf
    next_column = max(first, to_column_m / ray.dx_m) if ray.dx_m else math.inf
    return CellCrossing(row, column, first, min(next_row, next_column, last), next_row, next_column)


@inner
def _next_step(grid: Grid, ray: Ray, step: CellCrossing, last: float) -> CellCrossing:
    row, column, _, enter, next_row, next_column = step
    if next_row < next_column:
        row += 1 if ray.dy_m > 0 else -1
        next_row += grid.cell_m / abs(ray.dy_m)
    else:
        column += 1 if ray.dx_m > 0 else -1
        next_column += grid.cell_m / abs(ray.dx_m)
    return CellCrossing(row, column, enter, min(next_row, next_column, last), next_row, next_column)
