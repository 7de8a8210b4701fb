"""`fdflow generate`: write a seeded synthetic city."""

import argparse
import shlex

from fdflow.cli.arguments import DONE, seed_number
from fdflow.synthetic import generate_city


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sites", type=int, required=True, metavar="N", help="how many sites; a tenth are roots")
    parser.add_argument("--seed", type=seed_number, default=0, metavar="N", help="seed of the city (default 0)")
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the scenario, sites and buildings")


def run(args: argparse.Namespace) -> int:
    scenario_path = generate_city(args.out, args.sites, args.seed)
    print(f"Wrote {args.sites:,} sites. Plan them with: fdflow plan {shlex.quote(str(scenario_path))} --out RUN")
    return DONE
