"""RUN/run.json: the little that a dashboard needs to know of a run, rewritten while it runs."""

import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import psutil
from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, ValidationError, model_serializer

from fdflow.core.errors import FdflowError
from fdflow.store.errors import StoreError
from fdflow.store.folders import open_folder

STATUS_NAME = "run.json"
STATUS_VERSION = 1
HEARTBEAT_S = 3.0
DEAD_AFTER_S = 60.0

State = Literal["running", "completed", "partial", "failed", "interrupted"]
AUDIT = "an audit"
_STARTING = "starting"
_OPTIONAL_FIELDS = (
    "currency", "fibre_cost", "site_cost", "relay_cost", "sectors", "exposed", "new_roots", "value", "value_bound",
    "budget", "purpose", "earlier_run", "earlier_store", "resume_command",
)  # fmt: skip


class Heartbeat(BaseModel):
    """A process's last sign of life. Times are seconds since 1970, UTC."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    heartbeat_at: float
    host: str
    pid: int
    pid_namespace: str | None = None  # containers can share a host name without sharing its processes


class RunStatus(Heartbeat):
    """What is known only of a finished plan is None until then."""

    format_version: int = STATUS_VERSION
    name: str  # the scenario's
    method: str = "auto"
    fingerprint: str | None = None  # equal for runs of the same inputs and settings
    purpose: str | None = None  # of a run that is no plain plan, such as AUDIT
    store: str | None = None  # the id of its store
    earlier_run: str | None = None  # what `--from` named, and the id of that run's store
    earlier_store: str | None = None
    resume_command: str | None = None  # for a shell, if a command began the latest attempt
    state: State
    started_at: float  # of the latest attempt
    finished_at: float | None = None
    stage: str = _STARTING
    fraction: float = 0.0

    cost: float | None = None  # while running, that of the best plan so far
    link_cost: float | None = None
    spectrum_cost: float | None = None
    power_cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    sites: int | None = None
    unserved: int | None = None
    links: int | None = None
    subchannels: int | None = None

    currency: str | None = None
    # Only with a catalogue. `link_cost` is then that of the radios, and there are no subchannels.
    fibre_cost: float | None = None
    site_cost: float | None = None
    relay_cost: float | None = None
    sectors: int | None = None
    exposed: int | None = None
    new_roots: int | None = None
    value: float | None = None
    value_bound: float | None = None
    budget: float | None = None  # of all stages

    stage_seconds: dict[str, float] = {}
    workers: int = 0
    core_seconds: float = 0.0  # workers times wall time, summed over all attempts
    flow_run_id: str | None = None
    flow_run_url: str | None = None  # None with the embedded server, which stops with the run
    error: str | None = None

    @property
    def cost_parts(self) -> dict[str, float | None]:
        shared = {"spectrum": self.spectrum_cost, "power": self.power_cost}
        if self.fibre_cost is None:
            return {"links": self.link_cost} | shared
        relays = {"relays": self.relay_cost} if self.relay_cost else {}
        return {"radios": self.link_cost, "fibre": self.fibre_cost, "sites": self.site_cost} | relays | shared

    def updated(self, now: float, fields: Mapping[str, Any]) -> "RunStatus":
        """Counts the core time since the last heartbeat. The workers that a run starts with count from its start."""
        core_seconds = self.core_seconds + self.workers * max(0.0, now - self.heartbeat_at)
        if self.stage == _STARTING:
            core_seconds += (fields.get("workers", self.workers) - self.workers) * max(0.0, now - self.started_at)
        counted = {"heartbeat_at": now, "core_seconds": max(0.0, core_seconds)}
        return RunStatus.model_validate({**self.model_dump(), **counted, **fields})

    @model_serializer(mode="wrap")
    def _leave_out_unused(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields: dict[str, Any] = serialize(self)
        return {name: value for name, value in fields.items() if value is not None or name not in _OPTIONAL_FIELDS}


def parse_status(data: bytes | str, origin: str) -> RunStatus:
    """Raises FdflowError, naming `origin`, if the text is damaged or of a newer format."""
    try:
        document = json.loads(data)
        if (version := document["format_version"]) > STATUS_VERSION:
            raise FdflowError(f"{origin} has format version {version}, newer than this fdflow reads. Upgrade fdflow.")
        return RunStatus.model_validate(document)
    except (ValidationError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise FdflowError(f"{origin} is damaged. Run the same `fdflow plan` command to write it again.") from error


def read_status(run: str | os.PathLike[str]) -> RunStatus:
    """Raises FdflowError if the folder or s3:// URL has no readable run.json."""
    folder = open_folder(run)
    data = folder.read(STATUS_NAME)
    if data is None:
        raise FdflowError(f"{folder.url} has no {STATUS_NAME}. Give the folder that `fdflow plan --out` wrote.")
    return parse_status(data, f"{folder.url}/{STATUS_NAME}")


def is_dead(status: RunStatus, now: float | None = None) -> bool:
    """Whether a run that says "running" has crashed: its heartbeat is old, or its process is seen to be gone."""
    silent_s = (time.time() if now is None else now) - status.heartbeat_at
    return status.state == "running" and (silent_s > DEAD_AFTER_S or is_seen_gone(status))


def own_heartbeat() -> Heartbeat:
    namespace = None
    with suppress(OSError):
        namespace = str(Path("/proc/self/ns/pid").readlink())
    return Heartbeat(heartbeat_at=time.time(), host=socket.gethostname(), pid=os.getpid(), pid_namespace=namespace)


def is_on_this_machine(beat: Heartbeat) -> bool:
    own = own_heartbeat()
    return beat.host == own.host and beat.pid_namespace in (None, own.pid_namespace)


def is_seen_gone(beat: Heartbeat) -> bool:
    return is_on_this_machine(beat) and not _has_process(beat)


@contextmanager
def beating(beat: Callable[[], None]) -> Iterator[None]:
    """Calls `beat` every HEARTBEAT_S on another thread. One that cannot be written is left out."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(HEARTBEAT_S):
            with suppress(StoreError):
                beat()

    thread = threading.Thread(target=repeat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _has_process(beat: Heartbeat) -> bool:
    try:
        process = psutil.Process(beat.pid)
        is_reused_pid = process.create_time() > beat.heartbeat_at + HEARTBEAT_S
        return not is_reused_pid and process.status() != psutil.STATUS_ZOMBIE
    except psutil.AccessDenied:
        return True
    except (psutil.NoSuchProcess, ValueError, OverflowError):
        return False
