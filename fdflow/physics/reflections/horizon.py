"""What the buildings met so far hide from a wedge: for each piece of its directions, the slope that a ray must exceed.

It errs on the open side only. Pieces end exactly where walls do, so a gap between two buildings stays as narrow as it
is, and a beam soon ends. What a wall hides counts only beyond that wall's depth.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdflow.core.arrays import Ints
from fdflow.physics.kernel import inner
from fdflow.physics.reflections.wedge import Wedge

_MOST_PIECES = 4096  # with more it hides less; the paths are the same
_ROUNDING = 1e-10  # of a tangent: no ray passes between two walls that join

_PIECE = np.dtype(
    [
        ("right", float),  # its tangent; it ends where the next piece begins
        ("settled", float),  # from walls that the sweep has passed
        ("pending", float),  # from the highest of the others
        ("pending_from_m", float),  # the depth at which that one ends
    ],
    align=True,
)


class Horizon(NamedTuple):
    pieces: NDArray[Any]  # of _PIECE, from right to left; one more says where the last ends
    n_pieces: Ints  # (1,)


class Opening(NamedTuple):
    """Between which tangents, and from what slope up, rays get by. The slope is infinite if none does."""

    right: float
    left: float
    low: float


def new_horizon() -> Horizon:
    return Horizon(np.zeros(_MOST_PIECES + 1, _PIECE), np.zeros(1, np.int64))


@inner
def open_horizon(horizon: Horizon, wedge: Wedge, slope: float) -> None:
    piece = horizon.pieces[0]
    piece.right, piece.settled, piece.pending, piece.pending_from_m = wedge.right, slope, slope, 0.0
    horizon.pieces[1].right, horizon.n_pieces[0] = wedge.left, 1


@inner
def settle(horizon: Horizon, depth_m: float, steepest: float) -> Opening:
    """Call it as a band begins. A piece that lets no ray of use by is closed, and pieces that are alike are joined."""
    pieces, kept, right, left, lowest = horizon.pieces, 0, math.inf, -math.inf, math.inf
    for index in range(horizon.n_pieces[0]):
        start, settled = pieces[index].right, _slope(horizon, index, depth_m)
        pending, from_m = pieces[index].pending, pieces[index].pending_from_m
        if settled > steepest:
            settled = pending = math.inf
        else:
            right, left, lowest = min(right, start), pieces[index + 1].right, min(lowest, settled)
        if not (kept and pieces[kept - 1].settled == settled == pending == pieces[kept - 1].pending):
            piece = pieces[kept]
            piece.right, piece.settled, piece.pending, piece.pending_from_m = start, settled, pending, from_m
            kept += 1
    pieces[kept].right, horizon.n_pieces[0] = pieces[horizon.n_pieces[0]].right, kept
    return Opening(right, left, lowest)


@inner
def hide(horizon: Horizon, hidden: Opening, from_m: float, passed_m: float) -> None:
    """Between these tangents, only rays from that slope up get beyond the depth `from_m`.

    Nothing will be asked any more about a depth below `passed_m`.
    """
    pieces, index = horizon.pieces, _piece_at(horizon, hidden.right)
    while index < horizon.n_pieces[0] and pieces[index].right < hidden.left:
        if hidden.low > pieces[index].pending and pieces[index + 1].right > hidden.right:
            if horizon.n_pieces[0] + 2 > _MOST_PIECES:
                return
            if pieces[index].right < hidden.right - _ROUNDING:
                _split(horizon, index, hidden.right)
                index += 1
            if pieces[index + 1].right > hidden.left + _ROUNDING:
                _split(horizon, index, hidden.left)
            piece = pieces[index]
            piece.settled, piece.pending, piece.pending_from_m = _slope(horizon, index, passed_m), hidden.low, from_m
        index += 1


@inner
def opening(horizon: Horizon, right: float, left: float, below: float, depth_m: float) -> Opening:
    """For the rays between these tangents, of slope `below` or less, that get so deep."""
    pieces, index = horizon.pieces, _piece_at(horizon, right)
    open_right, open_left, lowest = math.inf, -math.inf, math.inf
    while index < horizon.n_pieces[0] and pieces[index].right < left:
        slope = _slope(horizon, index, depth_m)
        if slope <= below:
            open_right, open_left = min(open_right, pieces[index].right), pieces[index + 1].right
            lowest = min(lowest, slope)
        index += 1
    return Opening(max(right, open_right), min(left, open_left), lowest)


@inner
def slope_at(horizon: Horizon, tangent: float, depth_m: float) -> float:
    """The least of a ray that gets so deep."""
    return _slope(horizon, _piece_at(horizon, tangent), depth_m)


@inner
def _slope(horizon: Horizon, index: int, depth_m: float) -> float:
    piece = horizon.pieces[index]
    return float(piece.pending if piece.pending_from_m <= depth_m else piece.settled)


@inner
def _piece_at(horizon: Horizon, tangent: float) -> int:
    first, count = 0, horizon.n_pieces[0]
    while count > 1:
        half = count >> 1
        first += half * (horizon.pieces[first + half].right <= tangent)
        count -= half
    return first


@inner
def _split(horizon: Horizon, index: int, tangent: float) -> None:
    for later in range(horizon.n_pieces[0], index - 1, -1):
        horizon.pieces[later + 1] = horizon.pieces[later]
    horizon.pieces[index + 1].right = tangent
    horizon.n_pieces[0] += 1
