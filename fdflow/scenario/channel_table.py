"""Every channel that a catalogue offers, as one table. Designs and solvers name a channel by its row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints

NO_CHANNEL = -1


@dataclass(frozen=True, eq=False)
class Channels:
    """Ordered by band, then by width, then by number. Under FDD the edges are those of phase 0."""

    band: Ints
    width_mhz: Floats
    number: Ints  # among the band's channels of this width, as files give it
    block: Ints  # a position in its band's spectrum
    low_mhz: Floats
    high_mhz: Floats
    max_eirp_dbm: Floats
    sector_eirp_dbm: Floats
    dfs: Bools

    def __len__(self) -> int:
        return len(self.band)

    def find(self, band: Ints, width_mhz: Floats, number: Ints | Floats) -> Ints:
        """The row of each, or NO_CHANNEL. The arguments are broadcast together."""
        columns = np.broadcast_arrays(band, width_mhz, number)
        keys = zip(*(column.ravel().tolist() for column in columns), strict=True)
        return np.array([self._rows.get(key, NO_CHANNEL) for key in keys], np.int64).reshape(columns[0].shape)

    def overlap(self, victims: Ints, sources: Ints) -> Floats:
        """(victim, source): the share of the source's channel that lies in the victim's, if both are in one band."""
        high_mhz = np.minimum.outer(self.high_mhz[victims], self.high_mhz[sources])
        low_mhz = np.maximum.outer(self.low_mhz[victims], self.low_mhz[sources])
        return np.asarray((high_mhz - low_mhz).clip(min=0) / self.width_mhz[sources])

    def occupied_mhz(self, rows: Ints) -> list[tuple[float, float]]:
        """The stretches of spectrum that these channels of one band cover together, rising."""
        stretches: list[tuple[float, float]] = []
        for low_mhz, high_mhz in sorted((self.low_mhz[row], self.high_mhz[row]) for row in np.unique(rows)):
            if stretches and low_mhz <= stretches[-1][1]:
                low_mhz, reached_mhz = stretches.pop()
                high_mhz = max(high_mhz, reached_mhz)
            stretches.append((float(low_mhz), float(high_mhz)))
        return stretches

    @cached_property
    def _rows(self) -> dict[tuple[float, ...], int]:
        keys = zip(self.band.tolist(), self.width_mhz.tolist(), self.number.tolist(), strict=True)
        return {key: row for row, key in enumerate(keys)}
