"""Runs a city's jobs as Prefect tasks on Dask workers, and outlasts those that fail, crash or hang."""

import math
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker, Nanny

from fdflow.city.run.job import Job
from fdflow.errors import FdflowError, InputError
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore
from fdflow.workflow.job_task import News, Work, news_topic, pack_flow_context, run_job_task
from fdflow.workflow.run_states import TaskLedger, closing_task_runs, flow_client
from fdflow.workflow.signals import raise_if_stopping

POLL_S = 1.0
TURNS_ALONE = 2
NO_WORKERS_WARNING_S = 15.0
NO_WORKERS_TIMEOUT_S = 600.0  # long enough for an autoscaler to add a machine


@dataclass
class _Attempt:
    job: Job
    future: Future[Any]
    worker: str = ""
    hung_at: float = math.inf
    failure: str = "it committed nothing"


class DaskJobs:
    """A `RunJobs`. `slots` is how many jobs may be with the scheduler at once; None hands it all of them."""

    def __init__(
        self, store: RunStore, work: Work, slots: int | None, ledger: TaskLedger, on_warning: Callable[[str], None]
    ) -> None:
        self._store, self._work, self._slots, self._ledger, self._warn = store, work, slots, ledger, on_warning
        self._attempts: dict[str, _Attempt] = {}  # by task run id
        self._news: deque[News] = deque()
        self._wake = threading.Event()
        self._workers_seen_at, self._has_warned_of_no_workers = time.monotonic(), False
        self._flow_context = pack_flow_context()
        self._client: Client = flow_client()
        self._client.subscribe_topic(news_topic(), self._receive)
        self.cores = self._count_cores()

    def __call__(self, jobs: Sequence[Job]) -> None:
        self._workers_seen_at = time.monotonic()
        casualties = self._run([job for job in jobs if not self._store.has(job.name)], self._slots)
        # Dask also blames the jobs that merely waited on a worker that died, so each gets its turns alone.
        for job in casualties:
            if all(self._run([job], 1) for _ in range(TURNS_ALONE)):
                self._give_up(job, "it kills its worker, perhaps for want of memory")
        self.cores = self._count_cores()

    def abandon(self) -> None:
        """Withdraws the jobs that wait. Those that run on the user's cluster end by themselves."""
        self._ledger.started |= {news.task_run_id for news in list(self._news)}
        if self._slots:  # each has a worker, which may start it yet
            self._ledger.started |= self._attempts.keys()
        for task_run_id, attempt in self._attempts.items():
            self._ledger.lost.add(task_run_id)
            attempt.future.release()

    def _run(self, jobs: Sequence[Job], slots: int | None) -> list[Job]:
        """Returns the jobs whose workers died."""
        waiting, casualties = deque(jobs), []
        while waiting or self._attempts:
            raise_if_stopping()
            if waiting and (slots is None or len(self._attempts) < slots):
                self._submit(waiting.popleft())
            elif not self._wake.wait(POLL_S):
                self._check_for_workers()
            self._wake.clear()
            ended = [key for key, attempt in self._attempts.items() if attempt.future.status not in ("pending", "lost")]
            while self._news:  # after looking at the futures: a job's last news comes before its end
                self._read(self._news.popleft())
            for task_run_id in ended:
                casualties += self._finish(task_run_id)
            self._kill_hung_jobs()
        return casualties

    def _submit(self, job: Job) -> None:
        self._check_connection()
        task_run_id = uuid4()
        arguments = (self._flow_context, task_run_id, self._work, self._store.url, job)
        future = self._client.submit(run_job_task, *arguments, key=f"{job.kind}-{task_run_id.hex}")
        future.add_done_callback(lambda _: self._wake.set())
        self._attempts[str(task_run_id)] = _Attempt(job, future)

    def _receive(self, event: tuple[float, Sequence[Any]]) -> None:
        self._news.append(News(*event[1]))
        self._wake.set()

    def _read(self, news: News) -> None:
        self._ledger.started.add(news.task_run_id)
        if news.event == "done":
            self._ledger.succeeded.add(news.task_run_id)
        if news.event == "store-failed":
            raise StoreError(news.text)
        if news.event == "bad-input":
            raise InputError(news.text)
        if attempt := self._attempts.get(news.task_run_id):
            attempt.hung_at = math.inf
            if news.event == "started":
                attempt.worker, attempt.hung_at = news.text, time.monotonic() + attempt.job.budget.hung_after_s
            elif news.event == "failed":
                attempt.failure = news.text

    def _finish(self, task_run_id: str) -> list[Job]:
        attempt = self._attempts.pop(task_run_id)
        job, status = attempt.job, attempt.future.status
        error = attempt.future.exception() if status == "error" else None
        attempt.future.release()
        if status not in ("error", "cancelled"):
            self._give_up(job, attempt.failure)
            return []
        self._ledger.lost.add(task_run_id)
        self._check_connection()
        if not isinstance(error, KilledWorker | None):
            raise FdflowError(f"A Dask worker could not start the job {job.name}: {error!r}")
        return [] if self._store.has(job.name) else [job]

    def _kill_hung_jobs(self) -> None:
        now = time.monotonic()
        for task_run_id in [key for key, attempt in self._attempts.items() if now > attempt.hung_at]:
            attempt = self._attempts.pop(task_run_id)
            self._ledger.lost.add(task_run_id)
            attempt.future.cancel()  # first, or Dask would run it again on the next worker
            self._kill_worker(attempt.worker)
            self._give_up(attempt.job, f"it was still running after {attempt.job.budget.timeout_s:.0f} s")

    def _kill_worker(self, address: str) -> None:
        """Through its nanny, which starts another. A worker without one can only be sent away."""
        worker = self._client.scheduler_info(n_workers=-1)["workers"].get(address)
        if worker and worker["nanny"]:
            self._client.run(_kill_child, workers=[address], nanny=True, on_error="ignore")
        elif worker:
            self._client.retire_workers([address], close_workers=True)

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise FdflowError("Lost the Dask scheduler. Start it again, then run the same command to resume.")

    def _count_cores(self) -> int:
        self._check_connection()
        return self._slots or int(self._client.scheduler_info(n_workers=0).get("total_threads", 0))

    def _check_for_workers(self) -> None:
        self._check_connection()
        self.cores = self._count_cores()
        if self._client.scheduler_info(n_workers=0).get("n_workers"):
            self._workers_seen_at = time.monotonic()
        waited_s = time.monotonic() - self._workers_seen_at
        if waited_s > NO_WORKERS_TIMEOUT_S:
            raise FdflowError(f"The Dask scheduler has had no workers for {NO_WORKERS_TIMEOUT_S:.0f} s. Start some.")
        if waited_s > NO_WORKERS_WARNING_S and self._slots is None and not self._has_warned_of_no_workers:
            self._has_warned_of_no_workers = True
            self._warn(f"The Dask scheduler has no workers. Waiting up to {NO_WORKERS_TIMEOUT_S:.0f} s for one.")

    def _give_up(self, job: Job, reason: str) -> None:
        if not self._store.has(job.name):
            self._warn(f"The job {job.name} was given up: {reason}")


def _kill_child(dask_worker: Nanny) -> None:
    if dask_worker.pid:
        os.kill(dask_worker.pid, signal.SIGKILL)


@contextmanager
def dask_jobs(store: RunStore, work: Work, slots: int | None, on_warning: Callable[[str], None]) -> Iterator[DaskJobs]:
    """For use inside a flow that a Runtime runs. `work` must be importable on the workers."""
    with closing_task_runs() as ledger:
        jobs = DaskJobs(store, work, slots, ledger, on_warning)
        try:
            yield jobs
        finally:
            jobs.abandon()
