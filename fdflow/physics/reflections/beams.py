"""Beam tracing: which faces a beam may light, and which sites it may reach.

Walls are upright and roofs level. So a path is a line on the map that walls mirror, along which the height changes at
one slope; a roof or the ground turns a falling ray into a rising one, which meets no level face again. A beam is swept
outwards band by band, behind a horizon of the buildings that it has passed. Both kernels may list too much, but never
too little: `images` has the last word.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fdflow.core.arrays import Ints
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.reflections.horizon import Horizon, bin_tangent, count_bins, hide, open_horizon, opening, settle
from fdflow.physics.reflections.scene import FIRST_ROOF, GROUND, Listeners
from fdflow.physics.reflections.wedge import NEAR_M, Beam, Wedge, band_cells, bands, clip, on_map, turned, wedge_in

Beams = NDArray[Any]  # of wedge.BEAM
Offset = tuple[float, float]  # east and north
Segment = tuple[float, float, float, float]  # the depth and side of its start, and its extent in both

_ROUNDING = 1e-9
_PATCH_BINS, _PATCHES_DEEP = 48, 3  # the size of a patch of ground: in bins across, and patches to a band


class Sweep(NamedTuple):
    """What the sweeps of one call share."""

    highest_m: float  # of the sites: a rising ray is of no use above it
    falling_meet_walls: bool  # otherwise a falling beam is followed into roofs and the ground alone
    horizon: Horizon
    last_met: Ints  # (building,) the wedge that met it last, since a building is listed in each cell that it touches
    children: Beams


class Span(NamedTuple):
    """What a wall, a run of walls or a roof takes up of a wedge."""

    right: float
    left: float
    near_m: float
    far_m: float


_NOTHING = Span(math.inf, -math.inf, math.inf, 0.0)


@kernel
def reflect(prisms: Obstacles, sweep: Sweep, beams: Beams) -> int:
    """Fills `sweep.children` with the beams that leave each lit face. Returns how many there are, even if too many."""
    count = 0
    for row in range(len(beams)):
        for quarter in range(4):
            wedge = wedge_in(beams[row], quarter)
            if wedge.right < wedge.left:
                first = count
                count = _sweep(prisms, sweep, beams[row], _past_aperture(wedge), 4 * row + quarter, count)
                for child in range(first, min(count, len(sweep.children))):
                    sweep.children[child].parent = row
    return count


@kernel
def arrive(prisms: Obstacles, listeners: Listeners, beams: Beams, found: Ints) -> int:
    """Fills `found` with each rising beam's row and a site inside it. Returns how many there are, even if too many."""
    grid, count = prisms.grid, 0
    for row in range(len(beams)):
        beam = beams[row]
        for quarter in range(4 if beam.low >= 0 else 0):
            wedge = wedge_in(beam, quarter)
            if wedge.right >= wedge.left:
                continue
            near_m, end_m = bands(wedge, grid, _reach_m(beam, prisms.earth_m, listeners.highest_m))
            while near_m <= end_m:
                cells = band_cells(wedge, grid, near_m)
                for grid_row in range(cells.first_row, cells.end_row if cells.first_column < cells.end_column else 0):
                    start = grid_row * grid.top_m.shape[1]
                    first, end = start + cells.first_column, start + cells.end_column
                    for entry in range(listeners.first_entry[first], listeners.first_entry[end]):
                        if _holds(beam, wedge, listeners, entry):
                            if count < len(found):
                                found[count, 0], found[count, 1] = row, listeners.site[entry]
                            count += 1
                near_m += grid.cell_m
    return count


@inner
def _reach_m(beam: Beam, lowest_m: float, highest_m: float) -> float:
    """How far from the source every ray has risen above the one height, or fallen below the other."""
    if beam.low >= 0:
        return float((highest_m - beam.z_m) / beam.low + NEAR_M) if beam.low > 0 else math.inf
    return float((lowest_m - beam.z_m) / beam.high + NEAR_M) if beam.high < 0 else math.inf


