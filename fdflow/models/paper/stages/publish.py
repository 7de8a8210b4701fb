"""The last stage: from the stored rounds, clusters and bounds to the stored plan."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from fdflow.engine.driver import Driver
from fdflow.engine.stored import StoredRun
from fdflow.models.paper.city.method import Bound
from fdflow.models.paper.city.state import CityState, state_to_dataset
from fdflow.models.paper.files.iterations import iterations_from_dataset
from fdflow.models.paper.history import best_iteration
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.stages.summary import Summary

CLUSTER_COLUMNS = ("cluster", "sites", "roots", "links", "unserved", "search_cost", "milp_cost", "solve_s")
_CONVERGENCE_COLUMNS = ("stage", "elapsed_s", "cost", "unserved", "holds")


def plan_dataset(
    driver: Driver,
    plan: Plan,
    state: CityState,
    summaries: list[Summary],
    bound: Bound,
) -> xr.Dataset:
    store, city, links = driver.run.store, driver.run.city, state.allocation.links
    ids = np.array(city.site_ids, dtype=object)
    discarded = sum((Counter(summary.discarded) for summary in summaries), Counter(driver.take_discards()))
    rows = [_cluster_row(driver.run, name) for name in store.names("clusters")]
    return (
        state_to_dataset(city, state)
        .assign(cluster=("site", driver.run.site_cluster))
        .assign_coords(
            {"site": ids, "from": ("link", ids[city.link_from[links]]), "to": ("link", ids[city.link_to[links]])}
        )
        .assign_attrs(
            status=plan.status,
            cost=plan.cost,
            lower_bound=plan.lower_bound,
            bound_scope=bound.scope,
            reasons={site: asdict(reason) for site, reason in plan.reasons.items()},
            clusters={name: [row[name] for row in rows] for name in CLUSTER_COLUMNS},
            convergence={name: [getattr(summary, name) for summary in summaries] for name in _CONVERGENCE_COLUMNS},
            stage_seconds=dict(driver.stage_seconds),
            parallel_seconds=driver.parallel_seconds,
            batches=driver.batches,
            discarded=dict(sorted(discarded.items())),
        )
    )


def _cluster_row(run: StoredRun, name: str) -> dict[str, Any]:
    """`milp_cost` is the cost after the last stage; under the paper's method there is no search before it."""
    stored, is_root = run.store.read(f"{name}/iterations"), run.city.is_root[run.cluster_positions(name)[0]]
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
