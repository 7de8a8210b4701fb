"""Running a city's jobs, on a worker or in this process."""

import ctypes
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

from fdflow.engine.job import Job, RunJobs
from fdflow.engine.model import AnyCityModel
from fdflow.engine.worker import complete, work_of
from fdflow.models.choice import MODELS, city_model, model_of
from fdflow.runs import radio_warm_up as radio_kernels
from fdflow.runs.report_job import report_job
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

# A worker keeps its last run, since reading a city costs more than most jobs.
_last: list[AnyCityModel] = []


def warm_up(scenario: Scenario | None = None) -> None:
    """Compiles or loads the kernels that this scenario needs, or those of any."""
    radio_kernels.warm_up(scenario)
    for model in MODELS if scenario is None else [model_of(scenario)]:
        model.warm_up()


def run_job(store: RunStore, job: Job) -> None:
    if not _last or (_last[0].run.store.url, _last[0].run.store.id) != (store.url, store.id):
        _last[:] = [city_model(store)]
    if job.kind in ("merge", "inherit", "report"):  # they need more than any other job, and mostly in one piece
        _release_free_memory()
    _complete(_last[0], job)


def run_in_process(store: RunStore) -> RunJobs:
    """One job after another, here."""
    model = cache(partial(city_model, store))  # the run has not begun yet

    def run_jobs(jobs: Sequence[Job]) -> None:
        for job in jobs:
            _complete(model(), job)

    return run_jobs


def _complete(model: AnyCityModel, job: Job) -> None:
    complete(model, work_of(model) | {"report": partial(report_job, model)}, job)


def _release_free_memory() -> None:
    """glibc keeps what earlier jobs have freed, in pieces too small for a large array. Other libraries lack this."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
