"""Path loss and diffraction, as pure functions of numbers or arrays. Distances are in metres, losses in dB."""

import numpy as np

from fdflow.core.arrays import Floats

Values = float | Floats

LIGHT_M_PER_S = 299_792_458.0
USUAL_K = 4 / 3
"""The air bends rays as if they were straight and the earth's radius were k times its own."""
EARTH_RADIUS_M = 8_500_000.0  # at the usual k
CLEAR_V = -0.85
"""An edge leaves 60 % of the first Fresnel zone clear when its diffraction parameter is at most this."""


def from_db(value_db: Values) -> Floats:
    return np.asarray(np.exp(value_db * (np.log(10) / 10)))


def watts(power_dbm: float) -> float:
    return float(10 ** (power_dbm / 10 - 3))


def wavelength_m(frequency_ghz: float) -> float:
    return LIGHT_M_PER_S / (frequency_ghz * 1e9)


def free_space_db(distance_m: Values, frequency_ghz: float) -> Floats:
    """20 log(4πd/λ), in the far field."""
    return np.asarray(20 * np.log10(4 * np.pi * distance_m / wavelength_m(frequency_ghz)))


def fresnel_radius_m(first_m: Values, second_m: Values, frequency_ghz: float) -> Floats:
    """The radius of the first Fresnel zone at the given distances from the two ends."""
    return np.asarray(np.sqrt(wavelength_m(frequency_ghz) * first_m * second_m / (first_m + second_m)))


def earth_radius_m(k_factor: float) -> float:
    return EARTH_RADIUS_M * (k_factor / USUAL_K)


def earth_bulge_m(first_m: Values, second_m: Values, k_factor: float = USUAL_K) -> Floats:
    """How far the earth rises above the chord at the given distances from its two ends."""
    return np.asarray(first_m * second_m / (2 * earth_radius_m(k_factor)))


def knife_edge_db(v: Values) -> Floats:
    """J(v) of ITU-R P.526, with log(√(x² + 1) + x) written as arsinh x."""
    return np.where(v > -0.78, 6.9 + 20 / np.log(10) * np.arcsinh(v - 0.1), 0.0)


def winner_b1_los_db(
    distance_m: Values, frequency_ghz: float, first_height_m: Values, second_height_m: Values
) -> Floats:
    """WINNER II B1 with line of sight: street level, 2-6 GHz. Under about 100 m it is less than free space."""
    # The model takes a metre off each antenna's height, and is undefined for one that is lower.
    heights_m2 = np.maximum(first_height_m - 1, 0.1) * np.maximum(second_height_m - 1, 0.1)
    log_d, log_f = np.log10(distance_m), np.log10(frequency_ghz / 5)
    near_db = 22.7 * log_d + 41 + 20 * log_f
    far_db = 40 * log_d + 9.45 - 17.3 * np.log10(heights_m2) + 2.7 * log_f
    return np.asarray(np.where(distance_m > 4 * heights_m2 / wavelength_m(frequency_ghz), far_db, near_db))


def winner_b1_nlos_db(
    first_leg_m: Values, second_leg_m: Values, frequency_ghz: float, first_height_m: Values, second_height_m: Values
) -> Floats:
    """WINNER II B1 round one street corner, 2-6 GHz, for legs of 10 m or more: the lesser of both orders."""

    def round_corner_db(along_m: Values, across_m: Values) -> Floats:
        exponent = np.maximum(2.8 - 0.0024 * along_m, 1.84)
        corner_db = 20 - 12.5 * exponent + 10 * exponent * np.log10(across_m) + 3 * np.log10(frequency_ghz / 5)
        return np.asarray(winner_b1_los_db(along_m, frequency_ghz, first_height_m, second_height_m) + corner_db)

    one_way_db, other_way_db = round_corner_db(first_leg_m, second_leg_m), round_corner_db(second_leg_m, first_leg_m)
    return np.asarray(np.minimum(one_way_db, other_way_db))


def winner_b5a_db(distance_m: Values, frequency_ghz: float) -> Floats:
    """WINNER II B5a: roof to roof with line of sight, 2-6 GHz."""
    return np.asarray(23.5 * np.log10(distance_m) + 42.5 + 20 * np.log10(frequency_ghz / 5))


def winner_b5f_db(distance_m: Values, frequency_ghz: float) -> Floats:
    """WINNER II B5f: a feeder link without line of sight, 2-6 GHz."""
    return np.asarray(23.5 * np.log10(distance_m) + 57.5 + 23 * np.log10(frequency_ghz / 5))
