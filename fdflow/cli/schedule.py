"""`fdflow schedule`. As in `plan`, the heavy imports wait until the libraries are told to be quiet."""

import argparse
import zoneinfo
from contextlib import suppress
from functools import partial
from pathlib import Path

from fdflow.cli import arguments
from fdflow.cli.arguments import (
    DONE,
)
from fdflow.runs.signals import stop_on_signals
from fdflow.workflow.environment import prepare_command

LONGEST_INTERVAL_S = 366 * 86400
interval_seconds = arguments.number_between(
    float, 1, LONGEST_INTERVAL_S, f"a number of seconds from 1 to {LONGEST_INTERVAL_S}"
)


def time_zone(text: str) -> str:
    if text not in zoneinfo.available_timezones():
        raise argparse.ArgumentTypeError(f"give a name such as UTC or Europe/Berlin, not {text}")
    return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="a path or an s3:// URL, read anew in each run")
    parser.add_argument("--runs", required=True, help="the folder or s3:// URL in which each run gets a folder")
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--cron", default="0 2 * * *", help="when to run (default '%(default)s': at 02:00)")
    when.add_argument("--every", type=interval_seconds, metavar="SECONDS", help="run at this interval instead")
    parser.add_argument("--timezone", type=time_zone, default="UTC", metavar="ZONE", help="of --cron (default UTC)")
    parser.add_argument("--now", action="store_true", help="also start a run at once")
    parser.add_argument(
        "--port", type=arguments.port_number, default=4200, help="of Prefect (default 4200); 0 takes a free one"
    )
    arguments.add_set_argument(parser)
    arguments.add_solver_arguments(parser)
    arguments.add_cluster_arguments(parser)


def run(args: argparse.Namespace) -> int:
    prepare_command()
    with suppress(KeyboardInterrupt), stop_on_signals():
        from fdflow.scenario.load import load_scenario
        from fdflow.scenario.overrides import parse_overrides

        load_scenario(args.scenario, parse_overrides(args.overrides))  # a fault shows now, and not at 02:00
        from fdflow.workflow.schedule import make_schedule, serve_schedule

        parameters = {
            "scenario": args.scenario if "://" in args.scenario else str(Path(args.scenario).expanduser().absolute()),
            "overrides": args.overrides,
            "method": args.method,
            "seed": args.seed,
            "time_limit_s": args.time_limit,
            "workers": args.workers,
            "scheduler": args.scheduler,
        }
        schedule = make_schedule(args.cron, args.timezone, args.every)
        serve_schedule(args.runs, schedule, parameters, port=args.port, now=args.now, say=partial(print, flush=True))
    return DONE
