"""MinIO, Prefect, a Dask scheduler and two workers on loopback, each started again when it ends, as in a cluster."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil

from benchmarks.soaking import witness
from fdflow.core.buckets import filesystem_of
from fdflow.workflow.environment import NO_TELEMETRY, ONE_THREAD

BUCKET = "soak"
MARK_NAME = "SOAK_MARK"
STALL_S = 600.0


def wait_until(condition: Callable[[], object], what: str, timeout_s: float = STALL_S) -> None:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.2)


@dataclass
class Program:
    """A command in a process group of its own. A mark in the environment tells its descendants."""

    words: Sequence[object]
    env: dict[str, str]
    log: Path
    health_url: str = ""
    down_until: float = 0.0
    mark: str = field(default_factory=lambda: uuid.uuid4().hex)
    process: subprocess.Popen[bytes] = field(init=False)

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [str(word) for word in self.words],
                env=self.env | {MARK_NAME: self.mark},
                cwd=self.log.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def kill(self, for_s: float = 0.0) -> None:
        self.down_until = time.monotonic() + for_s
        process = self.process
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def is_healthy(self) -> bool:
        with suppress(httpx.TransportError):
            return not self.health_url or httpx.get(self.health_url, trust_env=False).is_success
        return False

    def survivors(self) -> list[psutil.Process]:
        everyone = psutil.process_iter(["environ"])
        return [each for each in everyone if (each.info["environ"] or {}).get(MARK_NAME) == self.mark]


def _free_ports(count: int) -> list[int]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


class Stack:
    def __init__(self, folder: Path, minio: str) -> None:
        s3, console, api, dask, dask_http = _free_ports(5)
        self.scheduler_address, self.witness_log = f"tcp://127.0.0.1:{dask}", folder / "witness.log"
        self.witness_log.touch()
        key = uuid.uuid4().hex
        self.settings = NO_TELEMETRY | ONE_THREAD
        self.settings |= {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{s3}",
            "AWS_ACCESS_KEY_ID": "soak",
            "AWS_SECRET_ACCESS_KEY": key,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_API_URL": f"http://127.0.0.1:{api}/api",
            "PREFECT_SERVER_UI_ENABLED": "false",
            witness.LOG_NAME: str(self.witness_log),
        }
        for name in [name for name in os.environ if name.startswith(("AWS", "PREFECT", "DASK"))]:
            del os.environ[name]
        os.environ.update(self.settings)  # this process reads the bucket too

        def program(name: str, *words: object, health_url: str = "", **env: str) -> Program:
            return Program(words, dict(os.environ) | env, folder / f"{name}.log", health_url)

        self.bucket = program(
            "minio",
            *(minio, "server", folder / "minio", "--certs-dir", folder / "minio-certs"),
            *("--address", f"127.0.0.1:{s3}", "--console-address", f"127.0.0.1:{console}"),
            health_url=f"http://127.0.0.1:{s3}/minio/health/cluster",
            MINIO_ROOT_USER="soak",
            MINIO_ROOT_PASSWORD=key,
            MINIO_UPDATE="off",
            MINIO_BROWSER="off",
        )
        self.api = program(
            "prefect",
            *(sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", api),
            health_url=f"http://127.0.0.1:{api}/api/health",
        )
        on_loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address")
        self.scheduler = program(
            "scheduler",
            *(sys.executable, "-m", "dask", "scheduler", "--port", dask, *on_loopback, f"127.0.0.1:{dask_http}"),
            health_url=f"http://127.0.0.1:{dask_http}/health",
        )
        worker = (sys.executable, "-m", "dask", "worker", self.scheduler_address, "--nthreads", 1, *on_loopback)
        self.workers = [program(f"worker-{n}", *worker, "127.0.0.1:0", "--preload", witness.__file__) for n in (1, 2)]
        self.programs = [self.bucket, self.api, self.scheduler, *self.workers]

    def wait_until_healthy(self) -> None:
        wait_until(lambda: all(program.is_healthy() for program in self.programs), "the servers")


@contextmanager
def running_stack(folder: Path, minio: str) -> Iterator[Stack]:
    stack, stop = Stack(folder, minio), threading.Event()

    def supervise() -> None:
        while not stop.wait(0.2):
            for program in stack.programs:
                if program.process.poll() is not None and time.monotonic() > program.down_until:
                    program.start()

    for program in stack.programs:
        program.start()
    supervisor = threading.Thread(target=supervise)
    supervisor.start()
    try:
        stack.wait_until_healthy()
        filesystem_of("s3://").mkdir(BUCKET)
        yield stack
    finally:
        stop.set()
        supervisor.join()
        for program in stack.programs:
            program.kill()
