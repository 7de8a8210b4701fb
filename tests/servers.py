"""Real servers on loopback, for system tests. Each is a context manager that stops what it started."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import boto3
import httpx
import psutil
import pytest

from fdflow.workflow.environment import NO_TELEMETRY, ONE_THREAD
from fdflow.workflow.prefect_server import start_prefect_server

PATIENCE_S = 600
FOREIGN_SETTINGS = ("PREFECT", "DASK", "AWS", "KUBE")
SERVERS = Path(__file__).parents[1] / ".servers" / "bin"


def program(name):
    """The path of one of the programs that `make servers` installs."""
    return shutil.which(name, path=SERVERS) or shutil.which(name) or pytest.skip(f"{name} is missing: `make servers`")


def wait_for(condition, what, timeout_s=PATIENCE_S, every_s=0.1):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(every_s)
    return result


def clean_env(prefect_home, **extra):
    """For a child process: none of the developer's own Prefect, Dask, AWS or Kubernetes settings."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(FOREIGN_SETTINGS)}
    return inherited | NO_TELEMETRY | ONE_THREAD | {"PREFECT_HOME": str(prefect_home)} | extra


@contextmanager
def closed_port():
    """A loopback port that refuses connections, and that nothing else can take meanwhile."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def free_port():
    with closed_port() as port:
        return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def background(command, *, port=None, log=os.devnull, **popen):
    """A process, ready once `port` is open, and killed with its children at the end."""
    with Path(log).open("ab") as output, subprocess.Popen(command, stdout=output, stderr=output, **popen) as process:
        try:
            if port:
                wait_for(lambda: is_listening(port) or process.poll() is not None, command)
                assert process.poll() is None, f"{command} did not start"
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                parent = psutil.Process(process.pid)
                for member in [parent, *parent.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def s3_env(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "only-for-testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def s3_server():
    """MinIO. Gives the environment that points at it."""
    minio, port = program("minio"), free_port()
    env = s3_env(port)
    settings = {"MINIO_ROOT_USER": env["AWS_ACCESS_KEY_ID"], "MINIO_ROOT_PASSWORD": env["AWS_SECRET_ACCESS_KEY"]}
    # MINIO_CI_CD lets it use a disk that is nearly full, or holds the system.
    settings |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CI_CD": "on"}
    with tempfile.TemporaryDirectory() as folder:
        command = [
            minio,
            "server",
            f"{folder}/data",
            "--certs-dir",
            f"{folder}/certs",
            "--address",
            f"127.0.0.1:{port}",
        ]
        with background(command, port=port, env=os.environ | settings):
            health = f"{env['AWS_ENDPOINT_URL']}/minio/health/cluster"
            wait_for(lambda: httpx.get(health, trust_env=False, timeout=PATIENCE_S).is_success, "MinIO")
            yield env


@contextmanager
def using_s3(env):
    """Points this process at an S3 server. s3fs keeps a client for good, so it is made to forget before and after."""
    from s3fs import S3FileSystem

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS")]:
            patch.delenv(name)
        for name, value in env.items():
            patch.setenv(name, value)
        S3FileSystem.clear_instance_cache()
        try:
            yield
        finally:
            S3FileSystem.clear_instance_cache()


def new_bucket():
    """Inside `using_s3`."""
    name = f"fdflow-{uuid.uuid4().hex[:8]}"
    boto3.Session().client("s3").create_bucket(Bucket=name)
    return f"s3://{name}"


@contextmanager
def prefect_server(home, *, full=False, database_url=None):
    """Gives the API's URL. A full server has the UI and runs schedules."""
    Path(home).mkdir(exist_ok=True)
    database_url = database_url or f"sqlite+aiosqlite:///{home}/prefect.db"
    env = {"PREFECT_HOME": str(home), "PREFECT_SERVER_DATABASE_CONNECTION_URL": database_url}
    with start_prefect_server(full=full, env=env) as server:
        server.wait_until_ready()
        yield server.api_url


def prefect_records(api_url, kind, **query):
    """All the server's "flow_runs", "task_runs" or "artifacts" that match the API's filters."""
    records = []
    while page := httpx.post(f"{api_url}/{kind}/filter", json=query | {"offset": len(records)}, timeout=60).json():
        assert isinstance(page, list), page
        records += page
    return records


@contextmanager
def dask_cluster(folder, env, workers=2):
    """A scheduler and workers as separate commands, each in a working folder of its own. Gives the address."""
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(name, *words, **options):
        (Path(folder) / name).mkdir(parents=True)
        return stack.enter_context(background([*dask, *words, *local], cwd=Path(folder) / name, env=env, **options))

    with ExitStack() as stack:
        start("scheduler", "scheduler", "--port", str(port), port=port)
        for index in range(workers):
            start(f"worker-{index}", "worker", address, "--nthreads", "1")
        if workers:
            with Client(address, set_as_default=False, timeout=PATIENCE_S) as client:
                client.wait_for_workers(workers, timeout=PATIENCE_S)
        yield address


@contextmanager
def postgres_server():
    """Gives a connection URL for Prefect."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not initdb:
        pytest.skip("PostgreSQL is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        programs, port, as_user = Path(initdb).resolve().parent, free_port(), {"user": user, "cwd": folder}
        setup = [initdb, "-D", "data", "-U", "prefect", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(setup, check=True, capture_output=True, **as_user)
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", folder, "-F"]
        with background(command, port=port, **as_user) as process:
            is_ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            wait_for(lambda: subprocess.run(is_ready).returncode == 0, "PostgreSQL")
            try:
                yield f"postgresql+asyncpg://prefect@127.0.0.1:{port}/postgres"
            finally:
                process.send_signal(signal.SIGQUIT)  # its quick way out, which frees its shared memory
                process.wait(PATIENCE_S)
