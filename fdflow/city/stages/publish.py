"""The last step of a run: from the stored rounds, clusters and bounds to the stored plan."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from fdflow.budget import Budget
from fdflow.city.jobs import IN_REACH
from fdflow.city.parts.state import State, state_to_dataset
from fdflow.city.run.driver import Driver
from fdflow.city.run.job import Job
from fdflow.city.stages.coordination.coordinator import round_name
from fdflow.city.stages.coordination.rounds import Summary, round_from_dataset
from fdflow.errors import FdflowError
from fdflow.formats.iterations import iterations_from_dataset
from fdflow.model.arrays import Bools
from fdflow.result import Plan, Unserved
from fdflow.solver.history import best_iteration
from fdflow.solver.solve import PINNED_CONFLICT
from fdflow.store.run_store import RunStore

_CLUSTER_COLUMNS = ("cluster", "sites", "roots", "links", "unserved", "search_cost", "milp_cost", "solve_s")
_CONVERGENCE_COLUMNS = ("stage", "elapsed_s", "cost", "unserved", "holds")


def bound_job(driver: Driver, label: str, deadline: float | None) -> Job:
    return Job("bound", f"bounds/{label}", Budget(1.0, deadline, 300 + 0.1 * driver.run.city.n_sites))


def best_round(store: RunStore) -> tuple[int, State, list[Summary]]:
    """The round that serves most sites most cheaply, its state, and the summaries of all."""
    count = len(store.names("rounds"))
    summaries = [round_from_dataset(store.read(round_name(index))).summary for index in range(count)]
    holding = [index for index in range(count) if summaries[index].holds]
    if not holding:
        raise FdflowError(PINNED_CONFLICT)
    best = min(holding, key=lambda index: (summaries[index].unserved, summaries[index].cost))
    return best, round_from_dataset(store.read(round_name(best))).state, summaries


def prove_bound(driver: Driver, index: int, served: Bools) -> tuple[float | None, str]:
    """The bound for the sites that round `index` serves, and its scope."""
    store, name = driver.run.store, f"bounds/{IN_REACH}"
    if not store.has(name) or (store.read(name)["served"].values != served).any():
        name = f"bounds/{index:04d}"
        if not driver.complete([bound_job(driver, f"{index:04d}", driver.deadline())]):
            return None, "No bound was proven."
    attrs = store.read(name).attrs
    return attrs["value"], attrs["scope"]


def plan_dataset(
    driver: Driver,
    state: State,
    summaries: list[Summary],
    bound: tuple[float | None, str],
    reasons: Mapping[str, Unserved],
) -> xr.Dataset:
    """Fails unless the verifier accepts the plan."""
    store, city, links = driver.run.store, driver.run.city, state.allocation.links
    plan = Plan(city, state.allocation, bound[0], reasons)
    ids = np.array(city.site_ids, dtype=object)
    site_cluster = store.read("partition")["cluster"].values if store.has("partition") else np.full(city.n_sites, -1)
    rows = [_cluster_row(store, name) for name in store.names("clusters")]
    return (
        state_to_dataset(city, state)
        .assign(cluster=("site", site_cluster))
        .assign_coords(
            {"site": ids, "from": ("link", ids[city.link_from[links]]), "to": ("link", ids[city.link_to[links]])}
        )
        .assign_attrs(
            status=plan.status,
            cost=plan.cost,
            lower_bound=plan.lower_bound,
            bound_scope=bound[1],
            reasons={site: asdict(reason) for site, reason in reasons.items()},
            clusters={name: [row[name] for row in rows] for name in _CLUSTER_COLUMNS},
            convergence={name: [getattr(summary, name) for summary in summaries] for name in _CONVERGENCE_COLUMNS},
            stage_seconds=dict(driver.stage_seconds),
            parallel_seconds=driver.parallel_seconds,
        )
    )


def _cluster_row(store: RunStore, name: str) -> dict[str, Any]:
    """`milp_cost` is the cost after the last stage; under the paper's method there is no search before it."""
    stored, is_root = store.read(f"{name}/iterations"), store.read(f"{name}/problem")["is_root"].values
    iterations = iterations_from_dataset(stored)
    best = best_iteration(iterations)
    found = best_iteration(step for step in iterations if step.stage in ("start", "search")) or best
    return {
        "cluster": int(name.rpartition("/")[2]),
        "sites": int((~is_root).sum()),
        "roots": int(is_root.sum()),
        "links": int(best.allocation.is_powered.sum()) if best else 0,
        "unserved": best.allocation.n_unserved if best else int((~is_root).sum()),
        "search_cost": found.cost if found else 0.0,
        "milp_cost": best.cost if best else 0.0,
        "solve_s": stored.attrs["solve_s"],
    }
