"""`fdflow demo`: `fdflow plan` on a Munich scenario that ships in the package."""

import argparse

from fdflow.cli import plan
from fdflow.scenario.shipped import ShippedPath

# Each preset's scenario, and where its run goes unless --out says.
DEMOS = {None: ("scenario.toml", "runs/munich"), "operator": ("operator.toml", "runs/munich-operator")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--preset", choices=["operator"], help="buy real radios and fibre, and survive any one failure")
    parser.add_argument("--out", metavar="RUN", help="where to write (default runs/munich, or runs/munich-operator)")
    plan.add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    name, out = DEMOS[args.preset]
    args.scenario, args.out = ShippedPath.named(f"munich/{name}"), out if args.out is None else args.out
    return plan.run(args)
