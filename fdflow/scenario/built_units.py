"""The units of a scenario's built links, with their settings as far as those are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.scenario.channel_table import NO_CHANNEL
from fdflow.scenario.products import Catalogue

FULL_DUPLEX = -1.0
"""The phase of a unit that sends in both."""

_WHOLE = ("site", "product", "unit")
COLUMNS = (*_WHOLE, "azimuth_deg", "tilt_deg", "centre_mhz", "width_mhz", "phase", "power_dbm", "heard_dbm")
_WHOLE_KHZ = 3  # decimals of a MHz
_NO_ENDS: Callable[[], Any] = partial(np.zeros, (0, 2), np.int64)
_NO_SETTINGS = partial(np.zeros, (0, 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltUnits:
    """(link, side), ordered by the sites, the lower first. A setting that is not known is NaN.

    A channel is held by its frequency, since its number changes with its band's blocks.
    """

    site: Ints = field(default_factory=_NO_ENDS)
    product: Ints = field(default_factory=_NO_ENDS)  # positions among the catalogue's products
    unit: Ints = field(default_factory=_NO_ENDS)  # a label, which the ends of one sector share
    azimuth_deg: Floats = field(default_factory=_NO_SETTINGS)  # of a sector, from the map's north; else 0
    tilt_deg: Floats = field(default_factory=_NO_SETTINGS)
    centre_mhz: Floats = field(default_factory=_NO_SETTINGS)  # in phase 0
    width_mhz: Floats = field(default_factory=_NO_SETTINGS)
    phase: Floats = field(default_factory=_NO_SETTINGS)  # in which it sends: 0, 1 or FULL_DUPLEX
    power_dbm: Floats = field(default_factory=_NO_SETTINGS)
    heard_dbm: Floats = field(default_factory=_NO_SETTINGS)  # measured at this end, on an ordinary day
    places: tuple[str, ...] = ()  # of each link in its file, such as "row 7"

    def __len__(self) -> int:
        return len(self.site)

    @classmethod
    def of(cls, table: Floats, places: tuple[str, ...]) -> Self:
        """From what `as_table` gives."""
        columns: dict[str, Any] = {
            name: table[:, :, position].astype(np.int64 if name in _WHOLE else float)
            for position, name in enumerate(COLUMNS)
        }
        return cls(**columns, places=places)

    def as_table(self) -> Floats:
        """(link, side, column)"""
        return np.stack([getattr(self, name) for name in COLUMNS], axis=2)

    def channels(self, catalogue: Catalogue) -> Ints:
        """(link,) rows of the catalogue's channels; NO_CHANNEL where that is not known, or is no longer on offer."""
        channels = catalogue.channels
        centres_mhz = ((channels.low_mhz + channels.high_mhz) / 2).round(_WHOLE_KHZ)
        offered = {
            (radio, centres_mhz[row], channels.width_mhz[row]): row
            for radio, product in enumerate(catalogue.band_products)
            for row in catalogue.channels_of(product)
        }
        tuned = zip(
            self.product.min(axis=1), self.centre_mhz[:, 0].round(_WHOLE_KHZ), self.width_mhz[:, 0], strict=True
        )
        return np.array([offered.get(key, NO_CHANNEL) for key in tuned], np.int64)
