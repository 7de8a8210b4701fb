"""The angle rule, as every solver plans under it. The verifier has its own code for it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Bools
from fdflow.core.jit import inlined

Offsets = NDArray[np.complexfloating[Any, Any]]
"""Horizontal vectors, as east + 1j * north."""

_ROUNDING = 1e-9  # so that neighbours exactly the least angle apart are allowed; far less than the verifier forgives


@inlined
def too_close(first_offset_m: Offsets, second_offset_m: Offsets, min_angle_deg: float) -> Bools:
    """Whether a site may not have both of the neighbours at these offsets from it. Arrays broadcast.

    A neighbour on the same mast has no bearing of its own, so it is too close to every other.
    """
    turn = first_offset_m * np.conj(second_offset_m)
    least_rad = math.radians(min_angle_deg) * (1 - _ROUNDING)
    # The angle θ of the turn is at most the least one where sin(least − θ) ≥ 0. A turn of length zero meets that too.
    return (turn.real * math.sin(least_rad) >= np.abs(turn.imag) * math.cos(least_rad)) & (least_rad > 0)
