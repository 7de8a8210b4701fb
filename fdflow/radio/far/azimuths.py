"""The far field as each site sees it: bins of azimuth, each cut into octaves of distance."""

import math

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.radio.far.pairs import span_m

N_AZIMUTH_BINS = 180  # counted anticlockwise from east; stored skylines depend on it
AZIMUTH_BIN_RAD = 2 * math.pi / N_AZIMUTH_BINS
OCTAVE_REACH = 2.6
"""A path that is counted in an octave is at most so many times as long as the shortest."""


def bin_axes() -> Floats:
    """(bin, 2) unit vectors through the middle of each."""
    azimuth = (np.arange(N_AZIMUTH_BINS) + 0.5) * AZIMUTH_BIN_RAD
    return np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def octave_starts_m(xy_m: Floats, radius_m: float) -> Floats:
    """Along a bin's axis. There are none if the near field covers the city."""
    first_m, whole_m = 0.9999 * radius_m * math.cos(AZIMUTH_BIN_RAD / 2), span_m(xy_m)
    return first_m * 2.0 ** np.arange(math.ceil(math.log2(whole_m / first_m)) if whole_m > radius_m else 0)
