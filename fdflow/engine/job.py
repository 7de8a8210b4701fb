"""The unit of work that a run hands to a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import xarray as xr

from fdflow.core.budget import Budget

DISCARDED = "discarded"
"""The attribute in which a job's group counts what the job threw away."""
JOB_SECONDS = "job_s"
"""The attribute that says how long the job took, with what its worker had to read first, but without the commit."""

JobResult = xr.Dataset | dict[str, xr.Dataset]
"""One group, or several under the job's name, of which one is `iterations`."""


@dataclass(frozen=True)
class Job:
    """Work that reads all it needs from the store and commits one group, `name`. Running it twice is harmless."""

    kind: str
    name: str
    budget: Budget
    after: tuple[str, ...] = ()  # jobs that come before it in its batch, and must have ended before it starts


class RunJobs(Protocol):
    def __call__(self, jobs: Sequence[Job], /, on_done: Callable[[], None] = ...) -> None:
        """Runs them in any order that `after` allows, and returns when each has committed its group or is given up.

        `on_done` is called on the caller's thread, as each job ends.
        """
