"""Which sites a failure cuts off from a plan in the paper's model."""

import numpy as np

from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network
from fdflow.report.failure import FailureImpact, Topology, impact_on


def failure_impact(network: Network, allocation: Allocation) -> FailureImpact:
    """Paths may use any link on the air and any wire, idle or not. Whether they have the capacity is not asked."""
    usable = np.union1d(allocation.links[allocation.is_powered], np.flatnonzero(network.wired_mbps > 0))
    ends = np.column_stack([network.link_from, network.link_to])
    topology = Topology(network.is_root, ends[usable], ends[allocation.links], network.prices.link_pricing == "pair")
    return impact_on(
        topology, *(allocation.served & (mbps > 0) for mbps in (network.uplink_mbps, network.downlink_mbps))
    )
