"""What the buildings met so far hide from a wedge: in each narrow bin of directions, the slope that a ray must exceed.

It errs on the open side only. A bin's horizon is raised by what covers the whole bin, and counts only beyond that.
"""

import math
from typing import NamedTuple

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.kernel import inner
from fdflow.physics.reflections.wedge import Wedge

_BINS_PER_TANGENT = 400  # finer bins hide more and take longer to keep; the paths are the same
_FEWEST_BINS = 4
_ROUNDING_BINS = 1e-7


class Horizon(NamedTuple):
    settled: Floats  # (bin,) from buildings that lie wholly before the present band
    pending: Floats  # (bin,) from the highest of the others
    pending_from_m: Floats  # (bin,) the distance at which that one ends


def new_horizon() -> Horizon:
    return Horizon(*np.zeros((3, 2 * _BINS_PER_TANGENT + _FEWEST_BINS + 1)))


@inner
def count_bins(wedge: Wedge) -> int:
    return _FEWEST_BINS + int((wedge.left - wedge.right) * _BINS_PER_TANGENT)


@inner
def bin_tangent(wedge: Wedge, border: int) -> float:
    return wedge.right + (wedge.left - wedge.right) * border / count_bins(wedge)


@inner
def _position(wedge: Wedge, tangent: float) -> float:
    share = (tangent - wedge.right) / (wedge.left - wedge.right)
    return min(max(share, 0.0), 1.0) * count_bins(wedge)


@inner
def open_horizon(horizon: Horizon, wedge: Wedge, slope: float) -> None:
    for index in range(count_bins(wedge)):
        horizon.settled[index], horizon.pending[index], horizon.pending_from_m[index] = slope, slope, 0.0


@inner
def settle(horizon: Horizon, wedge: Wedge, distance_m: float) -> float:
    """Call it as a band begins. Returns the lowest slope that is still open."""
    lowest = math.inf
    for index in range(count_bins(wedge)):
        horizon.settled[index] = _slope(horizon, index, distance_m)
        lowest = min(lowest, horizon.settled[index])
    return lowest


@inner
def hide(horizon: Horizon, wedge: Wedge, right: float, left: float, slope: float, from_m: float) -> None:
    first, end = _position(wedge, right) - _ROUNDING_BINS, _position(wedge, left) + _ROUNDING_BINS
    for index in range(math.ceil(first), int(end)):
        if slope > horizon.pending[index]:
            horizon.pending[index], horizon.pending_from_m[index] = slope, from_m


@inner
def opening(
    horizon: Horizon, wedge: Wedge, right: float, left: float, below: float, distance_m: float
) -> tuple[float, float, float]:
    """Between which of these tangents, and from what slope up, a ray of slope `below` or less gets so far.

    The slope is infinite if none does.
    """
    first_open, last_open, lowest = count_bins(wedge), -1, math.inf
    for index in range(int(_position(wedge, right)), math.ceil(_position(wedge, left))):
        slope = _slope(horizon, index, distance_m)
        if slope <= below:
            first_open, last_open, lowest = min(first_open, index), index, min(lowest, slope)
    return max(right, bin_tangent(wedge, first_open)), min(left, bin_tangent(wedge, last_open + 1)), lowest


@inner
def _slope(horizon: Horizon, index: int, distance_m: float) -> float:
    return float(horizon.pending[index] if horizon.pending_from_m[index] <= distance_m else horizon.settled[index])
