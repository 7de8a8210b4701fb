"""A run as the dashboard sees it, and the runs of one moment."""

import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from fdflow.core.errors import FdflowError
from fdflow.report.text import one_line
from fdflow.store.status import AUDIT, STATUS_NAME, RunStatus, parse_status

RunState = Literal["running", "completed", "partial", "interrupted", "failed", "crashed", "damaged"]
STATES: tuple[RunState, ...] = get_args(RunState)
PLAN_NAME = "plan.json"
REPORT_NAME = "report.html"

MAX_STAGES = 12
_MAX_NAME_LENGTH = 200
_MAX_CURRENCY_LENGTH = 20
_LAST_TIME_S = 2.5e11  # the calendar ends with the year 9999
_LARGEST_FIGURE = 1e30


@dataclass(frozen=True)
class Run:
    folder: str  # relative to RUNS
    state: RunState
    files: dict[str, str]  # name -> stamp
    status: RunStatus | None = None  # None exactly when damaged
    damage: str | None = None

    @cached_property
    def name(self) -> str:
        """The folder, with any bytes that are not UTF-8 spelt out."""
        return os.fsencode(self.folder).decode(errors="backslashreplace")

    @cached_property
    def scenario(self) -> str | None:
        return (one_line(self.status.name)[:_MAX_NAME_LENGTH].strip() or "unnamed") if self.status else None

    @property
    def is_finished(self) -> bool:
        return self.state in ("completed", "partial")

    @property
    def is_audit(self) -> bool:
        return self.status is not None and self.status.purpose == AUDIT

    @property
    def has_plan(self) -> bool:
        """An audit buys nothing, so among plans it would pass for a great saving."""
        return self.is_finished and not self.is_audit

    @property
    def plan(self) -> RunStatus | None:
        """The status, if its figures are those of a finished plan."""
        return self.status if self.has_plan else None

    def states(self, field: str) -> bool:
        """Whether its plan has a figure for this field of run.json."""
        return getattr(self.plan, field, None) is not None

    @property
    def cost_parts(self) -> dict[str, float | None]:
        return self.plan.cost_parts if self.plan else {}

    @property
    def currency(self) -> str:
        return one_line(self.status.currency or "")[:_MAX_CURRENCY_LENGTH].strip() if self.status else ""

    @property
    def started_at(self) -> float:
        return self.status.started_at if self.status else 0.0

    @property
    def last_seen_at(self) -> float:
        return (self.status.finished_at or self.status.heartbeat_at) if self.status else 0.0

    @property
    def wall_s(self) -> float | None:
        return max(0.0, self.last_seen_at - self.started_at) if self.status else None

    @property
    def core_hours(self) -> float:
        return self.status.core_seconds / 3600 if self.status else 0.0

    @property
    def fraction(self) -> float:
        return min(1.0, max(0.0, self.status.fraction)) if self.status else 0.0

    @property
    def stage_seconds(self) -> dict[str, float]:
        stages = list(self.status.stage_seconds.items())[:MAX_STAGES] if self.status else []
        return {one_line(stage)[:_MAX_NAME_LENGTH]: seconds for stage, seconds in stages}


def parse_run_status(data: bytes) -> RunStatus:
    """Also refuses figures that no run writes, since one of them would spoil every sum and chart."""
    status = parse_status(data, STATUS_NAME)
    times = (status.started_at, status.heartbeat_at, status.finished_at or 0.0)
    figures = [
        value for value in (*vars(status).values(), *status.stage_seconds.values()) if isinstance(value, int | float)
    ]
    if not all(0 <= time_s < _LAST_TIME_S for time_s in times) or not all(-1 < x < _LARGEST_FIGURE for x in figures):
        raise FdflowError(f"{STATUS_NAME} is damaged: it holds an impossible time or figure.")
    if status.state in ("completed", "partial") and status.cost is None:
        raise FdflowError(f"{STATUS_NAME} is damaged: it tells of a finished plan without a cost.")
    return status


@dataclass(frozen=True, eq=False)
class Snapshot:
    runs: tuple[Run, ...] = ()  # newest first
    taken_at: float | None = None
    fault: str | None = None  # why RUNS could not be read since

    @cached_property
    def by_name(self) -> dict[str, Run]:
        return {run.name: run for run in self.runs}

    @cached_property
    def by_scenario(self) -> dict[str, list[Run]]:
        """The scenario that ran last comes first."""
        groups: dict[str, list[Run]] = {}
        for run in self.runs:
            if run.scenario is not None:
                groups.setdefault(run.scenario, []).append(run)
        return groups

    @cached_property
    def state_counts(self) -> Counter[RunState]:
        return Counter(run.state for run in self.runs)

    def latest_plan(self, scenario: str) -> Run | None:
        return next((run for run in self.by_scenario[scenario] if run.has_plan), None)

    def start_of(self, later: Run) -> Run | None:
        """The run that `--from` named, if it is here and has not been planned anew."""
        store = later.status.earlier_store if later.status else None
        finished = (run for run in self.runs if run.is_finished and run is not later)
        return next((run for run in finished if run.status and run.status.store == store), None) if store else None

    def plan_before(self, later: Run) -> Run | None:
        """The plan that it started from, or else the last one of the same scenario that was begun earlier."""
        if later.scenario is None:
            return None
        if (start := self.start_of(later)) and start.has_plan:
            return start
        runs = self.by_scenario[later.scenario]
        return next((run for run in runs if run.has_plan and start_order(run) < start_order(later)), None)


def start_order(run: Run) -> tuple[float, str]:
    return run.started_at, run.folder
