"""What every map shows of a plan, whichever model it was made in."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Colouring:
    title: str
    caption: str
    labels: tuple[str, ...]  # one for each class, or none if they are too many to list
    colours: tuple[str, ...]
    classes: Ints  # (row of the link table,)
    unit: str = ""  # for a legend that has no room for the caption

    @property
    def link_colours(self) -> list[str]:
        return [self.colours[index] for index in self.classes]


class Strokes(NamedTuple):
    x0: Floats
    y0: Floats
    x1: Floats
    y1: Floats


class SiteMark(NamedTuple):
    label: str
    shape: Literal["circle", "square", "diamond", "triangle", "x"]
    size: float  # relative to a plain site's
    fill: str
    edge: str
    sites: Bools

    @property
    def stands_out(self) -> bool:
        """An unserved or exposed site keeps its size in a city of any size."""
        return self.shape in ("x", "triangle") and self.size > 1


class Wedges(NamedTuple):
    """One for each row of the sectors' table. They are signs, and far smaller than what a sector covers."""

    site: Ints = np.zeros(0, np.int64)
    azimuth_deg: Floats = np.zeros(0)  # from the map's north
    width_deg: Floats = np.zeros(0)
    size: Floats = np.zeros(0)  # 1, or more where a smaller one covers it
    colours: tuple[str, ...] = ()
    radius_m: float = 0.0  # of size 1

    @property
    def largest_first(self) -> Ints:
        return np.argsort(-self.size, kind="stable")

    @property
    def edges_deg(self) -> Floats:
        """(first or last, wedge), anticlockwise from the east."""
        return np.asarray(90 - self.azimuth_deg + np.outer((-0.5, 0.5), self.width_deg))


@dataclass(frozen=True, eq=False)
class Drawing:
    """Links follow the rows of the link table."""

    strokes: Strokes
    is_one_way: bool  # links have arrows
    is_spare: Bools  # dashed
    wires: Ints  # (wire, 2) sites, whether the plan uses the wire or not
    colourings: dict[str, Colouring]
    marks: list[SiteMark]
    wedges: Wedges = Wedges()  # noqa: RUF009
    switched_off: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # (built link, 2) sites

    @property
    def colouring(self) -> Colouring:
        """The one that a map shows unless the reader chooses."""
        return next(iter(self.colourings.values()))

    @property
    def joint(self) -> str:
        """What stands between the two ends in a link's name."""
        return "→" if self.is_one_way else "↔"
