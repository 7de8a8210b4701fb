"""A mast that a plan buys."""

from typing import NamedTuple


class Mast(NamedTuple):
    """It raises all antennas of one site. Heights are above the ground."""

    site: str
    from_m: float
    to_m: float
    cost: float

    @property
    def rise_m(self) -> float:
        return self.to_m - self.from_m
