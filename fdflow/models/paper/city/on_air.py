"""A city with the interference among the links in use worked out once, for power control and the check after it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.models.paper.city.short_floats import Shorts, short_product, shortened, widened
from fdflow.models.paper.network import Network


@dataclass(frozen=True)
class OnAirParams:
    most_exact_links: int = 3000  # with more, gains are held in a quarter of the memory, and rounded up
    gains_at_once: int = 500_000


PARAMS = OnAirParams()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OnAir(Network):
    """No gain is below the city's, so whatever holds here holds there."""

    city: Network
    row_of_link: Ints
    gains: Floats | Shorts  # (victim, source), in the order of the rows

    @classmethod
    def of(cls, city: Network, links: Ints) -> Self:
        is_exact = len(links) <= PARAMS.most_exact_links
        gains = np.empty((len(links), len(links)), float if is_exact else np.uint16)
        for rows in row_slices(len(links)):
            block = city.interference_block(links[rows], links)[:, :, 0]
            gains[rows] = block if is_exact else shortened(block)
        row_of_link = np.full(city.n_links, len(links))  # out of range, so that asking for any other link fails
        row_of_link[links] = np.arange(len(links))
        return cls(**city.network_fields(), city=city, row_of_link=row_of_link, gains=gains)

    def gains_into(self, rows: slice | Ints) -> Floats:
        """(victim, source) from every row."""
        gains = self.gains[rows]
        return widened(gains.view(np.uint16)) if gains.dtype == np.uint16 else gains.view(float)

    def heard_w(self, power_w: Floats) -> Floats:
        """(row,) the interference on one subchannel."""
        if self.gains.dtype == np.uint16:
            return short_product(self.gains.view(np.uint16), power_w)
        return np.asarray(self.gains @ power_w)

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        return self.gains_into(self.row_of_link[victims]).take(self.row_of_link[sources], axis=1)[:, :, None]

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        return self.city.access_block(cells, sources)


def row_slices(n_rows: int) -> list[slice]:
    """Of a square matrix, each small enough to work on in the processor's cache."""
    step = max(1, PARAMS.gains_at_once // max(1, n_rows))
    return [slice(start, start + step) for start in range(0, n_rows, step)]
