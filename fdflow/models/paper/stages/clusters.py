"""The city is divided into clusters, and workers plan each one by itself."""

import logging
import time

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.engine.bound import early_bound_job
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.record import ClusterRow
from fdflow.models.paper.city.methods import Surroundings
from fdflow.models.paper.files.iterations import cluster_groups, iterations_from_dataset
from fdflow.models.paper.history import best_iteration
from fdflow.models.paper.problem import cut_problem
from fdflow.models.paper.search.warm_up import warm_up
from fdflow.models.paper.stages.districts import wave_jobs
from fdflow.models.paper.stages.run import PaperRun
from fdflow.models.paper.stages.spectrum import choose_subchannels

log = logging.getLogger(__name__)

_TIME_SHARE = 0.7  # of what is left of a time limit; the rest is for merging several clusters


def plan_clusters(run: PaperRun, driver: Driver, may_inherit: bool = False) -> None:
    """Districts are not planned while the run may yet start from an earlier plan."""
    store, method = run.store, run.method
    if not store.has("partition"):
        store.commit("partition", _partition(run))
    sizes = np.bincount(run.site_cluster[run.site_cluster >= 0])
    if not store.has("spectrum"):
        n_paid = choose_subchannels(run, driver, len(sizes)) if len(sizes) > 1 and method.improves else None
        store.commit("spectrum", xr.Dataset(attrs={"paid_subchannels": n_paid}))
    log.info("Planning %d clusters on %s paid subchannels", len(sizes), run.n_paid or "their own choice of")
    budget = driver.budget(method.cluster_timeout_s).share(_TIME_SHARE if len(sizes) > 1 else 1)
    if run.has_districts:
        jobs = [] if may_inherit else wave_jobs(run, None, budget)
    else:
        jobs = [Job("cluster", f"clusters/{index:04d}", budget) for index in np.argsort(-sizes, kind="stable")]
    driver.complete([early_bound_job(driver), *jobs])


def _partition(run: PaperRun) -> xr.Dataset:
    cluster = run.graph.clusters(run.method.cluster_sites)
    partition = xr.Dataset({"cluster": ("site", cluster)})
    if not run.has_districts:
        return partition
    return partition.assign(district=("site", run.layout.divide(cluster, np.random.default_rng(run.options.seed))))


def cluster_job(run: PaperRun, label: str, budget: Budget) -> dict[str, xr.Dataset]:
    index = int(label)
    sites, links = run.graph.cluster_parts(run.site_cluster, index)
    problem = cut_problem(run.city, sites, links)
    around = None if run.n_paid is None else Surroundings(run.n_paid, run.far_margin)
    warm_up()  # not to be timed
    started_at = time.time()
    steps = run.method.solve_cluster(problem, around, [run.options.seed, index], budget)
    return cluster_groups(problem, sites, links, steps, started_at)


def cluster_row(run: PaperRun, name: str) -> ClusterRow:
    stored, is_root = run.store.read(f"{name}/iterations"), run.city.is_root[run.cluster_positions(name)[0]]
    iterations = iterations_from_dataset(stored)
    best = best_iteration(iterations)
    found = best_iteration(step for step in iterations if step.stage in ("start", "search")) or best
    return ClusterRow(
        cluster=int(name.rpartition("/")[2]),
        sites=int((~is_root).sum()),
        roots=int(is_root.sum()),
        links=int(best.allocation.is_powered.sum()) if best else 0,
        unserved=best.allocation.n_unserved if best else int((~is_root).sum()),
        search_cost=found.cost if found else 0.0,
        milp_cost=best.cost if best else 0.0,
        solve_s=stored.attrs["solve_s"],
    )
