"""The `fdflow` command. Each subcommand is a module with `add_arguments(parser)` and `run(args) -> exit code`."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import fdflow
from fdflow.cli.arguments import BAD_INPUT, FAILED
from fdflow.cli.progress import showing_logs
from fdflow.core.errors import FdflowError, InputError
from fdflow.runs.command import carrying_out

COMMANDS = {
    "demo": "plan the shipped Munich scenario",
    "init": "write a commented scenario around your files",
    "check": "read a scenario and say what was understood, without planning",
    "plan": "plan a city",
    "audit": "judge the built links as they are set, and change nothing",
    "solve": "plan one problem file in this process",
    "verify": "check a plan under exact SINR",
    "export": "write a run as tables, GeoJSON, KML or one problem",
    "link": "explain why a link is or is not possible",
    "retune": "keep a run's links and fit them to new demand or attenuation",
    "study": "sweep scenario settings and plot the costs",
    "generate": "write a seeded synthetic city",
    "schedule": "plan on a schedule, with a Prefect server on this machine",
    "dashboard": "serve a page and metrics over a folder of runs",
}


def build_parser(*commands: str) -> argparse.ArgumentParser:
    """Only the named commands get their arguments, so that none pays for another's imports."""
    parser = argparse.ArgumentParser(prog="fdflow", description="Plan the cheapest wireless backhaul that works.")
    parser.add_argument("--version", action="version", version=f"fdflow {fdflow.__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name in commands:
            module = import_module(f"fdflow.cli.{name}")
            module.add_arguments(subparser)
            subparser.add_argument(
                "--verbose", action="count", default=0, help="log each step, and what is discarded; twice for more"
            )
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = build_parser(*words[:1]).parse_args(words)
        with showing_logs(args.verbose), carrying_out(words):
            exit_code = int(args.run(args))
        print(end="", flush=True)
        return exit_code
    except BrokenPipeError:  # the reader has had enough, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python's last flush would fail aloud
        return FAILED
    except (FdflowError, OSError) as error:
        print(f"fdflow: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("fdflow: interrupted", file=sys.stderr)
        return FAILED
