"""Prefect and Dask for one flow run: the user's own if there are any, and otherwise ones that end with the run."""

import logging
import socket
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import ParamSpec, TypeVar

import httpx
from distributed import Client
from prefect import Flow
from prefect.client.orchestration import get_client
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings
from prefect_dask.task_runners import DaskTaskRunner

from fdflow.core.errors import FdflowError, InputError
from fdflow.core.outages import patience_s
from fdflow.runs.signals import raise_if_stopping
from fdflow.workflow.dask_workers import SchedulerLostError, naming_a_lost_scheduler
from fdflow.workflow.local_cluster import START_TIMEOUT_S, start_local_cluster, usable_cores
from fdflow.workflow.prefect_server import PrefectServer, server_for_one_run
from fdflow.workflow.run_states import ApiOutageError, api_error, flush_reports, http_failure

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10.0
MOST_RESUMPTIONS = 5  # in quick succession

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Runtime:
    api_url: str
    server: PrefectServer | None  # None when it is the user's
    scheduler_address: Future[str]
    local_workers: int | None  # None when the cluster is the user's

    def run(self, flow: Flow[Parameters, Result], *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        """Waits for the servers, then runs the flow here, with its submitted tasks on the Dask workers.

        The flow must be able to resume: it is run again after an outage of the user's scheduler or Prefect API.
        """
        if self.server:
            self.server.wait_until_ready()
        try:
            address = self.scheduler_address.result(START_TIMEOUT_S)
        except Exception as error:
            raise FdflowError(f"The Dask workers did not start: {error.__cause__ or error!r}") from error
        on_dask = flow.with_options(task_runner=DaskTaskRunner(address=address))
        n_in_vain = 0
        while True:
            began_at = time.monotonic()
            try:
                return on_dask(*args, **kwargs)
            except Exception as error:
                failure = self._explain(error)
                n_in_vain = n_in_vain + 1 if time.monotonic() - began_at < patience_s() else 1
                if n_in_vain > MOST_RESUMPTIONS or not self._has_outlasted(failure, address):
                    if failure is error:
                        raise
                    raise failure from error

    def _has_outlasted(self, failure: Exception, address: str) -> bool:
        """Whether the failure was an outage of the user's scheduler or Prefect API, and both are back in time."""
        is_users_scheduler = isinstance(failure, SchedulerLostError) and self.local_workers is None
        if not is_users_scheduler and not isinstance(failure, ApiOutageError):
            return False
        log.warning("%s. Waiting up to %.0f s to resume.", str(failure).partition(". ")[0], patience_s())
        deadline = time.monotonic() + patience_s()
        while time.monotonic() < deadline:
            raise_if_stopping()
            with suppress(FdflowError):
                check_api(self.api_url)
                _connect(address).close()
                return True
            time.sleep(1)
        return False

    def _explain(self, error: Exception) -> Exception:
        """When the API cannot record that a flow has failed, the flow's own error is the one to show."""
        if (failure := http_failure(error)) is None:
            return error
        cause = failure.__context__
        while cause is not None:
            if isinstance(cause, FdflowError):
                return type(cause)(*cause.args)
            cause = cause.__context__
        return self.server.failure("has failed") if self.server else api_error(self.api_url, failure)


@contextmanager
def open_runtime(
    *, workers: int | None = None, scheduler: str | None = None, server: PrefectServer | None = None
) -> Iterator[Runtime]:
    """Returns while its servers are still starting, so that the caller can read inputs and compile meanwhile.

    Without `scheduler`, `workers` processes (one a core by default) start.
    Without PREFECT_API_URL, one Prefect server starts, unless the caller has started `server`. What starts here is
    stopped however the block ends.
    """
    with ExitStack() as stack:
        server = server or stack.enter_context(server_for_one_run())
        if server is None:
            api_url = str(get_current_settings().api.url)
            check_api(api_url)
        else:
            api_url = server.api_url
            stack.enter_context(temporary_settings({PREFECT_API_URL: api_url}))
            stack.callback(flush_reports)
        if scheduler is None:
            workers = workers or usable_cores()
            address = stack.enter_context(start_local_cluster(workers))
        else:
            _check_cluster(scheduler, api_url)
            workers, address = None, Future()
            address.set_result(scheduler)
        yield Runtime(api_url, server, address, workers)


def check_api(api_url: str) -> None:
    """Asks for something that needs the password, which the health route does not."""
    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client(httpx_settings={"timeout": CONNECT_TIMEOUT_S * 2}, sync_client=True) as client,
        ):
            client.read_flow_runs(limit=1)
    except (httpx.HTTPError, RuntimeError, ValueError) as error:
        raise api_error(api_url, error.__cause__ or error) from error
    except httpx.InvalidURL as error:
        raise InputError(f"PREFECT_API_URL is no URL ({error}). Give one like http://host:4200/api.") from error


def _connect(scheduler: str) -> Client:
    try:
        return Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise FdflowError(
            f"Cannot reach the Dask scheduler at {scheduler}: {error.__cause__ or error}. Start it, or leave out "
            "--scheduler to use this machine's cores."
        ) from error
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: {error}. Give an address like tcp://host:8786.") from error


def _check_cluster(scheduler: str, api_url: str) -> None:
    """Workers that join later cannot be checked here; their jobs fail instead."""
    with naming_a_lost_scheduler(), _connect(scheduler) as client:
        faults = client.run(_worker_fault, api_url, version("fdflow"), on_error="return")
    for worker, fault in faults.items():
        if fault and not isinstance(fault, OSError):  # a worker that is leaving does not answer
            raise FdflowError(f"The Dask worker {worker} cannot take part: {fault}")


def _worker_fault(api_url: str, fdflow_version: str) -> str | None:
    if version("fdflow") != fdflow_version:
        return f"it has fdflow {version('fdflow')}. Install {fdflow_version} there."
    url = httpx.URL(api_url)
    try:
        if not urllib.request.getproxies().get(url.scheme):
            port = url.port or socket.getservbyname(url.scheme)
            socket.create_connection((url.host, port), CONNECT_TIMEOUT_S).close()
    except OSError as error:
        return f"it cannot reach the Prefect API ({error}). Set PREFECT_API_URL to a server that all workers reach."
    return None
