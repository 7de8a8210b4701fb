"""A Dask preload script. It notes when a worker begins to compute a job, and when the job's group is committed."""

import os
from functools import partial
from pathlib import Path
from typing import Any

LOG_NAME = "SOAK_WITNESS"


def dask_setup(worker: object) -> None:
    from fdflow.runs import jobs

    run_job = jobs.run_job
    current: dict[str, Any] = {}

    def note(event: str) -> None:
        with Path(os.environ[LOG_NAME]).open("a") as log:
            print(event, current["store"].url, current["job"].name, file=log)

    def compute(work: Any, *arguments: object) -> Any:
        note("computing")
        return work(*arguments)

    def witnessed(store: Any, job: Any) -> None:
        current.update(store=store, job=job)
        run_job(store, job)
        note("committed")

    for kind, work in jobs._WORK.items():
        jobs._WORK[kind] = partial(compute, work)
    jobs.run_job = witnessed
