"""What a worker does. Each job reads all that it needs from the store and commits one group."""

import ctypes
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import counting_discards
from fdflow.engine import bound, channels
from fdflow.engine.job import DISCARDED, JOB_SECONDS, Job, RunJobs
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment import solve as equipment_solver
from fdflow.models.equipment.city import bound as equipment_bound
from fdflow.models.equipment.city import merges as equipment_merges
from fdflow.models.equipment.city import part_jobs, partition
from fdflow.models.paper.city import warm_up as radio_kernels
from fdflow.models.paper.search import warm_up as search_kernels
from fdflow.models.paper.stages import clusters, districts, merges, spectrum, windows
from fdflow.runs.report_job import report_job
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

# Each takes the run, the last part of the job's name, and the job's budget.
_Work = Callable[[StoredRun, str, Budget], xr.Dataset | dict[str, xr.Dataset]]
_WORK: dict[str, _Work] = {
    "paths": channels.paths_job,
    "near": channels.near_job,
    "exposure": districts.exposure_job,
    "district": districts.district_job,
    "probe": spectrum.probe_job,
    "cluster": clusters.cluster_job,
    "windows": windows.windows_job,
    "merge": merges.merge_job,
    "bound": bound.bound_job,
    "report": report_job,
}
_EQUIPMENT_WORK: dict[str, _Work] = {
    "paths": channels.paths_job,
    "near": channels.near_job,
    "exposure": part_jobs.exposure_job,
    "fibre": partition.fibre_job,
    "cluster": part_jobs.cluster_job,
    "windows": part_jobs.window_job,
    "merge": equipment_merges.merge_job,
    "bound": equipment_bound.bound_job,
    "report": report_job,
}

# A worker keeps its last run, since reading a city costs more than most jobs.
_last_run: list[StoredRun] = []


def warm_up(scenario: Scenario | None = None) -> None:
    """Compiles or loads the kernels that many jobs share, for this scenario or for any. The bound's waits."""
    radio_kernels.warm_up(scenario)
    if scenario is None or scenario.catalogue is None:
        search_kernels.warm_up()
    if scenario is None or scenario.catalogue is not None:
        equipment_solver.warm_up()


def run_job(store: RunStore, job: Job) -> None:
    if not _last_run or (_last_run[0].store.url, _last_run[0].store.id) != (store.url, store.id):
        _last_run[:] = [StoredRun(store)]
    if job.kind in ("merge", "report"):  # they need more than any other job, and mostly in one piece
        _release_free_memory()
    _run(_last_run[0], job)


def run_in_process(store: RunStore) -> RunJobs:
    """One job after another, here."""
    run = StoredRun(store)

    def run_jobs(jobs: Sequence[Job]) -> None:
        for job in jobs:
            _run(run, job)

    return run_jobs


def _release_free_memory() -> None:
    """glibc keeps what earlier jobs have freed, in pieces too small for a large array. Other libraries lack this."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _run(run: StoredRun, job: Job) -> None:
    if run.store.has(job.name):
        return
    started_at = time.time()
    with counting_discards() as discards:
        work = _WORK if run.scenario.catalogue is None else _EQUIPMENT_WORK
        result = work[job.kind](run, job.name.partition("/")[2], job.budget)
    attrs = (result if isinstance(result, xr.Dataset) else result["iterations"]).attrs
    attrs.update({JOB_SECONDS: time.time() - started_at} | ({DISCARDED: dict(discards)} if discards else {}))
    run.store.commit(job.name, result)
