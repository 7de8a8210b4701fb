"""Claims a RUN folder and writes its plan.json, report.html and run.json. Imports neither Prefect nor Dask."""

import json
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from fdflow.core.errors import FdflowError, InputError
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.record import Record
from fdflow.models.choice import model_of, tabulate
from fdflow.report.changes import compare_plans
from fdflow.runs.command import resume_command
from fdflow.runs.free_memory import release_free_memory
from fdflow.runs.nightly_runs import CHANGES_NAME, changes_json
from fdflow.runs.origin import origin_of
from fdflow.runs.report_job import Drawn
from fdflow.runs.request import GROUPS, EarlierRun, Request, earlier_plan
from fdflow.runs.signals import before_forced_exit, is_stopping, raise_if_stopping
from fdflow.scenario.checks.open_ground import refuse_without_obstacles
from fdflow.scenario.dataset import scenario_fingerprint
from fdflow.scenario.findings import Findings
from fdflow.scenario.load import read_scenario
from fdflow.scenario.model import Scenario
from fdflow.scenario.statement import Statement
from fdflow.store.errors import StoreError
from fdflow.store.folders import PENDING, DiskFolder, Folder, open_folder, refuse_file_in_the_way
from fdflow.store.lock import LockedError, hold_lock
from fdflow.store.recovery import SET_ASIDE, run_rests_on, set_aside_damage, set_aside_if_nameless
from fdflow.store.run_store import STORE_NAME, RunStore, format_version
from fdflow.store.status import STATUS_NAME, RunStatus, beating, own_heartbeat, read_status

if TYPE_CHECKING:
    from fdflow.report.tables import Tables

PLAN_NAME = "plan.json"
REPORT_NAME = "report.html"
LOCK_NAME = "run.lock"
STAGES_NAME = "stages"
AUDIT_NAMES = ("audit.json", "audit-links.csv", "audit-sites.csv", "audit-failures.csv")
OUTPUTS = (PLAN_NAME, REPORT_NAME, *AUDIT_NAMES, STORE_NAME, STATUS_NAME)


class ClaimedRun:
    """A RUN that this process alone may write. `is_finished`: an earlier attempt has planned it to the end.

    Plan its `scenario`, which is the stored one if the run was begun earlier.
    """

    def __init__(
        self, folder: Folder, store: RunStore, scenario: Scenario, status: RunStatus, is_held: Callable[[], bool]
    ) -> None:
        self.url, self.store, self.scenario, self.status = folder.url, store, scenario, status
        self.is_finished = status.state != "running"
        self._folder, self._is_held = folder, is_held
        self._outcome: dict[str, object] | None = None
        self._mutex = threading.Lock()

    @property
    def holds_work(self) -> bool:
        return bool(set(self.store.names("")) - set(GROUPS))

    def on_progress(self, progress: Progress) -> None:
        """For `plan_city`. Written with the next heartbeat, or now if a stage begins."""
        raise_if_stopping()
        self._check_lock()
        if not self.status.stage_seconds:
            self.update(stage_seconds={"start-up": time.time() - self.status.started_at})
        is_new_stage = progress.stage != self.status.stage
        self.update(**{key: value for key, value in vars(progress).items() if value is not None})
        if is_new_stage:
            self.save()

    def update(self, **fields: object) -> None:
        """Sets fields of the status."""
        with self._mutex:
            self.status = self.status.updated(time.time(), fields)

    def save(self) -> None:
        self.update()
        with self._mutex:
            if self._is_held() and not self.is_finished:
                self._folder.write(STATUS_NAME, self.status.model_dump_json(indent=1).encode() + b"\n")

    def write_outputs(self, record: Record, drawn: Drawn | None = None) -> "Tables | None":
        """The plans and the report. A finished run keeps those that it has. Gives the tables, if it made any."""
        self._check_lock()
        began = time.time() - (drawn.waited_s if drawn else 0.0)
        kept = self._folder.entries() if self.is_finished else []
        tables, kept_stages = None, _stage_plans(self._folder) if self.is_finished else []
        for number, stage in enumerate(record.plan.stages, 1):
            if (name := f"{STAGES_NAME}/{number}/{PLAN_NAME}") not in kept_stages:
                self._folder.write(name, stage.to_json().encode())
        if CHANGES_NAME not in kept and (earlier := earlier_plan(self.store)):
            changes = compare_plans(earlier.plan, json.loads(record.plan.to_json()))
            self._folder.write(CHANGES_NAME, changes_json(changes, earlier.run).encode())
        if PLAN_NAME not in kept:
            self._folder.write(PLAN_NAME, record.plan.to_json().encode())
        if drawn:
            self._folder.write(REPORT_NAME, drawn.html)
        elif REPORT_NAME not in kept:
            from fdflow.report.html import render_report  # slow to import, and workers import this module

            tables = tabulate(record)
            self._folder.write(REPORT_NAME, render_report(tables, origin_of(self.store, record.scenario)).encode())
        stage_seconds = self.status.stage_seconds | record.stage_seconds | {"report": time.time() - began}
        self._outcome = outcome(record) | {"stage_seconds": stage_seconds}
        return tables

    def write_files(self, record: Record, files: Mapping[str, bytes]) -> None:
        """In place of `write_outputs`, for an audit. A finished run keeps those that it has."""
        self._check_lock()
        for name in files.keys() - set(self._folder.entries() if self.is_finished else ()):
            self._folder.write(name, files[name])
        self._outcome = outcome(record) | {"stage_seconds": self.status.stage_seconds | record.stage_seconds}

    def _check_lock(self) -> None:
        if not self._is_held():
            raise LockedError(f"This run has lost its lock on {self.url}: another took it over, or it was deleted.")

    def _end(self, error: BaseException | None) -> None:
        if error is None:
            assert self._outcome, "a run that ends well has written its outputs"
            self.update(**self._outcome, finished_at=time.time())
            self.save()
            return
        # A library may meet the signal first, and raise an error of its own.
        if isinstance(error, Exception) and not is_stopping():
            message = str(error) if isinstance(error, FdflowError) else f"{type(error).__name__}: {error}"
            self.update(state="failed", error=message, finished_at=time.time())
        else:
            self.update(state="interrupted", finished_at=time.time())
        with suppress(StoreError):
            self.save()


