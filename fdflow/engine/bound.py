"""A proven bound on the cost of the whole city, for the sites that its plan serves."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.core.plans import sound_bound
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.model import AnyCityModel, Bound
from fdflow.engine.rounds import Round

_IN_REACH = "in-reach"
EARLY_BOUND = f"bounds/{_IN_REACH}"


@dataclass(frozen=True)
class BoundParams:
    early_time_share: float = 0.3  # of what is left of a time limit, since the clusters' stage waits for it
    timeout_s: float = 300.0
    timeout_per_site_s: float = 0.1


PARAMS = BoundParams()


def early_bound_job(driver: Driver) -> Job:
    """For all sites in reach. Most plans serve just those, so it runs beside the clusters."""
    return Job("bound", EARLY_BOUND, _budget(driver).share(PARAMS.early_time_share))


def prove_bound(model: AnyCityModel, driver: Driver, best: Round[Any, Any]) -> Bound:
    run = driver.run
    proven = run.read_result(EARLY_BOUND) if run.store.has(EARLY_BOUND) else None
    if proven is None or not model.is_bounded_by(proven, best.state):
        discard("bound", "the plan does not serve just the sites that it is for", int(proven is not None))
        job = Job("bound", f"bounds/{best.index:04d}", _budget(driver))
        if not driver.complete([job]):
            return Bound(None, "No bound was proven.")
        proven = run.read_result(job.name)
    value = sound_bound(proven.attrs["value"], model.score(best.state).cost)
    scope = "No bound is given: the one that was worked out is above this plan's cost, so it is false."
    return Bound(value, scope if value is None else proven.attrs["scope"], proven.attrs.get("most_value"))


def bound_job(model: AnyCityModel, label: str, budget: Budget) -> xr.Dataset:
    """For all sites in reach, or for those that a round serves."""
    return model.bound(None if label == _IN_REACH else model.run.read_round(int(label)).state, budget)


def _budget(driver: Driver) -> Budget:
    """The bound's usual effort, however little the searches make."""
    return replace(driver.budget(PARAMS.timeout_s + PARAMS.timeout_per_site_s * driver.run.n_sites), effort=1.0)
