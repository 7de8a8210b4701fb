"""A finished run's jobs, with their times and dependencies, and how long they would take on more workers."""

import heapq
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from fdflow.engine.job import JOB_SECONDS
from fdflow.store.run_store import RunStore


class TimedJob(NamedTuple):
    name: str
    seconds: float
    after: Sequence[str]


def read_batches(store: RunStore) -> list[list[TimedJob]]:
    """The jobs that the command handed over together and waited for, up to any overtime that a limit left."""

    def seconds(name: str) -> float:
        group = f"{name}/iterations" if store.has(f"{name}/iterations") else name
        return float(store.read(group).attrs[JOB_SECONDS])

    attrs = store.read("plan").attrs
    overtime = f"windows/{[*attrs['convergence']['stage'], 'overtime'].index('overtime'):04d}-0000"
    usual = takewhile(lambda batch: overtime not in batch["jobs"], attrs["batches"])
    return [[TimedJob(name, seconds(name), after) for name, after in batch["jobs"].items()] for batch in usual]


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
