"""What the networks of every model have in common: sites with their demand, candidate links, and rules."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from scipy.sparse import csr_array

from fdflow.core.arrays import Bools, Floats, Ints, copy_arrays
from fdflow.core.fields import Array, declared
from fdflow.core.rules import Rules


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BaseNetwork(ABC):
    """Roots have no demand."""

    site_ids: tuple[str, ...]
    is_root: Annotated[Bools, Array(("site",), "flag")]
    uplink_mbps: Annotated[Floats, Array(("site",), "amount")]
    downlink_mbps: Annotated[Floats, Array(("site",), "amount")]
    rules: Rules = field(default_factory=Rules)

    @abstractmethod
    def find_links(self, senders: Ints, receivers: Ints, /) -> Ints:
        """The link from each sender to its receiver, or -1 where there is none."""

    @property
    def n_sites(self) -> int:
        return len(self.site_ids)

    @property
    def has_demand(self) -> Bools:
        return ~self.is_root & (self.uplink_mbps + self.downlink_mbps > 0)

    def ids_of(self, sites: Bools) -> list[str]:
        return [self.site_ids[site] for site in np.flatnonzero(sites)]

    def find_sites(self, site_ids: Iterable[str]) -> Ints:
        """The position of each site, or -1 where there is none with that id."""
        position = {site: index for index, site in enumerate(self.site_ids)}
        return np.array([position.get(site, -1) for site in site_ids], np.int64)

    def find_by_ids(self, sender_ids: Iterable[str], receiver_ids: Iterable[str]) -> tuple[Ints, Ints]:
        """The position of each link, and of its sender and receiver: (link, 2). Any that is unknown is -1."""
        ends = np.column_stack([self.find_sites(sender_ids), self.find_sites(receiver_ids)])
        return np.where((ends >= 0).all(axis=1), self.find_links(*ends.T), -1), ends

    def copy(self, *, writable: bool = True) -> Self:
        """With arrays of its own, so that changing either network leaves the other as it is."""
        arrays: dict[str, Any] = {name: getattr(self, name) for name in declared(type(self), Array)}
        rules = replace(self.rules, **copy_arrays(vars(self.rules), writable))
        return replace(self, **copy_arrays(arrays, writable), rules=rules)


def site_graph(n_sites: int, tails: Ints, heads: Ints) -> csr_array:
    return csr_array((np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), shape=(n_sites, n_sites))
