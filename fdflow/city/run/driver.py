"""What the stages of one run share: its store, its way to run jobs, its clock and its progress."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from fdflow.city.run.job import Job, RunJobs
from fdflow.city.run.options import PlanOptions, Progress
from fdflow.city.run.stored import StoredRun


@dataclass(eq=False)
class Driver:
    run: StoredRun
    run_jobs: RunJobs
    options: PlanOptions
    on_progress: Callable[[Progress], None]
    stage_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    parallel_seconds: float = 0.0
    elapsed_before_s: float = 0.0  # in the attempts that this one resumes

    @property
    def elapsed_s(self) -> float:
        return self.elapsed_before_s + time.time() - self.options.started_at

    def deadline(self, share: float = 1.0) -> float | None:
        """When this share of the time left will have gone, keeping back enough to verify and report."""
        limit_s = self.options.time_limit_s
        if limit_s is None:
            return None
        closing_s = 2.0 + 0.002 * len(self.run.scenario.sites.ids)
        now = time.time()
        return now + share * (self.options.started_at + limit_s - min(closing_s, limit_s / 4) - now)

    def complete(self, jobs: Sequence[Job]) -> list[str]:
        """Runs those not yet committed. Returns the names of all that are committed afterwards."""
        store = self.run.store
        if waiting := [job for job in jobs if not store.has(job.name)]:
            started_at = time.time()
            self.run_jobs(waiting)
            self.parallel_seconds += time.time() - started_at
        return [job.name for job in jobs if store.has(job.name)]

    @contextmanager
    def stage(self, name: str, fraction: float) -> Iterator[None]:
        self.on_progress(Progress(name, fraction))
        started_at = time.time()
        yield
        self.stage_seconds[name] += time.time() - started_at
