"""The flow that plans a city, and the function that sees one run through from its files to its report."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import cast
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.runtime import flow_run
from prefect.utilities.annotations import quote

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.record import Record
from fdflow.runs.earlier import open_earlier
from fdflow.runs.jobs import run_job, warm_up
from fdflow.runs.needs import refuse_misfit
from fdflow.runs.planning import open_store, plan_city, read_run
from fdflow.runs.report_job import drawn_by_a_worker
from fdflow.runs.run_folder import ClaimedRun, claim_run, earlier_status, has_finished, load_for_run
from fdflow.scenario.model import Scenario
from fdflow.scenario.statement import Statement
from fdflow.store.folders import open_folder
from fdflow.store.run_store import RunStore
from fdflow.workflow.artifacts import ProgressBar, publish_plan
from fdflow.workflow.dask_jobs import dask_jobs
from fdflow.workflow.prefect_server import PrefectServer
from fdflow.workflow.run_states import close_flow_run
from fdflow.workflow.runtime import Runtime, open_runtime

REPORT_IMPORTS = ("fdflow.report.html", "fdflow.report.picture")


@dataclass(frozen=True)
class _Session:
    scenario: Scenario
    options: PlanOptions
    claimed: ClaimedRun
    previous: RunStore | None
    runtime: Runtime
    on_progress: Callable[[Progress], None]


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
    from_run: str | None = None,
    on_progress: Callable[[Progress], None] = lambda progress: None,
    say: Callable[[str], None] = lambda text: None,
    server: PrefectServer | None = None,
) -> Record:
    """Plans into the folder or URL `run`, resumes it if it is unfinished, and only reads it if it is finished.

    `previous` is a finished RUN whose channel work and plan are reused. So is `from_run`, but that is part of the
    request, and its plan changes only where it must. Inside a flow run this runs as a subflow.
    `server` is from `server_for_one_run`, for a caller that started it before importing this module.
    """
    options = options or PlanOptions()
    with ExitStack() as stack:
        runtime: Callable[[], Runtime] = cache(
            lambda: stack.enter_context(open_runtime(workers=workers, scheduler=scheduler, server=server))
        )
        if will_plan := overwrite or not has_finished(earlier_status(run)):
            runtime()  # starts while the files are read, and is known to be reachable before anything is overwritten
        scenario = load_for_run(scenario_path, overrides or {}, run, overwrite)
        statement = Statement.of(scenario, scenario_path, overrides or {})
        if will_plan:
            refuse_misfit(scenario, str(scenario_path), runtime().local_workers or 0)
        if previous and open_folder(previous).url == open_folder(run).url:
            raise InputError(f"{previous} cannot be both the earlier run and the new one. Choose another folder.")
        start = None if from_run is None else open_earlier(from_run, run, scenario)
        previous_store = start.store if start else open_store(previous) if previous else None
        options = replace(options, changes_little=start is not None)
        with claim_run(run, scenario, options, statement=statement, overwrite=overwrite, start=start) as claimed:
            scenario = claimed.scenario
            if claimed.is_finished:
                say("This run is finished, so there is nothing to do. --overwrite would plan it again.")
                record = read_run(claimed.store)
                claimed.write_outputs(record)
                return record
            if claimed.holds_work:
                say("Resuming an unfinished run.")
            claimed.update(workers=runtime().local_workers or 1)
            on_progress(Progress("starting", 0.0))
            warm_up(scenario)  # while the servers start, and once for all workers, which find the kernels on disk
            token = _session.set(_Session(scenario, options, claimed, previous_store, runtime(), on_progress))
            stack.callback(_session.reset, token)
            quoted = runtime().run(plan_city_flow, str(scenario_path), claimed.url, options.method, options.seed)
            return cast(Record, quoted.unquote())


def _plan_city_flow(scenario: str, run: str, method: str, seed: int) -> quote:
    """Plans one city. The parameters are for the record: start it with `fdflow plan` or `run_plan`."""
    session, logger = _session.get(), get_run_logger()
    claimed, runtime = session.claimed, session.runtime
    _take_over_in_prefect(claimed, is_embedded=runtime.server is not None)
    bar = ProgressBar()

    with dask_jobs(claimed.store, run_job, runtime.local_workers) as jobs, ThreadPoolExecutor(1) as aside:
        imports = aside.map(import_module, REPORT_IMPORTS)  # slow, and better done while this thread waits for jobs

        def report(progress: Progress) -> None:
            if progress.stage != claimed.status.stage:
                logger.info("Stage: %s", progress.stage)
            claimed.update(workers=jobs.cores)
            for listener in (claimed.on_progress, session.on_progress, bar.show):
                listener(progress)

        record = plan_city(session.scenario, claimed.store, jobs, session.options, report, session.previous)
        list(imports)
        drawn = drawn_by_a_worker(claimed.store, jobs, len(session.scenario.sites.ids))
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
