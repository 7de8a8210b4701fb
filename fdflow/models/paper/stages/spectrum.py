"""How many subchannels a city pays for: probing clusters to choose, and moving its links onto more or fewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.rules import PINNED_MBPS
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.models.paper.city.methods import Surroundings, probe
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.power_control import set_powers
from fdflow.models.paper.city.state import CityState, count_paid
from fdflow.models.paper.milp.curve import sinr_for
from fdflow.models.paper.network import Network, cut_problem
from fdflow.models.paper.power import least_power_w
from fdflow.models.paper.stages.run import PaperRound, PaperRun
from fdflow.models.paper.verifier import cost_breakdown, find_violations

_SAMPLED_ROWS = 500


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


def spread(city: City, state: CityState, n_paid: int) -> CityState | None:
    """Every link shares its load evenly among the open subchannels. None if that does not hold, as in half duplex."""
    now, is_open = state.allocation, city.open_subchannels(n_paid)
    if not is_open.any() or not now.is_powered.any():
        return None
    radio_mbps = now.uplink_mbps + now.downlink_mbps - city.wired_mbps[now.links]
    radio_mbps = np.maximum(radio_mbps, PINNED_MBPS * city.is_pinned[now.links]) * now.is_powered
    target = sinr_for(city.rate, radio_mbps / (is_open.sum() * city.rate.subchannel_mhz))[:, None] * is_open
    guess_w = now.power_w.sum(axis=1, keepdims=True) / is_open.sum() * (target > 0)
    # Links that fail by themselves fail among others too, and a sample spares the work on a whole large city.
    sample = np.argsort(city.x_m[city.link_to[now.links]], kind="stable")[:_SAMPLED_ROWS]
    if least_power_w(city, now.links[sample], target[sample]) is None:
        return None
    after, overload, on_air = set_powers(city, CityState(replace(now, power_w=guess_w), target))
    return after if (overload <= 1).all() and not find_violations(on_air, after.allocation) else None


def wave_start(city: City, before: PaperRound) -> CityState:
    """A wave that opens a subchannel finds the whole city spread onto it, which leaves more room in every window."""
    return (before.wave.opens_subchannel and spread(city, before.state, before.wave.n_paid)) or before.state


def squeezed(city: City, state: CityState) -> CityState | None:
    """The state on one paid subchannel fewer, if that holds and saves more than the extra power costs."""
    n_paid = count_paid(city, state.allocation)
    after = spread(city, state, n_paid - 1) if n_paid and city.prices.subchannel > 0 else None
    if after is None or cost_breakdown(city, after.allocation).total >= cost_breakdown(city, state.allocation).total:
        return None
    return after