@inner
def _past_aperture(wedge: Wedge) -> Wedge:
    x_m, y_m, axis_x, axis_y, right, left, normal_depth, normal_side, aperture_m = wedge
    return Wedge(x_m, y_m, axis_x, axis_y, right, left, normal_depth, normal_side, aperture_m + NEAR_M)


@inner
def _holds(beam: Beam, wedge: Wedge, listeners: Listeners, entry: int) -> bool:
    depth_m, side_m = turned(wedge, listeners.xyz_m[entry, 0] - wedge.x_m, listeners.xyz_m[entry, 1] - wedge.y_m)
    if not (wedge.right - _ROUNDING) * depth_m <= side_m <= (wedge.left + _ROUNDING) * depth_m:
        return False
    slope = (listeners.xyz_m[entry, 2] - beam.z_m) / math.sqrt(depth_m**2 + side_m**2)
    is_beyond = depth_m * wedge.normal_depth + side_m * wedge.normal_side > wedge.aperture_m
    return bool(is_beyond and beam.low - _ROUNDING <= slope <= beam.high + _ROUNDING)


@inner
def _sweep(prisms: Obstacles, sweep: Sweep, beam: Beam, wedge: Wedge, label: int, count: int) -> int:
    grid = prisms.grid
    open_horizon(sweep.horizon, wedge, beam.low)
    near_m, end_m = bands(wedge, grid, _reach_m(beam, prisms.earth_m, sweep.highest_m))
    while near_m <= end_m:
        from_m = max(near_m, NEAR_M)
        if settle(sweep.horizon, wedge, from_m) > _steepest(sweep, beam, from_m):
            break
        cells = band_cells(wedge, grid, near_m)
        for row in range(cells.first_row, cells.end_row):
            for column in range(cells.first_column, cells.end_column):
                east_m, north_m = grid.west_m + (column + 0.5) * grid.cell_m, grid.south_m + (row + 0.5) * grid.cell_m
                lowest_m = _lowest_ray_m(sweep, beam, wedge, east_m, north_m, grid.cell_m / 2)
                cell = row * grid.top_m.shape[1] + column
                for entry in range(prisms.first_entry[cell], prisms.first_entry[cell + 1]):
                    if prisms.entry_disc[entry, 0] < lowest_m or prisms.entry_disc[entry, 0] <= beam.floor_m:
                        break
                    if sweep.last_met[prisms.entry_building[entry]] != label:
                        sweep.last_met[prisms.entry_building[entry]] = label
                        count = _meet_building(prisms, sweep, beam, wedge, entry, count)
        near_m += grid.cell_m
        if beam.low < 0 and prisms.earth_m < beam.z_m and from_m < near_m:
            count = _light_ground(sweep, beam, wedge, prisms.earth_m, from_m, near_m, count)
    return count


@inner
def _steepest(sweep: Sweep, beam: Beam, distance_m: float) -> float:
    """The greatest slope of a ray that is still of use so far out."""
    return float(min(beam.high, (sweep.highest_m - beam.z_m) / distance_m) if beam.low >= 0 else beam.high)


@inner
def _lowest_ray_m(sweep: Sweep, beam: Beam, wedge: Wedge, x_m: float, y_m: float, half_m: float) -> float:
    """No ray that is still open passes through the square with this centre at less than this height."""
    depth_m, side_m = turned(wedge, x_m - wedge.x_m, y_m - wedge.y_m)
    front_m, back_m = max(depth_m - half_m, NEAR_M), max(depth_m + half_m, NEAR_M)
    right = min((side_m - half_m) / front_m, (side_m - half_m) / back_m)
    left = max((side_m + half_m) / front_m, (side_m + half_m) / back_m)
    near_m = math.sqrt(front_m**2 + max(abs(side_m) - half_m, 0.0) ** 2)
    _, _, slope = opening(sweep.horizon, wedge, right, left, _steepest(sweep, beam, near_m), near_m)
    return float(beam.z_m + slope * (near_m if slope > 0 else math.sqrt(back_m**2 + (abs(side_m) + half_m) ** 2)))


