"""Generated cities: how cost and time grow with sites, and how time falls with workers."""

from collections.abc import Iterator

from benchmarks.bench import WORKERS, Bench, Run
from benchmarks.figures import Case, Figure, at_least, at_most, must_hold
from benchmarks.runs import Targets, headline, record_of, stage_times
from fdflow.cli.exit_codes import DONE, FAILED
from fdflow.store.status import read_status

_PROJECTED_SITES, _PROJECTED_WORKERS = 100_000, 64


def scale(bench: Bench) -> Iterator[Case]:
    """Two cities from `fdflow generate`, checked by `fdflow verify`."""
    per_site, wall_s = [], []
    for n_sites in bench.sizes.generated_sites:
        run = _plan_generated(bench, n_sites)
        check = bench.fdflow(f"{run.folder.name}-verify", "verify", run.folder, allowed_codes=(DONE, FAILED))
        per_site.append(run.document["cost"] / n_sites)
        wall_s.append(run.outcome.wall_s)
        figures = [
            *headline(run, Targets(memory_gb=8)),
            Figure("cost per site", per_site[-1]),
            must_hold("fdflow verify accepts", check.exit_code == DONE),
            Figure("fdflow verify, s", check.wall_s),
            Figure("fdflow verify, GB", check.peak_gb),
        ]
        yield Case(f"{n_sites:,} sites", [*figures, *stage_times(run)])
    difference = at_most("difference in cost per site, %", 100 * abs(per_site[1] / per_site[0] - 1), 5)
    yield Case("large against small", [difference, at_most("times as long", wall_s[1] / wall_s[0], 12)])
    yield _projection(run, n_sites)


def workers(bench: Bench) -> Iterator[Case]:
    """The smaller generated city on one worker and on two. The parallel stages are the time spent waiting for jobs."""
    n_sites = bench.sizes.generated_sites[0]
    alone, together = _plan_generated(bench, n_sites, 1), _plan_generated(bench, n_sites)
    parallel_s = []
    for name, run in (("1 worker", alone), (f"{WORKERS} workers", together)):
        parallel_s.append(record_of(run).parallel_seconds)
        figures = [
            Figure("whole command, s", run.outcome.wall_s),
            Figure("parallel stages, s", parallel_s[-1]),
            Figure("serial share, %", 100 * (1 - parallel_s[-1] / run.outcome.wall_s)),
        ]
        yield Case(name, figures)
    same_plan = must_hold("same plan.json", alone.document == together.document)
    yield Case(f"{n_sites:,} sites", [same_plan, at_least("parallel speed-up", parallel_s[0] / parallel_s[1], 1.7)])
    yield _projection(together, n_sites)


def _plan_generated(bench: Bench, n_sites: int, n_workers: int = WORKERS) -> Run:
    return bench.plan(f"generated-{n_sites}-on-{n_workers}", bench.generated(n_sites), workers=n_workers)


def _projection(run: Run, n_sites: int) -> Case:
    """Start-up stays, tracing grows with the pairs of sites, and all else with the sites. Jobs spread perfectly."""
    stages, parallel_s = read_status(run.folder).stage_seconds, record_of(run).parallel_seconds
    growth, spread = _PROJECTED_SITES / n_sites, WORKERS / _PROJECTED_WORKERS
    start_up_s, tracing_s = stages.get("start-up", 0.0), min(stages["channels"], parallel_s)
    seconds = {
        "start-up": start_up_s,
        "tracing, parallel, growing with the square of the sites": tracing_s * growth**2 * spread,
        "planning, parallel, growing with the sites": (parallel_s - tracing_s) * growth * spread,
        "serial, growing with the sites": (run.outcome.wall_s - start_up_s - parallel_s) * growth,
    }
    figures = [
        Figure(f"{name}, min", value / 60) for name, value in (seconds | {"in all": sum(seconds.values())}).items()
    ]
    name = f"projection, not measured: {_PROJECTED_SITES:,} sites on {_PROJECTED_WORKERS} workers, from {n_sites:,}"
    return Case(name, [*figures, Figure("path gains in each process, GB", 4 * _PROJECTED_SITES**2 / 1e9)])
