"""Other people's transmitters, as they are heard at the sites."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class OutsideSignals:
    """One row for each signal at each site that hears it."""

    site: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    centre_mhz: Floats = field(default_factory=lambda: np.zeros(0))
    width_mhz: Floats = field(default_factory=lambda: np.zeros(0))
    dbm: Floats = field(default_factory=lambda: np.zeros(0))  # as an antenna of 0 dBi hears it
    azimuth_deg: Floats = field(default_factory=lambda: np.zeros(0))  # whence it comes; NaN if from all round

    def __len__(self) -> int:
        return len(self.site)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in SIGNAL_COLUMNS))

    def among(self, sites: Ints) -> Self:
        """Those at these sites, which must rise and are numbered anew."""
        kept = self.take(np.isin(self.site, sites))
        return replace(kept, site=np.searchsorted(sites, kept.site))

    @property
    def towards(self) -> Floats:
        """(signal, 3) level unit vectors, east, north and up. They point north where there is no azimuth."""
        azimuth = np.radians(np.nan_to_num(self.azimuth_deg))
        return np.column_stack([np.sin(azimuth), np.cos(azimuth), np.zeros(len(self))])


SIGNAL_COLUMNS = tuple(each.name for each in fields(OutsideSignals))