@inner
def _meet_building(prisms: Obstacles, sweep: Sweep, beam: Beam, wedge: Wedge, entry: int, count: int) -> int:
    """Lights its faces, and raises the horizon behind it."""
    top_m, radius_m = prisms.entry_disc[entry, 0], prisms.entry_disc[entry, 3]
    depth_m, side_m = turned(wedge, prisms.entry_disc[entry, 1] - wedge.x_m, prisms.entry_disc[entry, 2] - wedge.y_m)
    if wedge.right * depth_m - side_m > radius_m * math.sqrt(1 + wedge.right**2):
        return count
    if side_m - wedge.left * depth_m > radius_m * math.sqrt(1 + wedge.left**2):
        return count
    building = prisms.entry_building[entry]
    if beam.low < 0 and top_m < beam.z_m:
        roof = _roof_span(prisms, wedge, building, max(math.sqrt(depth_m**2 + side_m**2) - radius_m, NEAR_M))
        count = _light_level(sweep, beam, wedge, roof, top_m, FIRST_ROOF - building, count)
    hides = prisms.underside_m[building] == -math.inf  # a horizon cannot hold the gap under a bridge
    for ring in range(prisms.building_offsets[building], prisms.building_offsets[building + 1]):
        count = _meet_ring(prisms, sweep, beam, wedge, ring, top_m, hides, count)
    return count


@inner
def _meet_ring(
    prisms: Obstacles, sweep: Sweep, beam: Beam, wedge: Wedge, ring: int, top_m: float, hides: bool, count: int
) -> int:
    """Walls that join and face the same way hide as one run, or rays would slip through the bins at their corners."""
    run, run_faces_source, run_goes_on = _NOTHING, False, False
    for wall in range(prisms.ring_offsets[ring], prisms.ring_offsets[ring + 1] - 1):
        x_m, y_m = prisms.xy_m[wall, 0], prisms.xy_m[wall, 1]
        east_m, north_m = prisms.xy_m[wall + 1, 0] - x_m, prisms.xy_m[wall + 1, 1] - y_m
        depth_m, side_m = turned(wedge, x_m - wedge.x_m, y_m - wedge.y_m)
        deeper_m, across_m = turned(wedge, east_m, north_m)
        faces_source = depth_m * across_m < side_m * deeper_m
        span, enter, leave = _NOTHING, 1.0, 0.0
        if (faces_source or beam.low < 0) and (east_m or north_m):  # only a falling ray leaves by a roof's far edge
            enter, leave = clip(wedge, depth_m, side_m, deeper_m, across_m)
        if enter < leave:
            span = _wall_span(depth_m, side_m, deeper_m, across_m, enter, leave)
            if faces_source and (beam.low >= 0 or sweep.falling_meet_walls):
                count = _light_wall(sweep, beam, wedge, span, top_m, wall, (depth_m, side_m, deeper_m, across_m), count)
        if not (run_goes_on and enter == 0 and faces_source == run_faces_source):
            _hide_behind(sweep, beam, wedge, run, top_m)
            run = _NOTHING
        if hides:
            run, run_faces_source, run_goes_on = _joined(run, span), faces_source, enter < leave and leave == 1
    _hide_behind(sweep, beam, wedge, run, top_m)
    return count


@inner
def _wall_span(depth_m: float, side_m: float, deeper_m: float, across_m: float, enter: float, leave: float) -> Span:
    one_depth_m, one_side_m = depth_m + enter * deeper_m, side_m + enter * across_m
    other_depth_m, other_side_m = depth_m + leave * deeper_m, side_m + leave * across_m
    nearest = min(max(-(depth_m * deeper_m + side_m * across_m) / (deeper_m**2 + across_m**2), enter), leave)
    return Span(
        min(one_side_m / one_depth_m, other_side_m / other_depth_m),
        max(one_side_m / one_depth_m, other_side_m / other_depth_m),
        math.sqrt((depth_m + nearest * deeper_m) ** 2 + (side_m + nearest * across_m) ** 2),
        math.sqrt(max(one_depth_m**2 + one_side_m**2, other_depth_m**2 + other_side_m**2)),
    )


