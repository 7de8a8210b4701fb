"""The fifth stage: a proven bound on the cost of the whole city, for the sites that its plan serves."""

from dataclasses import dataclass, replace

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.plans import sound_bound
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.stored import StoredRun
from fdflow.models.paper.city.method import Bound
from fdflow.models.paper.city.state import CityState
from fdflow.models.paper.unserved import reachable_sites

IN_REACH = "in-reach"


@dataclass(frozen=True)
class BoundParams:
    early_time_share: float = 0.3  # of what is left of a time limit, since the clusters' stage waits for it
    timeout_s: float = 300.0
    timeout_per_site_s: float = 0.1


PARAMS = BoundParams()


def early_bound_job(driver: Driver) -> Job:
    """For all sites in reach. Most plans serve just those, so it runs beside the clusters."""
    return Job("bound", f"bounds/{IN_REACH}", bound_budget(driver).share(PARAMS.early_time_share))


def prove_bound(driver: Driver, index: int, state: CityState) -> Bound:
    """The bound for the sites that are served in the state of round `index`."""
    run, name = driver.run, f"bounds/{IN_REACH}"
    proven = driver.run.read_result(name) if run.store.has(name) else None
    if proven is None or (proven["served"].values != state.allocation.served).any():
        discard("bound", "the plan does not serve just the sites that it is for", int(proven is not None))
        name = f"bounds/{index:04d}"
        proven = driver.run.read_result(name) if driver.complete([Job("bound", name, bound_budget(driver))]) else None
    return published_bound(proven, run.model.cost(run.city, state.allocation))


def published_bound(proven: xr.Dataset | None, cost: float) -> Bound:
    """From what a job committed, if it did, for a plan of this cost."""
    if proven is None:
        return Bound(None, "No bound was proven.")
    value = sound_bound(proven.attrs["value"], cost)
    if value is None:
        return Bound(None, "No bound is given: the one that was worked out is above this plan's cost, so it is false.")
    return Bound(value, proven.attrs["scope"])


def bound_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    """For all sites in reach, or for those that a round serves."""
    served = reachable_sites(run.city) if label == IN_REACH else run.store.read(f"rounds/{label}")["served"].values
    return xr.Dataset({"served": ("site", served)}, attrs=run.model.lower_bound(run.city, served, budget)._asdict())


def bound_budget(driver: Driver) -> Budget:
    """The bound's usual effort, however little the searches make."""
    timeout_s = PARAMS.timeout_s + PARAMS.timeout_per_site_s * len(driver.run.scenario.sites.ids)
    return replace(driver.budget(timeout_s), effort=1.0)
