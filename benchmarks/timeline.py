"""A finished run's jobs, with their times and dependencies, and how long they would take on more workers."""

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fdflow.city.run.job import JOB_SECONDS
from fdflow.store.run_store import RunStore


class TimedJob(NamedTuple):
    name: str
    seconds: float
    after: Sequence[str]


class Batch(NamedTuple):
    """Jobs that the command hands over together, and waits for."""

    jobs: list[TimedJob]
    seconds: float


def read_batches(store: RunStore) -> list[Batch]:
    def seconds(name: str) -> float:
        group = f"{name}/iterations" if store.has(f"{name}/iterations") else name
        return float(store.read(group).attrs[JOB_SECONDS])

    return [
        Batch([TimedJob(name, seconds(name), after) for name, after in batch["jobs"].items()], batch["seconds"])
        for batch in store.read("plan").attrs["batches"]
    ]


def scheduled_seconds(jobs: Sequence[TimedJob], n_workers: int, added_s: Mapping[str, float]) -> float:
    """Each free worker takes the first job that is ready, as in a run. `added_s` goes by a job's top group."""
    waiting, running, now_s = list(jobs), list[tuple[float, str]](), 0.0
    unfinished = {job.name for job in jobs}
    while waiting or running:
        for job in [job for job in waiting if unfinished.isdisjoint(job.after)][: n_workers - len(running)]:
            waiting.remove(job)
            heapq.heappush(running, (now_s + job.seconds + added_s.get(job.name.partition("/")[0], 0.0), job.name))
        now_s, name = heapq.heappop(running)
        unfinished.remove(name)
    return now_s
