"""Runs the chosen parts one after another, and writes results.json and results.md after each measurement."""

import argparse
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import cities, clusters, decisions, equipment, features, measured, reflections, scaling
from benchmarks.bench import FULL, TRIAL, Bench
from benchmarks.figures import Case, Figure
from benchmarks.results import Results

PARTS: dict[str, Callable[[Bench], Iterator[Case]]] = {
    "clusters": clusters.clusters,
    "paper": clusters.paper,
    "munich": cities.munich,
    "new-york": cities.new_york,
    "tokyo": cities.tokyo,
    "munich-radios": equipment.munich,
    "seeds": equipment.seeds,
    "new-york-radios": equipment.new_york,
    "tokyo-radios": equipment.tokyo,
    "sectors": equipment.sectors,
    "more-sectors": equipment.more_sectors,
    "budget": decisions.budget,
    "budgets": decisions.budgets,
    "overruled": decisions.overruled,
    "large-radios": scaling.from_a_catalogue,
    "tokyo-direct": reflections.tokyo_direct,
    "traced": reflections.traced,
    "sionna": reflections.sionna,
    "measured": measured.measured,
    "subchannels": cities.subchannels,
    "features": features.features,
    "practical": features.practical,
    "scale": scaling.scale,
    "growth": scaling.growth,
    "largest": scaling.largest,
    "workers": scaling.workers,
    "anytime": cities.anytime,
}
BUNDLED_PARTS = ["clusters", "paper", "munich"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure fdflow against its targets. Exits 1 if a part fails or a target is missed.",
        epilog="parts:\n" + "\n".join(f"  {name:16} {summary(name)}" for name in PARTS),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="[SHARED_DIR] PART",
        help="SHARED_DIR holds problems/, cities/, equipment/, formats/, traced/ and tools/. The default is all parts "
        f"with it, and without it those whose data ships with fdflow: {', '.join(BUNDLED_PARTS)}",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="results of other parts there are kept")
    parser.add_argument("--jobs", type=int, choices=[1, 2], default=1, help="one-core solves to run at a time")
    parser.add_argument("--trial", action="store_true", help="small inputs and short limits, to try the harness")
    args = parser.parse_intermixed_args()
    names_folder = args.parts and args.parts[0] not in PARTS and Path(args.parts[0]).is_dir()
    args.shared = Path(args.parts.pop(0)).resolve() if names_folder else None
    if unknown := [name for name in args.parts if name not in PARTS]:
        parser.error(f"there is no part or folder {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if args.shared and not (args.shared / "tools" / "check_plan.py").is_file():
        parser.error(f"{args.shared} has no tools/check_plan.py")
    return args


def summary(part: str) -> str:
    return str(PARTS[part].__doc__).splitlines()[0]


def main() -> int:
    args = parse_arguments()
    bench = Bench(args.shared, args.out.resolve(), TRIAL if args.trial else FULL, args.jobs)
    results, all_met = Results(bench.out), True
    bench.compile_kernels()
    for name in args.parts or (PARTS if args.shared else BUNDLED_PARTS):
        results.begin(name, summary(name), bench.method)
        for case in surviving_errors(PARTS[name](bench)):
            results.add(name, case)
            all_met &= all(figure.is_met is not False for figure in case.figures)
            print(f"{name}, {case}", flush=True)
    print(f"Wrote {results.markdown_path}")
    return 0 if all_met else 1


def surviving_errors(cases: Iterator[Case]) -> Iterator[Case]:
    """A part that fails is recorded as such, so that the hours after it are not lost."""
    try:
        yield from cases
    except Exception as error:
        traceback.print_exc()
        yield Case("failed", [Figure("error", str(error), "none", is_met=False)])


if __name__ == "__main__":
    sys.exit(main())
