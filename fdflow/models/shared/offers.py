"""What the search for remedies needs to know of a network, in either model."""

from collections.abc import Callable
from dataclasses import dataclass

from fdflow.core.arrays import Floats, Ints
from fdflow.radio.medium import DirectGains
from fdflow.radio.path_model import PathModel


@dataclass(frozen=True, eq=False)
class Offer:
    """One kind of radio that a new link could have."""

    model: PathModel
    path_gain: DirectGains  # as the antennas stand now
    # What links from a site to others would carry alone on the air, given their path gains and lengths.
    alone_mbps: Callable[[int, Ints, Floats, Floats], Floats]
    name: str = ""
    price_doublings: float = 0.0  # above the cheapest


@dataclass(frozen=True, eq=False)
class Mesh:
    """The links that exist, and the radios for new ones."""

    hops: Floats  # (site,) the fewest to a root; infinite without a path
    max_hops: float
    demand_mbps: Floats  # (site,) in the direction that has more
    linked: list[list[int]]  # for each site, those that it has a usable link with, both ways
    offers: list[Offer]


def linked_both_ways(n_sites: int, senders: Ints, receivers: Ints) -> list[list[int]]:
    pairs = set(zip(senders.tolist(), receivers.tolist(), strict=True))
    linked: list[list[int]] = [[] for _ in range(n_sites)]
    for sender, receiver in sorted(pairs):
        linked[sender] += [receiver] * ((receiver, sender) in pairs)
    return linked
