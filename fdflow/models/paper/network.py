"""The paper's networks: what a problem and a whole city have in common, and the problem, whose gains are dense."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem(Network):
    """The input of `solve`. The last axis of both tensors has length 1 where all subchannels agree.

    A problem read from a file has a zero diagonal in Γ and one access cell per site. A window cut from a city has
    neither: its diagonal is what a link's own power brings back by making the links outside louder, and it guards
    their cells too.
    """

    interference_gain: Annotated[Floats, Array(("link", "source", "subchannel"), "amount")]
    access_gain: Annotated[Floats, Array(("cell", "source", "subchannel"), "amount", optional=True)]

    def interference_block(self, victims: Ints, sources: Ints) -> Floats:
        return np.asarray(self.interference_gain[np.ix_(victims, sources)])

    def access_block(self, cells: Ints, sources: Ints) -> Floats:
        return np.asarray(self.access_gain[np.ix_(cells, sources)])


def cut_problem(network: Network, sites: Ints, links: Ints) -> Problem:
    """The given sites and links, in that order, as a problem of their own. Both ends of each link must be given."""
    cells = sites if network.is_access.any() else sites[:0]
    return Problem(
        **network.fields_at(sites, links),
        interference_gain=network.interference_block(links, links),
        access_gain=network.access_block(cells, links),
    )


def within_subchannels(problem: Problem, n_paid: int) -> Problem:
    """The problem of a city that has settled on its subchannels: those are paid for, and the others are closed."""
    gain = problem.desired_gain * problem.open_subchannels(n_paid)
    return replace(problem, desired_gain=gain, prices=replace(problem.prices, subchannel=0.0))
