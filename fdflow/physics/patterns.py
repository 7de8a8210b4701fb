"""Antennas as their vendors describe them."""

from dataclasses import dataclass
from typing import Protocol

from fdflow.core.arrays import Floats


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
