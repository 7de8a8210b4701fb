"""A finished run's jobs again, as Prefect tasks on many real Dask workers: `python -m benchmarks.replay RUN OUT N`.

Each job only waits for its recorded time, and then commits a copy of its recorded group to a new store. That tries the
scheduler, Prefect and the store at a width for which the machine has no cores. OUT/replay.json gets the outcome.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fdflow.workflow.environment import prepare_command

if TYPE_CHECKING:
    from fdflow.engine.job import Job
    from fdflow.store.run_store import RunStore

OUTCOME = "replay.json"


def wait_and_copy(source_url: str, store: "RunStore", job: "Job") -> None:
    """The job's effort is its seconds."""
    if missing := [name for name in job.after if not store.has(name)]:
        raise RuntimeError(f"{job.name} has started before {missing[0]}")
    time.sleep(job.budget.effort)
    store.copy_from(store.open(source_url), job.name)


def replay(run: Path, out: Path, n_workers: int) -> None:
    # Prefect reads its settings, and numpy its number of threads, when it is imported.
    prepare_command()
    from prefect import flow

    from benchmarks import replay as importable
    from benchmarks.timeline import read_batches
    from fdflow.core.budget import Budget
    from fdflow.engine.job import Job
    from fdflow.store.run_store import STORE_NAME, RunStore
    from fdflow.workflow.dask_jobs import dask_jobs
    from fdflow.workflow.runtime import open_runtime

    source, store = RunStore.open(run / STORE_NAME), RunStore.create(out / STORE_NAME)
    batches, warnings, seconds = read_batches(source), list[str](), list[float]()

    @flow(name="replay")
    def replay_flow() -> None:
        with dask_jobs(store, partial(importable.wait_and_copy, source.url), n_workers, warnings.append) as run_jobs:
            for batch in batches:
                started_at = time.time()
                run_jobs([Job("windows", job.name, Budget(job.seconds), tuple(job.after)) for job in batch])
                seconds.append(time.time() - started_at)

    with open_runtime(workers=n_workers) as runtime:
        runtime.run(replay_flow)
    store.check()
    n_committed = sum(store.has(job.name) for batch in batches for job in batch)
    (out / OUTCOME).write_text(json.dumps({"seconds": seconds, "committed": n_committed, "warnings": warnings}))


if __name__ == "__main__":
    replay(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
