"""Beam tracing: which faces a beam may light.

Walls are upright and roofs level. So a path is a line on the map that walls mirror, along which the height changes at
one slope; a roof or the ground turns a falling ray into a rising one, which meets no level face again. A beam is swept
outwards band by band, behind a horizon of the buildings that it has passed. The kernel may list too much, but never
too little: `images` has the last word.
"""

import math
from typing import NamedTuple

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.reflections.horizon import Horizon, Opening, hide, open_horizon, opening, settle
from fdflow.physics.reflections.scene import FIRST_ROOF, GROUND
from fdflow.physics.reflections.wedge import (
    NEAR_M,
    Beam,
    Beams,
    Wedge,
    band_cells,
    bands,
    clip,
    on_map,
    past_aperture,
    quarters_of,
    secants,
    turned,
    wedge_in,
)

Offset = tuple[float, float]  # east and north
Segment = tuple[float, float, float, float]  # the depth and side of its start, and its extent in both

_PATCH_WIDTH, _PATCHES_DEEP = 0.12, 3  # the size of a patch of ground: in tangents, and patches to a band


class Sweep(NamedTuple):
    """What the sweeps of one call share."""

    highest_m: float  # of the sites: a rising ray is of no use above it
    falling_meet_walls: bool  # otherwise a falling beam is followed into roofs and the ground alone
    horizon: Horizon
    last_met: Ints  # (building,) the wedge that met it last, since a building is listed in each cell that it touches
    waiting: Ints  # (building,) the entries of those that the present band has, the nearest first
    front_m: Floats  # (building,) no part of each is at less depth
    children: Beams


class Span(NamedTuple):
    """What a wall, a roof or a patch of ground takes up of a wedge."""

    right: float
    left: float
    near_m: float  # distances from the source
    far_m: float
    front_m: float  # depths
    back_m: float


@kernel
def reflect(prisms: Obstacles, sweep: Sweep, beams: Beams) -> int:
    """Fills `sweep.children` with the beams that leave each lit face. Returns how many there are, even if too many."""
    count = 0
    for row in range(len(beams)):
        first_quarter, end_quarter = quarters_of(beams[row])
        for quarter in range(first_quarter, end_quarter):
            wedge = wedge_in(beams[row], quarter)
            if wedge.right < wedge.left:
                first = count
                count = _sweep(prisms, sweep, beams[row], past_aperture(wedge, NEAR_M), 1 + 4 * row + quarter, count)
                for child in range(first, min(count, len(sweep.children))):
                    sweep.children[child].parent = row
    return count


@inner
def _reach_m(beam: Beam, lowest_m: float, highest_m: float) -> float:
    """How far from the source every ray has risen above the one height, or fallen below the other."""
    if beam.low >= 0:
        return float((highest_m - beam.z_m) / beam.low + NEAR_M) if beam.low > 0 else math.inf
    return float((lowest_m - beam.z_m) / beam.high + NEAR_M) if beam.high < 0 else math.inf


@inner
def _sweep(prisms: Obstacles, sweep: Sweep, beam: Beam, wedge: Wedge, label: int, count: int) -> int:
    band_m = prisms.grid.cell_m
    open_horizon(sweep.horizon, wedge, beam.low)
    near_m, end_m = bands(wedge, prisms.grid, _reach_m(beam, prisms.earth_m, sweep.highest_m))
    least_secant, most_secant = secants(wedge.right, wedge.left)
    while near_m <= end_m:
        from_m, far_m = max(near_m, NEAR_M), near_m + band_m
        lit = settle(sweep.horizon, from_m, _steepest(sweep, beam, from_m * least_secant))
        if lit.low == math.inf:
            break
        n_waiting, n_met = _gather(prisms, sweep, beam, wedge, near_m, label), 0
        meets_ground = from_m < far_m and lit.low * far_m * most_secant <= prisms.earth_m - beam.z_m < 0
        n_patches, step_m = _PATCHES_DEEP if meets_ground else 0, (far_m - from_m) / _PATCHES_DEEP
        for patch in range(n_patches + 1):  # the horizon is asked in the order of depth
            front_m = from_m + patch * step_m if patch < n_patches else math.inf
            while n_met < n_waiting and sweep.front_m[n_met] <= front_m:
                count = _meet_building(prisms, sweep, beam, wedge, sweep.waiting[n_met], sweep.front_m[n_met], count)
                n_met += 1
            if patch < n_patches:
                count = _light_ground(sweep, beam, wedge, lit, prisms.earth_m, (front_m, front_m + step_m), count)
        near_m = far_m
    return count


@inner
def _steepest(sweep: Sweep, beam: Beam, distance_m: float) -> float:
    """The greatest slope of a ray that is still of use so far out."""
    return float(min(beam.high, (sweep.highest_m - beam.z_m) / distance_m) if beam.low >= 0 else beam.high)


