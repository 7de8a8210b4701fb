"""The nightly plan on one machine: a Prefect server, the deployment, and the runner that starts each run."""

import hashlib
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import PurePosixPath
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy, FlowRun, StateType
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, Interval, Schedule
from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, get_current_settings, temporary_settings
from prefect.states import Cancelling
from prefect.types.entrypoint import EntrypointType
from slugify import slugify

from fdflow.core.errors import FdflowError, InputError
from fdflow.runs.signals import raise_if_stopping
from fdflow.store.folders import open_folder
from fdflow.store.lock import LockedError, hold_lock
from fdflow.workflow.nightly_flow import RUN_LOCK, close_killed_run, nightly_plan
from fdflow.workflow.prefect_server import start_prefect_server
from fdflow.workflow.run_states import api_error, close_flow_run
from fdflow.workflow.runtime import check_api
from fdflow.workflow.schedule_runner import ScheduleRunner, in_background

SCHEDULE_LOCK = ".schedule.lock"
POLL_S = 2.0
ONE_AT_A_TIME = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)
# A lease kept in memory is lost in a restart, and the run that held it then blocks every later one.
LASTING_LEASES = {"PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem"}


def make_schedule(cron: str, timezone: str, every_s: float | None) -> Schedule:
    if every_s is not None:
        return Interval(timedelta(seconds=every_s))
    try:
        CronSchedule(cron=cron)
    except ValueError:
        raise InputError(f"--cron '{cron}': give minute, hour, day, month and weekday, such as '0 2 * * *'") from None
    return Cron(cron, timezone=timezone)


def serve_schedule(
    runs: str, schedule: Schedule, parameters: Mapping[str, object], *, port: int, now: bool, say: Callable[[str], None]
) -> None:
    """Runs `nightly_plan` with these parameters until interrupted. `now` starts one run at once."""
    runs = open_folder(runs).url
    with hold_lock(runs, SCHEDULE_LOCK), _prefect_api(port, say):
        runner = ScheduleRunner(POLL_S, lambda: _ask_to_cancel(deployment))
        added = runner.add_flow(
            nightly_plan,
            name=_deployment_name(runs),
            schedule=schedule,
            concurrency_limit=ONE_AT_A_TIME,
            parameters={**parameters, "runs": runs},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(added, UUID)
        deployment: UUID = added
        _close_killed_runs(runs, deployment)
        _update_waiting_runs(deployment)
        seen = {run.id: run.state_type for run in _started_runs(deployment)}
        if now:
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(deployment)
        with in_background(runner, lambda: _close_killed_runs(runs, deployment)) as ended:
            say(f"Prefect is at {get_current_settings().ui_url}, and runs go into {runs} (Ctrl-C stops it)")
            _watch_runs(deployment, seen, ended, say)


@contextmanager
def _prefect_api(port: int, say: Callable[[str], None]) -> Iterator[None]:
    """The user's own server if PREFECT_API_URL names one."""
    with ExitStack() as stack:
        if api_url := get_current_settings().api.url:
            check_api(api_url)
        else:
            server = stack.enter_context(start_prefect_server(port, full=True, env=LASTING_LEASES))
            say("Starting a Prefect server")
            server.wait_until_ready()
            api_url = server.api_url
            stack.enter_context(temporary_settings({PREFECT_API_URL: api_url, PREFECT_UI_URL: server.url}))
        try:
            yield
        except httpx.HTTPError as error:
            raise api_error(api_url, error) from error


def _deployment_name(runs: str) -> str:
    """One deployment for each folder of runs, so that schedules on one server do not replace each other."""
    return slugify(f"{PurePosixPath(runs).name[:40]}-{hashlib.sha256(runs.encode()).hexdigest()[:6]}")


def _read_runs(deployment: UUID, *states: StateType, limit: int | None = 20) -> list[FlowRun]:
    """The latest, oldest first."""
    wanted = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": states}}}
    )
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(flow_run_filter=wanted, sort=FlowRunSort.START_TIME_DESC, limit=limit)[::-1]


def _started_runs(deployment: UUID) -> list[FlowRun]:
    return _read_runs(deployment, StateType.RUNNING, StateType.COMPLETED, StateType.FAILED, StateType.CRASHED)


def _update_waiting_runs(deployment: UUID) -> None:
    """Gives today's settings to the runs that Prefect scheduled with those of an earlier command.

    It keeps runs that are overdue when a deployment changes, and its scheduler can add more just after the change.
    """
    with get_client(sync_client=True) as client:
        parameters = client.read_deployment(deployment).parameters
        for run in _read_runs(deployment, StateType.SCHEDULED, limit=None):
            if run.auto_scheduled and run.parameters != parameters:
                client.update_flow_run(run.id, parameters=parameters)


def _ask_to_cancel(deployment: UUID) -> None:
    """Never forced, so a run that ends meanwhile keeps its state."""
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        for run in _read_runs(deployment, StateType.PENDING, StateType.RUNNING):
            client.set_flow_run_state(run.id, Cancelling(message="The schedule is stopping."))


def _close_killed_runs(runs: str, deployment: UUID) -> None:
    """After a crash, the run that was going is still Running for Prefect, and keeps the next from starting."""
    with suppress(LockedError, httpx.HTTPError), hold_lock(runs, RUN_LOCK):
        close_killed_run(runs)
        for run in _read_runs(deployment, StateType.PENDING, StateType.RUNNING, StateType.CANCELLING):
            close_flow_run(run.id)


def _watch_runs(
    deployment: UUID, seen: dict[UUID, StateType | None], ended: Future[None], say: Callable[[str], None]
) -> None:
    while not ended.done():
        # The runner outlasts a short outage of the API, and ends after a long one.
        with suppress(httpx.HTTPError, ObjectNotFound):
            _update_waiting_runs(deployment)
            for run in _started_runs(deployment):
                if run.state and seen.get(run.id) != run.state_type:
                    seen[run.id] = run.state_type
                    words = ": ".join(filter(None, [run.state.name, run.state.message]))
                    say(f"{run.state.timestamp:%Y-%m-%d %H:%M:%S} UTC  {words}")
        time.sleep(POLL_S)
        raise_if_stopping()
    raise FdflowError(f"The schedule has stopped: {ended.exception()!r}. Check the Prefect server, and start it again.")
