"""`fdflow verify`: judges a plan file against a run's city or a problem."""

import argparse
from pathlib import Path

from fdflow.cli.exit_codes import DONE, FAILED
from fdflow.errors import InputError
from fdflow.formats.atomic import is_url
from fdflow.formats.plan_file import read_plan_file
from fdflow.formats.problem_file import load_problem
from fdflow.model.network import Network
from fdflow.report.text import counted, one_line
from fdflow.store.run_store import STORE_NAME, RunStore
from fdflow.verifier import cost_breakdown

_MOST_SHOWN = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RUN|PROBLEM", help="a finished run, or a problem file")
    parser.add_argument("plan", nargs="?", metavar="PLAN.json", help="the plan to judge (default: RUN/plan.json)")


def run(args: argparse.Namespace) -> int:
    source = args.source.rstrip("/") or "/"
    is_local_run = not is_url(source) and (Path(source) / STORE_NAME).exists()
    if args.plan is None and not is_local_run and not is_url(source):
        raise InputError(f"{source}: is not a run, as it has no {STORE_NAME}. Give RUN, or else PROBLEM PLAN.json.")
    network = _read_city(source) if is_local_run or args.plan is None else load_problem(source)
    stated = read_plan_file(args.plan or f"{source}/plan.json", network)
    violations = stated.find_violations()
    for violation in violations[:_MOST_SHOWN]:
        print(one_line(str(violation)))
    if len(violations) > _MOST_SHOWN:
        print(f"and {len(violations) - _MOST_SHOWN:,} more")
    verdict = "The plan does not hold" if violations else "The plan holds under exact SINR"
    unserved, cost = counted(stated.allocation.n_unserved, "site"), cost_breakdown(network, stated.allocation).total
    print(f"{verdict}: {counted(len(violations), 'violation')}, {unserved} unserved, cost {cost:,.2f}")
    return FAILED if violations else DONE


def _read_city(run_location: str) -> Network:
    from fdflow.city.run.stored import read_city  # a problem file needs none of the city's libraries

    store = RunStore.open(f"{run_location}/{STORE_NAME}")
    if not store.has("plan"):
        raise InputError(f"{run_location}: the run is not finished. Resume it with the same `fdflow plan` command.")
    store.check()
    return read_city(store)
