"""The flow that plans a city, and the function that sees one run through from its files to its report."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Protocol
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.utilities.annotations import quote

from fdflow.core.errors import InputError
from fdflow.core.outages import patiently
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.record import Record
from fdflow.runs.jobs import run_job, warm_up
from fdflow.runs.needs import refuse_misfit
from fdflow.runs.planning import plan_city
from fdflow.runs.reading import read_run
from fdflow.runs.report_job import collecting_later, drawn_by_a_worker, is_for_a_worker
from fdflow.runs.run_folder import ClaimedRun, claim_run, earlier_status, has_finished
from fdflow.scenario.load import load_scenario
from fdflow.scenario.model import Scenario
from fdflow.scenario.statement import Statement
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME, RunStore
from fdflow.workflow.artifacts import ProgressBar, publish_plan
from fdflow.workflow.dask_jobs import dask_jobs
from fdflow.workflow.prefect_server import PrefectServer
from fdflow.workflow.run_states import close_flow_run
from fdflow.workflow.runtime import Runtime, open_runtime

REPORT_IMPORTS = ("fdflow.report.html", "fdflow.report.picture")


class Watcher(Protocol):
    """Hears how a run goes."""

    def on_progress(self, progress: Progress) -> None: ...

    def on_note(self, text: str) -> None: ...

    def on_warning(self, text: str) -> None: ...


class _Unwatched:
    def on_progress(self, progress: Progress) -> None:
        pass

    def on_note(self, text: str) -> None:
        pass

    on_warning = on_note


@dataclass(frozen=True)
class _Session:
    scenario: Scenario
    options: PlanOptions
    claimed: ClaimedRun
    previous: RunStore | None
    runtime: Runtime
    watcher: Watcher


# Not flow parameters, since Prefect sends those to its API and to every worker.
_session: ContextVar[_Session] = ContextVar("session")


def run_plan(
    scenario_path: str | Path,
    run: str | os.PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    options: PlanOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    previous: str | None = None,
    watcher: Watcher | None = None,
    server: PrefectServer | None = None,
) -> Record:
    """Plans into the folder or URL `run`, resumes it if it is unfinished, and only reads it if it is finished.

    `previous` is a finished RUN whose channel work and plan are reused. Inside a flow run this runs as a subflow.
    `server` is from `server_for_one_run`, for a caller that started it before importing this module.
    """
    options, watcher = options or PlanOptions(), watcher or _Unwatched()
    with ExitStack() as stack:
        runtime: Callable[[], Runtime] = cache(
            lambda: stack.enter_context(open_runtime(workers=workers, scheduler=scheduler, server=server))
        )
        if will_plan := overwrite or not has_finished(earlier_status(run)):
            runtime()  # starts while the files are read, and is known to be reachable before anything is overwritten
        scenario = patiently(str(scenario_path), lambda: load_scenario(scenario_path, overrides))
        statement = Statement.of(scenario, scenario_path, overrides or {})
        if will_plan:
            refuse_misfit(scenario, str(scenario_path), runtime().local_workers or 0)
        previous_store = _open_previous(previous, run) if previous else None
        with claim_run(run, scenario, options, statement=statement, overwrite=overwrite) as claimed:
            scenario = claimed.scenario
            if claimed.is_finished:
                watcher.on_note("This run is finished, so there is nothing to do. --overwrite would plan it again.")
                record = read_run(claimed.store)
                claimed.write_outputs(record)
                return record
            if claimed.holds_work:
                watcher.on_note("Resuming an unfinished run.")
            claimed.update(workers=runtime().local_workers or 1)
            watcher.on_progress(Progress("starting", 0.0))
            warm_up(scenario)  # while the servers start, and once for all workers, which find the kernels on disk
            return _run_flow(_Session(scenario, options, claimed, previous_store, runtime(), watcher), scenario_path)


def _open_previous(previous: str, run: str | os.PathLike[str]) -> RunStore:
    if open_folder(previous).url == open_folder(run).url:
        raise InputError(f"{previous} cannot be both the earlier run and the new one. Choose another folder.")
    return RunStore.open(open_folder(previous, STORE_NAME).url)


def _run_flow(session: _Session, scenario_path: str | Path) -> Record:
    if session.options.time_limit_s is not None:
        for chore in _report_chores(session.scenario):  # seconds that are better spent before the deadline than after
            chore()
    token = _session.set(session)
    try:
        options = session.options
        parameters = str(scenario_path), session.claimed.url, options.method, options.seed
        record: Record = session.runtime.run(plan_city_flow, *parameters).unquote()
        return record
    finally:
        _session.reset(token)


def _report_chores(scenario: Scenario) -> list[Callable[[], object]]:
    """What can be done ahead for a report that this process is going to draw."""
    if is_for_a_worker(len(scenario.sites.ids)):
        return []
    return [partial(import_module, module) for module in REPORT_IMPORTS]


def _plan_city_flow(scenario: str, run: str, method: str, seed: int) -> quote:
    """Plans one city. The parameters are for the record: start it with `fdflow plan` or `run_plan`."""
    session, logger = _session.get(), get_run_logger()
    claimed, runtime = session.claimed, session.runtime
    _take_over_in_prefect(claimed, is_embedded=runtime.server is not None)
    bar = ProgressBar()

    def warn(text: str) -> None:
        logger.warning("%s", text)
        session.watcher.on_warning(text)

    with dask_jobs(claimed.store, run_job, runtime.local_workers, warn) as jobs:
        for chore in _report_chores(session.scenario):
            jobs.when_idle(chore)

        def report(progress: Progress) -> None:
            if progress.stage != claimed.status.stage:
                logger.info("Stage: %s", progress.stage)
            claimed.update(workers=jobs.cores)
            for listener in (claimed.on_progress, session.watcher.on_progress, bar.show):
                listener(progress)

        record = plan_city(session.scenario, claimed.store, jobs, session.options, report, session.previous)
        drawn = drawn_by_a_worker(claimed.store, jobs, len(session.scenario.sites.ids))
        with collecting_later():
            publish_plan(record, claimed.write_outputs(record, drawn), drawn.map_png if drawn else None)
        bar.show(Progress("done", 1.0))
    logger.info("%r", record.plan)
    return quote(record)  # or Prefect would search all of it for futures


def _take_over_in_prefect(claimed: ClaimedRun, is_embedded: bool) -> None:
    """Closes the flow run of an attempt that was killed, and notes this one for the dashboard and the next attempt."""
    if claimed.status.flow_run_id:
        close_flow_run(UUID(claimed.status.flow_run_id))
    claimed.update(flow_run_id=flow_run.id, flow_run_url=None if is_embedded else flow_run.ui_url)
    claimed.save()


plan_city_flow = flow(name="plan-city", retries=0, persist_result=False, validate_parameters=False)(_plan_city_flow)
