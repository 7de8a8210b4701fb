"""The Prefect task that a Dask worker runs for each job."""

import ssl
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple
from uuid import UUID

import cloudpickle
from distributed import get_worker
from distributed.utils import sync
from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas import TaskRun
from prefect.context import (
    FlowRunContext,
    SettingsContext,
    SyncClientContext,
    TaskRunContext,
    hydrated_context,
    serialize_context,
)
from prefect.filesystems import LocalFileSystem
from prefect.task_engine import run_task_sync

from fdflow.core.errors import InputError
from fdflow.engine.job import Job
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore
from fdflow.workflow.api_errors import api_error, http_failure

Work = Callable[[RunStore, Job], None]
Event = Literal["started", "done", "failed", "store-failed", "bad-input", "worker-lost"]


class News(NamedTuple):
    """What a worker tells the flow through the scheduler. A result would have to be fetched from the worker, which
    may by then be deep in its next job, or hung."""

    task_run_id: str
    event: Event
    text: str  # the worker's address at the start and when it is lost, and the error after a failure


def news_topic() -> str:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return f"fdflow-{context.flow_run.id}"


def _tell(event: Event, text: str = "") -> None:
    """Waits for the scheduler's answer, since the job may hold the GIL from then on."""
    worker, context = get_worker(), TaskRunContext.get()
    assert context
    sync(worker.loop, worker.scheduler.log_event, topic=news_topic(), msg=[str(context.task_run.id), event, text])


def _open_store(url: str) -> RunStore:
    try:
        return RunStore.open(url)
    except InputError as error:
        remedy = "--out must be a folder that every worker has at the same path, or a bucket that they all reach"
        raise StoreError(f"The Dask worker {get_worker().address} finds no store at {url}. {remedy}.") from error


def _do_job(work: Work, store_url: str, job: Job) -> None:
    _tell("started", get_worker().address)
    try:
        work(_open_store(store_url), job)
    except (StoreError, InputError) as error:
        _tell("store-failed" if isinstance(error, StoreError) else "bad-input", str(error))
        raise
    except Exception as error:
        _tell("failed", f"{type(error).__name__}: {error}")
        raise
    _tell("done")


def _is_worth_retrying(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    return not isinstance(state.data, StoreError | InputError)


job_task = task(
    name="job",
    task_run_name="{job.name}",
    retries=1,
    retry_condition_fn=_is_worth_retrying,
    cache_policy=NO_CACHE,
    persist_result=False,
)(_do_job)


def pack_flow_context(is_local: bool = False) -> bytes:
    """What a worker needs to know of the running flow to report tasks as its own.

    Other workers fill the settings up from their own environment. Local ones share this one, so they are spared that.
    """
    running, context = FlowRunContext.get(), serialize_context()
    if is_local and (current := SettingsContext.get()):
        context["settings_context"]["settings"] = current.settings
    if running and running.result_store and isinstance(storage := running.result_store.result_storage, LocalFileSystem):
        # To rebuild a block from its dict, each worker would import every Prefect integration that is installed.
        context["flow_run_context"]["result_store"]["result_storage"] = storage
    return bytes(cloudpickle.dumps(context))


@lru_cache(maxsize=4)
def _unpack_flow_context(packed: bytes) -> tuple[SettingsContext, dict[str, Any]]:
    context = cloudpickle.loads(packed)
    return SettingsContext(**context.pop("settings_context")), context


def _api_client(api_url: str) -> SyncClientContext:
    """Prefect reads every root certificate for each new client, which costs more than the rest of a task.

    A server on loopback without TLS needs none. If it did redirect to one with TLS, the request would fail.
    """
    is_plain = api_url.startswith("http://127.0.0.1:")
    return SyncClientContext({"verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)} if is_plain else None)


def run_job_task(flow_context: bytes, task_run_id: UUID, work: Work, store_url: str, job: Job) -> None:
    """What `job_task.submit` would run on the worker, but with Prefect's settings packed and parsed once a flow run.

    Doing that for each task is three quarters of what a task costs. The price is a use of Prefect's engine, which is
    no public interface, so pyproject.toml allows only the minor version that is tested.
    """
    settings, context = _unpack_flow_context(flow_context)
    api_url = settings.settings.api.url or ""
    try:
        with settings.model_copy(), _api_client(api_url) as api, hydrated_context(context, api.client):
            parameters = {"work": work, "store_url": store_url, "job": job}
            run_task_sync(job_task, task_run_id, parameters=parameters, return_type="state")
    except Exception as error:
        if failure := http_failure(error):  # the flow resumes after an outage, if it is told that this is one
            raise api_error(api_url, failure) from None
        raise
