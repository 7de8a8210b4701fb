"""The least that the buildings around a site take from any of its far paths, by bin and octave.

A path loses what its worst edge takes, so at least what any one wall near its end does. A wall at a distance d, which
stands h above a ray of length L, has v = h / √(λ d (1 − d/L) / 2), and so more than h / √(λ d / 2). The ray is taken to
rise as steeply as it could, towards the highest antenna of the octave.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.kernel import inner, kernel
from fdflow.physics.obstacles import Obstacles
from fdflow.physics.propagation import EARTH_RADIUS_M, knife_edge_db, wavelength_m
from fdflow.radio.far.azimuths import N_AZIMUTH_BINS, OCTAVE_REACH, octave_starts_m
from fdflow.radio.far.pairs import NearPairs

STEPS_PER_DB = 4
_SLITS_PER_BIN = 16  # a wall counts in the slits that it covers wholly, and a bin is as open as its best slit
_N_SLITS = N_AZIMUTH_BINS * _SLITS_PER_BIN
_DEPTH_M = 3000.0  # beyond it few buildings are as wide as a slit
_CLOSEST_M, _WIDEST_WALL_RAD = 0.1, 3.0  # the tracer passes over a wall that all but touches the antenna


class _View(NamedTuple):
    """From one antenna."""

    x_m: float
    y_m: float
    z_m: float
    slope: Floats  # (octave,) the steepest ray, above the plane that touches the earth here
    starts_m: Floats  # (octave,)
    half_wave_m: float  # λ/2, times the most by which a path is longer than its run on the map


def trace_skylines(obstacles: Obstacles, xyz_m: Floats, pairs: NearPairs, block: int, frequency_ghz: float) -> Ints:
    """(site of the block, bin, octave) in steps, rounded down."""
    sites, starts_m = pairs.blocks[block], octave_starts_m(xyz_m, pairs.radius_m)
    if len(starts_m) == 0:
        return np.zeros((len(sites), N_AZIMUTH_BINS, 0), np.uint8)
    half_wave_m = wavelength_m(frequency_ghz) / 2 * math.hypot(1, np.ptp(xyz_m[:, 2]) / starts_m[0])
    v = np.empty((len(sites), len(starts_m), N_AZIMUTH_BINS))
    for row, slope in enumerate(_steepest_slopes(xyz_m, pairs, sites, starts_m)):
        slits, (x_m, y_m, z_m) = np.zeros((len(starts_m), _N_SLITS)), xyz_m[sites[row]].tolist()
        _shade(obstacles, _View(x_m, y_m, z_m, slope, starts_m, half_wave_m), slits)
        v[row] = slits.reshape(len(starts_m), N_AZIMUTH_BINS, -1).min(axis=2)
    loss_db = np.where(v > 0, knife_edge_db(v) - 0.01, 0.0)  # less than the rounding of a traced path
    return (loss_db * STEPS_PER_DB).clip(max=255).astype(np.uint8).transpose(0, 2, 1)


def _steepest_slopes(xyz_m: Floats, pairs: NearPairs, sites: Ints, starts_m: Floats) -> Floats:
    """(site, octave), from the box and the highest antenna of each block. No ray is taken to fall."""
    low_m, high_m = (np.array([edge(xyz_m[block], axis=0) for block in pairs.blocks]) for edge in (np.min, np.max))
    here_m = xyz_m[sites, None]
    nearest_m = np.linalg.norm((here_m - here_m.clip(low_m, high_m))[..., :2], axis=2)[..., None]
    furthest_m = np.linalg.norm(np.maximum(here_m - low_m, high_m - here_m)[..., :2], axis=2)[..., None]
    run_m = np.maximum(nearest_m, starts_m)
    slope = (high_m - here_m)[..., 2:] / run_m - run_m / (2 * EARTH_RADIUS_M)
    is_in_octave = (furthest_m >= starts_m) & (nearest_m <= OCTAVE_REACH * starts_m)
    return np.ascontiguousarray((slope * is_in_octave).max(axis=1).clip(min=0))


@kernel
def _shade(obstacles: Obstacles, view: _View, slits: Floats) -> None:
    """Raises each (octave, slit) to the v that every ray through it has at least."""
    grid, least_slope = obstacles.grid, view.slope[0]
    for slope in view.slope:
        least_slope = min(least_slope, slope)
    reach = int(min(_DEPTH_M, view.starts_m[-1]) / grid.cell_m) + 1
    own_row, own_column = int((view.y_m - grid.south_m) / grid.cell_m), int((view.x_m - grid.west_m) / grid.cell_m)
    for row in range(max(0, own_row - reach), min(grid.top_m.shape[0], own_row + reach + 1)):
        for column in range(max(0, own_column - reach), min(grid.top_m.shape[1], own_column + reach + 1)):
            cells_away = math.sqrt((row - own_row) ** 2 + (column - own_column) ** 2)
            ray_m = view.z_m + least_slope * grid.cell_m * max(0.0, cells_away - 1.5)
            cell = row * grid.top_m.shape[1] + column
            for entry in range(obstacles.first_entry[cell], obstacles.first_entry[cell + 1]):
                if cells_away > reach or obstacles.entry_disc[entry, 0] <= ray_m:
                    break
                if obstacles.underside_m[obstacles.entry_building[entry]] == -math.inf:  # a ray may pass under a bridge
                    _shade_by(obstacles, entry, view, slits)


@inner
def _shade_by(obstacles: Obstacles, entry: int, view: _View, slits: Floats) -> None:
    """An outline is a closed curve, so every ray between its two outermost corners crosses one of its walls."""
    ring = obstacles.building_offsets[obstacles.entry_building[entry]]
    azimuth = first = last = furthest_m = 0.0
    for vertex in range(obstacles.ring_offsets[ring], obstacles.ring_offsets[ring + 1]):
        east_m, north_m = obstacles.xy_m[vertex, 0] - view.x_m, obstacles.xy_m[vertex, 1] - view.y_m
        distance_m, turn = math.sqrt(east_m**2 + north_m**2), math.atan2(north_m, east_m) - azimuth
        if vertex == obstacles.ring_offsets[ring]:
            first, last, azimuth, turn = turn, turn, turn, 0.0
        turn -= 2 * math.pi * math.floor(turn / (2 * math.pi) + 0.5)
        if distance_m < _CLOSEST_M or abs(turn) > _WIDEST_WALL_RAD:
            return
        azimuth += turn
        first, last, furthest_m = min(first, azimuth), max(last, azimuth), max(furthest_m, distance_m)
    slits_per_rad = _N_SLITS / (2 * math.pi)
    above_m = obstacles.entry_disc[entry, 0] - view.z_m - furthest_m**2 / (2 * EARTH_RADIUS_M)
    for octave in range(len(view.starts_m)):
        v = (above_m - view.slope[octave] * furthest_m) / math.sqrt(view.half_wave_m * furthest_m)
        if v > 0 and furthest_m < 0.99 * view.starts_m[octave]:
            for slit in range(math.ceil(first * slits_per_rad + 1e-6), math.floor(last * slits_per_rad - 1e-6)):
                slits[octave, slit % _N_SLITS] = max(slits[octave, slit % _N_SLITS], v)
