"""`fdflow demo`: `fdflow plan` on the Munich scenario that ships in the package."""

import argparse
from importlib.resources import files

from fdflow.cli import plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="runs/munich", metavar="RUN", help="where to write (default runs/munich)")
    plan.add_run_arguments(parser)
    parser.set_defaults(scenario=str(files("fdflow") / "data" / "munich" / "scenario.toml"))


def run(args: argparse.Namespace) -> int:
    return plan.run(args)
