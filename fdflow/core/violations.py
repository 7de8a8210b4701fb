"""What a verifier reports, and the rounding that it forgives."""

from collections import defaultdict
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from fdflow.core.arrays import Floats, Ints

# Room for rounding only.
RELATIVE_SLACK = 1e-6


TRAFFIC_SLACK_MBPS = 1e-3


@dataclass(frozen=True)
class Violation:
    """A broken constraint: `rule` is the paper's label, such as "C6", the name of a setting, or "shape"."""

    rule: str
    where: str
    detail: str

    def __str__(self) -> str:
        return f"{self.where}: {self.detail} ({self.rule})"


def longest_hops(n_sites: int, outer: Ints, inner: Ints) -> Floats:
    """For each site, the longest chain of outer-to-inner steps that starts there; infinite if one can loop."""
    next_sites: dict[int, list[int]] = defaultdict(list)
    for site, towards_root in zip(outer.tolist(), inner.tolist(), strict=True):
        next_sites[site].append(towards_root)
    hops = np.zeros(n_sites)
    try:
        for site in TopologicalSorter(next_sites).static_order():
            hops[site] = max((hops[other] + 1 for other in next_sites.get(site, ())), default=0)
    except CycleError as loop:
        hops[loop.args[1]] = np.inf
    return hops
