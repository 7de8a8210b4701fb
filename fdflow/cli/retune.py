"""`fdflow retune`: in this process, without Prefect or Dask."""

import argparse
import os

from fdflow.cli.arguments import add_set_argument
from fdflow.runs.signals import stop_on_signals
from fdflow.workflow.environment import ONE_THREAD


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RUN", help="the finished run whose links are kept")
    parser.add_argument("--out", required=True, metavar="NEW_RUN", help="where to write the re-tuned run")
    parser.add_argument("--scenario", metavar="SCENARIO.toml", help="read sites and settings anew (default: RUN's own)")
    parser.add_argument("--paths", metavar="FILE", help="fit the links to this table of paths, such as a ray tracer's")
    add_set_argument(parser)
    parser.add_argument("--overwrite", action="store_true", help="remove what fdflow wrote in NEW_RUN first")


def run(args: argparse.Namespace) -> int:
    # BLAS reads these when numpy is first imported, so the imports wait.
    os.environ.update(ONE_THREAD | os.environ)
    from fdflow.cli.summary import print_summary
    from fdflow.runs.in_process import retune_run
    from fdflow.scenario.overrides import parse_overrides

    with stop_on_signals():
        overrides = parse_overrides(args.overrides)
        record = retune_run(
            args.source, args.out, overrides, scenario_path=args.scenario, paths=args.paths, overwrite=args.overwrite
        )
    return print_summary(record, args.out)
