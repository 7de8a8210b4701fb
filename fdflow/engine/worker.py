"""What a worker does, and what a small city's command does itself: merges and margin. A job commits one group."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import counting_discards
from fdflow.engine.bound import bound_job
from fdflow.engine.channels import near_job, paths_job, reflections_job
from fdflow.engine.driver import Driver
from fdflow.engine.job import DISCARDED, JOB_SECONDS, Job, JobResult
from fdflow.engine.model import AnyCityModel, Outcome
from fdflow.engine.rounds import Round

Work = Callable[[str, Budget], JobResult]
"""It takes the last part of a job's name, and the job's budget."""


def work_of(model: AnyCityModel) -> dict[str, Work]:
    """By kind of job: the engine's own, and the model's."""
    on_the_run = {"paths": paths_job, "near": near_job, "reflections": reflections_job, **model.work}
    work: dict[str, Work] = {"merge": partial(merge_job, model), "bound": partial(bound_job, model)}
    work["margin"] = partial(margin_job, model)
    return work | {kind: partial(job, model.run) for kind, job in on_the_run.items()}


def complete(model: AnyCityModel, work: Mapping[str, Work], job: Job) -> None:
    if model.run.store.has(job.name):
        return
    started_at = time.time()
    with counting_discards() as discards:
        result = work[job.kind](job.name.partition("/")[2], job.budget)
    attrs = (result if isinstance(result, xr.Dataset) else result["iterations"]).attrs
    attrs.update({JOB_SECONDS: time.time() - started_at} | ({DISCARDED: dict(discards)} if discards else {}))
    model.run.store.commit(job.name, result)


def merged(model: AnyCityModel, driver: Driver, before: Round[Any, Any] | None) -> Outcome[Any]:
    """The state from which the round after `before` is made, or round 0."""
    index, stage = (before.index + 1, before.wave.kind) if before else (0, "clusters")
    if (stored := driver.merged_by_a_worker("merge", f"merges/{index:04d}")) is None:
        return model.merge(before)
    return Outcome(model.run.state_from_dataset(stored), stage, stored.attrs.get("earned", {}))


def with_margin(model: AnyCityModel, driver: Driver, best: Round[Any, Any]) -> Round[Any, Any]:
    """The best round, after it has spent what it has to spare on margin."""
    job = Job("margin", f"margins/{best.index:04d}", driver.budget())
    if not driver.left_to_a_worker(job):
        complete(model, work_of(model), job)
    state = model.run.state_from_dataset(model.run.read_result(job.name))
    summary = replace(best.summary, stage="margin", cost=model.score(state).cost, elapsed_s=driver.elapsed_s)
    return replace(best, state=state, summary=summary)


def margin_job(model: AnyCityModel, label: str, budget: Budget) -> xr.Dataset:
    stored: xr.Dataset = model.run.state_to_dataset(
        model.spend_on_margin(model.run.read_round(int(label)).state, budget)
    )
    return stored


def merge_job(model: AnyCityModel, label: str, budget: Budget) -> xr.Dataset:
    index = int(label)
    outcome = model.merge(model.run.read_round(index - 1) if index else None)
    stored: xr.Dataset = model.run.state_to_dataset(outcome.state)
    return stored.assign_attrs(earned=dict(outcome.earned))
