"""The second stage: the city is divided into clusters, and workers plan each one by itself."""

import logging
import time

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.engine.bound import early_bound_job
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.stored import StoredRun
from fdflow.models.paper.city.method import Surroundings
from fdflow.models.paper.stages.cluster_groups import cluster_groups
from fdflow.models.paper.stages.districts import first_jobs
from fdflow.models.paper.stages.spectrum import choose_subchannels

log = logging.getLogger(__name__)

_TIME_SHARE = 0.7  # of what is left of a time limit; the rest is for merging several clusters


def plan_clusters(driver: Driver, may_inherit: bool = False) -> None:
    """Districts are not planned while the run may yet start from an earlier plan."""
    run, store, model = driver.run, driver.run.store, driver.run.model
    if not store.has("partition"):
        store.commit("partition", _partition(run))
    sizes = np.bincount(run.site_cluster[run.site_cluster >= 0])
    if not store.has("spectrum"):
        n_paid = choose_subchannels(driver, len(sizes)) if len(sizes) > 1 and model.improves else None
        store.commit("spectrum", xr.Dataset(attrs={"paid_subchannels": n_paid}))
    log.info("Planning %d clusters on %s paid subchannels", len(sizes), run.n_paid or "their own choice of")
    budget = driver.budget(model.cluster_timeout_s).share(_TIME_SHARE if len(sizes) > 1 else 1)
    if run.has_districts:
        jobs = [] if may_inherit else first_jobs(run, budget)
    else:
        jobs = [Job("cluster", f"clusters/{index:04d}", budget) for index in np.argsort(-sizes, kind="stable")]
    driver.complete([early_bound_job(driver), *jobs])


def _partition(run: StoredRun) -> xr.Dataset:
    cluster = run.atlas.clusters(run.model.cluster_sites)
    partition = xr.Dataset({"cluster": ("site", cluster)})
    if not run.has_districts:
        return partition
    return partition.assign(district=("site", run.layout.divide(cluster, np.random.default_rng(run.options.seed))))


def cluster_job(run: StoredRun, label: str, budget: Budget) -> dict[str, xr.Dataset]:
    index = int(label)
    sites, links = run.atlas.cluster_parts(run.site_cluster, index)
    problem = run.model.cut(run.city, sites, links)
    around = None if run.n_paid is None else Surroundings(run.n_paid, run.far_margin)
    run.model.warm_up()  # not to be timed
    started_at = time.time()
    steps = run.model.solve_cluster(problem, around, [run.options.seed, index], budget)
    return cluster_groups(problem, sites, links, steps, time.time() - started_at)
