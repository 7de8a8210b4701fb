"""Runs a city's jobs as Prefect tasks on Dask workers, and outlasts those that fail, crash or hang."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future, KilledWorker
from prefect import get_run_logger
from prefect.settings import get_current_settings
from prefect_dask.task_runners import PrefectDaskFuture

from fdflow.core.errors import FdflowError, InputError
from fdflow.engine.job import Job
from fdflow.runs.signals import raise_if_stopping
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore
from fdflow.workflow.dask_workers import SchedulerLostError, Workers, naming_a_lost_scheduler
from fdflow.workflow.job_task import News, Work, job_task, news_topic
from fdflow.workflow.run_states import TaskLedger, api_error, closing_task_runs, flow_client, http_failure

log = logging.getLogger(__name__)

POLL_S = 1.0
TURNS_ALONE = 2
TASK_S = 5.0  # short jobs share a task up to this length, since Prefect spends about 0.2 s on each task
CLUSTER_TOPIC = "all"  # where the scheduler says that a worker has gone


@dataclass
class _Attempt:
    """One task."""

    jobs: dict[str, Job]  # by name, those that are not yet done
    future: Future[Any]
    failures: dict[str, str] = field(default_factory=dict)
    running: str = ""  # the job that `worker` has until `hung_at` to finish
    worker: str = ""
    hung_at: float = math.inf


class DaskJobs:
    """A `RunJobs`. `max_in_flight` is how many tasks may be with the scheduler at once; None hands it every job."""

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
        self._last_job_s: dict[str, float] = {}  # by kind
        self._on_done: Callable[[], None] = lambda: None
        self._client: Client = flow_client()
        self._workers = Workers(self._client, on_warning, is_local=max_in_flight is not None)
        self._client.subscribe_topic(news_topic(), self._receive)
        self._client.subscribe_topic(CLUSTER_TOPIC, self._receive_cluster_event)

    @property
    def cores(self) -> int:
        return self._max_in_flight or self._workers.n_threads

    def __call__(self, jobs: Sequence[Job], on_done: Callable[[], None] = lambda: None) -> None:
        self._on_done = on_done
        self._workers.begin_batch()
        casualties = self._run([job for job in jobs if not self._store.has(job.name)], self._max_in_flight)
        # Dask also blames the jobs that merely waited on a worker that died, so each gets its turns alone.
        for job in casualties:
            if all(self._run([job], 1) for _ in range(TURNS_ALONE)):
                self._give_up(job, "it kills its worker, perhaps for want of memory")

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
            if has_room and (ready := self._ready(waiting)):
                together = self._for_one_task(ready, max_in_flight)
                for job in together:
                    waiting.remove(job)
                self._submit(together)
            else:
                self._wake.wait(POLL_S)
            self._wake.clear()
            ended = [key for key, attempt in self._attempts.items() if attempt.future.status not in ("pending", "lost")]
            while self._news:  # after looking at the futures: a job's last news comes before its end
                self._read(self._news.popleft())
            for task_run_id in ended:
                casualties += self._finish(task_run_id)
            self._workers.watch(busy={attempt.worker for attempt in self._attempts.values()})
            waiting.extendleft(reversed(self._kill_hung_jobs()))
        return casualties

    def _ready(self, waiting: Sequence[Job]) -> list[Job]:
        unfinished = {name for attempt in self._attempts.values() for name in attempt.jobs}
        ready = []
        for job in waiting:
            if unfinished.isdisjoint(job.after):
                ready.append(job)
            unfinished.add(job.name)
        return ready

    def _for_one_task(self, ready: Sequence[Job], max_in_flight: int | None) -> list[Job]:
        """No more than half of a worker's share, so that all workers end together. An autoscaler sees each job."""
        alike = [job for job in ready if job.kind == ready[0].kind]
        half_share = len(alike) / (2 * max_in_flight) if max_in_flight else 1
        return alike[: math.ceil(min(half_share, TASK_S / self._last_job_s.get(ready[0].kind, TASK_S)))]

    def _submit(self, jobs: Sequence[Job]) -> None:
        self._workers.check_connection()
        submitted = job_task.submit(self._work, self._store.url, jobs)
        assert isinstance(submitted, PrefectDaskFuture)
        submitted.wrapped_future.add_done_callback(lambda _: self._wake.set())
        self._attempts[str(submitted.task_run_id)] = _Attempt({job.name: job for job in jobs}, submitted.wrapped_future)

    def _receive(self, event: tuple[float, Sequence[Any]]) -> None:
        self._news.append(News(*event[1]))
        self._wake.set()

    def _receive_cluster_event(self, event: tuple[float, Any]) -> None:
        if isinstance(event[1], dict) and event[1].get("action") == "remove-worker":
            self._news.append(News("", "", "worker-lost", event[1]["worker"]))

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
        if news.event == "store-failed":
            raise StoreError(news.text)
        if news.event == "bad-input":
            raise InputError(news.text)
        if not (attempt := self._attempts.get(news.task_run_id)):
            return
        attempt.worker, attempt.hung_at = "", math.inf
        if not (job := attempt.jobs.get(news.job_name)):  # done in the task's first try
            return
        if news.event == "started":
            attempt.running, attempt.worker = job.name, news.text
            attempt.hung_at = time.monotonic() + job.budget.hung_after_s
        elif news.event == "failed":
            attempt.failures[job.name] = news.text
        else:
            del attempt.jobs[job.name]
            self._last_job_s[job.kind] = float(news.text)
            self._workers.note_progress()
            if not attempt.jobs:
                self._ledger.succeeded.add(news.task_run_id)
            self._give_up(job, "it committed nothing")
            self._on_done()

    def _finish(self, task_run_id: str) -> list[Job]:
        """Returns the jobs whose worker died."""
        attempt = self._attempts.pop(task_run_id)
        status = attempt.future.status
        error = attempt.future.exception() if status == "error" else None
        attempt.future.release()
        if status not in ("error", "cancelled"):
            for job in attempt.jobs.values():
                self._give_up(job, attempt.failures.get(job.name, "its task ended early"))
            return []
        self._ledger.lost.add(task_run_id)
        if status == "cancelled":  # by the client itself, when its connection breaks
            raise SchedulerLostError
        if failure := http_failure(error):
            raise api_error(str(get_current_settings().api.url), failure)
        if not isinstance(error, KilledWorker):
            raise FdflowError(f"A Dask worker could not start {', '.join(attempt.jobs)}: {error!r}")
        return [job for job in attempt.jobs.values() if not self._store.has(job.name)]

    def _kill_hung_jobs(self) -> list[Job]:
        """Returns the jobs that shared their tasks, which need new ones."""
        bystanders: list[Job] = []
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
            hung = attempt.jobs.pop(attempt.running)
            self._give_up(hung, f"it was still running after {hung.budget.timeout_s:.0f} s")
            bystanders += attempt.jobs.values()
        return bystanders

    def _give_up(self, job: Job, reason: str) -> None:
        """Unless it has committed its group."""
        if not self._store.has(job.name):
            self._warn(f"The job {job.name} was given up: {reason}")


def _warn_in_both_logs(text: str) -> None:
    get_run_logger().warning("%s", text)
    log.warning("%s", text)


@contextmanager
def dask_jobs(
    store: RunStore, work: Work, max_in_flight: int | None, on_warning: Callable[[str], None] = _warn_in_both_logs
) -> Iterator[DaskJobs]:
    """For use inside a flow that a Runtime runs. `work` must be importable on the workers."""
    with closing_task_runs() as ledger, naming_a_lost_scheduler():
        jobs = DaskJobs(store, work, max_in_flight, ledger, on_warning)
        try:
            yield jobs
        finally:
            jobs.abandon()