@inner
def _roof_span(prisms: Obstacles, wedge: Wedge, building: int, near_m: float) -> Span:
    """A roof that reaches beside or behind the source is taken to fill the wedge."""
    outline = prisms.building_offsets[building]
    right, left, far_m2 = math.inf, -math.inf, 0.0
    for vertex in range(prisms.ring_offsets[outline], prisms.ring_offsets[outline + 1]):
        depth_m, side_m = turned(wedge, prisms.xy_m[vertex, 0] - wedge.x_m, prisms.xy_m[vertex, 1] - wedge.y_m)
        right, left = (min(right, side_m / depth_m), max(left, side_m / depth_m)) if depth_m > 0 else (-1.0, 1.0)
        far_m2 = max(far_m2, depth_m**2 + side_m**2)
    return Span(max(right, wedge.right), min(left, wedge.left), near_m, math.sqrt(far_m2))


@inner
def _joined(one: Span, other: Span) -> Span:
    near_m, far_m = min(one.near_m, other.near_m), max(one.far_m, other.far_m)
    return Span(min(one.right, other.right), max(one.left, other.left), near_m, far_m)


@inner
def _hide_behind(sweep: Sweep, beam: Beam, wedge: Wedge, run: Span, top_m: float) -> None:
    if run.right < run.left and run.near_m >= beam.real_from_m:
        rise_m = top_m - beam.z_m - NEAR_M  # a ray that grazes the top gets by
        hide(sweep.horizon, wedge, run.right, run.left, min(rise_m / run.near_m, rise_m / run.far_m), run.far_m)


@inner
def _light_wall(
    sweep: Sweep, beam: Beam, wedge: Wedge, span: Span, top_m: float, wall: int, segment: Segment, count: int
) -> int:
    rise_m = top_m - beam.z_m
    high = min(_steepest(sweep, beam, span.near_m), max(rise_m / span.near_m, rise_m / span.far_m))
    right, left, low = opening(sweep.horizon, wedge, span.right, span.left, high, span.near_m)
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
    right, left, low = opening(sweep.horizon, wedge, span.right, span.left, high, span.near_m)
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
    sweep: Sweep, beam: Beam, wedge: Wedge, earth_m: float, near_m: float, far_m: float, count: int
) -> int:
    """The ground between two depths, in patches so small that most lie wholly behind the horizon."""
    n_bins, step_m = count_bins(wedge), (far_m - near_m) / _PATCHES_DEEP
    for first in range(0, n_bins, _PATCH_BINS):
        right, left = bin_tangent(wedge, first), bin_tangent(wedge, min(first + _PATCH_BINS, n_bins))
        least, most = math.sqrt(1 + max(right, -left, 0.0) ** 2), math.sqrt(1 + max(right**2, left**2))
        for step in range(_PATCHES_DEEP):
            patch = Span(right, left, least * (near_m + step * step_m), most * (near_m + (step + 1) * step_m))
            count = _light_level(sweep, beam, wedge, patch, earth_m, GROUND, count)
    return count


@inner
def _place(child: Beam, wedge: Wedge, image: Offset, first: Offset, second: Offset) -> None:
    """Sets the child's source and aperture, from offsets that count from the wedge's source."""
    child.x_m, child.y_m = wedge.x_m + image[0], wedge.y_m + image[1]
    child.first_x_m, child.first_y_m = first[0] - image[0], first[1] - image[1]
    child.second_x_m, child.second_y_m = second[0] - image[0], second[1] - image[1]
