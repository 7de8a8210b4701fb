"""A finished run's jobs, with their times and dependencies, and how long they would take on more workers."""

import heapq
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fdflow.engine.job import JOB_SECONDS
from fdflow.models.choice import city_model
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.radio.blocks import trace_from
from fdflow.store.run_store import RunStore

_SITES_WITH_HALO = 1300  # about what a district's job reads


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


class Opening(NamedTuple):
    """What a new worker reads before it can work. On two workers, nearly every job finds that in memory."""

    batch_s: float  # once: the scenario, its obstacles and the city's tables
    job_s: Mapping[str, float]  # by a job's top group: the paths of one district, or of the whole city


def opening_seconds(store: RunStore) -> Opening:
    """Measured in this process, on a finished run that has a near field."""

    def seconds(work: Callable[[], object]) -> float:
        started_at = time.perf_counter()
        work()
        return time.perf_counter() - started_at

    started_at, run = time.perf_counter(), city_model(store).run
    trace_from(run.scenario, np.arange(1))
    media = run.city.media if isinstance(run.city, EquipmentNetwork) else [run.city.medium]
    batch_s, xy_m = time.perf_counter() - started_at, run.near_pairs.xy_m
    district = np.sort(np.argsort(np.hypot(*(xy_m - xy_m.mean(axis=0)).T))[:_SITES_WITH_HALO])
    part_s = seconds(lambda: [medium.among(district) for medium in media])
    whole_s = seconds(lambda: [medium.near_field.read_all() for medium in media if medium.near_field])
    parts = dict.fromkeys(("districts", "clusters", "windows"), part_s)
    return Opening(batch_s, parts | dict.fromkeys(("exposure", "merges", "margins"), part_s + whole_s))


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
