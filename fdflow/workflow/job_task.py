"""The Prefect task that a Dask worker runs: one job, or several short ones."""

import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from distributed import get_client, get_worker
from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import TaskRun
from prefect.runtime import flow_run, task_run

from fdflow.core.errors import InputError
from fdflow.engine.job import Job
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore

Work = Callable[[RunStore, Job], None]
Event = Literal["started", "done", "failed", "store-failed", "bad-input", "worker-lost"]


class News(NamedTuple):
    """What a worker tells the flow through the scheduler. A result would have to be fetched from the worker, which
    may by then be deep in its next job, or hung."""

    task_run_id: str
    job_name: str
    event: Event
    text: str  # the worker's address at the start and when it is lost, the seconds when done, or else the error


def news_topic() -> str:
    return f"fdflow-{flow_run.id}"


def _tell(job: Job, event: Event, text: str) -> None:
    """Waits for the scheduler's answer, which the worker's own `log_event` does not: the job may hold the GIL next."""
    get_client().log_event(news_topic(), [task_run.id, job.name, event, text])


def _open_store(url: str) -> RunStore:
    try:
        return RunStore.open(url)
    except InputError as error:
        remedy = "--out must be a folder that every worker has at the same path, or a bucket that they all reach"
        raise StoreError(f"The Dask worker {get_worker().address} finds no store at {url}. {remedy}.") from error


def _do_jobs(work: Work, store_url: str, jobs: Sequence[Job]) -> None:
    """A job that fails does not keep the others from running, and a second try leaves out those that are done."""
    failure = None
    for job in jobs:
        _tell(job, "started", get_worker().address)
        started_at = time.monotonic()
        try:
            if not (store := _open_store(store_url)).has(job.name):
                work(store, job)
        except (StoreError, InputError) as error:
            _tell(job, "store-failed" if isinstance(error, StoreError) else "bad-input", str(error))
            raise
        except Exception as error:
            _tell(job, "failed", f"{type(error).__name__}: {error}")
            failure = error
        else:
            _tell(job, "done", str(time.monotonic() - started_at))
    if failure:
        raise failure


def _task_run_name() -> str:
    first, *others = task_run.parameters["jobs"]
    return f"{first.name} and {len(others)} more" if others else str(first.name)


def _is_worth_retrying(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    return not isinstance(state.data, StoreError | InputError)


job_task = task(
    name="job",
    task_run_name=_task_run_name,
    retries=1,
    retry_condition_fn=_is_worth_retrying,
    cache_policy=NO_CACHE,
    persist_result=False,
)(_do_jobs)