def load_for_run(
    path: str | Path, overrides: Mapping[str, object], run: str | os.PathLike[str] | None, overwrite: bool = False
) -> Scenario:
    """As `load_scenario`. But a RUN that has been begun keeps its scenario, so it is spared the newer refusals."""
    is_resuming = run is not None and not overwrite and STORE_NAME in open_folder(run).entries()
    scenario = read_scenario(str(path), overrides, Findings(is_resuming=is_resuming))
    release_free_memory()  # the buildings took six times as much while they were shapes
    return scenario


def earlier_status(run: str | os.PathLike[str]) -> RunStatus | None:
    """None if the RUN has no run.json that this fdflow can read."""
    try:
        return read_status(run)
    except StoreError:
        raise
    except FdflowError:
        return None


def has_finished(status: RunStatus | None) -> bool:
    return status is not None and status.state in ("completed", "partial")


@contextmanager
def claim_run(
    run: str | os.PathLike[str],
    scenario: Scenario,
    options: PlanOptions,
    *,
    statement: Statement | None = None,
    overwrite: bool = False,
    purpose: str = "plan",
    start: EarlierRun | None = None,
) -> Iterator[ClaimedRun]:
    """Locks RUN and keeps its run.json true, however the block ends. The block must call `write_outputs`.

    A RUN that holds another scenario, method, seed, `purpose` or `start` is refused. With `overwrite`, what fdflow
    wrote there is removed instead, so call this only once the new input is known to be good.
    """
    model_of(scenario).check_method(options.method)
    folder, request = open_folder(run), Request(scenario, statement or Statement.of(scenario), options, purpose, start)
    _refuse_foreign_files(folder, request)
    if purpose == "plan" and (overwrite or STORE_NAME not in folder.entries()):
        refuse_without_obstacles(scenario.settings)
    with hold_lock(folder.url, LOCK_NAME) as is_held:
        earlier = earlier_status(folder.url)
        is_unfinished = not has_finished(earlier) if earlier else PLAN_NAME not in folder.entries()
        store = None if overwrite else _earlier_store(folder, is_unfinished)
        if store:
            scenario = request.settle(store, folder.url)
            if is_unfinished:
                set_aside_damage(folder, STORE_NAME, run_rests_on)
            else:
                store.check()  # damage in a finished run is refused, since others may rely on its plan
        if store and earlier and has_finished(earlier) and store.has("plan"):
            yield ClaimedRun(folder, store, scenario, earlier, is_held)
            return
        status = RunStatus(
            **own_heartbeat().model_dump(),
            name=scenario.settings.name,
            method=options.method,
            fingerprint=scenario_fingerprint(scenario),
            purpose=None if purpose == "plan" else purpose,
            earlier_run=start.name if start else None,
            earlier_store=start.store.id if start else None,
            resume_command=resume_command(),
            state="running",
            started_at=options.started_at,
            sites=len(scenario.sites.ids),
            core_seconds=earlier.core_seconds if earlier and store else 0.0,
            flow_run_id=earlier.flow_run_id if earlier else None,  # kept until Prefect has been told that it is over
        ).updated(time.time(), {"workers": 1})
        _clear(folder, store, status, was_a_run=earlier is not None or STORE_NAME in folder.entries())
        if overwrite:
            folder.remove(STORE_NAME + SET_ASIDE)
        if store is None:
            store = RunStore.create(f"{folder.url}/{STORE_NAME}")
            request.settle(store, folder.url)
        claimed = ClaimedRun(folder, store, scenario, status, is_held)
        claimed.update(store=store.id)
        try:
            with before_forced_exit(lambda: claimed._end(KeyboardInterrupt())), beating(claimed.save):
                yield claimed
        except BaseException as error:
            claimed._end(error)
            raise
        claimed._end(None)


