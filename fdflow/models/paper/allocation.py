"""Powers and flows on some links of a network: what a solver proposes and the verifier judges."""

from dataclasses import dataclass

import numpy as np

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.paper.network import Network


@dataclass(frozen=True, eq=False)
class Allocation:
    """One row for each link with power or traffic."""

    links: Ints  # positions among the network's links, each at most once
    power_w: Floats  # (row, subchannel)
    uplink_mbps: Floats
    downlink_mbps: Floats
    served: Bools  # (site,). True for roots and for sites without demand.

    @classmethod
    def from_dense(cls, power_w: Floats, uplink_mbps: Floats, downlink_mbps: Floats, served: Bools) -> "Allocation":
        """From arrays with a row for every link of the network."""
        links = np.flatnonzero((power_w != 0).any(axis=1) | (uplink_mbps != 0) | (downlink_mbps != 0))
        return cls(links, power_w[links], uplink_mbps[links], downlink_mbps[links], served)

    @classmethod
    def empty(cls, network: Network) -> "Allocation":
        """Builds nothing and serves no site that has demand."""
        power_w = np.zeros((0, network.n_subchannels))
        return cls(np.zeros(0, np.int64), power_w, np.zeros(0), np.zeros(0), ~network.has_demand)

    @property
    def load_mbps(self) -> Floats:
        return self.uplink_mbps + self.downlink_mbps

    @property
    def is_powered(self) -> Bools:
        return np.asarray((self.power_w > 0).any(axis=1))

    @property
    def n_unserved(self) -> int:
        return int((~self.served).sum())


@dataclass(frozen=True, eq=False)
class Iteration:
    """One step towards a plan. It holds under exact SINR if `holds`; earlier steps may still fall short."""

    stage: str
    allocation: Allocation
    cost: float
    elapsed_s: float
    holds: bool = True
