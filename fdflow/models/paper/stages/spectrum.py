"""Before the clusters are planned: probing a few of them, to choose how many subchannels the city should pay for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.models.paper.city.methods import Surroundings, probe
from fdflow.models.paper.network import Network
from fdflow.models.paper.problem import cut_problem
from fdflow.models.paper.stages.run import PaperRun
from fdflow.models.paper.verifier import cost_breakdown


@dataclass(frozen=True)
class SpectrumParams:
    probed_clusters: int = 4
    probe_timeout_s: float = 120.0
    # The least that losing a subchannel is taken to cost, whatever a probe says, as a share of the links' cost.
    least_loss_share: float = 0.002


PARAMS = SpectrumParams()
_ON_ALL = "-all"  # ends the name of a probe that tries only all subchannels


def choose_subchannels(run: PaperRun, driver: Driver, n_clusters: int) -> int:
    city, budget = run.city, driver.budget(PARAMS.probe_timeout_s).without_deadline()
    sample = np.unique(np.linspace(0, n_clusters - 1, PARAMS.probed_clusters).round().astype(int))

    def cheapest_count(ending: str) -> int:
        jobs = [Job("probe", f"probes/{index:04d}{ending}", budget) for index in sample if is_worth_saving(city)]
        return _cheapest_count(city, [run.read_result(name) for name in driver.complete(jobs)])

    # The least loss from fewer subchannels follows from the cost on all, and mostly rules them out untried.
    n_open = int((~city.is_access).sum())
    return n_open if cheapest_count(_ON_ALL) == n_open else cheapest_count("")


def probe_job(run: PaperRun, label: str, budget: Budget) -> xr.Dataset:
    """A rough plan with each number of paid subchannels, from all down to where more sites are left out."""
    index = int(label.removesuffix(_ON_ALL))
    problem = cut_problem(run.city, *run.graph.cluster_parts(run.site_cluster, index))
    counts = np.arange((~problem.is_access).sum(), 0, -1)
    cost, unserved = np.full((2, len(counts)), np.inf)
    for row, n_paid in enumerate(counts):
        around = Surroundings(n_paid, run.far_margin)
        found = probe(problem, around, [run.options.seed, index, n_paid], budget)
        if found is None or found.n_unserved > unserved[0]:
            break
        costs = cost_breakdown(problem, found)
        cost[row], unserved[row] = costs.links + costs.power, found.n_unserved
        if label.endswith(_ON_ALL):  # at best, fewer would cost no more
            cost[:], unserved[:] = cost[0], unserved[0]
            break
    return xr.Dataset(
        {"cost": ("paid_subchannels", cost), "unserved": ("paid_subchannels", unserved)},
        coords={"paid_subchannels": counts},
        attrs={"sites": int(problem.has_demand.sum())},
    )


def is_worth_saving(city: Network) -> bool:
    """Whether a subchannel is. In a large city none costs as much as the links that it saves."""
    least_loss = PARAMS.least_loss_share * _least_link_cost(city)
    return bool((~city.is_access).sum() > 1 and city.prices.subchannel > least_loss)


def _least_link_cost(city: Network) -> float:
    """Roughly: a link for each site that has neither a built one nor a wire."""
    is_free, is_new = city.is_built | (city.wired_mbps > 0), city.has_demand.copy()
    is_new[city.link_from[is_free]] = is_new[city.link_to[is_free]] = False
    return float(city.prices.link * is_new.sum())


def _cheapest_count(city: Network, probes: Sequence[xr.Dataset]) -> int:
    """The number of paid subchannels at which the probes, scaled up to the city, cost least."""
    n_probed = sum(one.attrs["sites"] for one in probes)
    if n_probed == 0 or any(one["unserved"].values[0] > 0 for one in probes):
        return int((~city.is_access).sum())
    counts, n_sites = probes[0]["paid_subchannels"].values, city.has_demand.sum()
    cost = sum(one["cost"].values for one in probes) * n_sites / n_probed
    # A cluster buys whole rings, so its cost can stay flat over several counts although the city's, whose borders
    # move, would not. Each ring costs one link more than its sites, and rings multiply as the spectrum shrinks.
    rings_cost = max(0.0, cost[0] - _least_link_cost(city))
    least_loss = np.maximum(
        rings_cost * (counts[0] / counts - 1), PARAMS.least_loss_share * cost[0] * (counts[0] - counts)
    )
    return int(counts[np.argmin(np.maximum(cost, cost[0] + least_loss) + city.prices.subchannel * counts)])