def _refuse_foreign_files(folder: Folder, request: Request) -> None:
    """A run always has fdflow's store or status, which come first and go last."""
    refuse_file_in_the_way(folder)
    present = [name for name in (*OUTPUTS, *[CHANGES_NAME] * bool(request.earlier)) if name in folder.entries()]
    present += _stage_plans(folder) if len(request.scenario.settings.cost.stages) > 1 else []
    store = open_folder(folder.url, STORE_NAME)
    if format_version(store) is not None:
        RunStore.open(store.url)  # refuses a newer format
    elif present and earlier_status(folder.url) is None:
        raise InputError(
            f"{folder.url} has {' and '.join(present)}, but is not a run of fdflow's, so nothing there is replaced, "
            "even with --overwrite. Move them, or choose another --out."
        )


def _earlier_store(folder: Folder, is_unfinished: bool) -> RunStore | None:
    if is_unfinished:
        set_aside_if_nameless(folder, STORE_NAME, GROUPS)
    if STORE_NAME not in folder.entries():
        if PLAN_NAME in folder.entries() and not is_unfinished:
            raise InputError(f"{folder.url} has a plan but no {STORE_NAME}. Add --overwrite to plan it again.")
        return None
    return RunStore.open(f"{folder.url}/{STORE_NAME}")


def _clear(folder: Folder, resumed: RunStore | None, status: RunStatus, was_a_run: bool) -> None:
    """The status is written first, so that a folder that is left half cleared is known for fdflow's, and unfinished."""
    folder.write(STATUS_NAME, status.model_dump_json(indent=1).encode() + b"\n")
    if resumed is None and was_a_run:
        folder.remove(CHANGES_NAME)
        _remove_stages(folder)
    if resumed is None:
        for name in (PLAN_NAME, REPORT_NAME, *AUDIT_NAMES, STORE_NAME):
            folder.remove(name)
    if resumed is None or isinstance(folder, DiskFolder):  # in a bucket, a pending write may be a commit half unpacked
        for name in folder.entries():
            if name.startswith(tuple(output + PENDING for output in (*OUTPUTS, CHANGES_NAME))):
                folder.remove(name)


def _stage_plans(folder: Folder) -> list[str]:
    stages = (f"{STAGES_NAME}/{name}" for name in folder.entries(STAGES_NAME) if name.isdecimal())
    return [f"{stage}/{PLAN_NAME}" for stage in stages if PLAN_NAME in folder.entries(stage)]


def _remove_stages(folder: Folder) -> None:
    """A folder goes too, unless the user has put something in it."""
    for name in _stage_plans(folder):
        folder.remove(name)
        for emptied in (name.rpartition("/")[0], STAGES_NAME):
            if not folder.entries(emptied):
                folder.remove(emptied)


def outcome(record: Record) -> dict[str, object]:
    plan = record.plan
    return {
        **model_of(record.scenario).digest(plan).figures,
        "state": "partial" if plan.status == "partial" else "completed",
        "stage": "done",
        "fraction": 1.0,
        "cost": plan.cost,
        "currency": record.scenario.settings.cost.currency or None,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "unserved": len(plan.unserved),
    }
