"""A Dask preload script. It notes when a worker begins to compute a job, and when the job's group is committed."""

import os
from functools import partial
from pathlib import Path
from typing import Any

LOG_NAME = "SOAK_WITNESS"


def dask_setup(worker: object) -> None:
    from fdflow.engine.worker import work_of
    from fdflow.runs import jobs

    run_job = jobs.run_job
    current: dict[str, Any] = {}

    def note(event: str) -> None:
        with Path(os.environ[LOG_NAME]).open("a") as log:
            print(event, current["store"].url, current["job"].name, file=log)

    def compute(work: Any, *arguments: object) -> Any:
        note("computing")
        return work(*arguments)

    def witnessed_work(model: Any) -> dict[str, Any]:
        return {kind: partial(compute, work) for kind, work in work_of(model).items()}

    def witnessed(store: Any, job: Any) -> None:
        current.update(store=store, job=job)
        run_job(store, job)
        note("committed")

    vars(jobs).update(run_job=witnessed, work_of=witnessed_work)
