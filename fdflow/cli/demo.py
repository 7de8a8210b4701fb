"""`fdflow demo`: `fdflow plan` on a Munich scenario that ships in the package."""

import argparse
from importlib.resources import files

from fdflow.cli import plan
from fdflow.workflow.environment import prepare_command

# Each preset's scenario, and where its run goes unless --out says.
DEMOS = {None: ("scenario.toml", "runs/munich"), "operator": ("operator.toml", "runs/munich-operator")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--preset", choices=["operator"], help="buy real radios and fibre, and survive any one failure")
    parser.add_argument("--out", metavar="RUN", help="where to write (default runs/munich, or runs/munich-operator)")
    plan.add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    name, out = DEMOS[args.preset]
    args.scenario, args.out = str(files("fdflow") / "data" / "munich" / name), out if args.out is None else args.out
    if args.preset is None and not args.overwrite and _predates_margin(args.out):
        args.overrides.insert(0, "radio.fade_margin_db=0")
    return plan.run(args)


def _predates_margin(run: str) -> bool:
    """The demo had no fade margin when stores had version 1, and such a run keeps what it was planned with."""
    prepare_command()  # before the store's libraries are imported
    from fdflow.store.folders import open_folder
    from fdflow.store.run_store import STORE_NAME, predates_reflections

    return predates_reflections(open_folder(run, STORE_NAME))
