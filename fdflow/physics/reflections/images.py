"""The method of images: whether a sequence of faces really joins two antennas, and where the path bounces."""

from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.reflections.scene import FIRST_ROOF, GROUND, Scene
from fdflow.physics.tracing import roofs_m, trace_paths

_OFF_FACE_M = 0.01  # how far in front of a face there must be open air
_CELLS_OF_GRACE = 2.0  # a raster is too coarse to say what lies this near to a bounce
_ANY_GHZ = 1.0  # whether an edge cuts a ray does not depend on the frequency


class Routes(NamedTuple):
    """Paths of one number of bounces, as bare geometry."""

    ends: Ints  # (path, 2) sites
    faces: Ints  # (path, bounce)
    points_m: Floats  # (path, bounce + 2, 3) from antenna to antenna
    normals: Floats  # (path, bounce, 3)

    def take(self, rows: Ints | Bools) -> "Routes":
        return Routes(self.ends[rows], self.faces[rows], self.points_m[rows], self.normals[rows])


def exact_routes(scene: Scene, ends: Ints, faces: Ints) -> Routes:
    """Those of the candidates on which each bounce lies on its face and no leg is cut."""
    routes, is_on_planes = _mirrored(scene, ends, faces)
    routes = routes.take(is_on_planes)
    for leg in reversed(range(faces.shape[1] + 1)):  # no beam has looked along the last leg, so it fails most often
        routes = routes.take(_is_open(scene.prisms, routes.points_m[:, leg], routes.points_m[:, leg + 1]))
    for bounce in range(faces.shape[1]):
        routes = routes.take(_is_in_the_open(scene, routes, bounce))
    return routes.take(_passes_raster(scene.raster, routes)) if scene.raster else routes


def _mirrored(scene: Scene, ends: Ints, faces: Ints) -> tuple[Routes, Bools]:
    """Mirrors the source in each face in turn, and walks back from the other end towards each image."""
    n_paths, n_bounces = faces.shape
    points_m, normals = np.empty((n_paths, n_bounces + 2, 3)), np.empty((n_paths, n_bounces, 3))
    points_m[:, 0], points_m[:, -1] = scene.xyz_m[ends[:, 0]], scene.xyz_m[ends[:, 1]]
    images_m, corners_m, is_valid = [points_m[:, 0]], [], np.ones(n_paths, bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        for bounce in range(n_bounces):
            corner_m, normals[:, bounce] = _planes(scene, faces[:, bounce])
            before_m = _dot(images_m[-1] - corner_m, normals[:, bounce])
            images_m.append(images_m[-1] - 2 * before_m[:, None] * normals[:, bounce])
            corners_m.append(corner_m)
        for bounce in reversed(range(n_bounces)):
            target_m, image_m, normal = points_m[:, bounce + 2], images_m[bounce + 1], normals[:, bounce]
            before_m, behind_m = _dot(target_m - corners_m[bounce], normal), _dot(corners_m[bounce] - image_m, normal)
            points_m[:, bounce + 1] = target_m + (before_m / (before_m + behind_m))[:, None] * (image_m - target_m)
            is_valid &= (before_m > 0) & (behind_m > 0) & _is_on_wall(scene, faces[:, bounce], points_m[:, bounce + 1])
    return Routes(ends, faces, points_m, normals), is_valid


def _planes(scene: Scene, faces: Ints) -> tuple[Floats, Floats]:
    """A point on each face, and its unit normal towards the open air."""
    corner_m, normal = np.zeros((len(faces), 3)), np.zeros((len(faces), 3))
    is_wall = faces >= 0
    corner_m[is_wall, :2], (east_m, north_m) = scene.prisms.xy_m[faces[is_wall]], _along_m(scene, faces[is_wall]).T
    normal[is_wall, :2] = np.column_stack([north_m, -east_m]) / np.hypot(east_m, north_m)[:, None]
    corner_m[~is_wall, 2], normal[~is_wall, 2] = _levels_m(scene, faces[~is_wall]), 1.0
    return corner_m, normal


def _along_m(scene: Scene, walls: Ints) -> Floats:
    return np.asarray(scene.prisms.xy_m[walls + 1] - scene.prisms.xy_m[walls])


def _levels_m(scene: Scene, faces: Ints) -> Floats:
    level_m = np.full(len(faces), scene.prisms.earth_m)
    level_m[faces <= FIRST_ROOF] = scene.roof_m[FIRST_ROOF - faces[faces <= FIRST_ROOF]]
    return level_m


def _is_on_wall(scene: Scene, faces: Ints, points_m: Floats) -> Bools:
    """True for a level face, whose outline `_is_in_the_open` sees to."""
    is_on, walls, points_m = faces < 0, faces[faces >= 0], points_m[faces >= 0]
    along_m = _along_m(scene, walls)
    share = _dot(points_m[:, :2] - scene.prisms.xy_m[walls], along_m) / _dot(along_m, along_m)
    is_at_its_height = (points_m[:, 2] >= scene.wall_foot_m[walls]) & (points_m[:, 2] <= scene.wall_top_m[walls])
    is_on[faces >= 0] = (share >= 0) & (share <= 1) & is_at_its_height
    return is_on


def _is_in_the_open(scene: Scene, routes: Routes, bounce: int) -> Bools:
    """Prisms may overlap, so a bounce can lie inside another building. One on a roof must have that roof under it."""
    faces = routes.faces[:, bounce]
    off_face_m = routes.points_m[:, bounce + 1] + _OFF_FACE_M * routes.normals[:, bounce]
    roof_m = roofs_m(scene.prisms, off_face_m)
    return np.asarray((roof_m < off_face_m[:, 2]) & ((faces >= GROUND) | (roof_m >= _levels_m(scene, faces))))


def _is_open(obstacles: Obstacles, starts_m: Floats, ends_m: Floats) -> Bools:
    return np.asarray(trace_paths(obstacles, starts_m, ends_m, _ANY_GHZ, 0.0)[:, 0] <= 0)


def _passes_raster(raster: Obstacles, routes: Routes) -> Bools:
    starts_m, legs_m = routes.points_m[:, :-1], np.diff(routes.points_m, axis=1)
    run_m = np.hypot(legs_m[..., 0], legs_m[..., 1]).clip(min=_OFF_FACE_M)
    grace_m = legs_m * (_CELLS_OF_GRACE * raster.surface.cell_m / run_m).clip(max=0.5)[..., None]
    starts_m, ends_m = starts_m.copy(), starts_m + legs_m
    starts_m[:, 1:] += grace_m[:, 1:]
    ends_m[:, :-1] -= grace_m[:, :-1]
    return np.asarray(_is_open(raster, starts_m.reshape(-1, 3), ends_m.reshape(-1, 3)).reshape(run_m.shape).all(axis=1))


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", one, other))
