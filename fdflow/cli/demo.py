"""`fdflow demo`: `fdflow plan` on the Munich scenario that ships in the package."""

import argparse
from importlib.resources import files

from fdflow.cli import plan
from fdflow.workflow.environment import prepare_command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="runs/munich", metavar="RUN", help="where to write (default runs/munich)")
    plan.add_run_arguments(parser)
    parser.set_defaults(scenario=str(files("fdflow") / "data" / "munich" / "scenario.toml"))


def run(args: argparse.Namespace) -> int:
    if not args.overwrite and _predates_margin(args.out):
        args.overrides.insert(0, "radio.fade_margin_db=0")
    return plan.run(args)


def _predates_margin(run: str) -> bool:
    """The demo had no fade margin when stores had version 1, and such a run keeps what it was planned with."""
    prepare_command()  # before the store's libraries are imported
    from fdflow.store.folders import open_folder
    from fdflow.store.run_store import STORE_NAME, predates_reflections

    return predates_reflections(open_folder(run, STORE_NAME))
