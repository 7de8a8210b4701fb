"""A Prefect server on loopback that cannot outlive this process. Importing this is quick."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import IO

from fdflow.core.errors import FdflowError
from fdflow.workflow.environment import NO_TELEMETRY

START_TIMEOUT_S = 600.0  # a new database on a busy machine takes minutes
STOP_TIMEOUT_S = 2.0
FULL_DISK_BYTES = 2**20

# A run needs its states, logs and artifacts recorded, and nothing else.
FOR_ONE_RUN = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_EVENTS_STREAM_OUT_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # whole seconds: at less, Prefect never sleeps
}


@dataclass(frozen=True)
class PrefectServer:
    url: str  # of the UI, if it has one
    process: subprocess.Popen[bytes]
    log: IO[bytes]
    home: Path

    @property
    def api_url(self) -> str:
        return f"{self.url}/api"

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_S
        address = self.url.removeprefix("http://")
        while self.process.poll() is None and time.monotonic() < deadline:
            # Not httpx, whose import would hold up the server's start.
            with suppress(OSError, HTTPException), closing(HTTPConnection(address, timeout=2)) as connection:
                connection.request("GET", "/api/health")
                if connection.getresponse().status == HTTPStatus.OK:
                    return
            time.sleep(0.1)
        raise self.failure("did not start")

    def failure(self, what: str) -> FdflowError:
        self.log.seek(0)
        cause = " ".join(self.log.read().decode(errors="replace").strip().splitlines()[-3:])[-500:]
        with suppress(OSError):
            if shutil.disk_usage(self.home).free < FULL_DISK_BYTES:
                cause = f"the disk that holds {self.home} is full"
        return FdflowError(
            f"The embedded Prefect server {what}: {cause or 'it gave no reason'}. Run the command again. If its "
            "database is at fault, set PREFECT_HOME to another folder, or PREFECT_API_URL to a server that is running."
        )


@contextmanager
def start_prefect_server(
    port: int = 0, *, full: bool = False, env: Mapping[str, str] | None = None
) -> Iterator[PrefectServer]:
    """Returns at once, so that the caller can work while the server starts. Port 0 takes a free one.

    A full server has the UI and runs schedules. Both kinds keep their records in the database of PREFECT_HOME.
    """
    with tempfile.TemporaryFile() as log:
        with _listen(port) as listener:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            defaults = NO_TELEMETRY | ({"PREFECT_SERVER_UI_API_URL": f"{url}/api"} if full else FOR_ONE_RUN)
            own = {"PREFECT_API_URL": f"{url}/api", "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false"}
            settings = {**defaults, **os.environ, **own, **(env or {})}
            program = [sys.executable, "-P", "-m", "fdflow.workflow.server_process"]
            process = subprocess.Popen(
                [*program, str(listener.fileno()), "full" if full else "embedded"],
                env=settings,
                pass_fds=[listener.fileno()],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C must leave it up, to record that the flow was interrupted
            )
        with process:
            try:
                yield PrefectServer(url, process, log, Path(settings.get("PREFECT_HOME", "~/.prefect")).expanduser())
            finally:
                _stop(process)


def server_for_one_run() -> AbstractContextManager[PrefectServer | None]:
    """Starts one, unless the user's Prefect settings name an API."""
    from prefect.settings import get_current_settings

    return nullcontext() if get_current_settings().api.url else start_prefect_server()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise FdflowError(f"The Prefect server cannot use port {port}: {error.strerror}. Choose another.") from error


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(STOP_TIMEOUT_S)
    finally:
        process.kill()
