"""The runs as Prometheus gauges. No label names a run, so the number of series does not grow with their number."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from fdflow.dashboard.runs import STATES, Run, Snapshot

MAX_SCENARIOS = 50

# name after "fdflow_" -> (labels, help)
GAUGES: dict[str, tuple[tuple[str, ...], str]] = {
    "runs_readable": ((), "1 if the folder or bucket of runs could be read, 0 if the other figures are old."),
    "runs": (("state",), "Runs in each state."),
    "runs_core_seconds": ((), "Core time of all runs."),
    "runs_compute_cost": ((), "Core time of all runs, at the core-hour price."),
    "last_run_state": (("scenario", "state"), "1 for the state of the run that started last, 0 for the others."),
    "last_run_start_timestamp_seconds": (("scenario",), "When the last run started."),
    "last_run_progress_ratio": (("scenario",), "How much of the last run is done."),
    "plan_timestamp_seconds": (("scenario",), "When the latest plan was finished."),
    "plan_cost": (("scenario",), "Network cost of the latest plan."),
    "plan_part_cost": (("scenario", "part"), "Network cost of the latest plan in each of its parts."),
    "plan_currency_info": (("scenario", "currency"), "1 for the currency of the latest plan, if it names one."),
    "plan_lower_bound": (("scenario",), "Proven lower bound on the latest plan's cost."),
    "plan_gap_ratio": (("scenario",), "The most that any plan could save, as a share of the latest plan's cost."),
    "plan_budget": (("scenario",), "Budget of the latest plan, over all its stages."),
    "plan_value": (("scenario",), "Value of the sites that the latest plan serves."),
    "plan_value_bound": (("scenario",), "Proven bound on the value that any plan could serve."),
    "plan_sites": (("scenario",), "Sites in the latest plan's scenario."),
    "plan_unserved_sites": (("scenario",), "Sites that the latest plan leaves out."),
    "plan_exposed_sites": (("scenario",), "Sites that the latest plan serves but cannot protect from a failure."),
    "plan_new_roots": (("scenario",), "Sites that the latest plan buys fibre for."),
    "plan_links": (("scenario",), "Radio links in the latest plan."),
    "plan_sectors": (("scenario",), "Sectors in the latest plan."),
    "plan_subchannels": (("scenario",), "Subchannels that the latest plan uses."),
    "plan_stage_seconds": (("scenario", "stage"), "Wall time of each stage of the latest plan's run."),
    "plan_core_seconds": (("scenario",), "Core time of the latest plan's run."),
    "plan_compute_cost": (("scenario",), "Core time of the latest plan's run, at the core-hour price."),
    "previous_plan_cost": (("scenario",), "Network cost of the plan before the latest, in the same currency."),
    "previous_plan_unserved_sites": (("scenario",), "Sites that the plan before the latest leaves out."),
    "previous_plan_exposed_sites": (("scenario",), "Sites that the plan before the latest cannot protect."),
}

Sample = tuple[str, tuple[str, ...], float | None]


@dataclass(frozen=True, eq=False)
class RunCollector(Collector):
    snapshot: Snapshot
    core_hour_price: float

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """What is not known has no sample: a missing bound must not read as a gap of zero."""
        gauges = {
            name: GaugeMetricFamily(f"fdflow_{name}", text, labels=labels) for name, (labels, text) in GAUGES.items()
        }
        for name, labels, value in self._samples():
            if value is not None:
                gauges[name].add_metric(labels, value)
        yield from gauges.values()

    def _samples(self) -> Iterator[Sample]:
        snapshot = self.snapshot
        yield "runs_readable", (), snapshot.fault is None
        if snapshot.taken_at is None:
            return
        core_hours = sum(run.core_hours for run in snapshot.runs)
        yield from (("runs", (state,), snapshot.state_counts[state]) for state in STATES)
        yield "runs_core_seconds", (), core_hours * 3600
        yield "runs_compute_cost", (), core_hours * self.core_hour_price
        for scenario, runs in islice(snapshot.by_scenario.items(), MAX_SCENARIOS):
            last = next((run for run in runs if not run.is_audit), runs[0])  # an audit must not hide a failed night
            samples = [*_last_run_samples(last), *self._plan_samples(snapshot.latest_plan(scenario))]
            yield from ((name, (scenario, *labels), value) for name, labels, value in samples)

    def _plan_samples(self, run: Run | None) -> Iterator[Sample]:
        if run is None or (plan := run.plan) is None:
            return
        yield "plan_timestamp_seconds", (), run.last_seen_at
        yield "plan_cost", (), plan.cost
        yield from (("plan_part_cost", (part,), cost) for part, cost in plan.cost_parts.items())
        yield "plan_currency_info", (run.currency,), 1 if run.currency else None
        yield "plan_lower_bound", (), plan.lower_bound
        yield "plan_gap_ratio", (), plan.gap
        yield "plan_budget", (), plan.budget
        yield "plan_value", (), plan.value
        yield "plan_value_bound", (), plan.value_bound
        yield "plan_sites", (), plan.sites
        yield "plan_unserved_sites", (), plan.unserved
        yield "plan_exposed_sites", (), plan.exposed
        yield "plan_new_roots", (), plan.new_roots
        yield "plan_links", (), plan.links
        yield "plan_sectors", (), plan.sectors
        yield "plan_subchannels", (), plan.subchannels
        yield from (("plan_stage_seconds", (stage,), seconds) for stage, seconds in run.stage_seconds.items())
        yield "plan_core_seconds", (), plan.core_seconds
        yield "plan_compute_cost", (), run.core_hours * self.core_hour_price
        if (previous := self.snapshot.plan_before(run)) and previous.plan:
            yield "previous_plan_cost", (), previous.plan.cost if previous.currency == run.currency else None
            yield "previous_plan_unserved_sites", (), previous.plan.unserved
            yield "previous_plan_exposed_sites", (), previous.plan.exposed


def _last_run_samples(run: Run) -> Iterator[Sample]:
    yield from (("last_run_state", (state,), run.state == state) for state in STATES if state != "damaged")
    yield "last_run_start_timestamp_seconds", (), run.started_at
    yield "last_run_progress_ratio", (), run.fraction
