"""The fade by rain (ITU-R P.838 and P.530), and for how much of a year it is exceeded."""

import math
from typing import Literal

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.propagation import Values

Polarisation = Literal["horizontal", "vertical"]

RATED_SHARE = 1e-4  # of the year, for which a rain rate is exceeded
LEAST_SHARE, MOST_SHARE = 1e-5, 1e-2  # the range of the method: 0.001 to 1 % of the year
LOWEST_RAIN_GHZ = 1.0  # the method starts here, where rain takes hundredths of a decibel

# ITU-R P.838-3: Gaussians (height, centre, width) in log f, then a line (slope, offset).
_LOG_K = {
    "horizontal": (
        ((-5.33980, -0.10008, 1.13098), (-0.35351, 1.26970, 0.45400), (-0.23789, 0.86036, 0.15354),
         (-0.94158, 0.64552, 0.16817)),
        (-0.18961, 0.71147),
    ),
    "vertical": (
        ((-3.80595, 0.56934, 0.81061), (-3.44965, -0.22911, 0.51059), (-0.39902, 0.73042, 0.11899),
         (0.50167, 1.07319, 0.27195)),
        (-0.16398, 0.63297),
    ),
}  # fmt: skip
_ALPHA = {
    "horizontal": (
        ((-0.14318, 1.82442, -0.55187), (0.29591, 0.77564, 0.19822), (0.32177, 0.63773, 0.13164),
         (-5.37610, -0.96230, 1.47828), (16.1721, -3.29980, 3.43990)),
        (0.67849, -1.95537),
    ),
    "vertical": (
        ((-0.07771, 2.33840, -0.76284), (0.56727, 0.95545, 0.54039), (-0.20238, 1.14520, 0.26809),
         (-48.2991, 0.791669, 0.116226), (48.5833, 0.791459, 0.116479)),
        (-0.053739, 0.83433),
    ),
}  # fmt: skip


def rain_coefficients(frequency_ghz: float, polarisation: Polarisation) -> tuple[float, float]:
    """k and α, from 1 to 1,000 GHz."""
    log_f = np.log10(frequency_ghz)
    log_k, alpha = (
        sum(height * np.exp(-(((log_f - centre) / width) ** 2)) for height, centre, width in bells)
        + np.polyval(line, log_f)
        for bells, line in (_LOG_K[polarisation], _ALPHA[polarisation])
    )
    return float(10**log_k), float(alpha)


def rated_fade_db(length_m: Values, frequency_ghz: float, rain_mm_per_h: float, polarisation: Polarisation) -> Floats:
    """The fade that is exceeded as rarely as the rain rate is."""
    length_km = np.asarray(length_m) / 1000
    if rain_mm_per_h == 0 or frequency_ghz < LOWEST_RAIN_GHZ:
        return np.zeros(np.shape(length_km))
    k, alpha = rain_coefficients(frequency_ghz, polarisation)
    spread = 0.477 * length_km**0.633 * rain_mm_per_h ** (0.073 * alpha) * frequency_ghz**0.123
    spread -= 10.579 * (1 - np.exp(-0.024 * length_km))
    return np.asarray(k * rain_mm_per_h**alpha * length_km / np.maximum(spread, 1 / 2.5))


def fade_ratio(share: float, frequency_ghz: float) -> float:
    """The fade that is exceeded for this share of the year, over the rated one: C1 · p^−(C2 + C3 log p), p in %."""
    if share == RATED_SHARE:
        return 1.0  # the fit itself gives 0.998
    c1, c2, c3 = _fit(frequency_ghz)
    return float(c1 * (100 * share) ** -(c2 + c3 * math.log10(100 * share)))


def rain_share(ratio: Floats, frequency_ghz: float) -> Floats:
    """The inverse of `fade_ratio`, which is a quadratic in log p. Beyond the method's range it is an extrapolation."""
    c1, c2, c3 = _fit(frequency_ghz)
    discriminant = c2**2 - 4 * c3 * np.log10(np.maximum(ratio, 1e-30) / c1)
    # Without a real root, no rain fades so deep.
    return np.where(discriminant > 0, 10 ** ((np.sqrt(discriminant.clip(min=0)) - c2) / (2 * c3)) / 100, 0.0)


def _fit(frequency_ghz: float) -> tuple[float, float, float]:
    c0 = 0.12 + 0.4 * math.log10(max(frequency_ghz / 10, 1)) ** 0.8
    return 0.07**c0 * 0.12 ** (1 - c0), 0.855 * c0 + 0.546 * (1 - c0), 0.139 * c0 + 0.043 * (1 - c0)
