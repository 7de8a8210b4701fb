"""`fdflow plan`. The heavy imports wait until the arguments are parsed and the libraries are told to be quiet."""

import argparse
import gc
import json
import time
from typing import TYPE_CHECKING

from fdflow.cli.arguments import add_cluster_arguments, add_set_argument, add_solver_arguments
from fdflow.cli.progress import ProgressPrinter
from fdflow.engine.options import PlanOptions
from fdflow.runs.signals import stop_on_signals
from fdflow.workflow.environment import prepare_command
from fdflow.workflow.prefect_server import server_for_one_run
from fdflow.workflow.worker_start import prepare_workers

if TYPE_CHECKING:
    from fdflow.engine.record import Record

MOST_IMPORT_S = 3.0


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add_set_argument(parser)
    parser.add_argument(
        "--from", dest="from_run", metavar="EARLIER_RUN", help="start from that plan, and change as little as possible"
    )
    add_solver_arguments(parser)
    add_cluster_arguments(parser)
    parser.add_argument("--overwrite", action="store_true", help="remove what fdflow wrote in RUN, and plan afresh")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="a path or an s3:// URL")
    parser.add_argument("--out", required=True, metavar="RUN", help="a folder or s3:// URL; an unfinished one resumes")
    add_run_arguments(parser)


def _command_started_at() -> float:
    """All that Python has done so far is compute. The system's own record may be that of a shell that became this."""
    return time.time() - min(time.process_time(), MOST_IMPORT_S)


def run(args: argparse.Namespace) -> int:
    options = PlanOptions(args.method, args.seed, args.time_limit, _command_started_at())
    printer = ProgressPrinter(options.started_at)
    prepare_command()
    # The workers and the server start on cores that would idle through the imports below.
    if args.scheduler is None:
        prepare_workers()
    with stop_on_signals(), server_for_one_run() as server:
        from fdflow.cli.summary import print_summary
        from fdflow.scenario.overrides import parse_overrides
        from fdflow.workflow.plan_flow import run_plan

        try:
            record = run_plan(
                args.scenario,
                args.out,
                overrides=parse_overrides(args.overrides),
                options=options,
                workers=args.workers,
                scheduler=args.scheduler,
                overwrite=args.overwrite,
                from_run=args.from_run,
                on_progress=printer.on_progress,
                say=printer.say,
                server=server,
            )
        finally:
            printer.clear()
            gc.freeze()  # spares the exit a second of collecting
    exit_code = print_summary(record, args.out)
    if args.from_run is not None:
        _print_changes(record, args.out)
    return exit_code


def _print_changes(record: "Record", run: str) -> None:
    from fdflow.report.changes import compare_plans
    from fdflow.report.text import one_line
    from fdflow.runs.planning import open_store
    from fdflow.runs.request import earlier_plan

    if earlier := earlier_plan(open_store(run)):
        print(f"Since {one_line(earlier.run)}: {compare_plans(earlier.plan, json.loads(record.plan.to_json()))}.")
