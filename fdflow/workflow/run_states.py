"""Tells an outage of Prefect's API from a refusal, and leaves nothing Running there once its process is gone.

A task's states are sent from its worker, so a killed worker leaves its task Running for ever unless someone says so.
"""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

import httpx
from distributed import Client
from prefect import State
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.orchestration.routes import ServerRoutes
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import TERMINAL_STATES, FlowRun, StateType
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.states import Completed, Crashed
from prefect_dask.task_runners import DaskTaskRunner

from fdflow.core.errors import FdflowError
from fdflow.runs.signals import before_forced_exit

SETTLE_S = 20.0
SETTLE_AFTER_ERROR_S = 3.0
QUIET_S = 4.0  # without any change, what is still missing went down with its worker

_IS_OPEN = {"state": {"type": {"any_": [state.value for state in set(StateType) - TERMINAL_STATES]}}}


@dataclass
class TaskLedger:
    """The ids of the task runs that have begun, of those that did their work, and of those that were cut off."""

    started: set[str] = field(default_factory=set)
    succeeded: set[str] = field(default_factory=set)
    lost: set[str] = field(default_factory=set)


def flow_client() -> Client:
    """The Dask client of the flow that is running."""
    context = FlowRunContext.get()
    assert context and isinstance(context.task_runner, DaskTaskRunner)
    return context.task_runner.client


@contextmanager
def closing_task_runs() -> Iterator[TaskLedger]:
    """For the body of a flow: when it ends, tasks that are still open are closed.

    The server records states a little late, so it is first given time to catch up with the ledger.
    """
    flow_run_id, ledger, settle_s = UUID(flow_run.id), TaskLedger(), SETTLE_AFTER_ERROR_S
    with before_forced_exit(lambda: close_flow_run(flow_run_id)):
        try:
            yield ledger
            settle_s = SETTLE_S
        finally:
            with _hasty_client() as client:
                _wait_for_records(client, flow_run_id, ledger, time.monotonic() + settle_s)
                _close_task_runs(client, flow_run_id, ledger.succeeded)


def flush_reports(timeout_s: float = 2.0) -> None:
    """Sends the events and logs that this process has queued."""
    EventsWorker.drain_all(timeout=timeout_s)
    APILogWorker.drain_all(timeout=timeout_s)


def open_flow_runs(flow_name: str) -> list[FlowRun]:
    flows = FlowFilter.model_validate({"name": {"any_": [flow_name]}})
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(flow_filter=flows, flow_run_filter=FlowRunFilter.model_validate(_IS_OPEN))


def close_flow_run(flow_run_id: UUID) -> None:
    """For the flow run of a process that was killed. The server may be another than it used."""
    with _hasty_client() as client:
        state = client.read_flow_run(flow_run_id).state
        if state and not state.is_final():
            client.set_flow_run_state(flow_run_id, Crashed(message="Its process was killed."), force=True)
        _close_task_runs(client, flow_run_id)


@contextmanager
def _hasty_client() -> Iterator[SyncPrefectClient]:
    """Tidying up must neither hide an error nor wait long for a server that has gone."""
    with (
        suppress(ObjectNotFound, httpx.HTTPError),
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1}),
        get_client(sync_client=True) as client,
    ):
        yield client


def _close_task_runs(client: SyncPrefectClient, flow_run_id: UUID, succeeded: Collection[str] = ()) -> None:
    closed: set[str] = set()
    while task_runs := _open_task_runs(client, flow_run_id) - closed:
        for task_run in task_runs:
            state: State[Any] = Completed() if task_run in succeeded else Crashed(message="Its worker or run stopped.")
            client.set_task_run_state(UUID(task_run), state, force=True)
        closed |= task_runs


def _wait_for_records(client: SyncPrefectClient, flow_run_id: UUID, ledger: TaskLedger, deadline: float) -> None:
    seen, changed_at = None, time.monotonic()
    while time.monotonic() < min(deadline, changed_at + QUIET_S):
        recorded = _ask(client, "/task_runs/count", flow_run_id, {})
        still_open = _open_task_runs(client, flow_run_id)
        if recorded >= len(ledger.started) and still_open <= ledger.lost:
            return
        if seen != (recorded, still_open):
            seen, changed_at = (recorded, still_open), time.monotonic()
        time.sleep(0.1)


def _open_task_runs(client: SyncPrefectClient, flow_run_id: UUID) -> set[str]:
    """One page of them."""
    return {task_run["id"] for task_run in _ask(client, "/task_runs/filter", flow_run_id, _IS_OPEN)}


def _ask(client: SyncPrefectClient, route: ServerRoutes, flow_run_id: UUID, condition: dict[str, Any]) -> Any:
    query = {"task_runs": {"flow_run_id": {"any_": [str(flow_run_id)]}, **condition}}
    return client.request("POST", route, json=query).json()


class ApiOutageError(FdflowError):
    """The Prefect API does not answer, or answers that it is failing."""


def http_failure(error: BaseException | None) -> httpx.HTTPError | None:
    """Prefect's check of the server's version wraps what it meets in a RuntimeError."""
    cause = error.__cause__ if isinstance(error, RuntimeError) else error
    return cause if isinstance(cause, httpx.HTTPError) else None


def api_error(api_url: str, error: BaseException) -> FdflowError:
    shown = httpx.URL(api_url).copy_with(userinfo=b"")
    if isinstance(error, httpx.HTTPStatusError):
        cause = f"it answers {error.response.status_code} {error.response.reason_phrase}"
    else:
        cause = str(error) or type(error).__name__
    is_outage = isinstance(error, httpx.TransportError) or (
        isinstance(error, httpx.HTTPStatusError) and error.response.is_server_error
    )
    return (ApiOutageError if is_outage else FdflowError)(
        f"Cannot use the Prefect API at {shown}: {cause}. Check PREFECT_API_URL (it ends in /api) and "
        "PREFECT_API_AUTH_STRING, or unset them to use an embedded server."
    )
