"""What every map shows of a plan, whichever model it was made in."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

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
        return self.shape in ("x", "triangle")


@dataclass(frozen=True, eq=False)
class Drawing:
    """Links follow the rows of the link table."""

    strokes: Strokes
    is_one_way: bool  # links have arrows
    is_spare: Bools  # dashed
    wires: Ints  # (wire, 2) sites, whether the plan uses the wire or not
    colourings: dict[str, Colouring]
    marks: list[SiteMark]

    @property
    def colouring(self) -> Colouring:
        """The one that a map shows unless the reader chooses."""
        return next(iter(self.colourings.values()))

    @property
    def joint(self) -> str:
        """What stands between the two ends in a link's name."""
        return "→" if self.is_one_way else "↔"