@inner
def _gather(prisms: Obstacles, sweep: Sweep, beam: Beam, wedge: Wedge, near_m: float, label: int) -> int:
    """Fills `sweep.waiting` with the new buildings that an open ray may touch in this band, and counts them."""
    grid, pieces, count = prisms.grid, sweep.horizon.pieces, 0
    for piece in range(sweep.horizon.n_pieces[0]):
        right, left, slope = pieces[piece].right, pieces[piece + 1].right, pieces[piece].settled
        if slope == math.inf:
            continue
        least_secant, most_secant = secants(right, left)
        distance_m = max(near_m, 0.0) * least_secant if slope > 0 else max(near_m + grid.cell_m, NEAR_M) * most_secant
        lowest_m, cells = beam.z_m + slope * distance_m, band_cells(wedge, grid, right, left, near_m)
        for row in range(cells.first_row, cells.end_row):
            for cell in range(
                row * grid.top_m.shape[1] + cells.first_column, row * grid.top_m.shape[1] + cells.end_column
            ):
                for entry in range(prisms.first_entry[cell], prisms.first_entry[cell + 1]):
                    if prisms.entry_disc[entry, 0] < lowest_m or prisms.entry_disc[entry, 0] <= beam.floor_m:
                        break
                    depth_m, side_m = _centre_m(prisms, wedge, entry)
                    aside_m = max(right * depth_m - side_m, side_m - left * depth_m)
                    building, radius_m = prisms.entry_building[entry], prisms.entry_disc[entry, 3]
                    if aside_m <= radius_m * most_secant and sweep.last_met[building] != label:
                        sweep.last_met[building] = label
                        _enqueue(sweep, count, entry, min(depth_m - radius_m, near_m + grid.cell_m))
                        count += 1
    return count


@inner
def _centre_m(prisms: Obstacles, wedge: Wedge, entry: int) -> tuple[float, float]:
    return turned(wedge, prisms.entry_disc[entry, 1] - wedge.x_m, prisms.entry_disc[entry, 2] - wedge.y_m)


@inner
def _enqueue(sweep: Sweep, count: int, entry: int, front_m: float) -> None:
    while count and sweep.front_m[count - 1] > front_m:
        sweep.waiting[count], sweep.front_m[count] = sweep.waiting[count - 1], sweep.front_m[count - 1]
        count -= 1
    sweep.waiting[count], sweep.front_m[count] = entry, front_m


@inner
def _meet_building(
    prisms: Obstacles, sweep: Sweep, beam: Beam, wedge: Wedge, entry: int, front_m: float, count: int
) -> int:
    """Lights its faces, and raises the horizon behind it."""
    building, top_m = prisms.entry_building[entry], prisms.entry_disc[entry, 0]
    if beam.low < 0 and top_m < beam.z_m:
        count = _light_level(sweep, beam, wedge, _roof_span(prisms, wedge, entry), top_m, FIRST_ROOF - building, count)
    hides = prisms.underside_m[building] == -math.inf  # a horizon cannot hold the gap under a bridge
    for ring in range(prisms.building_offsets[building], prisms.building_offsets[building + 1]):
        for wall in range(prisms.ring_offsets[ring], prisms.ring_offsets[ring + 1] - 1):
            x_m, y_m = prisms.xy_m[wall, 0], prisms.xy_m[wall, 1]
            depth_m, side_m = turned(wedge, x_m - wedge.x_m, y_m - wedge.y_m)
            deeper_m, across_m = turned(wedge, prisms.xy_m[wall + 1, 0] - x_m, prisms.xy_m[wall + 1, 1] - y_m)
            faces_source = depth_m * across_m < side_m * deeper_m
            # Only a falling ray leaves by a roof's far edge.
            if not ((faces_source or beam.low < 0) and (deeper_m or across_m)):
                continue
            enter, leave = clip(wedge, depth_m, side_m, deeper_m, across_m)
            if enter >= leave:
                continue
            segment = depth_m, side_m, deeper_m, across_m
            span = _wall_span(segment, enter, leave)
            if faces_source and (beam.low >= 0 or sweep.falling_meet_walls):
                count = _light_wall(sweep, beam, wedge, span, top_m, wall, segment, count)
            if hides and span.near_m >= beam.real_from_m:
                rise_m = top_m - beam.z_m - NEAR_M  # a ray that grazes the top gets by
                hidden = Opening(span.right, span.left, rise_m / (span.far_m if rise_m > 0 else span.near_m))
                hide(sweep.horizon, hidden, span.back_m + NEAR_M, front_m)
    return count


@inner
def _wall_span(segment: Segment, enter: float, leave: float) -> Span:
    depth_m, side_m, deeper_m, across_m = segment
    one_depth_m, one_side_m = depth_m + enter * deeper_m, side_m + enter * across_m
    other_depth_m, other_side_m = depth_m + leave * deeper_m, side_m + leave * across_m
    nearest = min(max(-(depth_m * deeper_m + side_m * across_m) / (deeper_m**2 + across_m**2), enter), leave)
    return Span(
        min(one_side_m / one_depth_m, other_side_m / other_depth_m),
        max(one_side_m / one_depth_m, other_side_m / other_depth_m),
        math.sqrt((depth_m + nearest * deeper_m) ** 2 + (side_m + nearest * across_m) ** 2),
        math.sqrt(max(one_depth_m**2 + one_side_m**2, other_depth_m**2 + other_side_m**2)),
        min(one_depth_m, other_depth_m),
        max(one_depth_m, other_depth_m),
    )


