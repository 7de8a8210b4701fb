"""Single problems, each on one core."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import dropwhile, pairwise
from statistics import mean
from typing import Any, NamedTuple

from benchmarks.bench import Bench
from benchmarks.figures import Case, Figure, at_least, at_most, must_hold
from fdflow.cli.arguments import DONE, PARTIAL
from fdflow.core.plans import OPTIMAL_GAP

_SUFFIX = ".zarr.zip"
_PAPER_COST = {"munich-08": 220, "munich-15": 370, "munich-23": 710}
_SPEED_UP = {"munich-15": 100, "munich-23": 100}


class Step(NamedTuple):
    stage: str
    cost: float
    elapsed_s: float
    holds: bool
    unserved: int

    @property
    def serves_all(self) -> bool:
        return self.holds and self.unserved == 0


@dataclass(frozen=True)
class Solved:
    plan: Any  # the document
    steps: list[Step]
    wall_s: float
    verdict: Figure

    @property
    def gap_percent(self) -> float:
        return float(100 * (1 - (self.plan["lower_bound"] or 0) / self.plan["cost"])) if self.plan["cost"] else 0.0


def clusters(bench: Bench) -> Iterator[Case]:
    """Each problem with `fdflow solve --time-limit`, against its best known plan."""
    folder = bench.problems
    names = sorted(path.name.removesuffix(_SUFFIX) for path in folder.glob(bench.sizes.problems + _SUFFIX))
    excesses, gaps = [], []
    with ThreadPoolExecutor(bench.jobs) as pool:
        solves = pool.map(lambda name: _solve(bench, name, "limited", "--time-limit", bench.sizes.solve_limit_s), names)
        for name, solved in zip(names, solves, strict=True):
            known = folder / f"{name}.best.json"
            best_cost = json.loads(known.read_bytes())["cost"] if known.exists() else None
            excess = None if best_cost is None else 100 * (solved.plan["cost"] / best_cost - 1)
            if excess is not None:
                excesses.append(excess)
                gaps.append(solved.gap_percent)
            yield Case(name, _cluster_figures(solved, best_cost, excess))
    means = [at_most("above best known, %", mean(excesses), 0), at_most("gap, %", mean(gaps), 6)]
    yield Case("mean of those with a best known plan", means)


def _cluster_figures(solved: Solved, best_cost: float | None, excess: float | None) -> list[Figure]:
    searched = [step for step in solved.steps if step.holds and step.stage != "milp"]
    after_search = min(searched, key=lambda step: (step.unserved, step.cost))
    is_known = best_cost is not None
    return [
        Figure("cost", solved.plan["cost"]),
        Figure("best known", best_cost),
        at_most("above it, %", excess, 0.5 if is_known else None),
        at_most("unserved", len(solved.plan["unserved"]), 0 if is_known else None),
        Figure("bound", solved.plan["lower_bound"]),
        Figure("gap, %", solved.gap_percent),
        Figure("cost after search", after_search.cost),
        Figure("MILP saved", after_search.cost - solved.plan["cost"]),
        Figure("MILP served more", after_search.unserved - len(solved.plan["unserved"])),
        solved.verdict,
    ]


def paper(bench: Bench) -> Iterator[Case]:
    """Algorithm 1 beside `auto`, with no time limit. A cost counts as reached by the first plan within 0.1 %."""

    def compare(name: str) -> Case:
        slow, quick = _solve(bench, name, "paper", "--method", "paper"), _solve(bench, name, "auto")
        paper_s, auto_s = (seconds_to_reach(solved.steps, slow.plan["cost"]) for solved in (slow, quick))
        figures = [
            at_most("paper: cost", slow.plan["cost"], _PAPER_COST[name]),
            at_most("paper: unserved", len(slow.plan["unserved"]), 0),
            at_most("paper: whole command, s", slow.wall_s, 600),
            must_hold("paper: once demand is met, each iterate holds and none costs more", is_monotone(slow.steps)),
            slow.verdict,
            Figure("auto: cost", quick.plan["cost"]),
            Figure("paper reaches its final cost, s", paper_s),
            Figure("auto reaches that cost, s", auto_s),
            at_least("times sooner", paper_s / auto_s if paper_s and auto_s else None, _SPEED_UP.get(name)),
        ]
        return Case(name, figures)

    with ThreadPoolExecutor(bench.jobs) as pool:
        names = [name for name in bench.sizes.paper_problems if (bench.problems / (name + _SUFFIX)).exists()]
        yield from pool.map(compare, names)


def seconds_to_reach(steps: list[Step], cost: float) -> float | None:
    return next((step.elapsed_s for step in steps if step.serves_all and step.cost <= cost * (1 + OPTIMAL_GAP)), None)


def is_monotone(steps: list[Step]) -> bool:
    met = list(dropwhile(lambda step: not step.serves_all, steps))
    return bool(met) and all(after.serves_all and after.cost <= before.cost for before, after in pairwise(met))


def _solve(bench: Bench, name: str, variant: str, *flags: object) -> Solved:
    problem, label = bench.problems / (name + _SUFFIX), f"{name}-{variant}"
    plan_path, steps_path = bench.out / "plans" / f"{label}.json", bench.out / "plans" / f"{label}-steps.json"
    plan_path.parent.mkdir(parents=True, exist_ok=True)
    command = ("-m", "benchmarks.traced_solve", steps_path, "solve", problem, "--out", plan_path, *flags)
    outcome = bench.python(label, *command, allowed_codes=(DONE, PARTIAL))
    steps = [Step(**step) for step in json.loads(steps_path.read_bytes())]
    return Solved(json.loads(plan_path.read_bytes()), steps, outcome.wall_s, bench.judge(label, problem, plan_path))
