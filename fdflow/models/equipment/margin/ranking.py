"""What a dB of margin is worth to a direction: the less it has, the more.

A strict order would let the one link that cannot be helped silence a city for a thousandth of a dB. So the stage lowers
the sum of a penalty that falls steeply with each direction's margin.
"""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Floats


@dataclass(frozen=True)
class RankingParams:
    ceiling_db: float = 20.0  # twice what the weakest measured links fall short by; more only disturbs other people
    # A dB is worth (1 + margin / scale) ** -steepness: at 0 dB, 16 times what it is at 3 dB and 350 times that at 10.
    scale_db: float = 3.0
    steepness: float = 4.0
    # A link that its own reflections could break ranks as one with this margin, until it has as much beyond them.
    # Many cannot be saved, and ranking them lower would take their neighbours' last dB.
    fading_rank_db: float = 6.0


PARAMS = RankingParams()


def standing_db(margin_db: Floats, reflection_db: Floats) -> Floats:
    """The margin by which a direction ranks. `reflection_db` is what it needs to ride out its own reflections."""
    return np.asarray(np.maximum(np.minimum(margin_db, PARAMS.fading_rank_db), margin_db - reflection_db))


def worth_per_db(standing: Floats | float) -> Floats:
    """Below the ceiling."""
    return np.asarray((1 + np.maximum(standing, 0) / PARAMS.scale_db) ** -PARAMS.steepness)


def penalty(margin_db: Floats, reflection_db: Floats) -> Floats:
    """It falls by `worth_per_db` for each dB, up to the ceiling."""
    standing, power = standing_db(margin_db, reflection_db), PARAMS.steepness - 1
    scaled = 1 + np.minimum(np.maximum(standing, 0), PARAMS.ceiling_db) / PARAMS.scale_db
    against_reflections = worth_per_db(PARAMS.fading_rank_db) * np.clip(
        margin_db - PARAMS.fading_rank_db, 0, reflection_db
    )
    return np.asarray(PARAMS.scale_db / power * scaled**-power - np.minimum(standing, 0) - against_reflections)