@inner
def _roof_span(prisms: Obstacles, wedge: Wedge, entry: int) -> Span:
    """A roof that reaches beside or behind the source is taken to fill the wedge."""
    outline = prisms.building_offsets[prisms.entry_building[entry]]
    centre_depth_m, centre_side_m = _centre_m(prisms, wedge, entry)
    centre_m = max(math.sqrt(centre_depth_m**2 + centre_side_m**2), NEAR_M)
    right, left, ahead_m2, far_m2, front_m, back_m = math.inf, -math.inf, math.inf, 0.0, math.inf, 0.0
    for vertex in range(prisms.ring_offsets[outline], prisms.ring_offsets[outline + 1] - 1):
        depth_m, side_m = turned(wedge, prisms.xy_m[vertex, 0] - wedge.x_m, prisms.xy_m[vertex, 1] - wedge.y_m)
        right, left = (min(right, side_m / depth_m), max(left, side_m / depth_m)) if depth_m > 0 else (-1.0, 1.0)
        ahead_m2 = min(ahead_m2, depth_m * centre_depth_m + side_m * centre_side_m)  # no point of it is nearer
        far_m2, front_m, back_m = max(far_m2, depth_m**2 + side_m**2), min(front_m, depth_m), max(back_m, depth_m)
    near_m = max(ahead_m2 / centre_m, NEAR_M)
    return Span(max(right, wedge.right), min(left, wedge.left), near_m, math.sqrt(far_m2), front_m, back_m)


@inner
def _light_wall(
    sweep: Sweep, beam: Beam, wedge: Wedge, span: Span, top_m: float, wall: int, segment: Segment, count: int
) -> int:
    rise_m = top_m - beam.z_m
    high = min(_steepest(sweep, beam, span.near_m), max(rise_m / span.near_m, rise_m / span.far_m))
    right, left, low = opening(sweep.horizon, span.right, span.left, high, span.front_m)
    if beam.low >= 0:
        low = max(low, (beam.floor_m - beam.z_m) / span.far_m)
    if low > high or right >= left:
        return count
    if count < len(sweep.children):
        depth_m, side_m, deeper_m, across_m = segment
        moment_m2 = depth_m * across_m - side_m * deeper_m
        scale = 2 * moment_m2 / (deeper_m**2 + across_m**2)
        image = on_map(wedge, scale * across_m, -scale * deeper_m)
        right_m, left_m = moment_m2 / (across_m - right * deeper_m), moment_m2 / (across_m - left * deeper_m)
        child = sweep.children[count]
        _place(child, wedge, image, on_map(wedge, right_m, right * right_m), on_map(wedge, left_m, left * left_m))
        child.z_m, child.low, child.high = beam.z_m, low, high
        child.floor_m, child.real_from_m, child.face = beam.floor_m, 0.0, wall
    return count + 1


@inner
def _light_level(sweep: Sweep, beam: Beam, wedge: Wedge, span: Span, level_m: float, face: int, count: int) -> int:
    """A roof, or a patch of the ground."""
    high = min(beam.high, (level_m - beam.z_m) / span.far_m)
    right, left, low = opening(sweep.horizon, span.right, span.left, high, span.front_m)
    low = max(low, (level_m - beam.z_m) / span.near_m)
    if low > high or right >= left:
        return count
    if count < len(sweep.children):
        depth_m = span.near_m / math.sqrt(1 + max(right**2, left**2))  # of an aperture that lies before the face
        child = sweep.children[count]
        first, second = on_map(wedge, depth_m, right * depth_m), on_map(wedge, depth_m, left * depth_m)
        _place(child, wedge, (0.0, 0.0), first, second)
        child.z_m, child.low, child.high = 2 * level_m - beam.z_m, -high, -low
        child.floor_m, child.real_from_m, child.face = level_m, span.far_m, face
    return count + 1


@inner
def _light_ground(
    sweep: Sweep, beam: Beam, wedge: Wedge, lit: Opening, earth_m: float, depths_m: tuple[float, float], count: int
) -> int:
    """The ground between two depths, in patches so small that most lie wholly behind the horizon."""
    (front_m, back_m), right = depths_m, lit.right
    while right < lit.left:
        left = min(right + _PATCH_WIDTH, lit.left)
        least, most = secants(right, left)
        patch = Span(right, left, least * front_m, most * back_m, front_m, back_m)
        count, right = _light_level(sweep, beam, wedge, patch, earth_m, GROUND, count), left
    return count


@inner
def _place(child: Beam, wedge: Wedge, image: Offset, first: Offset, second: Offset) -> None:
    """Sets the child's source and aperture, from offsets that count from the wedge's source."""
    child.x_m, child.y_m = wedge.x_m + image[0], wedge.y_m + image[1]
    child.first_x_m, child.first_y_m = first[0] - image[0], first[1] - image[1]
    child.second_x_m, child.second_y_m = second[0] - image[0], second[1] - image[1]
