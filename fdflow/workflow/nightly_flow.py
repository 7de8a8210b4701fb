"""The flow that a schedule runs: plan the city again, from the last good plan, and say what changed."""

import json
from contextlib import ExitStack
from typing import Any, Literal
from uuid import UUID

from prefect import State, flow, get_run_logger
from prefect.artifacts import MarkdownArtifact
from prefect.runtime import flow_run
from prefect.states import Cancelled, Completed

from fdflow.engine.options import PlanOptions
from fdflow.engine.record import Record
from fdflow.report.changes import compare_plans
from fdflow.report.text import counted
from fdflow.runs import nightly_runs
from fdflow.runs.nightly_runs import (
    GoodRun,
)
from fdflow.scenario.overrides import parse_overrides
from fdflow.store.folders import open_folder
from fdflow.store.lock import LockedError, hold_lock
from fdflow.workflow.artifacts import publish
from fdflow.workflow.plan_flow import plan_city_flow, run_plan
from fdflow.workflow.retries import until_done
from fdflow.workflow.run_states import close_flow_run, open_flow_runs

RUN_LOCK = ".nightly.lock"
NO_PLAN: dict[str, Any] = {"cost": 0.0, "unserved": [], "links": []}


@flow(name="nightly-plan", persist_result=False)
def nightly_plan(
    scenario: str,
    runs: str,
    overrides: list[str] | None = None,
    method: Literal["auto", "paper"] = "auto",
    seed: int = 0,
    time_limit_s: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> State[None]:
    """Plans the scenario into a new folder under `runs`, starting from the last good plan there.

    Args:
        scenario: The path or s3:// URL of the scenario file, which is read anew in each run.
        runs: The folder or s3:// URL that holds this schedule's runs.
        overrides: Settings such as cost.link=25.
        method: Search then MILP, or the paper's Algorithm 1.
        seed: Each run adds a number of its own to it.
        time_limit_s: Improve for this long, not for a fixed effort.
        workers: How many local Dask workers to start. By default one a core.
        scheduler: The address of a Dask scheduler to use instead.
    """

    def attempt() -> State[None]:
        with ExitStack() as stack:
            try:
                # Prefect's concurrency limit is not enough: it stops counting a run that has only lost touch.
                stack.enter_context(hold_lock(runs, RUN_LOCK))
            except LockedError:
                return Cancelled(name="Skipped", message="The last run is still going.")
            close_killed_run(runs)
            name = nightly_runs.name_for_flow_run(runs, UUID(flow_run.id))
            previous = nightly_runs.last_good_run(runs, name, get_run_logger().warning)
            record = run_plan(
                scenario,
                open_folder(runs, name).url,
                overrides=parse_overrides(overrides or []),
                options=PlanOptions(method, nightly_runs.seed_of_run(name, seed), time_limit_s),
                workers=workers,
                scheduler=scheduler or None,
                previous=previous.url if previous else None,
            )
            return Completed(message=_report_changes(runs, name, previous, record))

    return until_done(attempt)


def close_killed_run(runs: str) -> None:
    """Tells Prefect if the latest run was killed. Only for the holder of RUN_LOCK, who knows that none is alive."""
    latest = [open_folder(runs, name).url for name in nightly_runs.scheduled_runs(runs)[:1]]
    for attempt in open_flow_runs(plan_city_flow.name):
        if attempt.parameters.get("run") in latest:
            close_flow_run(attempt.id)


def _report_changes(runs: str, name: str, previous: GoodRun | None, record: Record) -> str:
    """Writes the file and the artifact, and gives one line for the flow run's state."""
    plan = record.plan
    changes = compare_plans(previous.plan if previous else NO_PLAN, json.loads(plan.to_json()))
    since = previous.name if previous else None
    open_folder(runs, name).write(nightly_runs.CHANGES_NAME, nightly_runs.changes_json(changes, since).encode())
    publish(MarkdownArtifact(key="changes", markdown=nightly_runs.changes_markdown(changes, since), description=name))
    short = {"unserved": plan.unserved, "exposed": plan.exposed}
    counts = (f"{counted(len(sites), 'site')} {state}" for state, sites in short.items() if sites)
    return "; ".join([f"{name}: {changes}", *counts])
