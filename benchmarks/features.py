"""What an operator adds to the paper's model: pairs, site rules, real rates and the network that stands."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import mean

import networkx as nx
import numpy as np

from benchmarks.bench import Bench, Run
from benchmarks.figures import Case, Figure, at_most
from benchmarks.runs import Targets, headline
from fdflow.models.paper.city.network import City, trace_city
from fdflow.report.changes import compare_plans
from fdflow.scenario.load import load_scenario
from fdflow.scenario.settings.presets import PRESETS

Pairs = set[frozenset[str]]

_SITE_RULES = {"cost.link_pricing": "pair", "rules.max_hops": 5, "rules.max_neighbours": 4, "rules.min_angle_deg": 20}
_RETUNES = {"10 % more downlink": {"demand.downlink_mbps": 110}, "3 dB more loss": {"radio.fade_margin_db": 3}}
_ANY_LENGTH_M = 50_000


def features(bench: Bench) -> Iterator[Case]:
    """Munich under site rules, with an MCS table, grown by 10 % on its built links, and re-tuned."""
    munich = bench.scenario("munich")
    run = bench.plan("munich-rules", munich, _SITE_RULES)
    pairs = at_most("pairs", len(_planned_pairs(run)), 110)
    yield Case("pairs, 5 hops, 4 neighbours, 20°", [*headline(run, Targets()), pairs, bench.judge_run(run)])

    table = bench.data("formats/mcs-5ghz.csv")
    run = bench.plan(
        "munich-mcs", munich, {"radio.mcs_table": table, "demand.uplink_mbps": 30, "demand.downlink_mbps": 60}
    )
    yield Case("MCS table, 30/60 Mbit/s", [*headline(run, Targets()), bench.judge_run(run)])

    before = bench.plan("munich-before-growth", munich, {"input.sites": _without_a_tenth(bench, munich)})
    run = bench.plan("munich-grown", munich, {"input.built_links": before.plan_path})
    yield Case("grown by 10 %", [*headline(run, Targets()), *_reuse(before, run), bench.judge_run(run)])

    before = bench.plan("munich", munich)
    for number, (name, settings) in enumerate(_RETUNES.items(), 1):
        run = bench.make_run(f"munich-retuned-{number}", "retune", before.folder, settings)
        added = at_most("links added", len(compare_plans(before.document, run.document).added), 0)
        yield Case(f"re-tuned for {name}", [*headline(run, Targets(unserved=None)), added, bench.judge_run(run)])


def practical(bench: Bench) -> Iterator[Case]:
    """New York under the practical preset, beside the network built there. The two do not carry the same demand."""
    scenario, preset = bench.scenario("new-york"), PRESETS["practical"] | {"links.max_length_m": 2500}
    run = bench.plan("new-york-practical", scenario, preset)
    yield Case("plan", [*headline(run, Targets(unserved=None)), bench.judge_run(run)])
    city = trace_city(load_scenario(scenario, preset | {"links.max_length_m": _ANY_LENGTH_M}))
    built = {frozenset((row["from"], row["to"])) for row in _read_rows(scenario.with_name("built-links.csv"))}
    yield Case("planned network", _shape(city, _planned_pairs(run)))
    yield Case("built network", _shape(city, built))


def _shape(city: City, pairs: Pairs) -> list[Figure]:
    """`city` has a link for every clear path, however long."""
    graph = nx.Graph(tuple(pair) for pair in pairs)
    roots = {site for site, is_root in zip(city.site_ids, city.is_root, strict=True) if is_root and site in graph}
    hops = [count for count in nx.multi_source_dijkstra_path_length(graph, roots).values() if count > 0]
    ends = np.array([[city.site_ids.index(site) for site in pair] for pair in pairs])
    return [
        Figure("links (pairs of sites)", len(pairs)),
        Figure("of them between two roots", int(city.is_root[ends].all(axis=1).sum())),
        Figure("sites joined to a root", len(hops)),
        Figure("fewest hops to a root, mean", float(mean(hops))),
        Figure("fewest hops to a root, most", max(hops)),
        Figure("links that fdflow finds clear, %", float(100 * (city.find_links(*ends.T) >= 0).mean())),
    ]


def _reuse(before: Run, after: Run) -> list[Figure]:
    changes = compare_plans(before.document, after.document)
    n_built = changes.n_kept + len(changes.removed)
    return [
        Figure("links built before", n_built),
        Figure("of them still in use, %", 100 * changes.n_kept / n_built),
        Figure("links to buy", len(changes.added)),
    ]


def _planned_pairs(run: Run) -> Pairs:
    return {frozenset((link["from"], link["to"])) for link in run.document["links"] if any(link["power_w"])}


def _without_a_tenth(bench: Bench, scenario: Path) -> Path:
    """Leaves out every eleventh row that is no root, so that putting them back is growth by a tenth."""
    rows = _read_rows(scenario.with_name("sites.csv"))
    left_out = [row for row in rows if row["role"] != "root"][::11]
    return _write_rows(
        bench.out / "sites-before-growth.csv", list(rows[0]), (row for row in rows if row not in left_out)
    )


def _read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _write_rows(path: Path, columns: list[str], rows: Iterable[dict[str, str]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(rows)
    return path
