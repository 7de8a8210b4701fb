"""Antennas as their vendors describe them, and the gain of an aimed one in any direction."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fdflow.core.arrays import Floats
from fdflow.physics.kernel import inner, kernel

Vector = tuple[float, float, float]  # east, north, up
_NEPERS_PER_DB = math.log(10) / 10
DISH_FROM_DBI = 20.0  # from this gain on, an aimed antenna has the side lobes of a round aperture
_LOBES_END_DEG = 48.0  # beyond it they are level


@dataclass(frozen=True, eq=False)
class AntennaPattern:
    """Loss from the peak in two cuts, sampled evenly over 360° from the boresight, as in an MSI file."""

    gain_dbi: float
    horizontal_db: Floats  # clockwise seen from above
    vertical_db: Floats  # downwards


class DataSheet(Protocol):
    """A product's antenna as a catalogue describes it. Where the cuts are not empty, they replace the parabola."""

    @property
    def gain_dbi(self) -> float: ...
    @property
    def beamwidth_deg(self) -> float: ...
    @property
    def floor_db(self) -> float: ...
    @property
    def horizontal_db(self) -> tuple[float, ...]: ...
    @property
    def vertical_db(self) -> tuple[float, ...]: ...
    @property
    def side_lobes(self) -> bool: ...


class Antenna(NamedTuple):
    """A parabolic main lobe above side lobes and a flat floor or, where the cuts are not empty, a measured pattern.

    Stores hold the fields in this order, and older ones lack those that have a default.
    """

    gain_dbi: float
    beamwidth_deg: float
    floor_db: float
    floor_gain: float  # linear, with the side lobes where they are level
    floor_cosine: float  # of the angle beyond which the gain is `floor_gain`; below -1 if there is none
    horizontal_db: Floats
    vertical_db: Floats
    lobe_gain: float = 0.0  # linear: at θ degrees the side lobes have this over θ^2.5
    lobe_from_deg: float = 1.0  # nearer to the axis they are held level
    is_round: bool = False  # the cuts are interpolated round the axis, and not summed


def parabolic_antenna(gain_dbi: float, beamwidth_deg: float, floor_db: float, side_lobes: bool = False) -> Antenna:
    """At θ degrees off axis its gain is gain_dbi − min(12 (θ / beamwidth_deg)², floor_db), or its side lobes'."""
    floor_deg, floor_gain = beamwidth_deg * math.sqrt(floor_db / 12), 10 ** ((gain_dbi - floor_db) / 10)
    lobe_gain, lobe_from_deg = _side_lobes(gain_dbi) if side_lobes and gain_dbi >= DISH_FROM_DBI else (0.0, 1.0)
    floor_gain = max(floor_gain, lobe_gain / _LOBES_END_DEG**2.5)
    floor_deg = max(floor_deg, (lobe_gain / floor_gain) ** 0.4)
    floor_cosine = math.cos(math.radians(floor_deg)) if floor_deg < 180 else -2.0
    shape, cut = (float(gain_dbi), float(beamwidth_deg), float(floor_db)), np.zeros(0)
    return Antenna(*shape, floor_gain, floor_cosine, cut, cut, lobe_gain, lobe_from_deg)


def _side_lobes(gain_dbi: float) -> tuple[float, float]:
    """The mean ones of ITU-R F.1245, for the dish that has this gain."""
    diameter = 10 ** ((gain_dbi - 7.7) / 20)  # in wavelengths
    main_lobe_deg = 20 / diameter * math.sqrt(gain_dbi - 2 - 15 * math.log10(diameter))
    return 10 ** (3.9 - 0.5 * math.log10(min(diameter, 100))), main_lobe_deg


def measured_antenna(pattern: AntennaPattern, is_round: bool = False) -> Antenna:
    """The pattern with its peak on the axis, as an installer aims an antenna that has electrical tilt."""
    horizontal_db, vertical_db = _peak_first(pattern.horizontal_db), _peak_first(pattern.vertical_db)
    deepest_db = max(horizontal_db.max(), vertical_db.max())
    plain = parabolic_antenna(pattern.gain_dbi, 360.0, float(deepest_db))
    return plain._replace(horizontal_db=horizontal_db, vertical_db=vertical_db, is_round=is_round)


def radio_antenna(radio: DataSheet) -> Antenna:
    if radio.horizontal_db:
        pattern = AntennaPattern(radio.gain_dbi, np.array(radio.horizontal_db), np.array(radio.vertical_db))
        return measured_antenna(pattern, radio.side_lobes)
    return parabolic_antenna(radio.gain_dbi, radio.beamwidth_deg, radio.floor_db, radio.side_lobes)


