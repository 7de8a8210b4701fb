"""`fdflow demo`: `fdflow plan` on a Munich scenario that ships in the package."""

import argparse

from fdflow.cli import plan
from fdflow.scenario.settings.presets import CATALOGUE_PRESETS
from fdflow.scenario.shipped import ShippedPath

# Each preset's scenario, and where its run goes unless --out says.
DEMOS: dict[str | None, tuple[str, str]] = {
    None: ("scenario.toml", "runs/munich"),
    **{preset: (f"{preset}.toml", f"runs/munich-{preset}") for preset in CATALOGUE_PRESETS},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--preset",
        choices=CATALOGUE_PRESETS,
        help="buy real equipment: dishes that survive any one failure, 5 GHz sectors, or a 60 GHz mesh",
    )
    parser.add_argument("--out", metavar="RUN", help="where to write (default runs/munich, or runs/munich-PRESET)")
    plan.add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    name, out = DEMOS[args.preset]
    args.scenario, args.out = ShippedPath.named(f"munich/{name}"), out if args.out is None else args.out
    return plan.run(args)
