"""The three real cities."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.bench import Bench
from benchmarks.figures import Case, Figure, at_least
from benchmarks.runs import Targets, earnings, headline, record_of, stage_times
from fdflow.models.paper.unserved import reachable_sites


def munich(bench: Bench) -> Iterator[Case]:
    """Munich with default settings."""
    yield _with_defaults(bench, "munich", Targets(cost=2_500, wall_s=90, memory_gb=3))


def new_york(bench: Bench) -> Iterator[Case]:
    """New York with default settings. Only sites with no clear path to a root may be unserved."""
    yield _with_defaults(bench, "new-york", Targets(cost=5_800, unserved=None, wall_s=180, memory_gb=4))


def tokyo(bench: Bench) -> Iterator[Case]:
    """Tokyo with default settings."""
    yield _with_defaults(bench, "tokyo", Targets(cost=40_400, wall_s=600, memory_gb=4, gap_percent=10))


def subchannels(bench: Bench) -> Iterator[Case]:
    """Munich at `cost.subchannel=300`, where fewer subchannels are worth more links."""
    run = bench.plan("munich-dear-spectrum", bench.scenario("munich"), {"cost.subchannel": 300})
    yield Case("munich", [*headline(run, Targets(subchannels=7)), bench.judge_run(run)])


def anytime(bench: Bench) -> Iterator[Case]:
    """One city under two time limits. Each must be kept within 10 %, and the longer must buy a cheaper plan."""
    city, costs = bench.sizes.anytime_city, []
    for limit_s in bench.sizes.anytime_limits_s:
        run = bench.plan(f"{city}-{limit_s:g}s", bench.scenario(city), None, "--time-limit", limit_s)
        costs.append(run.document["cost"])
        yield Case(f"{city}, {limit_s:g} s", [*headline(run, Targets(wall_s=1.1 * limit_s)), bench.judge_run(run)])
    yield Case(city, [at_least("saved by the longer limit", costs[0] - costs[-1], 0.01)])


def _with_defaults(bench: Bench, city: str, targets: Targets) -> Case:
    run = bench.plan(city, bench.scenario(city))
    record = record_of(run)
    if targets.unserved is None:
        targets = replace(targets, unserved=int((~reachable_sites(record.plan.network)).sum()))
    scope = Figure("scope of the bound", record.bound_scope)
    return Case(city, [*headline(run, targets), bench.judge_run(run), *stage_times(run), *earnings(record), scope])
