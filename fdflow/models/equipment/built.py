"""The links that stand already, with their units and settings as far as those are known."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.scenario.channel_table import NO_CHANNEL

NO_PHASE = -2
"""Of a built unit whose phase is not stated."""

_NO_LINKS: Callable[[], Any] = partial(np.zeros, 0, np.int64)
_NO_ENDS: Callable[[], Any] = partial(np.zeros, (0, 2), np.int64)
_NO_AMOUNTS = partial(np.zeros, (0, 2))


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltLinks:
    """One row for each link. Along `side`, each entry is for the unit at that end."""

    links: Ints = field(default_factory=_NO_LINKS)  # positions among the network's links, rising
    product: Ints = field(default_factory=_NO_ENDS)  # positions among the catalogue's products
    unit: Ints = field(default_factory=_NO_ENDS)  # a label from 0 up, which the ends of one sector share
    azimuth_deg: Floats = field(default_factory=_NO_AMOUNTS)  # of a sector, and else 0
    tilt_deg: Floats = field(default_factory=_NO_AMOUNTS)
    channel: Ints = field(default_factory=_NO_LINKS)  # or NO_CHANNEL
    phase: Ints = field(default_factory=_NO_ENDS)  # in which it sends, BOTH_PHASES or NO_PHASE
    power_dbm: Floats = field(default_factory=_NO_AMOUNTS)  # or NaN

    def __len__(self) -> int:
        return len(self.links)

    def rows(self, kept: Ints | Bools) -> Self:
        return replace(self, **{name: getattr(self, name)[kept] for name in BUILT_COLUMNS})

    def among(self, links: Ints) -> Self:
        """Those of these links, which must rise and are numbered anew."""
        kept = self.rows(np.isin(self.links, links))
        return replace(kept, links=np.searchsorted(links, kept.links))

    def with_dishes(self, links: Ints, radios: Ints) -> Self:
        """With a pair of dishes on each of these further links, whose settings are not known."""
        shape, first_unit = (len(links), 2), 1 + self.unit.max(initial=-1)
        more = {
            "links": links,
            "product": np.column_stack([radios, radios]),
            "unit": first_unit + np.arange(2 * len(links)).reshape(shape),
            "azimuth_deg": np.zeros(shape),
            "tilt_deg": np.zeros(shape),
            "channel": np.full(len(links), NO_CHANNEL),
            "phase": np.full(shape, NO_PHASE),
            "power_dbm": np.full(shape, np.nan),
        }
        joined = replace(self, **{name: np.concatenate([getattr(self, name), more[name]]) for name in BUILT_COLUMNS})
        return joined.rows(np.argsort(joined.links))

    @property
    def is_set(self) -> Bools:
        """(row,) whether its channel, its phases and its powers are all known."""
        is_known = (self.phase != NO_PHASE) & ~np.isnan(self.power_dbm)
        return np.asarray((self.channel != NO_CHANNEL) & is_known.all(axis=1))


BUILT_COLUMNS = tuple(each.name for each in fields(BuiltLinks))
