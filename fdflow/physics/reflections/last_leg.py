"""The sites that a rising beam reaches.

A ray is traced to each site inside the beam. A building that cuts it also raises the beam's horizon, which spares
tracing the sites behind it and soon ends the beam, so the work does not grow with the city. The kernel may list too
much, but never too little.
"""

import math
from typing import NamedTuple

from fdflow.core.arrays import Ints
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.reflections.horizon import Horizon, Opening, hide, open_horizon, settle, slope_at
from fdflow.physics.reflections.listeners import Listeners, entries_between, has_higher_tier
from fdflow.physics.reflections.wedge import (
    NEAR_M,
    Beam,
    Beams,
    Wedge,
    is_past_aperture,
    on_map,
    past_aperture,
    quarters_of,
    secants,
    start_depth_m,
    turned,
    wedge_in,
)
from fdflow.physics.tracing import Ray, cutting_entry

_ROUNDING = 1e-9
_GRACE_M = 0.01  # a ray starts so far past its face and runs so much too high, so that no rounding cuts it


class Search(NamedTuple):
    """What the beams of one call share."""

    listeners: Listeners
    horizon: Horizon
    found: Ints  # (row, 2) a beam and a site


class _Place(NamedTuple):
    """Of a site, from a beam's source."""

    depth_m: float
    side_m: float
    rise_m: float


@kernel
def arrive(prisms: Obstacles, search: Search, beams: Beams) -> int:
    """Fills `search.found`. Returns how many rows there are, even if too many."""
    count = 0
    for row in range(len(beams)):
        first, end = quarters_of(beams[row])
        for quarter in range(first, end if beams[row].low >= 0 else first):
            wedge = wedge_in(beams[row], quarter)
            if wedge.right < wedge.left:
                count = _follow(prisms, search, beams[row], wedge, quarter, row, count)
    return count


@inner
def _follow(prisms: Obstacles, search: Search, beam: Beam, wedge: Wedge, quarter: int, row: int, count: int) -> int:
    """Band by band. Depths and sides count from the beam's source."""
    listeners = search.listeners
    ahead_m, aside_m = turned(wedge, listeners.centre_m[0] - wedge.x_m, listeners.centre_m[1] - wedge.y_m)
    begin_m, right_edge_m = ahead_m - listeners.half_m, aside_m - listeners.half_m
    least_secant, _ = secants(wedge.right, wedge.left)
    open_horizon(search.horizon, wedge, beam.low)
    near_m, lit = max(start_depth_m(wedge), begin_m), Opening(wedge.right, wedge.left, beam.low)
    level, lowest_m = 0, max(beam.z_m + beam.low * near_m * least_secant, beam.floor_m) - NEAR_M
    while has_higher_tier(listeners, quarter, level, lowest_m):
        level += 1
    band, is_shaded = int((near_m - begin_m) / listeners.tiers[quarter, level].band_m), False
    while lowest_m <= listeners.highest_m and band < listeners.tiers[quarter, level].n_bands:
        tier = listeners.tiers[quarter, level]
        far_m = begin_m + (band + 1) * tier.band_m
        right_m = min(lit.right * near_m, lit.right * far_m) - right_edge_m - NEAR_M
        left_m = max(lit.left * near_m, lit.left * far_m) - right_edge_m + NEAR_M
        if (left_m < 0 and lit.left <= 0) or (right_m > 2 * listeners.half_m and lit.right >= 0):
            break  # it has left the sites behind
        first, end = entries_between(listeners, tier, band, right_m, left_m)
        for entry in range(first, end):
            depth_m, side_m = listeners.place_m[entry, 0] + ahead_m, listeners.place_m[entry, 1] + aside_m
            place = _Place(depth_m, side_m, listeners.place_m[entry, 2] - beam.z_m)
            is_between = ((lit.right - _ROUNDING) * depth_m <= side_m) & (side_m <= (lit.left + _ROUNDING) * depth_m)
            if not (is_between & (listeners.place_m[entry, 2] >= lowest_m) and _holds(search, beam, wedge, place)):
                continue
            cutting = cutting_entry(prisms, _last_leg(beam, wedge, place))
            if cutting >= 0:
                _hide_behind(prisms, search.horizon, beam, wedge, cutting)
                is_shaded = True
                continue
            if count < len(search.found):
                search.found[count, 0], search.found[count, 1] = row, listeners.site[entry]
            count += 1
        near_m, band, distance_m = far_m, band + 1, far_m * least_secant
        if is_shaded:
            steepest = min(beam.high, (listeners.highest_m - beam.z_m) / distance_m) + _ROUNDING
            lit = settle(search.horizon, near_m, steepest)
        lowest_m = max(beam.z_m + lit.low * distance_m - NEAR_M, lowest_m)
        while band % 2 == 0 and has_higher_tier(listeners, quarter, level, lowest_m):
            level, band = level + 1, band // 2
    return count


