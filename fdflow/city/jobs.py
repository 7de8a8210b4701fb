"""What a worker does. Each job reads all that it needs from the store and commits one group."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.budget import Budget
from fdflow.city.parts.state import state_from_dataset
from fdflow.city.parts.window import far_margin
from fdflow.city.run.job import Job, RunJobs
from fdflow.city.run.stored import StoredRun
from fdflow.city.stages.bound import city_bound
from fdflow.city.stages.clusters import cluster_parts, plan_cluster, probe_cluster
from fdflow.city.stages.coordination.rounds import changes_to_dataset, round_from_dataset
from fdflow.city.stages.coordination.spreading import wave_start
from fdflow.city.stages.coordination.waves import search_window
from fdflow.formats.iterations import iterations_to_dataset
from fdflow.formats.problem_file import problem_to_dataset
from fdflow.model.arrays import Ints
from fdflow.model.problem import Problem, cut_problem
from fdflow.radio import paths
from fdflow.solver.search import warm_up as search_kernels
from fdflow.solver.unserved import reachable_sites
from fdflow.store.run_store import Content, RunStore

IN_REACH = "in-reach"

# A worker keeps its last run, since reading a city costs more than most jobs.
_last_run: list[StoredRun] = []


def warm_up() -> None:
    """Compiles every kernel, or loads it from the cache."""
    paths.warm_up()
    search_kernels.warm_up()


def run_job(store: RunStore, job: Job) -> None:
    if not _last_run or (_last_run[0].store.url, _last_run[0].store.id) != (store.url, store.id):
        _last_run[:] = [StoredRun(store)]
    _run(_last_run[0], job)


def run_in_process(store: RunStore) -> RunJobs:
    """One job after another, here."""
    run = StoredRun(store)

    def run_jobs(jobs: Sequence[Job]) -> None:
        for job in jobs:
            _run(run, job)

    return run_jobs


def _run(run: StoredRun, job: Job) -> None:
    if not run.store.has(job.name):
        run.store.commit(job.name, _WORK[job.kind](run, job.name.partition("/")[2], job.budget.deadline))


def _paths(run: StoredRun, label: str, deadline: float | None) -> Content:
    return paths.trace_block(run.scenario, int(label))


def _cluster_problem(run: StoredRun, index: int) -> Problem:
    site_cluster = run.store.read("partition")["cluster"].values
    return cut_problem(run.city, *cluster_parts(run.atlas, site_cluster, index))


def _probe(run: StoredRun, label: str, deadline: float | None) -> Content:
    return probe_cluster(_cluster_problem(run, int(label)), far_margin(run.city), run.options, int(label))


def _cluster(run: StoredRun, label: str, deadline: float | None) -> Content:
    problem, n_paid = _cluster_problem(run, int(label)), run.store.read("spectrum").attrs["paid_subchannels"]
    search_kernels.warm_up()
    started_at = time.time()
    steps = plan_cluster(problem, n_paid, far_margin(run.city), run.options, int(label), deadline)
    iterations = iterations_to_dataset(problem, steps)
    return {
        "problem": problem_to_dataset(problem),
        "iterations": iterations.assign_attrs(solve_s=time.time() - started_at),
    }


def _windows(run: StoredRun, label: str, deadline: float | None) -> Content:
    round_label, part = label.split("-")
    before = round_from_dataset(run.store.read(f"rounds/{round_label}"))
    before, changes = replace(before, state=wave_start(run.city, before)), []
    for index in _share_of_windows(before.window_of_site, before.wave.n_jobs, int(part)):
        if deadline is None or time.time() < deadline:
            seed = [run.options.seed, int(round_label), index]
            changes.append(search_window(run.city, run.atlas, before, index, seed, deadline))
    return changes_to_dataset([change for change in changes if change], run.city.n_subchannels)


def _share_of_windows(window_of_site: Ints, n_jobs: int, part: int) -> list[int]:
    """Largest first, each to the job with the fewest sites so far, so that jobs end together."""
    sizes, loads, mine = np.bincount(window_of_site[window_of_site >= 0], minlength=1), np.zeros(n_jobs), []
    for index in np.argsort(-sizes, kind="stable").tolist():
        lightest = loads.argmin()
        loads[lightest] += sizes[index]
        mine += [index] * int(lightest == part)
    return mine


def _bound(run: StoredRun, label: str, deadline: float | None) -> Content:
    """For all sites in reach, or for those that a round serves."""
    if label == IN_REACH:
        served = reachable_sites(run.city)
    else:
        served = state_from_dataset(run.store.read(f"rounds/{label}")).allocation.served
    bound = city_bound(run.city, served, Budget(deadline=deadline))
    return xr.Dataset({"served": ("site", served)}, attrs={"value": float(bound.value), "scope": bound.scope})


_WORK: dict[str, Callable[[StoredRun, str, float | None], Content]] = {
    "paths": _paths,
    "probe": _probe,
    "cluster": _cluster,
    "windows": _windows,
    "bound": _bound,
}
