"""`fdflow study`. The heavy imports wait until the arguments are parsed and the libraries are told to be quiet."""

import argparse

from fdflow.cli.arguments import DONE, PARTIAL, add_cluster_arguments, add_set_argument, add_solver_arguments
from fdflow.cli.progress import ProgressPrinter
from fdflow.engine.options import PlanOptions
from fdflow.runs.signals import stop_on_signals
from fdflow.workflow.environment import prepare_command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("scenario", nargs="?", metavar="SCENARIO.toml", help="a path or an s3:// URL")
    what.add_argument("--preset", choices=["paper"], help="the paper's Figure 3 and Table III, on Munich clusters")
    parser.add_argument(
        "--out", required=True, metavar="STUDY", help="a folder or s3:// URL; an unfinished one resumes"
    )
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,...",
        help="values of a setting, or of method or seed; KEY+KEY moves two together; repeat it for a grid",
    )
    add_set_argument(parser)
    add_solver_arguments(parser)
    add_cluster_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = PlanOptions(args.method, args.seed, args.time_limit)
    printer = ProgressPrinter(options.started_at)
    prepare_command()
    with stop_on_signals():
        from fdflow.scenario.overrides import parse_overrides
        from fdflow.store.folders import open_folder
        from fdflow.study.design import PAPER_EXPERIMENTS, PAPER_SCENARIO, parse_sweep, sweep_experiment
        from fdflow.study.folder import OUTPUTS, STORE_NAME
        from fdflow.study.layout import lay_out

        sweeps = [parse_sweep(text) for text in args.sweep]  # with the preset, these replace its experiments
        experiments = PAPER_EXPERIMENTS if args.preset and not sweeps else [sweep_experiment(sweeps)]
        overrides, is_resuming = parse_overrides(args.overrides), STORE_NAME in open_folder(args.out).entries()
        study = lay_out(args.scenario or PAPER_SCENARIO, experiments, overrides, options, is_resuming=is_resuming)
        from fdflow.study.result import is_partial
        from fdflow.study.tables import summary_text
        from fdflow.workflow.study_flow import run_study

        try:
            result = run_study(
                study,
                args.out,
                workers=args.workers,
                scheduler=args.scheduler,
                say=printer.say,
                on_progress=printer.on_progress,
            )
        finally:
            printer.clear()
    print(f"{summary_text(result)}\nIn {args.out}: {', '.join([*OUTPUTS, STORE_NAME])}")
    return PARTIAL if any(map(is_partial, result.values())) else DONE