@inner
def _holds(search: Search, beam: Beam, wedge: Wedge, place: _Place) -> bool:
    """For a place between the wedge's tangents."""
    if not is_past_aperture(wedge, place.depth_m, place.side_m):
        return False
    run_m = math.sqrt(place.depth_m**2 + place.side_m**2)
    low = slope_at(search.horizon, place.side_m / place.depth_m, place.depth_m)
    return bool((low - _ROUNDING) * run_m <= place.rise_m <= (beam.high + _ROUNDING) * run_m)


@inner
def _last_leg(beam: Beam, wedge: Wedge, place: _Place) -> Ray:
    """To a site, from where the line from the source has passed both the aperture and the level face."""
    depth_m, side_m, rise_m = place
    run_m = math.sqrt(depth_m**2 + side_m**2)
    passed = wedge.aperture_m / (depth_m * wedge.normal_depth + side_m * wedge.normal_side)
    if beam.floor_m > -math.inf:
        passed = max(passed, (beam.floor_m - beam.z_m) / rise_m)
    passed = min(passed + _GRACE_M / run_m, 1.0)
    (east_m, north_m), rest = on_map(wedge, depth_m, side_m), 1 - passed
    x_m, y_m, z_m = wedge.x_m + passed * east_m, wedge.y_m + passed * north_m, beam.z_m + passed * rise_m + _GRACE_M
    return Ray(x_m, y_m, z_m, rest * east_m, rest * north_m, rest * rise_m, rest * run_m, 0.0, 1.0)


@inner
def _hide_behind(prisms: Obstacles, horizon: Horizon, beam: Beam, wedge: Wedge, entry: int) -> None:
    """An outline is a closed curve, so every ray between its two outermost corners crosses one of its walls."""
    ring = prisms.building_offsets[prisms.entry_building[entry]]
    right, left, front_m, back_m, far_m2 = math.inf, -math.inf, math.inf, 0.0, 0.0
    for vertex in range(prisms.ring_offsets[ring], prisms.ring_offsets[ring + 1] - 1):
        depth_m, side_m = turned(wedge, prisms.xy_m[vertex, 0] - wedge.x_m, prisms.xy_m[vertex, 1] - wedge.y_m)
        if depth_m <= NEAR_M or not is_past_aperture(past_aperture(wedge, _GRACE_M), depth_m, side_m):
            return
        tangent = side_m / depth_m
        right, left = min(right, tangent), max(left, tangent)
        front_m, back_m, far_m2 = min(front_m, depth_m), max(back_m, depth_m), max(far_m2, depth_m**2 + side_m**2)
    rise_m = prisms.entry_disc[entry, 0] - beam.z_m - _GRACE_M
    if front_m * secants(right, left)[0] >= beam.real_from_m and rise_m > 0:
        hide(horizon, Opening(right, left, rise_m / math.sqrt(far_m2)), back_m + _GRACE_M, 0.0)
