"""A Dask scheduler and its workers on loopback, which start in the background and stop at once."""

import asyncio
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask.config
from dask.system import cpu_count
from distributed import Nanny, Scheduler, Worker

from fdflow.workflow.environment import ONE_THREAD, wants_library_logs
from fdflow.workflow.worker_start import die_with_parent, prepare_workers

LOOPBACK = "127.0.0.1"
START_TIMEOUT_S = 600.0

CONFIG = {
    "distributed.scheduler.allowed-failures": 1,
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Sampling takes the GIL from the solver a hundred times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    # A compiled kernel can hold the GIL for longer than the default, and the peer is on this machine.
    "distributed.comm.timeouts.connect": "300s",
    # Dask's own choice makes every large array a fresh mapping from the system.
    "distributed.nanny.pre-spawn-environ": ONE_THREAD,
}


def usable_cores() -> int:
    """Counts the affinity mask and a container's CPU quota."""
    return int(cpu_count())


@contextmanager
def start_local_cluster(workers: int) -> Iterator[Future[str]]:
    """Gives the scheduler's address, which is known once every worker is up.

    LocalCluster is not used because it waits for busy workers when it closes, and gives up on one that restarts slowly.
    """
    address: Future[str] = Future()
    stop: Future[None] = Future()

    def serve() -> None:
        # Workers inherit this, so Ctrl-C reaches only the process that knows how to end the run.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            asyncio.run(_serve(workers, address, stop))
        except Exception as error:
            if not address.done():
                address.set_exception(error)

    with dask.config.set(CONFIG | {"distributed.worker.multiprocessing-method": prepare_workers()}):
        thread = threading.Thread(target=serve, name="dask-cluster", daemon=True)
        thread.start()
        try:
            yield address
        finally:
            stop.set_result(None)
            thread.join(timeout=3)


async def _serve(workers: int, address: Future[str], stop: Future[None]) -> None:
    quiet: dict[str, Any] = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    async with Scheduler(port=0, **quiet) as scheduler:
        options: dict[str, Any] = quiet | {"nthreads": 1, "memory_limit": 0, "death_timeout": START_TIMEOUT_S}
        modules = [*dask.config.get("distributed.worker.preload"), __name__]
        environment = dict(os.environ)  # the fork server has that of the process's first run
        nannies = [Nanny(scheduler.address, preload=modules, env=environment, **options) for _ in range(workers)]
        starting: asyncio.Future[Any] = asyncio.gather(*(nanny.start() for nanny in nannies))
        stopping = asyncio.wrap_future(stop)
        try:
            await asyncio.wait([starting, stopping], return_when=asyncio.FIRST_COMPLETED)
            if not stopping.done():
                starting.result()
                address.set_result(scheduler.address)
                await stopping
        finally:
            for nanny in nannies:
                _kill(nanny)
            await asyncio.gather(starting, *(nanny.close(timeout=1) for nanny in nannies), return_exceptions=True)


def _kill(nanny: Nanny) -> None:
    """A worker holds nothing that is not in the store, and a busy one would not answer a polite request."""
    nanny.close_gracefully()  # or it would start the worker again
    if nanny.pid:
        with suppress(ProcessLookupError):
            os.kill(nanny.pid, signal.SIGKILL)


def dask_setup(worker: Worker) -> None:
    """Dask calls this in each new worker."""
    die_with_parent()  # Dask's own watch on the parent is a Python thread
    if not wants_library_logs():
        null = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null, 1)
        os.dup2(null, 2)
