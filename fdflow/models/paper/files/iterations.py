"""The history of a solve as a labelled dataset, and all that the store keeps of one cluster."""

import time
from collections.abc import Sequence

import numpy as np
import xarray as xr

from fdflow.core.arrays import Ints
from fdflow.models.paper.allocation import Allocation, Iteration
from fdflow.models.paper.files.problem_file import problem_to_dataset
from fdflow.models.paper.network import Network, Problem
from fdflow.models.paper.verifier import exact_sinr, radio_mbps


def iterations_to_dataset(network: Network, iterations: Sequence[Iteration]) -> xr.Dataset:
    """`link` runs over the links that any iteration uses, and holds their positions among the network's."""
    links = np.unique(np.concatenate([np.zeros(0, np.int64), *(step.allocation.links for step in iterations)]))
    power_w, capacity_mbps = np.zeros((2, len(iterations), len(links), network.n_subchannels))
    uplink_mbps, downlink_mbps = np.zeros((2, len(iterations), len(links)))
    served = np.zeros((len(iterations), network.n_sites), bool)
    for index, allocation in enumerate(step.allocation for step in iterations):
        rows = np.searchsorted(links, allocation.links)
        power_w[index, rows] = allocation.power_w
        capacity_mbps[index, rows] = radio_mbps(network, exact_sinr(network, allocation))
        uplink_mbps[index, rows] = allocation.uplink_mbps
        downlink_mbps[index, rows] = allocation.downlink_mbps
        served[index] = allocation.served
    return xr.Dataset(
        {
            "power_w": (("iteration", "link", "subchannel"), power_w),
            "capacity_mbps": (("iteration", "link", "subchannel"), capacity_mbps),
            "uplink_mbps": (("iteration", "link"), uplink_mbps),
            "downlink_mbps": (("iteration", "link"), downlink_mbps),
            "served": (("iteration", "site"), served),
            "cost": ("iteration", np.array([step.cost for step in iterations], float)),
            "stage": ("iteration", np.array([step.stage for step in iterations], object)),
        },
        coords={"link": links},
        # Attributes, because each zarr variable costs a few files and milliseconds.
        attrs={
            "elapsed_s": [float(step.elapsed_s) for step in iterations],
            "holds": [bool(step.holds) for step in iterations],
        },
    )


def iterations_from_dataset(dataset: xr.Dataset) -> tuple[Iteration, ...]:
    """The rows of each allocation come back in the order of the network's links."""
    links, power_w, uplink_mbps, downlink_mbps, served, cost, stage = (
        dataset[name].values for name in ("link", "power_w", "uplink_mbps", "downlink_mbps", "served", "cost", "stage")
    )

    def allocation(index: int) -> Allocation:
        used = Allocation.from_dense(power_w[index], uplink_mbps[index], downlink_mbps[index], served[index])
        return Allocation(links[used.links], used.power_w, used.uplink_mbps, used.downlink_mbps, used.served)

    return tuple(
        Iteration(str(stage[index]), allocation(index), float(cost[index]), float(elapsed_s), bool(holds))
        for index, (elapsed_s, holds) in enumerate(zip(dataset.attrs["elapsed_s"], dataset.attrs["holds"], strict=True))
    )


def cluster_groups(
    problem: Problem, sites: Ints, links: Ints, steps: Sequence[Iteration], started_at: float
) -> dict[str, xr.Dataset]:
    """`sites` and `links` are the problem's, in the city. Its solve has just ended."""
    solve_s = time.time() - started_at
    return {
        "problem": problem_to_dataset(problem),
        "positions": xr.Dataset({"city_site": ("site", sites), "city_link": ("link", links)}),
        "iterations": iterations_to_dataset(problem, steps).assign_attrs(solve_s=solve_s),
    }
