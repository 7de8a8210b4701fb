"""The buildings that a fine raster shows, as prisms whose walls and roofs reflect. They block no direct path.

Steps in height cut the raster into smooth patches. A patch that stands above what is around it is a roof, and its
outline, with the staircase of cells straightened, gives the walls. Trees are too rough to form patches.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.obstacles import Buildings, Surface
from fdflow.scenario.model import Scenario, antenna_positions_m

Shapes = NDArray[Any]

COARSEST_CELL_M = 3.0
_STEP_M = 2.0  # a lesser change in height belongs to the roof
_WHOLE_SHARE = 0.9  # of a roof's cells
_LEAST_ROOF_M2, _LEAST_ROOF_CELLS = 12.0, 6  # without its outermost cells; a tree's crown has smaller smooth patches
_MOST_RELIEF_M = 3.0  # a patch whose cells are on average further from its mean height is a hillside
_LEAST_WALLED_SHARE = 0.15  # of a roof's rim: a house between taller ones shows only its front and back
_STRAIGHT_WITHIN_CELLS = 1.4  # a staircase keeps this near to the line between any two of its corners
_STRIPS = 16  # `bincount` copies its input in 64 bits, which for a whole raster takes much memory
_FARTHEST_CORNER_CELLS = 3.0  # walls that are nearly in line would meet far from their common corner


def has_raster_walls(scenario: Scenario) -> bool:
    """Whether walls are taken from the raster: it must show what stands on the ground, in fine enough cells."""
    named, surface = scenario.settings.input, scenario.surface
    is_asked = scenario.settings.propagation.raster_walls and bool(named.surface or named.above_terrain)
    return is_asked and surface is not None and surface.cell_m <= COARSEST_CELL_M


def reflectors(scenario: Scenario) -> tuple[Buildings | None, Surface | None]:
    """The prisms that reflect, and the raster that blocks reflected paths."""
    if scenario.surface is None or not has_raster_walls(scenario):
        return scenario.buildings, scenario.surface
    outlines, top_m, worn = _derived(scenario.surface, scenario.buildings)
    # A prism has one height, and must not bury an antenna on a lower part of its roof.
    antennas_m, top_m = antenna_positions_m(scenario.sites), top_m.copy()
    sites, under = shapely.STRtree(outlines).query(shapely.points(antennas_m[:, :2]), predicate="intersects")
    np.minimum.at(top_m, under, antennas_m[sites, 2] - _STEP_M / 2)
    underside_m = np.full(len(outlines), -np.inf)
    if buildings := scenario.buildings:
        underside_m = np.concatenate([buildings.undersides_m(), underside_m])
        outlines, top_m = np.concatenate([buildings.outlines(), outlines]), np.concatenate([buildings.top_m, top_m])
    if not len(outlines):
        return None, scenario.surface
    _, xy_m, (rings, starts) = shapely.to_ragged_array(outlines)
    return Buildings(xy_m, rings.astype(np.int64), starts.astype(np.int64), top_m, underside_m), worn


@lru_cache(maxsize=1)
def _derived(surface: Surface, buildings: Buildings | None) -> tuple[Shapes, Floats, Surface]:
    """The outlines and tops of the roofs that no building gives, and the raster worn back behind all walls.

    Unless it is worn back, its staircases stand out of the straight walls, and cut every ray that grazes one.
    """
    top_m = np.nan_to_num(surface.top_m, nan=np.fmin.reduce(surface.top_m, axis=None))
    lowest_m = ndimage.minimum_filter(top_m, 3)
    roofs, eaves_m = _roofs(top_m, lowest_m, surface.cell_m)
    outlines, labels = _outlines(roofs)
    outlines = shapely.transform(outlines, lambda xy: xy * surface.cell_m + (surface.west_m, surface.south_m))
    is_new = np.ones(len(outlines), bool)
    if buildings:
        is_new[shapely.STRtree(buildings.outlines()).query(shapely.point_on_surface(outlines), "intersects")[0]] = False
    return outlines[is_new], eaves_m[labels[is_new]], replace(surface, top_m=lowest_m)


def _roofs(top_m: Floats, lowest_m: Floats, cell_m: float) -> tuple[Ints, Floats]:
    """Each cell's roof, or 0; and by that number, the height of each roof's eaves.

    A cut at small steps keeps low roofs off the ground, but breaks up pitched ones. A second cut finds those.
    """
    # On any plane a cell lies midway between its highest and lowest neighbours. Beside a step it does not.
    step_m = np.abs(ndimage.maximum_filter(top_m, 3) + lowest_m - 2 * top_m)
    is_wall = top_m - lowest_m >= _STEP_M + cell_m  # steeper than a hillside
    flat, flat_m = _raised_patches(top_m, step_m < _STEP_M, is_wall, cell_m)
    pitched, pitched_m = _raised_patches(top_m, step_m < _STEP_M + cell_m, is_wall, cell_m)
    is_broken_up = _means(pitched[pitched > 0], flat[pitched > 0] > 0, len(pitched_m)) < _WHOLE_SHARE
    return np.where((pitched > 0) & is_broken_up[pitched], pitched + len(flat_m), flat), np.append(flat_m, pitched_m)


def _raised_patches(top_m: Floats, is_smooth: Bools, is_wall: Bools, cell_m: float) -> tuple[Ints, Floats]:
    """As `_roofs`: the patches of smooth cells, each with its rim, that are large, about level, and have walls."""
    patches, last = ndimage.label(is_smooth)
    labels, heights_m, count = patches[is_smooth], top_m[is_smooth], last + 1
    level_m = _means(labels, heights_m, count).astype(np.float32)
    is_level = _means(labels, np.abs(heights_m - level_m[labels]), count) <= _MOST_RELIEF_M
    is_large = _sizes(labels, count) >= max(_LEAST_ROOF_M2 / cell_m**2, _LEAST_ROOF_CELLS)
    del labels, heights_m
    patches[~is_large[patches]] = 0
    grown = np.where(patches > 0, patches, ndimage.maximum_filter(patches, 3))
    is_rim = grown != patches
    is_roof = is_level & (_means(grown[is_rim], is_wall[is_rim], count) > _LEAST_WALLED_SHARE)
    eaves_m = _means(grown[is_rim & is_wall], top_m[is_rim & is_wall], count)
    return grown * is_roof[grown], np.minimum(eaves_m, level_m)


def _means(labels: Ints, values: Floats | Bools, count: int) -> Floats:
    strips = zip(np.array_split(labels, _STRIPS), np.array_split(values, _STRIPS), strict=True)
    sums = sum(np.bincount(*strip, count) for strip in strips)
    return np.asarray(sums / _sizes(labels, count).clip(min=1))


def _sizes(labels: Ints, count: int) -> Ints:
    return np.asarray(sum(np.bincount(part, minlength=count) for part in np.array_split(labels, _STRIPS)))


def _outlines(roofs: Ints) -> tuple[Shapes, Ints]:
    """Polygons, in cells, and the roof of each."""
    from rasterio.features import shapes  # slow to import, and most scenarios have no raster

    found = [(shapely.geometry.shape(outline), roof) for outline, roof in shapes(roofs, roofs > 0)]
    if not found:
        return np.zeros(0, object), np.zeros(0, np.int64)
    staircases, labels = map(np.array, zip(*found, strict=True))
    rings, owners = shapely.get_rings(staircases, return_index=True)
    return np.asarray(shapely.polygons(_straightened(rings), indices=owners)), labels.astype(np.int64)


def _straightened(rings: Shapes) -> Shapes:
    """Douglas and Peucker's method finds the corners. Each wall is then the line that best fits the steps between two.

    The line through the corners alone could be degrees off, and would send reflections elsewhere.
    """
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    corners, corner_ring = shapely.get_coordinates(shapely.simplify(rings, _STRAIGHT_WITHIN_CELLS), return_index=True)
    is_step = np.diff(ring, append=-1) == 0  # a ring's last point repeats its first
    points, middles, ring = (
        (xy @ (1, 1j))[is_step],
        (xy + np.roll(xy, -1, axis=0))[is_step] @ (0.5, 0.5j),
        ring[is_step],
    )
    span = xy[:, 0].max() + 1  # moves each ring to a place of its own
    is_corner = np.isin(points + ring * span, corners @ (1, 1j) + corner_ring * span)
    corner, corner_ring = points[is_corner], ring[is_corner]
    before = np.arange(len(corner)) - 1
    before[np.diff(corner_ring, prepend=-1) > 0] = np.flatnonzero(np.diff(corner_ring, append=-1))
    # Each step belongs to the wall that starts at the last corner before it, round its ring.
    wall = np.cumsum(is_corner) - 1
    wall = np.where((wall >= 0) & (corner_ring[wall] == ring), wall, before[(wall + 1) % len(corner)])
    steps = 2 * (middles - points)

    def mean(values: Any) -> Any:
        weighted = values * np.abs(steps)
        return (np.bincount(wall, weighted.real) + 1j * np.bincount(wall, weighted.imag)) / np.bincount(
            wall, abs(steps)
        )

    # As complex numbers, the mean square of the offsets from a line's centre points at twice its angle.
    centre = mean(middles)
    along = np.exp(0.5j * np.angle(mean((middles - centre[wall]) ** 2 + steps**2 / 12)))
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = ((centre[before] - centre) / along[before]).imag / (along / along[before]).imag
        meeting = centre + reach * along
    on_walls = [centre[each] + ((corner - centre[each]) / along[each]).real * along[each] for each in (before, ...)]
    corner = np.where(np.abs(meeting - corner) <= _FARTHEST_CORNER_CELLS, meeting, np.mean(on_walls, axis=0))
    return np.asarray(shapely.linearrings(corner.real, corner.imag, indices=corner_ring))
