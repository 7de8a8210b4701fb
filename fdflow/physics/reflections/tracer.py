"""Every reflected path from some sites, as a list.

Each path is traced from one end only. Without a level face that is its lower end, so that the beam rises and all lower
buildings can be passed over. With one, it is the end that has fewer walls before that face.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.physics.paths import PathList
from fdflow.physics.propagation import free_space_db
from fdflow.physics.reflections.beams import Sweep, reflect
from fdflow.physics.reflections.fresnel import MATERIALS, MEDIUM_DRY_GROUND, MaterialName, bounce_loss_db
from fdflow.physics.reflections.horizon import new_horizon
from fdflow.physics.reflections.images import Routes, exact_routes
from fdflow.physics.reflections.last_leg import Search, arrive
from fdflow.physics.reflections.scene import GROUND, Scene
from fdflow.physics.reflections.wedge import BEAM, NEAR_M, Beams

_BEAMS_AT_ONCE = 4096  # their children are followed to the end before the next are swept, which bounds the memory
_SOURCES_AT_ONCE = 8
_USUAL_ROWS = 1 << 18  # of a kernel's output; it runs again where there are more
_SAME_PLACE_M = 0.05  # overlapping prisms have faces in common, each of which gives the same path


def trace_reflections(
    scene: Scene, sources: Ints, most_bounces: int, material: MaterialName, frequencies_ghz: Sequence[float]
) -> tuple[PathList, Floats]:
    """The paths that are traced from these sites, in free space and without gas. All sites together give each once.

    They run alike at every frequency. The list is for the first, and the gains in dB, (frequency, path), for all.
    """
    found: dict[int, list[Routes]] = {}
    for start in range(0, len(sources), _SOURCES_AT_ONCE):
        sites = sources[start : start + _SOURCES_AT_ONCE]
        beams = _first_beams(scene, sites)
        no_faces = np.zeros((len(beams), 0), np.int64)
        for routes in _follow(scene, beams, sites[beams["parent"]], no_faces, most_bounces):
            found.setdefault(routes.faces.shape[1], []).append(routes)
    routes_by_bounces = (Routes(*map(np.concatenate, zip(*found[count], strict=True))) for count in sorted(found))
    parts = [_as_paths(_distinct(routes), most_bounces, material, frequencies_ghz) for routes in routes_by_bounces]
    gains_db = [np.zeros((len(frequencies_ghz), 0)), *(gain_db for _, gain_db in parts)]
    return PathList.joined([paths for paths, _ in parts]), np.concatenate(gains_db, axis=1)


def _first_beams(scene: Scene, sites: Ints) -> Beams:
    """For each site, a rising and a falling beam into each quarter of the compass."""
    beams = np.zeros((len(sites), 2, 4), BEAM)
    beams["parent"] = np.arange(len(sites))[:, None, None]
    for axis, name in enumerate(("x_m", "y_m", "z_m")):
        beams[name] = scene.xyz_m[sites, axis, None, None]
    corners_m = NEAR_M * np.array([(1, -1), (1, 1), (-1, 1), (-1, -1)])
    beams["first_x_m"], beams["first_y_m"] = corners_m.T
    beams["second_x_m"], beams["second_y_m"] = np.roll(corners_m, -1, axis=0).T
    beams["high"][:, 0], beams["low"][:, 1], beams["floor_m"] = math.inf, -math.inf, -math.inf
    return beams.reshape(-1)


def _follow(scene: Scene, beams: Beams, sources: Ints, faces: Ints, most_bounces: int) -> Iterator[Routes]:
    """All paths that begin as these beams do, each from its source by its faces, and bounce at least once more."""
    bounces = faces.shape[1] + 1
    for start in range(0, len(beams), _BEAMS_AT_ONCE):
        # A falling beam off this many walls still needs its level face, and as many walls after that.
        children = _children(scene, beams[start : start + _BEAMS_AT_ONCE], 2 * bounces + 1 <= most_bounces)
        parents = start + children["parent"]
        child_sources, child_faces = sources[parents], np.column_stack([faces[parents], children["face"]])
        rows, listeners = _arrivals(scene, children).T
        ends, met = np.column_stack([child_sources[rows], listeners]), child_faces[rows]
        is_ours = _is_traced_from_first(scene, ends, met)
        yield exact_routes(scene, ends[is_ours], met[is_ours])
        if bounces < most_bounces:
            yield from _follow(scene, children, child_sources, child_faces, most_bounces)


def _children(scene: Scene, beams: Beams, falling_meet_walls: bool, room: int = _USUAL_ROWS) -> Beams:
    children, last_met = np.empty(room, BEAM), np.zeros(len(scene.roof_m), np.int32)
    waiting = np.empty(len(last_met), np.int64), np.empty(len(last_met))
    sweep = Sweep(scene.listeners.highest_m, falling_meet_walls, new_horizon(), last_met, *waiting, children)
    count = reflect(scene.prisms, sweep, beams)
    return children[:count] if count <= room else _children(scene, beams, falling_meet_walls, count)


def _arrivals(scene: Scene, beams: Beams, room: int = _USUAL_ROWS) -> Ints:
    found = np.empty((room, 2), np.int64)
    count = arrive(scene.prisms, Search(scene.listeners, new_horizon(), found), beams)
    return found[:count] if count <= room else _arrivals(scene, beams, count)


def _is_traced_from_first(scene: Scene, ends: Ints, faces: Ints) -> Bools:
    """Ties go to the site that comes first."""
    walls_before = (faces < 0).argmax(axis=1)
    walls_after = faces.shape[1] - 1 - walls_before
    lead = np.where((faces < 0).any(axis=1), walls_after - walls_before, np.diff(scene.xyz_m[ends, 2])[:, 0])
    return np.asarray((ends[:, 0] != ends[:, 1]) & ((lead > 0) | ((lead == 0) & (ends[:, 0] < ends[:, 1]))))


def _distinct(routes: Routes) -> Routes:
    """Each path once, from its first site, and ordered by pair and length."""
    turn = routes.ends[:, 0] > routes.ends[:, 1]
    for column in routes:
        column[turn] = column[turn, ::-1]
    length_m = np.linalg.norm(np.diff(routes.points_m, axis=1), axis=2).sum(axis=1)
    order = np.lexsort((length_m, routes.ends[:, 1], routes.ends[:, 0]))
    routes, length_m = routes.take(order), length_m[order]
    is_copy = np.zeros(len(order), bool)
    for back in range(1, len(order)):  # in a symmetric scene, other paths of the same length lie between two copies
        is_same_pair = (routes.ends[back:] == routes.ends[:-back]).all(axis=1)
        later = back + np.flatnonzero(is_same_pair & (length_m[back:] - length_m[:-back] < _SAME_PLACE_M))
        if not len(later):
            break
        apart_m = np.abs(routes.points_m[later] - routes.points_m[later - back]).max(axis=(1, 2))
        is_copy[later] |= apart_m < _SAME_PLACE_M
    return routes.take(~is_copy)


def _as_paths(
    routes: Routes, most_bounces: int, material: MaterialName, frequencies_ghz: Sequence[float]
) -> tuple[PathList, Floats]:
    n_paths, bounces = routes.faces.shape
    legs_m = np.diff(routes.points_m, axis=1)
    leg_lengths_m = np.linalg.norm(legs_m, axis=2)
    directions, length_m = legs_m / leg_lengths_m[..., None], leg_lengths_m.sum(axis=1)
    materials = MEDIUM_DRY_GROUND, MATERIALS[material]
    gain_db = np.empty((len(frequencies_ghz), n_paths))
    for row, frequency_ghz in enumerate(frequencies_ghz):
        permittivity = np.where(routes.faces == GROUND, *(kind.permittivity(frequency_ghz) for kind in materials))
        bounces_db = bounce_loss_db(directions, routes.normals, permittivity)
        gain_db[row] = -free_space_db(length_m, frequency_ghz) - bounces_db
    bounce_m = np.full((n_paths, most_bounces, 3), np.nan)
    bounce_m[:, :bounces] = routes.points_m[:, 1:-1]
    paths = PathList(
        first=routes.ends[:, 0],
        second=routes.ends[:, 1],
        frequency_ghz=np.full(n_paths, frequencies_ghz[0]),
        bounces=np.full(n_paths, bounces),
        gain_db=gain_db[0],
        length_m=length_m,
        departure=directions[:, 0],
        arrival=-directions[:, -1],
        bounce_m=bounce_m,
    )
    return paths, gain_db
