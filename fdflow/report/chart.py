"""The frame of a small chart that a template draws as SVG, so that it fits any screen and any paper."""

from dataclasses import dataclass
from typing import ClassVar

from fdflow.report.colours import round_steps


@dataclass(frozen=True)
class Chart:
    """Both axes start at zero. Positions are in the units of the SVG's view box."""

    most_x: float
    most_y: float
    width: ClassVar[int] = 480
    height: ClassVar[int] = 300
    left: ClassVar[int] = 66
    right: ClassVar[int] = 456
    top: ClassVar[int] = 26
    bottom: ClassVar[int] = 260

    @property
    def x_ticks(self) -> list[float]:
        return [0.0, *round_steps(self.most_x).tolist()]

    @property
    def y_ticks(self) -> list[float]:
        return [0.0, *round_steps(self.most_y).tolist()]

    def x(self, value: float) -> float:
        return round(self.left + (self.right - self.left) * value / self.x_ticks[-1], 1)

    def y(self, value: float) -> float:
        return round(self.bottom - (self.bottom - self.top) * value / self.y_ticks[-1], 1)
