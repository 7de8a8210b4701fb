"""What the commands share: their arguments and their exit codes."""

import argparse
import math
import sys
from collections.abc import Callable
from contextlib import suppress

DONE = 0
FAILED = 1  # or `verify` found a violation
BAD_INPUT = 2
PARTIAL = 3  # a valid plan was written, but some sites are unserved or exposed
MOST_WORKERS = 1024


def number_between(kind: Callable[[str], float], least: float, most: float, wanted: str) -> Callable[[str], float]:
    """An argument's type. `wanted` tells the user what to give."""

    def parse(text: str) -> float:
        with suppress(ValueError):
            if least <= kind(text) <= most:
                return kind(text)
        raise argparse.ArgumentTypeError(f"give {wanted}, not {text}")

    return parse


positive_seconds = number_between(float, math.ulp(0), sys.float_info.max, "a number of seconds above zero")
seed_number = number_between(int, 0, 2**63 - 1, "a whole number from 0 to 2^63 - 1")
port_number = number_between(int, 0, 65535, "a port from 0 to 65535")
worker_count = number_between(int, 1, MOST_WORKERS, f"a whole number from 1 to {MOST_WORKERS}")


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


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=worker_count, metavar="N", help="local Dask workers (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler, such as tcp://host:8786")
