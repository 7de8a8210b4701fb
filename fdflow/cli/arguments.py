"""Arguments that several commands share."""

import argparse
import math


def positive_seconds(text: str) -> float:
    seconds = float(text)
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError(f"give a number of seconds above zero, not {text}")
    return seconds


def seed_number(text: str) -> int:
    if not 0 <= int(text) < 2**63:
        raise argparse.ArgumentTypeError(f"give a whole number from 0 to 2^63 - 1, not {text}")
    return int(text)


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method", choices=["auto", "paper"], default="auto", help="search then MILP (default), or Algorithm 1"
    )
    parser.add_argument("--seed", type=seed_number, default=0, metavar="N", help="seed of the search (default 0)")
    parser.add_argument(
        "--time-limit",
        type=positive_seconds,
        metavar="SECONDS",
        help="stop by then, and use any time that the usual effort leaves",
    )


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="SECTION.KEY=VALUE",
        help="override a scenario setting; the value is TOML, or else a bare string",
    )