def side_lobe_gain(antenna: Antenna, off_axis_deg: Floats) -> Floats:
    """Linear, and zero where it has none."""
    return np.asarray(antenna.lobe_gain / off_axis_deg.clip(antenna.lobe_from_deg, _LOBES_END_DEG) ** 2.5)


def directivity_dbi(pattern: AntennaPattern) -> float:
    """The gain that an antenna of this shape would have if it lost no power: its peak over its mean on the sphere."""
    around_db, down_db = _peak_first(pattern.horizontal_db), _peak_first(pattern.vertical_db)
    level = np.cos(np.arange(len(down_db)) * 2 * np.pi / len(down_db)).clip(min=0)
    return float(-10 * np.log10(np.mean(10 ** (-around_db / 10)) * np.average(10 ** (-down_db / 10), weights=level)))


def _peak_first(cut_db: Floats) -> Floats:
    samples = np.arange(len(cut_db))
    peak = np.lexsort((np.minimum(samples, len(cut_db) - samples), cut_db))[0]
    return np.asarray(np.roll(cut_db, -peak) - cut_db[peak], np.float64)


@inner
def antenna_gain(antenna: Antenna, aim: Vector, towards: Vector) -> float:
    """Linear gain towards a vector of any length, when aimed along the unit vector `aim`."""
    along = aim[0] * towards[0] + aim[1] * towards[1] + aim[2] * towards[2]
    length_squared = towards[0] ** 2 + towards[1] ** 2 + towards[2] ** 2
    is_off_lobe = along * abs(along) <= antenna.floor_cosine * abs(antenna.floor_cosine) * length_squared
    if is_off_lobe & (length_squared > 0) & (len(antenna.horizontal_db) == 0):
        return antenna.floor_gain  # most directions, and found without a call, a root or an arc cosine
    return _lobe_gain(antenna, aim, towards, along, length_squared)


@kernel
def _lobe_gain(antenna: Antenna, aim: Vector, towards: Vector, along: float, length_squared: float) -> float:
    side_gain = 0.0
    if length_squared == 0:
        loss_db = 0.0
    elif len(antenna.horizontal_db):
        loss_db = _pattern_loss_db(antenna, aim, towards, along)
    else:
        off_axis_deg = math.degrees(math.acos(max(-1.0, min(1.0, along / math.sqrt(length_squared)))))
        loss_db = 12 * (off_axis_deg / antenna.beamwidth_deg) ** 2
        held_deg = min(max(off_axis_deg, antenna.lobe_from_deg), _LOBES_END_DEG)
        side_gain = antenna.lobe_gain / (held_deg * held_deg * math.sqrt(held_deg))
        if loss_db >= antenna.floor_db:
            return max(side_gain, antenna.floor_gain)
    return max(side_gain, math.exp(_NEPERS_PER_DB * (antenna.gain_dbi - min(loss_db, antenna.floor_db))))


@kernel
def _pattern_loss_db(antenna: Antenna, aim: Vector, towards: Vector, along: float) -> float:
    """In the frame of an antenna that is turned and tilted but not rolled."""
    level = math.sqrt(aim[0] ** 2 + aim[1] ** 2)
    east, north = (aim[0] / level, aim[1] / level) if level > 0 else (0.0, 1.0)
    right = north * towards[0] - east * towards[1]
    down = aim[2] * (east * towards[0] + north * towards[1]) - level * towards[2]
    if antenna.is_round:
        # Both cuts are read at the angle off the axis, and each counts by how near its plane the direction lies.
        aside_squared = right**2 + down**2
        off_axis = math.atan2(math.sqrt(aside_squared), along)
        across_db = _sample_db(antenna.horizontal_db, math.copysign(off_axis, right))
        down_db = _sample_db(antenna.vertical_db, math.copysign(off_axis, down))
        return across_db + (down_db - across_db) * (down**2 / aside_squared if aside_squared > 0 else 0.0)
    azimuth, depression = math.atan2(right, along), math.atan2(down, math.sqrt(along**2 + right**2))
    return _sample_db(antenna.horizontal_db, azimuth) + _sample_db(antenna.vertical_db, depression)


@kernel
def _sample_db(cut_db: Floats, angle_rad: float) -> float:
    position = (angle_rad / (2 * math.pi) + 1) * len(cut_db)
    before = int(position)
    share = position - before
    return float((1 - share) * cut_db[before % len(cut_db)] + share * cut_db[(before + 1) % len(cut_db)])
