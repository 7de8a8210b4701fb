"""A large city's report and map, drawn by a worker so that the command has little work of its own."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.engine.job import Job, RunJobs
from fdflow.engine.model import AnyCityModel
from fdflow.engine.publish import read_record
from fdflow.models.choice import tabulate
from fdflow.runs.origin import origin_of
from fdflow.store.run_store import RunStore

GROUP = "report"


@dataclass(frozen=True)
class ReportJobParams:
    least_sites: int = 5000  # the worker has to verify the plan again, which a smaller run would notice
    timeout_s: float = 300.0
    timeout_per_site_s: float = 0.1


PARAMS = ReportJobParams()


class Drawn(NamedTuple):
    html: bytes
    map_png: bytes
    waited_s: float


def is_for_a_worker(n_sites: int) -> bool:
    return n_sites >= PARAMS.least_sites


def drawn_by_a_worker(store: RunStore, run_jobs: RunJobs, n_sites: int) -> Drawn | None:
    """None if the caller is to draw: in a small city, or because the job failed."""
    started_at = time.time()
    if is_for_a_worker(n_sites) and not store.has(GROUP):
        run_jobs([Job("report", GROUP, Budget(timeout_s=PARAMS.timeout_s + PARAMS.timeout_per_site_s * n_sites))])
    if not store.has(GROUP):
        return None
    stored = store.read(GROUP)
    return Drawn(stored["html"].values.tobytes(), stored["map_png"].values.tobytes(), time.time() - started_at)


def report_job(model: AnyCityModel, label: str, budget: Budget) -> xr.Dataset:
    from fdflow.report.html import render_report  # slow to import, and every worker imports this module
    from fdflow.report.picture import map_png

    tables = tabulate(read_record(model))
    html = render_report(tables, origin_of(model.run.store, tables.record.scenario))
    files = {"html": html.encode(), "map_png": map_png(tables)}
    return xr.Dataset({name: (f"{name}_byte", np.frombuffer(data, np.uint8)) for name, data in files.items()})
