"""Loss in rain and in clear air, and for how much of a year rain fades a link by more than its margin."""

import math

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.physics.propagation import Values

# ITU-R P.838-3 for vertical polarisation: Gaussians (height, centre, width) in log f, then a line (slope, offset).
_LOG_K = (
    ((-3.80595, 0.56934, 0.81061), (-3.44965, -0.22911, 0.51059), (-0.39902, 0.73042, 0.11899),
     (0.50167, 1.07319, 0.27195)),
    (-0.16398, 0.63297),
)  # fmt: skip
_ALPHA = (
    ((-0.07771, 2.33840, -0.76284), (0.56727, 0.95545, 0.54039), (-0.20238, 1.14520, 0.26809),
     (-48.2991, 0.791669, 0.116226), (48.5833, 0.791459, 0.116479)),
    (-0.053739, 0.83433),
)  # fmt: skip

# GHz to dB/km by the line-by-line method of ITU-R P.676, as the itur package (0.4.0) computes it for 1013.25 hPa,
# 15 °C and 7.5 g/m³ of water. Interpolating the logarithm between these points stays within 3 % of it.
_GAS_DB_PER_KM = {
    1: 0.00544, 1.5: 0.006421, 2: 0.00692, 5: 0.008714, 7.5: 0.01086, 10.25: 0.01462, 12.75: 0.02023, 14.75: 0.02778,
    16.25: 0.03724, 17.5: 0.05018, 18.75: 0.07195, 21: 0.1504, 21.75: 0.1801, 22.25: 0.1925, 22.75: 0.1959,
    23.5: 0.1858, 26.25: 0.1209, 28: 0.1018, 29.75: 0.09429, 32: 0.09362, 34.5: 0.09962, 37.5: 0.1136, 41: 0.14,
    44: 0.1765, 46.5: 0.2266, 48.5: 0.2956, 50.25: 0.4113, 51: 0.5047, 51.75: 0.6616, 52.75: 1.081, 55.25: 4.974,
    56: 7.191, 56.5: 8.746, 57.25: 10.87, 58: 12.5, 60: 14.78, 61: 15.17, 61.75: 14.59, 62.5: 12.85, 63: 11,
    63.5: 8.954, 64.25: 6.149, 66.5: 1.604, 67.25: 1.088, 68.25: 0.7425, 69.25: 0.5813, 71: 0.4567, 73.25: 0.3881,
    76.25: 0.3521, 80: 0.3424, 86.25: 0.3602, 96: 0.4235, 106: 0.5229, 111.25: 0.6179, 113.5: 0.7062, 115.25: 0.859,
    116.5: 1.108, 118.25: 1.847, 118.75: 1.949, 119.25: 1.854, 121: 1.15, 122: 0.9601, 123.5: 0.8378, 125.75: 0.7846,
    129.75: 0.7914, 136.75: 0.8732, 155.5: 1.284, 162.25: 1.598, 167.5: 2.077, 171.75: 2.925, 175: 4.436,
}  # fmt: skip
MINUTES_PER_YEAR = 365.25 * 24 * 60

_LEAST_SHARE, _MOST_SHARE = 1e-5, 1e-2  # the formula's range: 0.001 to 1 % of the time
_JUST_OUTSIDE = 1 + 1e-9


def rain_coefficients(frequency_ghz: float) -> tuple[float, float]:
    """k and α of ITU-R P.838, for vertical polarisation and 1-1,000 GHz."""
    _require_band("propagation.rain_mm_per_h", frequency_ghz, 1, 1000)
    log_f = np.log10(frequency_ghz)
    log_k, alpha = (
        sum(height * np.exp(-(((log_f - centre) / width) ** 2)) for height, centre, width in bells)
        + np.polyval(line, log_f)
        for bells, line in (_LOG_K, _ALPHA)
    )
    return float(10**log_k), float(alpha)


def rain_fade_db(distance_m: Values, frequency_ghz: float, rain_mm_per_h: float) -> Floats:
    """The fade that is exceeded as rarely as the rain rate is (ITU-R P.530, for 0.01 % of the time)."""
    distance_km = np.asarray(distance_m) / 1000
    if rain_mm_per_h == 0:
        return np.zeros(np.shape(distance_km))
    k, alpha = rain_coefficients(frequency_ghz)
    spread = 0.477 * distance_km**0.633 * rain_mm_per_h ** (0.073 * alpha) * frequency_ghz**0.123
    spread -= 10.579 * (1 - np.exp(-0.024 * distance_km))
    return np.asarray(k * rain_mm_per_h**alpha * distance_km / np.maximum(spread, 1 / 2.5))


def gas_db_per_km(frequency_ghz: float) -> float:
    """Absorption by oxygen and water vapour at sea level (ITU-R P.676), for 1-175 GHz."""
    _require_band("propagation.gas", frequency_ghz, min(_GAS_DB_PER_KM), max(_GAS_DB_PER_KM))
    return float(np.exp(np.interp(frequency_ghz, list(_GAS_DB_PER_KM), np.log(list(_GAS_DB_PER_KM.values())))))


def _require_band(setting: str, frequency_ghz: float, lowest_ghz: float, highest_ghz: float) -> None:
    if not lowest_ghz <= frequency_ghz <= highest_ghz:
        raise InputError(
            f"{setting} is modelled from {lowest_ghz:g} to {highest_ghz:g} GHz, but radio.frequency_ghz is "
            f"{frequency_ghz:g}. Switch it off, and allow for the loss in radio.fade_margin_db."
        )


def rain_outage_share(margin_db: Values, distance_m: Values, frequency_ghz: float, rain_mm_per_h: float) -> Floats:
    """Inverts A(p) = A(0.01) · C1 · p^−(C2 + C3 log p), with p in per cent, as a quadratic in log p.

    A result beyond the formula's range is put just outside that, where `outage_qualifier` knows it.
    """
    c0 = 0.12 + 0.4 * math.log10(max(frequency_ghz / 10, 1)) ** 0.8
    c1, c2, c3 = 0.07**c0 * 0.12 ** (1 - c0), 0.855 * c0 + 0.546 * (1 - c0), 0.139 * c0 + 0.043 * (1 - c0)
    fade_db = rain_fade_db(np.maximum(distance_m, 1e-3), frequency_ghz, rain_mm_per_h)
    log_ratio = np.log10(np.maximum(margin_db, 1e-30) / (c1 * fade_db))
    # Without a real root, the margin is above every fade; the parabola's vertex lies outside the range too.
    log_percent = (np.sqrt(np.maximum(c2**2 - 4 * c3 * log_ratio, 0)) - c2) / (2 * c3)
    return np.asarray(np.clip(10**log_percent / 100, _LEAST_SHARE / _JUST_OUTSIDE, _MOST_SHARE * _JUST_OUTSIDE))


def outage_qualifier(share: Values) -> NDArray[np.str_]:
    """What to say before an outage that `rain_outage_share` gave: nothing where it is within the formula's range."""
    return np.select([(share > 0) & (share < _LEAST_SHARE), share > _MOST_SHARE], ["better than", "worse than"], "")
