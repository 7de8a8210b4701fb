"""A city's plan while it is being put together, and changes to it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdflow.model.allocation import Allocation
from fdflow.model.arrays import Bools, Floats, Ints
from fdflow.model.network import Network
from fdflow.solver.power import reached_targets
from fdflow.verifier import radio_mbps


@dataclass(frozen=True, eq=False)
class State:
    """Each link is promised an SINR on each subchannel. Powers follow from all these targets together."""

    allocation: Allocation
    target: Floats  # (row, subchannel)

    @classmethod
    def of(cls, network: Network, allocation: Allocation) -> "State":
        return cls(allocation, reached_targets(network, allocation))


@dataclass(frozen=True, eq=False)
class Change:
    """New links for some sites, in place of all that those sites have now. Positions are the city's."""

    sites: Ints  # no roots
    served: Bools  # for each of `sites`
    links: Ints
    target: Floats
    uplink_mbps: Floats
    downlink_mbps: Floats


def as_change(state: State, sites: Ints, links: Ints, is_root: Bools) -> Change:
    """The state of a cut-out problem, whose sites and links are these of the city."""
    allocation = state.allocation
    return Change(
        sites[~is_root],
        allocation.served[~is_root],
        links[allocation.links],
        state.target,
        allocation.uplink_mbps,
        allocation.downlink_mbps,
    )


def missing_pinned(network: Network, allocation: Allocation) -> Ints:
    return np.setdiff1d(np.flatnonzero(network.is_pinned), allocation.links[allocation.is_powered])


def count_paid(network: Network, allocation: Allocation) -> int:
    """How many of the paid subchannels, taken in order, hold all that the allocation uses."""
    used = np.flatnonzero((allocation.power_w[:, ~network.is_access] > 0).any(axis=0))
    return int(used.max(initial=-1)) + 1


def state_to_dataset(network: Network, state: State) -> xr.Dataset:
    """`link` holds positions among the city's links."""
    now, by_subchannel = state.allocation, ("link", "subchannel")
    return xr.Dataset(
        {
            "power_w": (by_subchannel, now.power_w),
            "sinr": (by_subchannel, state.target),
            "capacity_mbps": (by_subchannel, radio_mbps(network, state.target)),
            "uplink_mbps": ("link", now.uplink_mbps),
            "downlink_mbps": ("link", now.downlink_mbps),
            "served": ("site", now.served),
        },
        coords={"link": now.links},
    )


def state_from_dataset(dataset: xr.Dataset) -> State:
    names = "link", "power_w", "uplink_mbps", "downlink_mbps", "served"
    return State(Allocation(*(dataset[name].values for name in names)), dataset["sinr"].values)
