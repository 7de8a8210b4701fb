"""The antennas that send into the far field or hear it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Floats, Ints
from fdflow.physics.antenna import Antenna
from fdflow.physics.kernel import inner
from fdflow.radio.far.azimuths import Envelope, enveloped_gain


class Ends(NamedTuple):
    kinds: Sequence[Antenna]
    sites: Ints
    aim: Floats  # (antenna, 3) unit vectors
    layer: Ints | int = 0  # such as a piece of spectrum; a receiver hears the senders of its own layer alone
    kind: Ints | int = 0


class BySite(NamedTuple):
    """Ordered by site and then by layer, for kernels."""

    order: Ints  # their positions as they were given
    first: Ints  # (site + 1,)
    site: Ints
    layer: Ints
    kind: Ints
    aim: Floats  # (antenna, 3)
    envelopes: Floats  # (kind, chord)

    @classmethod
    def of(cls, ends: Ends, n_sites: int) -> Self:
        """Their envelopes reach a degree round a direction."""
        layer, kind = (np.broadcast_to(column, len(ends.sites)) for column in (ends.layer, ends.kind))
        order = np.lexsort((layer, ends.sites))
        first = np.searchsorted(ends.sites[order], np.arange(n_sites + 1)).astype(np.uint32)
        site, layer, kind = (column[order].astype(np.uint32) for column in (ends.sites, layer, kind))
        envelopes = np.array([Envelope(antenna, 0.0).table for antenna in ends.kinds])
        return cls(order, first, site, layer, kind, ends.aim[order].astype(float), envelopes)

    def as_given(self, values: Floats) -> Floats:
        """From this order."""
        given = np.empty_like(values)
        given[self.order] = values
        return given


@inner
def most_gain(antennas: BySite, antenna: int, east: float, north: float, up: float) -> float:
    """In any direction that its envelope reaches round this unit vector."""
    cosine = antennas.aim[antenna, 0] * east + antennas.aim[antenna, 1] * north + antennas.aim[antenna, 2] * up
    return enveloped_gain(antennas.envelopes, antennas.kind[antenna], cosine)
