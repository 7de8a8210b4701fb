"""What the stages of one run share: its store, its way to run jobs, its clock, its progress and its discards."""

import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.discards import discard
from fdflow.engine.job import Job, RunJobs
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.stored import AnyRun, in_full
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

STAGE_STARTS = {"channels": 0.05, "clusters": 0.15, "coordination": 0.3, "bound": 0.97}
"""How far a usual run has come when each stage begins."""


@dataclass(frozen=True)
class ClosingParams:
    """The time that is kept back from a limit, to verify the plan and write the report."""

    fixed_s: float = 2.0
    per_site_s: float = 0.002
    most_share: float = 0.25  # of the limit


CLOSING = ClosingParams()


@dataclass(frozen=True)
class MergeJobParams:
    least_sites: int = 2500  # in a smaller city, handing a merge over costs a good part of what doing it does
    timeout_s: float = 300.0
    timeout_per_site_s: float = 0.1


MERGES = MergeJobParams()


@dataclass(eq=False)
class Driver:
    run: AnyRun
    run_jobs: RunJobs
    options: PlanOptions
    on_progress: Callable[[Progress], None]
    discards: Counter[str]  # since they were last stored
    previous: RunStore | None = None  # lends its traced paths, where the geometry is the same, and its plan as a start
    buys_links: bool = True  # false in a retune, where only the links that are built may be used
    stage_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    # Of this attempt: how long the command waited for each batch, and its jobs with those that each came after.
    batches: list[dict[str, Any]] = field(default_factory=list)
    elapsed_before_s: float = 0.0  # in the attempts that this one resumes
    _shown: Progress = field(default=Progress("starting", 0.0), init=False)

    @property
    def elapsed_s(self) -> float:
        return self.elapsed_before_s + time.time() - self.options.started_at

    @property
    def parallel_seconds(self) -> float:
        return float(sum(batch["seconds"] for batch in self.batches))

    def budget(self, timeout_s: float = math.inf) -> Budget:
        """The run's effort, and all of its time but what it needs to close."""
        options, limit_s = self.options, self.options.time_limit_s
        if limit_s is None:
            return Budget(options.effort, None, timeout_s)
        closing_s = CLOSING.fixed_s + CLOSING.per_site_s * self.run.n_sites
        closing_s = min(closing_s, CLOSING.most_share * limit_s)
        return Budget(options.effort, options.started_at + limit_s - closing_s, timeout_s)

    def complete(self, jobs: Sequence[Job], until: float = 0.0) -> list[str]:
        """Runs those not yet committed. Returns the names of all that are committed afterwards.

        The run's progress rises with each job, to the fraction `until`.
        """
        store = self.run.store
        if waiting := [job for job in jobs if not store.has(job.name)]:
            started_at, step = time.time(), (until - self._shown.fraction) / len(waiting)
            self.run_jobs(waiting, lambda: self._advance(step))
            self.batches.append({"seconds": time.time() - started_at, "jobs": {job.name: job.after for job in waiting}})
            log.debug("Ran %d jobs in %.1f s, from %s", len(waiting), time.time() - started_at, waiting[0].name)
        committed = [job.name for job in jobs if store.has(job.name)]
        discard("job", "it failed, hung or lost its worker", len(jobs) - len(committed))
        return committed

    def merged_by_a_worker(self, kind: str, name: str) -> xr.Dataset | None:
        """None if the caller is to merge: in a small city, where that is quicker, or because the job failed."""
        if not self.left_to_a_worker(Job(kind, name, Budget())):
            return None
        return in_full(self.run.store, self.run.read_result(name))

    def left_to_a_worker(self, job: Job) -> bool:
        """For a job on the whole city, which only a large one hands over. Returns whether a worker committed it."""
        timeout_s = MERGES.timeout_s + MERGES.timeout_per_site_s * self.run.n_sites
        job = replace(job, budget=replace(job.budget, timeout_s=timeout_s))
        return self.run.n_sites >= MERGES.least_sites and bool(self.complete([job]))

    def show(self, progress: Progress) -> None:
        """Its fraction never falls."""
        self._shown = replace(progress, fraction=max(progress.fraction, self._shown.fraction))
        self.on_progress(self._shown)

    def _advance(self, step: float) -> None:
        if step > 0:
            self.show(replace(self._shown, fraction=self._shown.fraction + step))

    def take_discards(self) -> Mapping[str, int]:
        """Those not yet stored, for the caller to store."""
        taken = dict(sorted(self.discards.items()))
        self.discards.clear()
        return taken

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.show(Progress(name, STAGE_STARTS[name]))
        started_at = time.time()
        yield
        self.stage_seconds[name] += time.time() - started_at
        log.info("The stage %s took %.1f s", name, self.stage_seconds[name])
