"""Every reflected path, by trying every sequence of faces. It shares no code with the tracer."""

from itertools import combinations, pairwise, product

import numpy as np
import shapely

UP = np.array([0.0, 0.0, 1.0])


def all_paths(places, buildings, most_bounces):
    """(first site, second site, bounces, length in m) of each path, sorted. The ground is at zero."""
    faces, found = list(_faces(buildings)), set()
    corners, normals = (np.array([face[part] for face in faces]) for part in (0, 1))
    for bounces in range(1, most_bounces + 1):
        sequences = np.array(list(product(range(len(faces)), repeat=bounces)))
        for (first, start), (second, end) in combinations(enumerate(np.array(list(places.values()), float)), 2):
            points, is_mirrored = _unfold(start, end, corners[sequences], normals[sequences])
            for sequence, route in zip(sequences[is_mirrored], points[is_mirrored], strict=True):
                on_faces = all(faces[face][2](point) for face, point in zip(sequence, route[1:-1], strict=True))
                if on_faces and not any(_is_cut(one, other, buildings) for one, other in pairwise(route)):
                    length_m = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
                    found.add((first, second, bounces, round(length_m, 6)))
    return sorted(found)


def _faces(buildings):
    """A point, a normal and a test for each. Both sides of a wall are tried: the inner one is always cut off."""
    yield np.zeros(3), UP, lambda point: True
    for outline, top_m in buildings:
        yield top_m * UP, UP, lambda point, outline=outline: shapely.contains_xy(outline, *point[:2])
        for ring in shapely.get_rings(outline):
            for one, other in pairwise(shapely.get_coordinates(ring)):
                along = other - one

                def is_on(point, one=one, along=along, top_m=top_m):
                    return 0 <= point[2] <= top_m and 0 <= (point[:2] - one) @ along <= along @ along

                yield np.append(one, 0), np.array([along[1], -along[0], 0]) / np.hypot(*along), is_on


def _unfold(start, end, corners, normals):
    images = [np.broadcast_to(start, corners[:, 0].shape)]
    for corner, normal in zip(corners.swapaxes(0, 1), normals.swapaxes(0, 1), strict=True):
        images.append(images[-1] - 2 * np.vecdot(images[-1] - corner, normal)[:, None] * normal)
    points, is_mirrored = [np.broadcast_to(end, images[0].shape)], np.ones(len(corners), bool)
    for bounce in reversed(range(corners.shape[1])):
        ray, normal = images[bounce + 1] - points[-1], normals[:, bounce]
        with np.errstate(all="ignore"):
            share = np.vecdot(corners[:, bounce] - points[-1], normal) / np.vecdot(ray, normal)
            points.append(points[-1] + share[:, None] * ray)
        is_mirrored &= (share > 1e-9) & (share < 1)
    return np.stack([images[0], *points[::-1]], axis=1), is_mirrored


def _is_cut(one, other, buildings):
    leg = shapely.LineString([one[:2], other[:2]])
    for outline, top_m in buildings:
        inside = shapely.intersection(leg, outline)
        if inside.length > 1e-6:
            shares = shapely.line_locate_point(leg, shapely.points(shapely.get_coordinates(inside)), normalized=True)
            if (one[2] + shares * (other[2] - one[2]) < top_m - 1e-6).any():
                return True
    return False
