"""For how much of an average year rain fades a link by more than its margin (ITU-R P.530)."""

import math

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Floats
from fdflow.physics.atmosphere import rain_fade_db
from fdflow.physics.propagation import Values

MINUTES_PER_YEAR = 365.25 * 24 * 60

_LEAST_SHARE, _MOST_SHARE = 1e-5, 1e-2  # the formula's range: 0.001 to 1 % of the time
_JUST_OUTSIDE = 1 + 1e-9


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
