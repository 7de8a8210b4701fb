"""Generated cities: how cost and time grow with sites, and how time falls with workers."""

import json
import shutil
import time
from collections.abc import Iterator

from benchmarks import replay
from benchmarks.bench import WORKERS, Bench, Run
from benchmarks.figures import Case, Figure, at_least, at_most, must_hold
from benchmarks.runs import Targets, headline, record_of, stage_times
from benchmarks.timeline import read_batches, scheduled_seconds
from fdflow.cli.arguments import DONE, FAILED
from fdflow.models.paper.stages.run import PaperRun
from fdflow.radio.blocks import city_obstacles
from fdflow.runs.planning import open_store
from fdflow.scenario.dataset import scenario_from_dataset

_DIRECT: dict[str, object] = {"propagation.reflections": 0}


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


def growth(bench: Bench) -> Iterator[Case]:
    """Generated cities of up to 30,000 sites, on direct paths."""
    for n_sites in bench.sizes.growing_sites:
        yield _against_the_smallest(bench, n_sites, _plan_direct(bench, n_sites))


def largest(bench: Bench) -> Iterator[Case]:
    """The largest generated city with an hour to spend; its jobs projected to 64 workers, and replayed on them."""
    n_sites, limit_s = bench.sizes.largest_sites, bench.sizes.largest_limit_s
    run = bench.plan(f"direct-{n_sites}", bench.generated(n_sites), _DIRECT, "--time-limit", limit_s)
    yield _against_the_smallest(bench, n_sites, run, limit_s)
    yield from on_many_workers(bench, run)


def from_a_catalogue(bench: Bench) -> Iterator[Case]:
    """The larger generated city on direct paths, with the radios of Munich's `mixed`."""
    n_sites = bench.sizes.generated_sites[1]
    city = bench.generated(n_sites).parent
    files = {"input.sites": city / "sites.csv", "input.buildings": city / "buildings.fgb"}
    run = bench.plan(f"radios-{n_sites}", bench.data("equipment/munich-mixed.toml"), _DIRECT | files)
    check = bench.fdflow(f"{run.folder.name}-verify", "verify", run.folder, "--exact", allowed_codes=(DONE, FAILED))
    figures = [
        *(figure for figure in headline(run, Targets()) if figure.name != "subchannels"),
        Figure("own process, % of CPU", 100 * run.outcome.own_cpu_s / run.outcome.cpu_s),
        must_hold("fdflow verify --exact accepts", check.exit_code == DONE),
        Figure("fdflow verify --exact, s", check.wall_s),
    ]
    yield Case(f"{n_sites:,} sites", [*figures, *stage_times(run)])
    yield _projection(bench, run, {}, None)


def _projection(bench: Bench, run: Run, added_s: dict[str, float], most_s: float | None) -> Case:
    store, n_workers = open_store(run.folder), bench.sizes.many_workers
    serial_s = run.outcome.wall_s - store.read("plan").attrs["parallel_seconds"]
    waited_s = sum(scheduled_seconds(batch, n_workers, added_s) for batch in read_batches(store))
    figures = [
        Figure("the command's own steps, as measured, s", serial_s),
        Figure("waiting for jobs, s", waited_s),
        at_most("in all, s", serial_s + waited_s, most_s),
    ]
    return Case(f"projection, not measured: on {n_workers} workers", figures)


def on_many_workers(bench: Bench, run: Run) -> Iterator[Case]:
    yield _projection(bench, run, _reading_seconds(run), 600)

    n_workers, batches = bench.sizes.many_workers, read_batches(open_store(run.folder))
    folder = bench.out / "replay"
    shutil.rmtree(folder, ignore_errors=True)
    bench.python("replay", "-m", replay.__name__, run.folder, folder, n_workers)
    outcome, n_jobs = json.loads((folder / replay.OUTCOME).read_bytes()), sum(len(batch) for batch in batches)
    figures = [
        Figure("jobs", n_jobs),
        must_hold("all committed, with no warning", outcome["committed"] == n_jobs and not outcome["warnings"]),
        Figure("their schedule alone, s", sum(scheduled_seconds(batch, n_workers, {}) for batch in batches)),
        Figure("took, s", sum(outcome["seconds"])),
    ]
    yield Case(f"{n_workers} real workers whose jobs only wait", figures)


def _reading_seconds(run: Run) -> dict[str, float]:
    """What a worker reads before its first job of each kind. With many workers, any job may be such a first one."""
    store, started_at = open_store(run.folder), time.time()
    stored = PaperRun(store, scenario_from_dataset(store.read("scenario")))
    city_obstacles(stored.scenario)
    tracing_s, started_at = time.time() - started_at, time.time()
    near = stored.city.medium.near_field
    assert near and stored.layout
    searching_s = time.time() - started_at
    near.read_all()
    return {"near": tracing_s, "districts": searching_s, "windows": searching_s, "merges": time.time() - started_at}


def _plan_direct(bench: Bench, n_sites: int) -> Run:
    return bench.plan(f"direct-{n_sites}", bench.generated(n_sites), _DIRECT)


def _against_the_smallest(bench: Bench, n_sites: int, run: Run, limit_s: float | None = None) -> Case:
    fewest = bench.sizes.growing_sites[0]
    excess = run.document["cost"] / n_sites / (_plan_direct(bench, fewest).document["cost"] / fewest) - 1
    check = bench.fdflow(f"{run.folder.name}-verify", "verify", run.folder, allowed_codes=(DONE, FAILED))
    own_percent = 100 * run.outcome.own_cpu_s / run.outcome.cpu_s
    figures = [
        *headline(run, Targets(wall_s=limit_s, memory_gb=12)),
        at_most(f"cost for each site above that of {fewest:,} sites, %", 100 * excess, 5),
        at_most("own process, % of CPU", own_percent, 5 if n_sites >= 10_000 else None),
        must_hold("fdflow verify accepts", check.exit_code == DONE),
        Figure("fdflow verify, s", check.wall_s),
    ]
    return Case(f"{n_sites:,} sites", [*figures, *stage_times(run)])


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


def _plan_generated(bench: Bench, n_sites: int, n_workers: int = WORKERS) -> Run:
    return bench.plan(f"generated-{n_sites}-on-{n_workers}", bench.generated(n_sites), workers=n_workers)
