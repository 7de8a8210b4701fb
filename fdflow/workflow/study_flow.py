"""The flows that sweep a scenario's settings, and the function that sees one study through."""

import logging
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import xarray as xr
from prefect import flow, get_run_logger
from prefect.artifacts import ImageArtifact, TableArtifact
from prefect.runtime import flow_run

from fdflow.engine.options import PlanOptions, Progress
from fdflow.report.text import markdown_text
from fdflow.runs.jobs import warm_up
from fdflow.runs.nightly_runs import name_for_flow_run
from fdflow.scenario.overrides import parse_overrides
from fdflow.store.folders import open_folder
from fdflow.store.run_store import RunStore
from fdflow.store.status import beating
from fdflow.study.design import parse_value, sweep_experiment
from fdflow.study.folder import PICTURE_NAME, claim_study, write_outputs
from fdflow.study.jobs import run_study_job
from fdflow.study.layout import RESULT, Study, lay_out
from fdflow.study.result import conduct, read_result
from fdflow.study.tables import label_text, point_table
from fdflow.workflow.artifacts import png_url, publish
from fdflow.workflow.dask_jobs import dask_jobs
from fdflow.workflow.retries import until_done
from fdflow.workflow.run_states import close_flow_run
from fdflow.workflow.runtime import open_runtime

log = logging.getLogger(__name__)

_FLOW_RUNS = "flow_runs"


@dataclass(frozen=True)
class _Session:
    study: Study
    store: RunStore
    local_workers: int | None
    on_progress: Callable[[Progress], None]

    def show_progress(self) -> None:
        share = len(self.store.names("points")) / len(self.study.points)
        self.on_progress(Progress("planning points" if share < 1 else "sharing plans", 0.95 * share))


# Not flow parameters, since Prefect sends those to its API and to every worker.
_session: ContextVar[_Session] = ContextVar("session")


def run_study(
    asked: Study,
    out: str,
    *,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    on_progress: Callable[[Progress], None] = lambda progress: None,
) -> dict[str, xr.Dataset]:
    """Runs the study into the folder or URL `out`, resumes it if unfinished, and only reads it if finished."""
    for message in dict.fromkeys(notice.message for scenario in asked.scenarios for notice in scenario.warnings):
        log.warning("%s", message)
    with claim_study(out, asked) as (study, store):
        if store.has(RESULT):
            say("This study is finished, so there is nothing to do.")
            write_outputs(out, study, read_result(study, store))
            return read_result(study, store)
        if done := store.names("points"):
            say(f"Resuming a study with {len(done)} of {len(study.points)} points planned.")
        on_progress(Progress("starting", 0.0))
        with open_runtime(workers=workers, scheduler=scheduler) as runtime:
            warm_up(study.scenarios[0])
            token = _session.set(_Session(study, store, runtime.local_workers, on_progress))
            try:
                runtime.run(sweep_flow, study.scenario_path, open_folder(out).url)
            finally:
                _session.reset(token)
        return read_result(study, store)


def _sweep(scenario: str, out: str) -> None:
    """Plans every point of a study. The parameters are for the record: start it with `fdflow study`."""
    session = _session.get()
    _take_over_in_prefect(session.store)
    with dask_jobs(session.store, run_study_job, session.local_workers) as jobs, beating(session.show_progress):
        conduct(session.study, session.store, jobs)
    result = read_result(session.study, session.store)
    write_outputs(out, session.study, result)
    _publish(result, open_folder(out).read(PICTURE_NAME) or b"")


# Not a decorator: under its own name the function goes to the workers by reference, without `_session`.
sweep_flow = flow(name="sweep", retries=0, persist_result=False)(_sweep)


@flow(name="cost-study", persist_result=False)
def cost_study(
    scenario: str,
    studies: str,
    sweep: dict[str, list[Any]],
    overrides: list[str] | None = None,
    time_limit_s: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Sweeps the scenario's settings into a new folder under `studies`, and returns that folder.

    Args:
        scenario: The path or s3:// URL of the scenario file.
        studies: The folder or s3:// URL that holds the studies.
        sweep: The values of each key, such as {"radio.duplex": ["full", "half"]}. Write infinity as "inf".
        overrides: Settings for all points, such as cost.link=25.
        time_limit_s: Improve each point for this long, not for a fixed effort.
        workers: How many local Dask workers to start. By default one a core.
        scheduler: The address of a Dask scheduler to use instead.
    """
    sweeps = [
        (keys, [parse_value(value) if isinstance(value, str) else value for value in values])
        for keys, values in sweep.items()
    ]
    options = PlanOptions(time_limit_s=time_limit_s)

    def attempt() -> str:
        out = open_folder(studies, name_for_flow_run(studies, UUID(flow_run.id))).url
        study = lay_out(scenario, [sweep_experiment(sweeps)], parse_overrides(overrides or []), options)
        run_study(study, out, workers=workers, scheduler=scheduler or None, say=get_run_logger().info)
        return out

    return until_done(attempt)


def _take_over_in_prefect(store: RunStore) -> None:
    """Closes the flow runs of attempts that were killed, and notes this one for the next attempt."""
    for name in store.names(_FLOW_RUNS):
        close_flow_run(UUID(name.rpartition("/")[2]))
    store.commit(f"{_FLOW_RUNS}/{flow_run.id}", xr.Dataset())


def _publish(result: Mapping[str, xr.Dataset], png: bytes) -> None:
    for name, experiment in result.items():
        cells = point_table(experiment).round(2).reset_index().astype(object)
        rows = cells.map(lambda cell: markdown_text(cell) if isinstance(cell, str) else label_text(cell))
        table = [{str(key): cell for key, cell in row.items()} for row in rows.to_dict("records")]
        publish(TableArtifact(key=f"study-{name}", table=table))
    publish(ImageArtifact(key="study-plots", image_url=png_url(png)))
