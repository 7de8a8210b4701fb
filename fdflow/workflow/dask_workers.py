"""A flow's watch on its Dask cluster: whether the scheduler is still there, and whether any worker can work."""

import os
import signal
import time
import traceback
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, Nanny

from fdflow.core.errors import FdflowError

WATCH_EVERY_S = 1.0
NO_WORKERS_WARNING_S = 15.0
NO_WORKERS_TIMEOUT_S = 600.0  # long enough for an autoscaler to add a machine
PAUSED_S = 15.0  # a worker that is idle and still short of memory after this long will stay so
NANNY_TIMEOUT_S = 30.0
MOST_RESTARTS_IN_VAIN = 3  # of each paused worker, with no job done in between


class SchedulerLostError(FdflowError):
    def __init__(self, *_: object) -> None:
        super().__init__("Lost the Dask scheduler. Start it again, then run the same command, without --overwrite.")


@contextmanager
def naming_a_lost_scheduler() -> Iterator[None]:
    """Dask's client raises errors of many kinds if its connection breaks in the middle of a call."""
    try:
        yield
    except FdflowError:
        raise
    except Exception as error:
        modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)]
        if "distributed.client" in modules:
            raise SchedulerLostError from error
        raise


class Workers:
    def __init__(self, client: Client, on_warning: Callable[[str], None], *, is_local: bool) -> None:
        self._client, self._warn = client, on_warning
        self._scheduler_id = client.scheduler_info(n_workers=0).get("id")
        self._may_warn_of_none = not is_local
        self._paused_at: dict[str, float] = {}
        self._n_restarts_in_vain = 0
        self._watched_at = self._usable_at = time.monotonic()
        self.n_threads = 0
        self._look()

    def check_connection(self) -> None:
        if self._client.status != "running":
            raise SchedulerLostError

    def begin_batch(self) -> None:
        self._usable_at = time.monotonic()
        self._look()

    def note_progress(self) -> None:
        self._n_restarts_in_vain = 0

    def watch(self, busy: Collection[str]) -> None:
        """To be called often while jobs wait. `busy` are the workers that run one."""
        self.check_connection()
        if time.monotonic() - self._watched_at < WATCH_EVERY_S:
            return
        workers, now = self._look(), time.monotonic()
        self._watched_at = now
        stalled = [address for address, worker in workers.items() if address not in busy and _is_stalled(worker)]
        self._paused_at = {address: self._paused_at.get(address, now) for address in stalled}
        for address in [address for address, since in self._paused_at.items() if now - since > PAUSED_S]:
            self._replace_paused(address, len(workers))
        if len(workers) > len(stalled):
            self._usable_at = now
        if now - self._usable_at > NO_WORKERS_TIMEOUT_S:
            raise FdflowError(f"The Dask scheduler has had no workers for {NO_WORKERS_TIMEOUT_S:.0f} s. Start some.")
        if now - self._usable_at > NO_WORKERS_WARNING_S and not workers and self._may_warn_of_none:
            self._may_warn_of_none = False
            self._warn(f"The Dask scheduler has no workers. Waiting up to {NO_WORKERS_TIMEOUT_S:.0f} s for one.")

    def is_lost(self, address: str) -> bool:
        """Whether a silent worker has gone with its machine, which the scheduler takes minutes to notice.

        A hung job silences only its own process, so the nanny still answers.
        """
        worker = self._look().get(address)
        if worker and worker["nanny"] and not self._ask_nanny(address, _do_nothing):
            self._client.retire_workers([address], close_workers=True)
            return True
        return worker is None

    def restart(self, address: str) -> None:
        """Through its nanny, which starts another. A worker without one can only be sent away."""
        worker = self._look().get(address)
        if worker and not (worker["nanny"] and self._ask_nanny(address, _kill_child)):
            self._client.retire_workers([address], close_workers=True)

    def _replace_paused(self, address: str, n_workers: int) -> None:
        """Dask pauses a worker that is near its memory limit, and waits for memory that nothing is going to free."""
        self._n_restarts_in_vain += 1
        if self._n_restarts_in_vain > MOST_RESTARTS_IN_VAIN * n_workers:
            raise FdflowError(
                "The Dask workers are paused for want of memory even when they are new. Raise their --memory-limit, "
                "then run the same command to resume, without --overwrite."
            )
        self._warn(f"The Dask worker {address} is paused for want of memory, and is restarted. Raise its limit.")
        del self._paused_at[address]
        self.restart(address)

    def _ask_nanny(self, address: str, action: Callable[[Nanny], None]) -> bool:
        try:
            self._client.run(action, workers=[address], nanny=True, callback_timeout=NANNY_TIMEOUT_S)
        except (OSError, KeyError):  # it does not answer, or the scheduler no longer knows it
            return False
        return True

    def _look(self) -> dict[str, Any]:
        self.check_connection()
        info = self._client.scheduler_info(n_workers=-1)
        if info.get("id") != self._scheduler_id:  # the client connects to a new one by itself, and hears no news there
            raise SchedulerLostError
        self.n_threads = int(info.get("total_threads", 0))
        return dict(info.get("workers", {}))


def _is_stalled(worker: dict[str, Any]) -> bool:
    """A paused worker still finishes what it has begun, which may be another flow's job."""
    return worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")


def _do_nothing(dask_worker: Nanny) -> None:
    pass


def _kill_child(dask_worker: Nanny) -> None:
    if dask_worker.pid:
        os.kill(dask_worker.pid, signal.SIGKILL)
