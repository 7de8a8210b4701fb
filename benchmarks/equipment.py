"""Cities that are planned from a catalogue of radios."""

from collections.abc import Iterator
from pathlib import Path
from typing import cast

from benchmarks.bench import Bench, Run
from benchmarks.figures import Case, Figure, at_most, must_hold
from benchmarks.runs import Targets, headline, stage_times
from fdflow.cli.arguments import DONE, FAILED
from fdflow.engine.record import RecordOf
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.runs.planning import open_run, open_store

_POWER_COST = 10
_SEEDS = 5


def munich(bench: Bench) -> Iterator[Case]:
    """Munich from a catalogue: with four radios, with one band that has a price, and surviving any failure."""
    yield _case(bench, "equipment/munich-mixed", Targets(gap_percent=4, wall_s=120, memory_gb=3), most_link_m=200)
    yield _case(bench, "equipment/munich-sub6", Targets(cost=48_000, gap_percent=10, wall_s=120, memory_gb=3))
    yield _case(bench, "equipment/munich-survive", Targets(gap_percent=8, wall_s=180, memory_gb=3), most_link_m=200)


def seeds(bench: Bench) -> Iterator[Case]:
    """Munich from a catalogue on five seeds: with four radios, and with half and with all of its demand surviving."""
    for name, stem, settings, gap_percent, spread_percent in (
        ("munich-mixed", "munich-mixed", {}, 4, 2),
        ("munich-survive", "munich-survive", {}, 8, 2),
        ("munich-survive-all", "munich-survive", {"rules.survive_share": 1}, 20, 3),
    ):
        scenario = bench.data(f"equipment/{stem}.toml")
        plans = [bench.plan(f"{name}-{seed}", scenario, settings, "--seed", seed).document for seed in range(_SEEDS)]
        costs = [plan["cost"] for plan in plans]
        figures = [
            Figure("costs", " / ".join(f"{cost:,.0f}" for cost in costs)),
            must_hold("all served and protected", all(plan["status"] != "partial" for plan in plans)),
            at_most("dearest above cheapest, %", 100 * (max(costs) / min(costs) - 1), spread_percent),
            at_most(
                "widest gap, %", max(100 * (1 - plan["lower_bound"] / plan["cost"]) for plan in plans), gap_percent
            ),
        ]
        yield Case(name, figures)


def new_york(bench: Bench) -> Iterator[Case]:
    """New York from a catalogue, surviving any failure."""
    yield _case(bench, "equipment/new-york-survive", Targets(unserved=6, wall_s=360, memory_gb=4), most_exposed=10)


def tokyo(bench: Bench) -> Iterator[Case]:
    """Tokyo from a catalogue, surviving any failure."""
    yield _case(bench, "equipment/tokyo-survive", Targets(gap_percent=12, wall_s=600, memory_gb=6), exports_paths=False)


def sectors(bench: Bench) -> Iterator[Case]:
    """Munich and three Tuscan towns, with sectors. The costs to reach are a prototype's, which leave out power."""
    for name, cost, gap_percent, wall_s in (
        ("munich-wisp", 18_350, 20, 120),
        ("munich-mesh", 32_250, 20, 120),
        ("tuscany/semproniano", 72_800, 3, 60),
        ("tuscany/sambuca-pistoiese", 172_600, 5, 120),
        ("tuscany/villa-basilica", 230_800, 10, 180),
    ):
        yield _case(bench, f"sectors/{name}", Targets(cost + _POWER_COST, 0, wall_s, 4, gap_percent))


def more_sectors(bench: Bench) -> Iterator[Case]:
    """With sectors: Munich surviving any link's failure, New York and Tokyo."""
    yield _case(bench, "sectors/munich-mesh-survive", Targets(wall_s=240, memory_gb=4))
    yield _case(bench, "sectors/new-york-wisp", Targets(unserved=None, wall_s=240, memory_gb=4))
    yield _case(bench, "sectors/tokyo-wisp", Targets(unserved=None, wall_s=600, memory_gb=4), exports_paths=False)


def _case(
    bench: Bench,
    stem: str,
    targets: Targets,
    most_exposed: int = 0,
    exports_paths: bool = True,
    most_link_m: float | None = None,
) -> Case:
    name, scenario = stem.rpartition("/")[2], bench.data(f"{stem}.toml")
    run = bench.plan(name, scenario)
    record = cast(RecordOf[EquipmentPlan], open_run(str(run.folder)))
    design, products = record.plan.design, record.plan.network.catalogue.products
    figures = [
        *(figure for figure in headline(run, targets) if figure.name != "subchannels"),
        at_most("exposed", design.n_exposed, most_exposed),
        at_most("mean link, m", float(record.plan.network.length_m[design.links].mean()), most_link_m),
        Figure("new roots", len(record.plan.new_roots)),
        Figure("relays", len(record.plan.relays)),
        *(Figure(f"{each.name} units", int((design.units.product == n).sum())) for n, each in enumerate(products)),
        *(Figure(f"{work} saved", saved) for work, saved in record.earned.items()),
        *_margins(run),
    ]
    return Case(name, [*figures, _judge(bench, name, scenario, run, exports_paths), *stage_times(run)])


def _margins(run: Run) -> Iterator[Figure]:
    stored = open_store(run.folder).read("plan")
    for name, when in (("margin_before_db", "before"), ("margin_db", "after")):
        quartiles_db = stored[name].quantile([0, 0.25, 0.5, 0.75]).to_numpy()
        yield Figure(f"least margin and quartiles {when}, dB", " / ".join(f"{each:.1f}" for each in quartiles_db))


def _judge(bench: Bench, name: str, scenario: Path, run: Run, exports_paths: bool) -> Figure:
    judge: list[object] = ["-m", "fdflow", "verify", run.folder]
    if exports_paths:
        paths = run.folder.with_suffix(".csv.gz")
        bench.fdflow(f"{name}-paths", "export", run.folder, "--format", "paths", "--out", paths)
        judge = [bench.data("tools/check_city.py"), scenario, run.plan_path, paths, "--field"]
    outcome = bench.python(f"{name}-check", *judge, allowed_codes=(DONE, FAILED))
    return must_hold(f"{'check_city.py' if exports_paths else 'fdflow verify'} accepts", outcome.exit_code == DONE)
