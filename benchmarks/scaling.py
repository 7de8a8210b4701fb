"""Generated cities with the default physics: how cost and time grow with sites, and how time falls with workers."""

import json
import shutil
from collections.abc import Iterator

from benchmarks import replay
from benchmarks.bench import WORKERS, Bench, Run
from benchmarks.figures import Case, Figure, at_least, at_most, must_hold
from benchmarks.runs import Targets, headline, record_of, stage_times
from benchmarks.timeline import opening_seconds, read_batches, scheduled_seconds
from fdflow.cli.arguments import DONE, FAILED
from fdflow.runs.planning import open_store

_LARGE, _LARGE_PROCESS_GB = Targets(wall_s=209), 1.2
_LARGEST = Targets(wall_s=90 * 60, memory_gb=12)
_FROM_A_CATALOGUE = Targets(wall_s=30 * 60, memory_gb=8)
_MOST_EXCESS_PERCENT = 5  # of the cost for each site, above that of the smallest city
_MOST_PROJECTED_S = 600


def scale(bench: Bench) -> Iterator[Case]:
    """Generated cities of 1,000 and 10,000 sites."""
    small, large = bench.sizes.generated_sites
    yield _against_the_smallest(bench, small, Targets())
    yield _against_the_smallest(bench, large, _LARGE, _LARGE_PROCESS_GB)


def growth(bench: Bench) -> Iterator[Case]:
    """Generated cities of up to 30,000 sites."""
    for n_sites in bench.sizes.growing_sites:
        yield _against_the_smallest(bench, n_sites, Targets(memory_gb=_LARGEST.memory_gb))


def largest(bench: Bench) -> Iterator[Case]:
    """A generated city of 100,000 sites; its jobs projected to 64 workers, and replayed on them."""
    yield _against_the_smallest(bench, bench.sizes.largest_sites, _LARGEST)
    run = _plan_generated(bench, bench.sizes.largest_sites)
    yield _projection(bench, run, _MOST_PROJECTED_S)
    yield _replayed(bench, run)


def from_a_catalogue(bench: Bench) -> Iterator[Case]:
    """10,000 generated sites with the catalogue and rules of `munich-wisp`, and with those of `munich-survive`."""
    for stem in ("sectors/munich-wisp", "equipment/munich-survive"):
        yield from _with_catalogue_of(bench, stem)


def _with_catalogue_of(bench: Bench, stem: str) -> Iterator[Case]:
    """Munich's outside signals are heard at Munich's sites, so they are left out."""
    n_sites, name = bench.sizes.generated_sites[1], stem.rpartition("/")[2]
    city = bench.generated(n_sites).parent
    files = {"input.sites": city / "sites.csv", "input.buildings": city / "buildings.fgb", "input.outside_signals": ""}
    run = bench.plan(f"{name}-{n_sites}", bench.data(f"{stem}.toml"), files)
    figures = [
        *(figure for figure in headline(run, _FROM_A_CATALOGUE) if figure.name != "subchannels"),
        at_most("exposed", len(run.document["exposed"]), 0),
        *_verified(bench, run),
    ]
    yield Case(f"{n_sites:,} sites as in {name}", [*figures, *stage_times(run)])
    if open_store(run.folder).has("near"):  # a trial's city is too small
        yield _projection(bench, run, None)


def _against_the_smallest(bench: Bench, n_sites: int, targets: Targets, process_gb: float | None = None) -> Case:
    fewest, run = bench.sizes.generated_sites[0], _plan_generated(bench, n_sites)
    per_site, least_per_site = (_plan_generated(bench, n).document["cost"] / n for n in (n_sites, fewest))
    excess_percent = 100 * (per_site / least_per_site - 1)
    figures = [
        *(figure for figure in headline(run, targets) if "largest process" not in figure.name),
        at_most("memory of the largest process, GB", run.outcome.largest_process_gb, process_gb),
        Figure("cost for each site", per_site),
        at_most(f"above that of {fewest:,} sites, %", excess_percent, _MOST_EXCESS_PERCENT),
        Figure("processor time, s", run.outcome.cpu_s),
        Figure("the command's own, s", run.outcome.own_cpu_s),
        *_verified(bench, run),
    ]
    return Case(f"{n_sites:,} sites", [*figures, *stage_times(run)])


def _verified(bench: Bench, run: Run) -> list[Figure]:
    check = bench.fdflow(f"{run.folder.name}-verify", "verify", run.folder, allowed_codes=(DONE, FAILED))
    return [
        must_hold("fdflow verify accepts", check.exit_code == DONE),
        Figure("fdflow verify, s", check.wall_s),
        Figure("fdflow verify, GB", check.peak_gb),
    ]


def _projection(bench: Bench, run: Run, most_s: float | None) -> Case:
    """Every batch finds its workers cold, and every job in it reads its own paths anew."""
    store, n_workers = open_store(run.folder), bench.sizes.many_workers
    batches, opening = read_batches(store), opening_seconds(store)
    serial_s = run.outcome.wall_s - store.read("plan").attrs["parallel_seconds"]
    seconds = [(len(batch), opening.batch_s + scheduled_seconds(batch, n_workers, opening.job_s)) for batch in batches]
    figures = [
        Figure("the command's own steps and the report, as measured, s", serial_s),
        Figure("jobs with nothing beside them, such as merges, s", sum(each for n, each in seconds if n == 1)),
        Figure("all other jobs, s", sum(each for n, each in seconds if n > 1)),
        at_most("in all, s", serial_s + sum(each for _, each in seconds), most_s),
    ]
    return Case(f"projection, not measured: {run.folder.name} on {n_workers} workers", figures)


def _replayed(bench: Bench, run: Run) -> Case:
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
    return Case(f"{n_workers} real workers whose jobs only wait", figures)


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
