"""Reflections: whether plans hold under a ray tracer, and what tracing costs."""

import re
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, Run
from benchmarks.figures import Case, Figure, at_least, at_most
from benchmarks.runs import Targets, headline, stage_times
from fdflow.cli.arguments import DONE, FAILED
from fdflow.models.paper.city.network import trace_city
from fdflow.physics.paths import PathList
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import load_scenario

_MARGIN = {"radio.fade_margin_db": 3}
_SIONNA_EXAMPLE = Path(__file__).parents[1] / "examples" / "sionna_paths.py"
_SIONNA_RAYS = 100_000  # a tenth of its default, which favours its time


def traced(bench: Bench) -> Iterator[Case]:
    """Munich with a 3 dB margin over five seeds, judged on a ray tracer's paths; and planned on those."""
    scenario, theirs = bench.scenario("munich"), bench.data("traced/munich-paths.csv.gz")
    # The judge reads the margin from the scenario's file.
    with_margin = bench.out / "munich-margin.toml"
    text = re.sub(r'"(\S+\.(csv|geojson))"', lambda name: f'"{scenario.parent / name[1]}"', scenario.read_text())
    with_margin.write_text(text.replace("[radio]", "[radio]\nfade_margin_db = 3"))

    def links_over(run: Run, paths: Path, *flags: str) -> int:
        label, judge = f"{run.folder.name}-on-{paths.name}", bench.data("tools/check_city.py")
        bench.python(label, judge, with_margin, run.plan_path, paths, *flags, allowed_codes=(DONE, FAILED))
        return int(re.findall(r"(\d+) violations", bench.log(label).read_text())[-1])

    for seed in range(5):
        run = bench.plan(f"munich-margin-{seed}", scenario, _MARGIN, "--seed", seed)
        own = run.folder.with_suffix(".csv.gz")
        bench.fdflow(f"{run.folder.name}-paths", "export", run.folder, "--format", "paths", "--out", own)
        over = [
            at_most("links over on its own paths", links_over(run, own), 0),
            at_most("on the ray tracer's, margin spent", links_over(run, theirs, "--no-margin"), 1),
        ]
        yield Case(f"seed {seed}", [*headline(run, Targets(cost=2_540)), *over])
    run = bench.plan("munich-on-table", scenario, {**_MARGIN, "input.paths": theirs})
    yield Case("on its table", [*headline(run, Targets()), at_most("links over", links_over(run, theirs), 0)])


def tokyo_direct(bench: Bench) -> Iterator[Case]:
    """Tokyo with two bounces, beside direct paths alone."""
    direct = bench.plan("tokyo-direct", bench.scenario("tokyo"), {"propagation.reflections": 0})
    yield Case("direct", [*headline(direct, Targets()), *stage_times(direct)])
    run = bench.plan("tokyo", bench.scenario("tokyo"))
    targets = Targets(wall_s=2 * direct.outcome.wall_s, memory_gb=4)
    yield Case("two bounces", [*headline(run, targets), *stage_times(run)])


def sionna(bench: Bench) -> Iterator[Case]:
    """The tracer on one core beside Sionna RT on all, in Munich with two bounces. It needs `pip install sionna-rt`."""
    path, table = bench.scenario("munich"), bench.out / "sionna.csv.gz"
    bench.python("sionna", _SIONNA_EXAMPLE, path, table, "--bounces", 2, "--rays", _SIONNA_RAYS)
    their_s = float(re.findall(r"paths in ([\d.]+) s", bench.log("sionna").read_text())[-1])
    trace_city(load_scenario(path))  # loads the kernels
    scenario, started_s = load_scenario(path), time.perf_counter()
    ours = trace_city(scenario).medium.whole_list
    our_s = time.perf_counter() - started_s
    theirs = with_paths(scenario, str(table)).paths
    assert theirs is not None
    theirs = theirs.take(theirs.bounces > 0)
    figures = [
        Figure("Sionna RT, s", their_s),
        Figure("its reflections", len(theirs)),
        Figure("fdflow, s", our_s),
        Figure("fdflow's reflections", len(ours)),
        at_least("times faster", their_s / our_s, 20),
        at_least("power in pairs matched within 3 dB, %", 100 * matched_share(ours, theirs), 90),
    ]
    yield Case("munich", figures)


def matched_share(ours: PathList, theirs: PathList) -> float:
    """The share of their power that lies in pairs of sites for which ours sums to within 3 dB of it."""
    pairs = np.union1d(ours.pair_keys(), theirs.pair_keys())
    our_gain, their_gain = (
        np.bincount(np.searchsorted(pairs, paths.pair_keys()), 10 ** (paths.gain_db / 10), len(pairs))
        for paths in (ours, theirs)
    )
    return float(their_gain[(our_gain > their_gain / 2) & (our_gain < 2 * their_gain)].sum() / their_gain.sum())
