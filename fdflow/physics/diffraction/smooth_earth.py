"""What a smooth, round earth takes from a path beyond Bullington's loss over it (ITU-R P.526, over land)."""

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.diffraction.bullington import bullington_db, crossing_v
from fdflow.physics.propagation import Values, earth_radius_m, fresnel_radius_m, wavelength_m

_PERMITTIVITY, _SIEMENS_PER_M = 22.0, 0.003  # of land
_LOWEST_ANTENNA_M = 0.1


def smooth_earth_db(
    ground_m: Floats, antennas_m: Floats, run_m: Floats, frequency_ghz: float, k_factor: float
) -> Floats:
    """`ground_m`, (path, place), is evenly spaced from end to end. `antennas_m`, (path, 2), are elevations too."""
    places, radius_m = np.linspace(0, 1, ground_m.shape[1]), earth_radius_m(k_factor)
    first_m, second_m = (antennas_m - _smooth_ground_m(ground_m, antennas_m, places)).clip(min=_LOWEST_ANTENNA_M).T
    t = places[1:-1, None]
    above_ray_m = run_m**2 / (2 * radius_m) * t * (1 - t) - first_m * (1 - t) - second_m * t
    worst_v = (np.sqrt(2) * above_ray_m / fresnel_radius_m(t * run_m, (1 - t) * run_m, frequency_ghz)).max(axis=0)
    rises_m = ((above_ray_m / share).max(axis=0).clip(min=0) for share in (t, 1 - t))
    v = np.where(worst_v > 0, crossing_v(next(rises_m), next(rises_m), run_m, frequency_ghz), worst_v)
    sphere_db = _sphere_db(first_m, second_m, run_m, frequency_ghz, radius_m)
    return np.asarray((sphere_db - bullington_db(v, run_m)).clip(min=0))


def _smooth_ground_m(ground_m: Floats, antennas_m: Floats, places: Floats) -> Floats:
    """(path, 2) the ends of the straight line that fits the ground, lowered by the height of what cuts the ray."""
    slope_m, first_m = np.polyfit(places, ground_m.T, 1)
    t = places[1:-1]
    above_ray_m = (ground_m[:, 1:-1] - antennas_m @ np.array([1 - t, t])).clip(min=0)
    angles = np.column_stack([(above_ray_m / share).max(axis=1) for share in (t, 1 - t)])
    lowered_m = above_ray_m.max(axis=1, keepdims=True) * angles / angles.sum(axis=1, keepdims=True).clip(min=1e-9)
    return np.asarray(np.minimum(np.column_stack([first_m, first_m + slope_m]) - lowered_m, ground_m[:, [0, -1]]))


def _sphere_db(first_m: Floats, second_m: Floats, run_m: Floats, frequency_ghz: float, radius_m: float) -> Floats:
    """Within the horizon, it is the loss over an earth that the ray would just graze, scaled by the ray's clearance."""
    grazing_radius_m = (run_m / (np.sqrt(first_m) + np.sqrt(second_m))) ** 2 / 2
    loss_db = _first_term_db(first_m, second_m, run_m, frequency_ghz, np.minimum(grazing_radius_m, radius_m))
    c, m = (first_m - second_m) / (first_m + second_m), run_m**2 / (4 * radius_m * (first_m + second_m))
    b = 2 * np.sqrt((m + 1) / (3 * m)) * np.cos((np.pi + np.arccos(1.5 * c * np.sqrt(3 * m / (m + 1) ** 3))) / 3)
    t = ((1 + b) / 2).clip(1e-6, 1 - 1e-6)  # where the ground would reflect
    clearance_m = first_m * (1 - t) + second_m * t - run_m**2 / (2 * radius_m) * t * (1 - t)
    needed_m = 0.552 * np.sqrt(wavelength_m(frequency_ghz) * run_m * t * (1 - t))
    share = np.where(grazing_radius_m >= radius_m, 1.0, (1 - clearance_m / needed_m).clip(min=0))
    return np.asarray(share * loss_db.clip(min=0))


def _first_term_db(first_m: Floats, second_m: Floats, run_m: Floats, frequency_ghz: float, radius_m: Values) -> Floats:
    """The first term of the residue series, for horizontal polarisation. Above 300 MHz the other differs little."""
    radius_km = np.asarray(radius_m) / 1000
    x = 21.88 * np.cbrt(frequency_ghz / radius_km**2) * run_m / 1000
    distance_db = np.where(x >= 1.6, 11 + 10 * np.log10(x) - 17.6 * x, -20 * np.log10(x) - 5.6488 * x**1.425)
    y = 0.9575 * np.cbrt(frequency_ghz**2 / radius_km) * np.array([first_m, second_m])
    high = y.clip(min=2) - 1.1
    height_db = np.where(y > 2, 17.6 * np.sqrt(high) - 5 * np.log10(high) - 8, 20 * np.log10(y + 0.1 * y**3))
    ground = np.hypot(_PERMITTIVITY - 1, 18 * _SIEMENS_PER_M / frequency_ghz)
    admittance = 0.036 / np.cbrt(radius_km * frequency_ghz) / np.sqrt(ground)
    return np.asarray(-distance_db - np.maximum(height_db, 2 + 20 * np.log10(admittance)).sum(axis=0))
