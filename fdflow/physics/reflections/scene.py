"""The faces that reflect and the sites that listen.

A face is a number. A wall has that of its first vertex, the ground is -1, and the roof of building b is -2 - b.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.obstacles import Buildings, Obstacles, Surface, index_obstacles
from fdflow.physics.reflections.listeners import Listeners, index_listeners

GROUND = -1
FIRST_ROOF = -2


@dataclass(frozen=True, eq=False)
class Scene:
    xyz_m: Floats  # (site, 3)
    listeners: Listeners
    prisms: Obstacles  # the buildings alone; each ring runs with its building on the left
    raster: Obstacles | None  # the raster alone, which blocks but has no faces
    roof_m: Floats  # (building,)
    wall_top_m: Floats  # (vertex,)
    wall_foot_m: Floats  # (vertex,) -inf for a wall that stands on the ground


def build_scene(xyz_m: Floats, buildings: Buildings | None, surface: Surface | None, earth_m: float) -> Scene:
    """The grid covers every building, since a path may leave the sites' bounds."""
    buildings = _oriented(buildings) if buildings else None
    x_m, y_m = np.concatenate([xyz_m[:, :2], buildings.xy_m] if buildings else [xyz_m[:, :2]]).T
    prisms = index_obstacles(buildings, None, x_m, y_m, earth_m)
    roof_m = buildings.top_m if buildings else np.zeros(0)
    n_vertices = np.diff(prisms.ring_offsets[prisms.building_offsets])
    return Scene(
        xyz_m=xyz_m,
        listeners=index_listeners(xyz_m),
        prisms=prisms,
        raster=index_obstacles(None, surface, x_m, y_m, earth_m) if surface else None,
        roof_m=roof_m,
        wall_top_m=np.repeat(roof_m, n_vertices),
        wall_foot_m=np.repeat(prisms.underside_m, n_vertices),
    )


def _oriented(buildings: Buildings) -> Buildings:
    """With outlines anticlockwise and courtyards clockwise."""
    starts, ends = buildings.ring_offsets[:-1], buildings.ring_offsets[1:]
    ring = np.repeat(np.arange(len(starts)), ends - starts)
    x_m, y_m = (buildings.xy_m - buildings.xy_m[starts[ring]]).T  # zero at both ends of each ring
    is_anticlockwise = np.bincount(ring, x_m * np.roll(y_m, -1) - y_m * np.roll(x_m, -1)) > 0
    is_outline = np.isin(np.arange(len(starts)), buildings.building_offsets)
    vertex = np.arange(len(ring))
    reversed_vertex = (starts + ends - 1)[ring] - vertex
    order = np.where((is_anticlockwise == is_outline)[ring], vertex, reversed_vertex)
    return replace(buildings, xy_m=buildings.xy_m[order])
