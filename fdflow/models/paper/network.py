"""What a single problem and a whole city have in common: sites, candidate links, prices and rules."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.core.fields import Array, Scalar, declared
from fdflow.core.networks import BaseNetwork
from fdflow.physics.rates import RateModel

_BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Prices:
    """The weights of equation (3). With `pair` pricing both directions between two sites cost one link."""

    power_per_w: Annotated[float, Scalar("amount", "cost_power_per_w")] = 1.0
    link: Annotated[float, Scalar("amount", "cost_link")] = 20.0
    subchannel: Annotated[float, Scalar("amount", "cost_subchannel")] = 10.0
    link_pricing: Annotated[Literal["direction", "pair"], Scalar(("direction", "pair"), optional=True)] = "direction"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Network(BaseNetwork):
    """Everything about a planning task but how its interference is held. Gains are linear."""

    site_power_w: Annotated[Floats, Array(("site",), "amount")]
    x_m: Annotated[Floats | None, Array(("site",), "real", optional=True)] = None
    y_m: Annotated[Floats | None, Array(("site",), "real", optional=True)] = None

    # No two links have the same ends. A wire without a radio path has `link_power_w` 0.
    link_from: Annotated[Ints, Array(("link",), "index")]
    link_to: Annotated[Ints, Array(("link",), "index")]
    link_power_w: Annotated[Floats, Array(("link",), "amount")]
    wired_mbps: Annotated[Floats, Array(("link",), "amount")]
    is_built: Annotated[Bools, Array(("link",), "flag", optional=True)]
    is_pinned: Annotated[Bools, Array(("link",), "flag", optional=True)]
    desired_gain: Annotated[Floats, Array(("link", "subchannel"), "amount")]
    noise_w: Annotated[Floats, Array(("link", "subchannel"), "positive")]

    # There is one access cell per site, or none without access subchannels.
    is_access: Annotated[Bools, Array(("subchannel",), "flag")]
    access_limit_w: Annotated[Floats, Array(("cell", "subchannel"), "limit", optional=True)]

    duplex: Annotated[Literal["full", "half"], Scalar(("full", "half"))] = "full"
    rate: RateModel = field(default_factory=RateModel)
    prices: Prices = field(default_factory=Prices)

    @abstractmethod
    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        """Γ between two lists of links: (victim, source, subchannel), or (victim, source, 1) where all agree."""

    @abstractmethod
    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        """Ω from links into access cells: (cell, source, subchannel), or (cell, source, 1) where all agree."""

    def blocks(self, receivers: Ints, senders: Ints) -> Iterator[tuple[slice | Ints, slice | Ints]]:
        """Rows and columns of Γ or Ω, for these lists of sites, that fit in memory and hold all that is not zero."""
        step = max(1, _BLOCK_ENTRIES // max(1, len(senders)))
        return ((slice(start, start + step), slice(None)) for start in range(0, len(receivers), step))

    def far_interference_w(self, victims: Ints, sources: Ints, power_w: Floats) -> Floats | float:
        """(victim, subchannel) no less than all that Γ leaves out, as it does beyond a large city's near field."""
        return 0.0

    def far_access_w(self, cells: Ints, sources: Ints, power_w: Floats) -> Floats | float:
        """(cell, subchannel) likewise for Ω, on the access subchannels."""
        return 0.0

    @property
    def n_links(self) -> int:
        return len(self.link_from)

    @property
    def n_subchannels(self) -> int:
        return len(self.is_access)

    @cached_property
    def reverse_link(self) -> Ints:
        """For each link the one that runs the other way, or -1."""
        return self.find_links(self.link_to, self.link_from)

    def open_subchannels(self, n_paid: int) -> Bools:
        """The access subchannels, and the first so many of the paid ones."""
        return np.asarray(self.is_access | (np.cumsum(~self.is_access) <= n_paid))

    def find_links(self, senders: Ints, receivers: Ints) -> Ints:
        if self.n_links == 0:
            return np.full(len(senders), -1)
        keys = self.link_from.astype(np.int64) * self.n_sites + self.link_to
        wanted = np.asarray(senders, np.int64) * self.n_sites + receivers
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=self.n_links - 1)]
        return np.where(keys[found] == wanted, found, -1)

    def link_name(self, link: int) -> str:
        return f"{self.site_ids[self.link_from[link]]}>{self.site_ids[self.link_to[link]]}"

    def network_fields(self) -> dict[str, Any]:
        """The fields declared here, for building another kind of network from this one."""
        return {spec.name: getattr(self, spec.name) for spec in fields(Network)}

    def fields_at(self, sites: Ints, links: Ints) -> dict[str, Any]:
        """Those of a network that has only these sites and links, in that order, with both ends of each link."""
        position = np.full(self.n_sites, -1)
        position[sites] = np.arange(len(sites))
        kept = {"site": sites, "link": links, "cell": sites if self.is_access.any() else sites[:0]}
        cut = self.network_fields()
        for name, array in declared(Network, Array).items():
            if cut[name] is not None and array.dims[0] in kept:
                values = cut[name][kept[array.dims[0]]]
                cut[name] = position[values] if array.kind == "index" else values
        return cut | {"site_ids": tuple(self.site_ids[site] for site in sites), "rules": self.rules.at_sites(sites)}

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.n_sites} sites, {self.is_root.sum()} roots, "
            f"{self.n_links} candidate links, {self.n_subchannels} subchannels)"
        )
