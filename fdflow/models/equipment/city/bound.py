"""A proven bound on the cost of the whole city, for the sites that its plan serves and protects."""

import math

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.bound import IN_REACH, bound_budget, published_bound
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment import reach
from fdflow.models.equipment.bound import lower_bound, scope
from fdflow.models.equipment.city.rounds import Round
from fdflow.models.equipment.solve import is_covered, what_it_achieves
from fdflow.models.paper.city.method import Bound


def prove_bound(driver: Driver, index: int, final: Round) -> Bound:
    """`final` is the round with that index."""
    name = f"bounds/{IN_REACH}"
    proven = driver.run.read_result(name) if driver.run.store.has(name) else None
    if proven is None or not is_covered((proven["served"].values, proven["protected"].values), final.design):
        discard("bound", "the plan does not serve just the sites that it is for", int(proven is not None))
        name = f"bounds/{index:04d}"
        proven = driver.run.read_result(name) if driver.complete([Job("bound", name, bound_budget(driver))]) else None
    return published_bound(proven, final.summary.cost)


def bound_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    """For all sites in reach, or for those that a round serves and protects."""
    network = run.network
    if label == IN_REACH:
        served, protected = reach.servable(network), reach.protectable(network)
    else:
        served, protected = what_it_achieves(Round.read(run.store, int(label)).design)
    value = lower_bound(network, served, protected, budget)
    attrs = {"value": value if math.isfinite(value) else None, "scope": scope(network)}
    return xr.Dataset({"served": ("site", served), "protected": ("site", protected)}, attrs=attrs)
