"""The figures that every planned city has."""

import math
from dataclasses import dataclass
from typing import cast

from benchmarks.bench import Run
from benchmarks.figures import Figure, at_most
from fdflow.engine.record import RecordOf
from fdflow.models.paper.plan import Plan
from fdflow.report.convergence import stage_earnings
from fdflow.runs.planning import open_run
from fdflow.store.status import read_status


@dataclass(frozen=True)
class Targets:
    cost: float | None = None
    unserved: int | None = 0
    wall_s: float | None = None
    memory_gb: float | None = None
    gap_percent: float | None = None
    subchannels: int | None = None


def record_of(run: Run) -> RecordOf[Plan]:
    return cast(RecordOf[Plan], open_run(str(run.folder)))


def headline(run: Run, targets: Targets) -> list[Figure]:
    status = read_status(run.folder)
    return [
        at_most("cost", status.cost, targets.cost),
        at_most("unserved", status.unserved, targets.unserved),
        Figure("links", status.links),
        at_most("subchannels", status.subchannels, targets.subchannels),
        Figure("bound", status.lower_bound),
        at_most("gap, %", None if status.gap is None else 100 * status.gap, targets.gap_percent),
        at_most("whole command, s", run.outcome.wall_s, targets.wall_s),
        at_most("memory of all processes, GB", run.outcome.peak_gb, targets.memory_gb),
        Figure("memory of the largest process, GB", run.outcome.largest_process_gb),
    ]


def stage_times(run: Run) -> list[Figure]:
    return [Figure(f"{stage}, s", seconds) for stage, seconds in read_status(run.folder).stage_seconds.items()]


def earnings(record: RecordOf[Plan]) -> list[Figure]:
    """The clusters' own sums count each subchannel once for each cluster, so only their difference is shown."""
    saved = (record.clusters["search_cost"] - record.clusters["milp_cost"]).sum()
    figures = [Figure("clusters", len(record.clusters)), Figure("MILP saved on the search, all clusters", float(saved))]
    for stage in stage_earnings(record).to_dict("records"):
        state = f"{stage['cost']:,.1f}, {stage['unserved']} unserved" + ("" if stage["holds"] else ", does not hold")
        change = "" if math.isnan(stage["change"]) else f"; changed the cost by {stage['change']:+,.1f}"
        figures.append(Figure(f"after {stage['stage']}", state + change))
    return figures
