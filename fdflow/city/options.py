"""How a city is to be planned, and the units of work that this hands out."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class PlanOptions:
    method: Literal["auto", "paper"] = "auto"
    seed: int = 0
    time_limit_s: float | None = None
    effort: float = field(default=1.0, kw_only=True)  # scales every search
    started_at: float = field(default_factory=time.time, compare=False)  # the time limit counts from here


@dataclass(frozen=True)
class Job:
    """Work that reads all it needs from the store and commits one group, `name`. Running it twice is harmless."""

    kind: Literal["paths", "probe", "cluster", "windows", "bound", "point", "share"]
    name: str
    timeout_s: float  # a job that runs longer has hung
    deadline: float | None = None  # `time.time()` by which it should hand in the best that it has


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float  # of the whole run
    cost: float | None = None
    unserved: int | None = None


RunJobs = Callable[[Sequence[Job]], None]
"""Runs jobs, in any order, and returns when each has committed its group or has been given up."""
