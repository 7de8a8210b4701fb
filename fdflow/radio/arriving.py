"""Listed paths as the sites at their ends see them."""

from typing import NamedTuple, Self

import numpy as np

from fdflow.core.arrays import Floats, Ints, joined_ranges
from fdflow.physics.coupling import Arrivals
from fdflow.physics.paths import PathList


class Arriving(NamedTuple):
    """One entry is one path at one of its ends. Entries are ordered by site, and then by far site."""

    site: Ints
    far_site: Ints
    path: Ints  # its row, for `take` of the medium's paths
    gain: Floats
    length_m: Floats
    towards: Floats  # (entry, 3) unit vectors along the path, here
    far_towards: Floats  # and at the far site

    @classmethod
    def at(cls, sites: Ints, arrivals: Arrivals, paths: PathList) -> Self:
        """From the index of a whole list. The sites must rise."""
        starts = arrivals.first_entry[sites]
        counts = arrivals.first_entry[1:][sites] - starts
        entries = joined_ranges(starts, counts)
        ends, path = (np.repeat(sites, counts), arrivals.far_site[entries]), arrivals.path[entries]
        directions = arrivals.towards[entries], arrivals.far_towards[entries]
        return cls(*ends, path, arrivals.gain[entries], paths.length_m[path], *directions)

    @classmethod
    def none(cls) -> Self:
        no_sites, no_vectors = np.zeros(0, np.int32), np.zeros((0, 3))
        return cls(no_sites, no_sites, np.zeros(0, np.int64), np.zeros(0), np.zeros(0), no_vectors, no_vectors)

    def indexed(self, n_sites: int) -> Arrivals:
        first_entry = np.append(0, np.bincount(self.site, minlength=n_sites).cumsum())
        return Arrivals(first_entry, self.far_site, self.path, self.gain, self.towards, self.far_towards)
