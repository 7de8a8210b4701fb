"""A city's plan while it is being put together, and changes to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.arrays import Bools, Floats, Ints
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.network import Network
from fdflow.models.paper.power import reached_targets
from fdflow.models.paper.verifier import radio_mbps


@dataclass(frozen=True, eq=False)
class CityState:
    """Each link is promised an SINR on each subchannel. Powers follow from all these targets together."""

    allocation: Allocation
    target: Floats  # (row, subchannel)

    @classmethod
    def of(cls, network: Network, allocation: Allocation) -> "CityState":
        return cls(allocation, reached_targets(network, allocation))

    @classmethod
    def empty(cls, network: Network) -> "CityState":
        return cls(Allocation.empty(network), np.zeros((0, network.n_subchannels)))

    def rows(self, rows: Ints) -> "CityState":
        now = self.allocation
        columns = now.links[rows], now.power_w[rows], now.uplink_mbps[rows], now.downlink_mbps[rows]
        return CityState(Allocation(*columns, now.served), self.target[rows])


@dataclass(frozen=True, eq=False)
class Change:
    """New links for some sites, in place of all that those sites have now. Positions are the city's."""

    sites: Ints  # no roots
    served: Bools  # for each of `sites`
    links: Ints
    target: Floats
    uplink_mbps: Floats
    downlink_mbps: Floats
    power_w: Floats | None = None  # from a district, for its neighbours to hear


def as_change(state: CityState, sites: Ints, links: Ints, is_root: Bools) -> Change:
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


def state_to_dataset(network: Network, state: CityState) -> xr.Dataset:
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


def state_from_dataset(dataset: xr.Dataset) -> CityState:
    names = "link", "power_w", "uplink_mbps", "downlink_mbps", "served"
    return CityState(Allocation(*(dataset[name].values for name in names)), dataset["sinr"].values)


def changes_to_dataset(changes: Sequence[Change], n_subchannels: int) -> xr.Dataset:
    """The changes one after another, along `site` and along `link`."""

    def joined(name: str, empty: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([empty, *(getattr(change, name) for change in changes)])

    positions = np.zeros(0, np.int64)
    dataset = xr.Dataset(
        {
            "served": ("site", joined("served", np.zeros(0, bool))),
            "sinr": (("link", "subchannel"), joined("target", np.zeros((0, n_subchannels)))),
            "uplink_mbps": ("link", joined("uplink_mbps", np.zeros(0))),
            "downlink_mbps": ("link", joined("downlink_mbps", np.zeros(0))),
        },
        coords={"site": joined("sites", positions), "link": joined("links", positions)},
        attrs={"sizes": [[len(change.sites), len(change.links)] for change in changes]},
    )
    if any(change.power_w is None for change in changes):
        return dataset
    return dataset.assign(power_w=(("link", "subchannel"), joined("power_w", np.zeros((0, n_subchannels)))))


def changes_from_dataset(dataset: xr.Dataset) -> list[Change]:
    ends = np.cumsum(np.array(dataset.attrs["sizes"], np.int64).reshape(-1, 2), axis=0)
    by_site = (np.split(dataset[name].values, ends[:, 0])[:-1] for name in ("site", "served"))
    names = [name for name in ("link", "sinr", "uplink_mbps", "downlink_mbps", "power_w") if name in dataset]
    by_link = (np.split(dataset[name].values, ends[:, 1])[:-1] for name in names)
    return [Change(*parts) for parts in zip(*by_site, *by_link, strict=True)]
