"""The far field as each site sees it: bins of azimuth, octaves of distance, and an antenna's most gain in each bin."""

import math

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.antenna import Antenna, side_lobe_gain
from fdflow.physics.kernel import inner
from fdflow.physics.propagation import from_db
from fdflow.radio.far.pairs import span_m

N_AZIMUTH_BINS = 180  # counted anticlockwise from east; stored skylines depend on it
AZIMUTH_BIN_RAD = 2 * math.pi / N_AZIMUTH_BINS
OCTAVE_REACH = 2.6
"""A path that is counted in an octave is at most so many times as long as the shortest."""
_N_CHORDS = 4096
_ROUNDING_DB = 1e-9


def bin_axes() -> Floats:
    """(bin, 2) unit vectors through the middle of each."""
    azimuth = (np.arange(N_AZIMUTH_BINS) + 0.5) * AZIMUTH_BIN_RAD
    return np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def octave_starts_m(xy_m: Floats, radius_m: float) -> Floats:
    """Along a bin's axis. There are none if the near field covers the city."""
    first_m, whole_m = 0.9999 * radius_m * math.cos(AZIMUTH_BIN_RAD / 2), span_m(xy_m)
    return first_m * 2.0 ** np.arange(math.ceil(math.log2(whole_m / first_m)) if whole_m > radius_m else 0)


class Envelope:
    """A table over the chord between the aim and a bin's axis. Far sites lie within `elevation_rad` of level."""

    def __init__(self, antenna: Antenna, elevation_rad: float) -> None:
        to_axis_rad = 2 * np.arcsin(np.arange(_N_CHORDS + 1) / _N_CHORDS)
        off_aim_deg = np.degrees(to_axis_rad - math.hypot(AZIMUTH_BIN_RAD / 2, elevation_rad) - 1e-6).clip(min=0)
        loss_db = np.minimum(_least_loss_db(antenna, off_aim_deg), antenna.floor_db)
        most_gain = np.maximum(from_db(antenna.gain_dbi - loss_db), side_lobe_gain(antenna, off_aim_deg))
        self.table = most_gain * from_db(_ROUNDING_DB)

    def gain(self, cosine: Floats) -> Floats:
        """From the cosine of the angle between the aim and the bin's axis."""
        return np.asarray(self.table[(np.sqrt(np.abs(1 - cosine) / 2) * _N_CHORDS).astype(np.intp)])


@inner
def enveloped_gain(tables: Floats, row: int, cosine: float) -> float:
    """`Envelope.gain` for kernels, from one row of several tables."""
    return float(tables[row, np.uint32(math.sqrt(abs(1 - cosine) / 2) * _N_CHORDS)])


def _least_loss_db(antenna: Antenna, off_aim_deg: Floats) -> Floats:
    """In any direction that is at least so far off the aim."""
    if not len(antenna.horizontal_db):
        return 12 * (off_aim_deg / antenna.beamwidth_deg) ** 2
    (across_deg, across_db), (down_deg, down_db) = _by_angle(antenna.horizontal_db), _by_angle(antenna.vertical_db)
    if antenna.is_round:  # its loss lies between those of the two cuts
        across, down = np.searchsorted(across_deg, off_aim_deg), np.searchsorted(down_deg, off_aim_deg)
        return np.asarray(np.minimum(across_db[across], down_db[down]))
    # A direction is no further off than the hypotenuse of its two angles, and each lies within a step of a sample.
    needed_deg = np.sqrt((off_aim_deg[:, None] ** 2 - across_deg**2).clip(min=0))
    return np.asarray((across_db + down_db[np.searchsorted(down_deg, needed_deg)]).min(axis=1))


def _by_angle(cut_db: Floats) -> tuple[Floats, Floats]:
    """Rising angles off the aim, to either side, and the least loss beyond the angle before each."""
    steps = np.arange(len(cut_db) // 2 + 1)
    nearby_db = np.min([np.roll(cut_db, shift) for shift in (-1, 0, 1)], axis=0)
    least_db = np.minimum.accumulate(np.minimum(nearby_db[steps], nearby_db[-steps])[::-1])[::-1]
    return (steps + 1) * 360 / len(cut_db), least_db
