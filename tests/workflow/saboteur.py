"""A Dask preload script. It notes each job that a worker starts, and spoils those that a test has named."""

import json
import os
import resource
import time
from fnmatch import fnmatch
from pathlib import Path


def dask_setup(worker):
    from fdflow.runs import jobs

    folder, run_job = Path(os.environ["SABOTAGE"]), jobs.run_job

    def fault(job):
        faults = json.loads((folder / "faults.json").read_text())
        return next((fault for pattern, fault in faults.items() if fnmatch(job.name, pattern)), None)

    def sabotaged(store, job):
        with (folder / "starts").open("a") as starts:
            print(job.name, os.getpid(), file=starts)
        while fault(job) == "wait":
            time.sleep(0.1)
        if fault(job) == "fail":
            raise ArithmeticError("no luck")
        if fault(job) == "fill-disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        run_job(store, job)

    jobs.run_job = sabotaged
