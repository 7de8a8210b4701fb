"""Running a city's jobs, on a worker or in this process, and making their kernels ready."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fdflow.engine.job import Job, RunJobs
from fdflow.engine.model import AnyCityModel
from fdflow.engine.worker import complete, work_of
from fdflow.models.choice import MODELS, city_model, model_of
from fdflow.models.equipment.city.rise_jobs import RISES, rise_job
from fdflow.models.paper.city.network import trace_city
from fdflow.physics.rates import RateModel
from fdflow.radio.far.pairs import choose_near_field_m
from fdflow.runs.free_memory import release_free_memory
from fdflow.runs.report_job import report_job
from fdflow.scenario.model import LinkTable, Scenario, Sites
from fdflow.scenario.settings.keys import InputSettings, Settings
from fdflow.store.run_store import RunStore
from fdflow.store.trials import holder_of

# A worker keeps its last run, since reading a city costs more than most jobs.
_last: list[AnyCityModel] = []


def warm_up(scenario: Scenario | None = None) -> None:
    """Compiles or loads the kernels that this scenario needs, or those of any."""
    warm_up_tracing(scenario)
    for model in MODELS if scenario is None else [model_of(scenario)]:
        model.warm_up(scenario)


def run_job(store: RunStore, job: Job, last: list[AnyCityModel] = _last) -> None:
    store, name = holder_of(store, job.name)
    if not last or (last[0].run.store.url, last[0].run.store.id) != (store.url, store.id):
        last[:] = [city_model(store)]
    if job.kind in ("merge", "inherit", "report"):  # they need more than any other job, and mostly in one piece
        release_free_memory()
    _complete(last[0], replace(job, name=name))


def run_in_process(store: RunStore) -> RunJobs:
    """One job after another, here."""
    last: list[AnyCityModel] = []

    def run_jobs(jobs: Sequence[Job], on_done: Callable[[], None] = lambda: None) -> None:
        for job in jobs:
            run_job(store, job, last)
            on_done()

    return run_jobs


def _complete(model: AnyCityModel, job: Job) -> None:
    own = {"report": partial(report_job, model), RISES: partial(rise_job, model.run)}
    complete(model, work_of(model) | own, job)


def warm_up_tracing(scenario: Scenario | None = None) -> None:
    """Traces a town of two sites. Half of the work is for reflections, which not every scenario has."""
    settings = Settings(input=InputSettings(sites="none"))
    if scenario is not None and not scenario.settings.propagation.reflections:
        settings = settings.model_copy(
            update={"propagation": settings.propagation.model_copy(update={"reflections": 0})}
        )
    zeros, x_m, height_m = np.zeros(2), np.array([0.0, 100.0]), np.full(2, 10.0)
    sites = Sites(("A", "B"), zeros, zeros, x_m, zeros, height_m, zeros, x_m == 0, zeros, zeros)
    town = Scenario(settings, "EPSG:3857", sites, RateModel())
    city = trace_city(town)
    both = np.arange(2)
    city.interference_block(both, both)
    city.access_block(both, both)
    city.antenna_gains(np.eye(3), np.eye(3))
    if scenario is None or choose_near_field_m(scenario) is not None:
        city = trace_city(replace(town, allowed=LinkTable(both, both[::-1], zeros)), near_field_m=50.0)
        city.far_interference_w(both, both, np.ones((2, city.n_subchannels)))
