"""An operator's decisions: a budget, stages, and a link that is forbidden."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks.bench import Bench, Run
from benchmarks.figures import Case, Figure, at_least, at_most, must_hold
from fdflow.cli.arguments import DONE, FAILED

_BUDGET = "sectors/munich-budget.toml"
_PROTOTYPE_VALUE = 76_300
_BUDGETS = range(2_000, 20_001, 2_000)
_SETTINGS = ("radio", "channel_mhz", "channel", "phase", "power_dbm")


def budget(bench: Bench) -> Iterator[Case]:
    """Munich with values, within a budget and in three stages."""
    scenario = bench.data(_BUDGET)
    run = bench.plan("munich-budget", scenario)
    value, bound = run.document["value"], run.document["value_bound"]
    figures = [
        at_least("value", value, _PROTOTYPE_VALUE),
        Figure("cost", run.document["cost"]),
        Figure("bound on the value", bound),
        at_most("gap, %", 100 * (1 - value / bound), 15),
        at_most("whole command, s", run.outcome.wall_s, 120),
    ]
    yield Case("munich-budget", [*figures, _judge(bench, scenario, run, [run.plan_path])])
    staged = bench.plan("munich-stages", scenario, {"cost.budget": [4000, 4000, 3000]})
    plans = sorted(staged.folder.glob("stages/*/plan.json"))
    documents = [json.loads(path.read_bytes()) for path in plans]
    figures = [
        *(
            Figure(f"{name} by stage", " / ".join(f"{each[name]:,.0f}" for each in documents))
            for name in ("value", "cost")
        ),
        at_least("last value, % of that in one stage", 100 * staged.document["value"] / value, 95),
        Figure("whole command, s", staged.outcome.wall_s),
    ]
    yield Case("munich-stages", [*figures, _judge(bench, scenario, staged, plans)])


def budgets(bench: Bench) -> Iterator[Case]:
    """Munich with values under ten budgets, each planned by itself."""
    runs = [bench.plan(f"munich-budget-{money}", bench.data(_BUDGET), {"cost.budget": money}) for money in _BUDGETS]
    values = [run.document["value"] for run in runs]
    figures = [Figure(f"value for {money:,}", value) for money, value in zip(_BUDGETS, values, strict=True)]
    yield Case(
        "ten budgets", [*figures, must_hold("more money never serves less", all(a <= b for a, b in pairwise(values)))]
    )


def overruled(bench: Bench) -> Iterator[Case]:
    """Munich's busiest link is forbidden, and the city is planned again from the first plan."""
    for stem in ("equipment/munich-mixed", "sectors/munich-wisp"):
        name, scenario = stem.rpartition("/")[2], bench.data(f"{stem}.toml")
        first = bench.plan(name, scenario)
        busiest = max(first.document["links"], key=lambda link: link["downlink_mbps"])
        table = bench.out / f"{name}-never.csv"
        table.write_text(f"from,to\n{busiest['from']},{busiest['to']}\n")
        again = bench.plan(f"{name}-overruled", scenario, {"input.forbidden_links": table}, "--from", first.folder)
        changed = {frozenset(row[:2]) for row in _settings(first) ^ _settings(again)}
        figures = [
            at_most("other links changed", len(changed) - 1, 5),
            at_most("unserved", len(again.document["unserved"]), 0),
            Figure("cost added", again.document["cost"] - first.document["cost"]),
            Figure("fresh, s", first.outcome.wall_s),
            at_most("from the first plan, s", again.outcome.wall_s, first.outcome.wall_s / 3),
        ]
        yield Case(name, figures)


def _settings(run: Run) -> set[tuple[object, ...]]:
    return {tuple(link[name] for name in ("from", "to", *_SETTINGS)) for link in run.document["links"]}


def _judge(bench: Bench, scenario: Path, run: Run, plans: list[Path]) -> Figure:
    name, paths = run.folder.name, run.folder.with_suffix(".csv.gz")
    bench.fdflow(f"{name}-paths", "export", run.folder, "--format", "paths", "--out", paths)
    outcomes = [
        bench.python(
            f"{name}-check-{index}",
            bench.data("tools/check_city.py"),
            scenario,
            plan,
            paths,
            "--field",
            allowed_codes=(DONE, FAILED),
        )
        for index, plan in enumerate(plans)
    ]
    return must_hold("check_city.py accepts", all(outcome.exit_code == DONE for outcome in outcomes))
