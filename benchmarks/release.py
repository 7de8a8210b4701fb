"""This code beside the release with store version 1, on direct paths alone. Needs the git history."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench import WORKERS, Bench, Run
from benchmarks.figures import Case, Figure, at_most, must_hold
from benchmarks.process import measure
from benchmarks.runs import stage_times
from fdflow.cli.exit_codes import DONE, FAILED

RELEASE = "74b9528"
_REPOSITORY = Path(__file__).parents[1]
_TOWN_SITES = 12


def start(bench: Bench) -> Iterator[Case]:
    """A town beside the release: the first run after an install, which compiles, and then a second."""
    shutil.rmtree(bench.out / "kernels", ignore_errors=True)
    first = _both(bench, "town-first", bench.generated(_TOWN_SITES))
    old, new = _both(bench, "town", bench.generated(_TOWN_SITES))
    yield Case("kernels compiled", _compared(old, new, 1.002))
    old_s, new_s = (cold.outcome.wall_s - warm.outcome.wall_s for cold, warm in zip(first, (old, new), strict=True))
    yield Case("added wait of a first run", [Figure("release, s", old_s), at_most("now, s", new_s, old_s / 2)])


def cities(bench: Bench) -> Iterator[Case]:
    """Munich and Tokyo beside the release."""
    _compile(bench)
    for city in ("munich", "tokyo"):
        yield Case(city, _compared(*_both(bench, city, bench.scenario(city)), 1.002))


def scale(bench: Bench) -> Iterator[Case]:
    """The larger generated city beside the release."""
    _compile(bench)
    n_sites = bench.sizes.generated_sites[1]
    old, new = _both(bench, f"generated-{n_sites}", bench.generated(n_sites))
    check = bench.fdflow(f"{new.folder.name}-verify", "verify", new.folder, "--exact", allowed_codes=(DONE, FAILED))
    figures = [
        Figure("release's largest process, GB", old.outcome.largest_process_gb),
        at_most("largest process, GB", new.outcome.largest_process_gb, 1.2),
        Figure("release's own process, % of CPU", 100 * old.outcome.own_cpu_s / old.outcome.cpu_s),
        at_most("own process, % of CPU", 100 * new.outcome.own_cpu_s / new.outcome.cpu_s, 5),
        must_hold("fdflow verify --exact accepts", check.exit_code == DONE),
        Figure("fdflow verify --exact, s", check.wall_s),
        Figure("fdflow verify --exact, GB", check.peak_gb),
    ]
    yield Case(f"{n_sites:,} sites", [*_compared(old, new, 1.0), *figures, *stage_times(new)])


def _compared(old: Run, new: Run, most_cost_ratio: float) -> list[Figure]:
    return [
        Figure("release's cost", old.document["cost"]),
        at_most("cost", new.document["cost"], most_cost_ratio * old.document["cost"]),
        Figure("release's time, s", old.outcome.wall_s),
        at_most("time, s", new.outcome.wall_s, old.outcome.wall_s / 2),
    ]


def _compile(bench: Bench) -> None:
    if not (bench.out / "kernels").exists():
        _both(bench, "town-first", bench.generated(_TOWN_SITES))


def _both(bench: Bench, name: str, scenario: Path) -> tuple[Run, Run]:
    """The release's run, and this code's."""
    old = _plan(bench, f"release-{name}", _release(bench), scenario)
    return old, _plan(bench, f"direct-{name}", _REPOSITORY, scenario, "--set", "propagation.reflections=0")


def _plan(bench: Bench, name: str, code: Path, scenario: Path, *flags: str) -> Run:
    """Each version of the code has compiled kernels of its own. Both use the libraries that are installed."""
    folder = bench.out / "runs" / name
    command = [sys.executable, "-P", "-m", "fdflow", "plan", scenario, "--out", folder, "--overwrite", *flags]
    env = {"PYTHONPATH": str(code), "NUMBA_CACHE_DIR": str(bench.out / "kernels" / code.name)}
    return Run(folder, measure([*command, "--workers", WORKERS], bench.log(name), env=env))


def _release(bench: Bench) -> Path:
    folder, archive = bench.out / RELEASE, bench.out / f"{RELEASE}.zip"
    if not folder.exists():
        subprocess.run(["git", "archive", "--output", archive, RELEASE, "fdflow"], cwd=_REPOSITORY, check=True)
        shutil.unpack_archive(archive, folder)
    return folder
