"""Gathering sets of sites into clusters or windows, by how closely their candidate links tie them together."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints, rank_within


@dataclass(frozen=True)
class UnitParams:
    absorbing_factor: int = 3  # a cluster takes in the sites of small ones up to so many times their limit
    tie_offset: float = 3.0  # a site's k-th strongest link ties its ends by 1 / (offset + k)
    root_tie: float = 0.1  # the weight of sharing a root, beside that of a link
    tie_noise: float = 0.6  # the spread of the logarithm of a random factor on ties, so that waves cut differently


PARAMS = UnitParams()


def tie_sites(n_sites: int, senders: Ints, receivers: Ints, strength: Floats) -> csr_array:
    """(site, site): how readily two sites could share a branch. A site's few strongest links count most."""
    weight = 1 / (PARAMS.tie_offset + rank_within(senders, -strength))
    ties = csr_array((weight, (senders, receivers)), shape=(n_sites, n_sites))
    return ties + ties.T


class Units:
    """Sets of sites that stay together, as they are gathered into groups."""

    def __init__(self, ties: csr_array, is_root: Bools, labels: Ints, is_member: Bools) -> None:
        members = np.flatnonzero(is_member)
        self._unit_of_site = np.full(len(labels), -1)
        self._unit_of_site[members] = np.unique(labels[members], return_inverse=True)[1]
        self._sizes = np.bincount(self._unit_of_site[members])
        belongs = csr_array(
            (np.ones(len(members)), (self._unit_of_site[members], members)), shape=(len(self._sizes), len(labels))
        )
        at_roots = belongs @ ties[:, is_root]
        self._ties = csr_array(belongs @ ties @ belongs.T + PARAMS.root_tie * (at_roots @ at_roots.T).sqrt())
        self._group = np.full(len(self._sizes), -1)
        self._n_groups = 0

    def grow(self, sites: list[int], size: int, random: np.random.Generator | None) -> bool:
        """Start a group with these sites' units, if all are free, and add the most closely tied up to about `size`."""
        units = np.unique(self._unit_of_site[sites])
        if (self._group[units] >= 0).any():
            return False
        pull, total = np.zeros(len(self._sizes)), 0
        while len(units):
            self._group[units] = self._n_groups
            total += self._sizes[units].sum()
            for unit in units:
                tied = slice(self._ties.indptr[unit], self._ties.indptr[unit + 1])
                pull[self._ties.indices[tied]] += self._ties.data[tied]
            fits = total + self._sizes / 2 <= size
            if random is not None and total == self._sizes[units[0]] <= 2 * size:
                fits |= self._sizes <= 2 * size  # even a large unit needs one neighbour to trade sites with
            free = np.flatnonzero((pull > 0) & (self._group < 0) & fits)
            appeal = pull[free] / np.sqrt(self._sizes[free])
            if random is not None:
                appeal *= random.lognormal(0, PARAMS.tie_noise, len(free))
            units = free[np.argsort(-appeal, kind="stable")[:1]]
        self._n_groups += 1
        return True

    def absorb_small(self, size: int) -> None:
        """Hand the units of groups below `size` to the most closely tied of the other groups."""
        group_sizes = np.bincount(self._group, self._sizes)
        is_small = group_sizes < size
        for unit in np.flatnonzero(is_small[self._group]):
            tied = slice(self._ties.indptr[unit], self._ties.indptr[unit + 1])
            pull = np.bincount(self._group[self._ties.indices[tied]], self._ties.data[tied], len(is_small))
            pull[is_small | (group_sizes > PARAMS.absorbing_factor * size)] = 0
            if pull.any():
                self._group[unit] = pull.argmax()
                group_sizes[self._group[unit]] += self._sizes[unit]
        self._group = np.unique(self._group, return_inverse=True)[1]

    def group_of_site(self) -> Ints:
        return np.asarray(np.append(self._group, -1)[self._unit_of_site])
