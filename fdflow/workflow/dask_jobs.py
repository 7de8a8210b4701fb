"""Runs a city's jobs as Prefect tasks on Dask workers, and outlasts those that fail, crash or hang."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from fdflow.core.errors import FdflowError, InputError
from fdflow.engine.job import Job
from fdflow.runs.signals import raise_if_stopping
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore
from fdflow.workflow.api_errors import ApiOutageError
from fdflow.workflow.dask_workers import SchedulerLostError, Workers, naming_a_lost_scheduler
from fdflow.workflow.job_task import News, Work, news_topic, pack_flow_context, run_job_task
from fdflow.workflow.run_states import TaskLedger, closing_task_runs, flow_client

POLL_S = 1.0
IDLE_S = 0.3  # without news for this long, the jobs are no quick ones that a chore would hold up
TURNS_ALONE = 2
CLUSTER_TOPIC = "all"  # where the scheduler says that a worker has gone


@dataclass
class _Attempt:
    job: Job
    future: Future[Any]
    worker: str = ""
    hung_at: float = math.inf
    failure: str = "it committed nothing"


class DaskJobs:
    """A `RunJobs`. `max_in_flight` is how many jobs may be with the scheduler at once; None hands it all of them."""

    def __init__(
        self,
        store: RunStore,
        work: Work,
        max_in_flight: int | None,
        ledger: TaskLedger,
        on_warning: Callable[[str], None],
    ) -> None:
        self._store, self._work, self._ledger, self._warn = store, work, ledger, on_warning
        self._max_in_flight = max_in_flight
        self._attempts: dict[str, _Attempt] = {}  # by task run id
        self._news: deque[News] = deque()
        self._wake = threading.Event()
        self._chores: deque[Callable[[], object]] = deque()
        self._flow_context = pack_flow_context(is_local=max_in_flight is not None)
        self._client: Client = flow_client()
        self._workers = Workers(self._client, on_warning, is_local=max_in_flight is not None)
        self._client.subscribe_topic(news_topic(), self._receive)
        self._client.subscribe_topic(CLUSTER_TOPIC, self._receive_cluster_event)

    @property
    def cores(self) -> int:
        return self._max_in_flight or self._workers.n_threads

    def __call__(self, jobs: Sequence[Job]) -> None:
        self._workers.begin_batch()
        casualties = self._run([job for job in jobs if not self._store.has(job.name)], self._max_in_flight)
        # Dask also blames the jobs that merely waited on a worker that died, so each gets its turns alone.
        for job in casualties:
            if all(self._run([job], 1) for _ in range(TURNS_ALONE)):
                self._give_up(job, "it kills its worker, perhaps for want of memory")

    def when_idle(self, chore: Callable[[], object]) -> None:
        """Does a second's work at most while the flow only waits for jobs. If it never does, the chore is left out."""
        self._chores.append(chore)

    def abandon(self) -> None:
        """Withdraws the jobs that wait. Those that run on the user's cluster end by themselves."""
        self._ledger.started |= {news.task_run_id for news in list(self._news) if news.task_run_id}
        if self._max_in_flight:  # each has a worker, which may start it yet
            self._ledger.started |= self._attempts.keys()
        for task_run_id, attempt in self._attempts.items():
            self._ledger.lost.add(task_run_id)
            attempt.future.release()
        if self._client.status == "running":  # or the scheduler fails to tell this client of its own leaving
            self._client.unsubscribe_topic(CLUSTER_TOPIC)

    def _run(self, jobs: Sequence[Job], max_in_flight: int | None) -> list[Job]:
        """Returns the jobs whose workers died."""
        waiting, casualties = deque(jobs), []
        while waiting or self._attempts:
            raise_if_stopping()
            has_room = max_in_flight is None or len(self._attempts) < max_in_flight
            if has_room and (ready := self._first_ready(waiting)):
                waiting.remove(ready)
                self._submit(ready)
            elif not self._chores:
                self._wake.wait(POLL_S)
            elif not self._wake.wait(IDLE_S):
                self._chores.popleft()()
            self._wake.clear()
            ended = [key for key, attempt in self._attempts.items() if attempt.future.status not in ("pending", "lost")]
            while self._news:  # after looking at the futures: a job's last news comes before its end
                self._read(self._news.popleft())
            for task_run_id in ended:
                casualties += self._finish(task_run_id)
            self._workers.watch(busy={attempt.worker for attempt in self._attempts.values()})
            self._kill_hung_jobs()
        return casualties

    def _first_ready(self, waiting: Sequence[Job]) -> Job | None:
        unfinished = {attempt.job.name for attempt in self._attempts.values()}
        for job in waiting:
            if unfinished.isdisjoint(job.after):
                return job
            unfinished.add(job.name)
        return None

    def _submit(self, job: Job) -> None:
        self._workers.check_connection()
        task_run_id = uuid4()
        arguments = (self._flow_context, task_run_id, self._work, self._store.url, job)
        future = self._client.submit(run_job_task, *arguments, key=f"{job.kind}-{task_run_id.hex}")
        future.add_done_callback(lambda _: self._wake.set())
        self._attempts[str(task_run_id)] = _Attempt(job, future)

    def _receive(self, event: tuple[float, Sequence[Any]]) -> None:
        self._news.append(News(*event[1]))
        self._wake.set()

    def _receive_cluster_event(self, event: tuple[float, Any]) -> None:
        if isinstance(event[1], dict) and event[1].get("action") == "remove-worker":
            self._news.append(News("", "worker-lost", event[1]["worker"]))

    def _stop_clocks(self, worker: str) -> None:
        """The jobs of a lost worker wait for another, and their time counts again from when they start there."""
        for attempt in self._attempts.values():
            if attempt.worker == worker:
                attempt.worker, attempt.hung_at = "", math.inf

    def _read(self, news: News) -> None:
        if news.event == "worker-lost":
            self._stop_clocks(news.text)
            return
        self._ledger.started.add(news.task_run_id)
        if news.event == "done":
            self._ledger.succeeded.add(news.task_run_id)
            self._workers.note_progress()
        if news.event == "store-failed":
            raise StoreError(news.text)
        if news.event == "bad-input":
            raise InputError(news.text)
        if attempt := self._attempts.get(news.task_run_id):
            attempt.worker, attempt.hung_at = "", math.inf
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
        if status == "cancelled":  # by the client itself, when its connection breaks
            raise SchedulerLostError
        if isinstance(error, ApiOutageError):
            raise error
        if not isinstance(error, KilledWorker):
            raise FdflowError(f"A Dask worker could not start the job {job.name}: {error!r}")
        return [] if self._store.has(job.name) else [job]

    def _kill_hung_jobs(self) -> None:
        for task_run_id, attempt in list(self._attempts.items()):
            if time.monotonic() <= attempt.hung_at or self._news:  # unread news may clear it
                continue
            if self._workers.is_lost(attempt.worker):
                self._stop_clocks(attempt.worker)
                continue
            del self._attempts[task_run_id]
            self._ledger.lost.add(task_run_id)
            attempt.future.cancel()  # first, or Dask would run it again on the next worker
            self._workers.restart(attempt.worker)
            self._give_up(attempt.job, f"it was still running after {attempt.job.budget.timeout_s:.0f} s")

    def _give_up(self, job: Job, reason: str) -> None:
        if not self._store.has(job.name):
            self._warn(f"The job {job.name} was given up: {reason}")


@contextmanager
def dask_jobs(
    store: RunStore, work: Work, max_in_flight: int | None, on_warning: Callable[[str], None]
) -> Iterator[DaskJobs]:
    """For use inside a flow that a Runtime runs. `work` must be importable on the workers."""
    with closing_task_runs() as ledger, naming_a_lost_scheduler():
        jobs = DaskJobs(store, work, max_in_flight, ledger, on_warning)
        try:
            yield jobs
        finally:
            jobs.abandon()
