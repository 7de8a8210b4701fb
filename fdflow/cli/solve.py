"""`fdflow solve`: one problem, in this process, without Prefect or Dask."""

import argparse
import os
import sys
from pathlib import Path

from fdflow.cli.arguments import DONE, PARTIAL, add_solver_arguments
from fdflow.core.errors import InputError
from fdflow.workflow.environment import ONE_THREAD

_MOST_REASONS = 10  # more are summed up by their causes; the plan file has each


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a zarr folder, a .zarr.zip, or a cluster in a run's store")
    parser.add_argument("--out", required=True, metavar="PLAN.json", help="where to write the plan")
    add_solver_arguments(parser)


def run(args: argparse.Namespace) -> int:
    # BLAS reads these when numpy is first imported, so the imports wait.
    os.environ.update(ONE_THREAD | os.environ)
    from fdflow.cli.summary import aligned, plan_rows
    from fdflow.core.atomic import check_writable, write_text
    from fdflow.models.choice import load_problem, model_of_network
    from fdflow.report.digest import by_cause

    if Path(args.out).resolve().is_relative_to(Path(args.problem).resolve()):
        raise InputError(f"--out {args.out}: would be written over or into the problem. Name another file.")
    check_writable(args.out)
    problem = load_problem(args.problem)
    model = model_of_network(problem)
    plan = model.solve(problem, args.method, args.seed, args.time_limit)
    write_text(args.out, plan.to_json())
    rows, exposed = plan_rows(plan, model.digest(plan), "", decimals=2), set(plan.exposed)
    if len(plan.reasons) > _MOST_REASONS:
        left_out = {"unserved": plan.unserved, "exposed": plan.exposed}
        rows += [(state, line) for state, sites in left_out.items() for line in by_cause(plan, sites)]
    else:
        for site, why in plan.reasons.items():
            rows.append(("exposed" if site in exposed else "unserved", f"{site}: {why.reason} {why.remedy}"))
    summary = aligned(f"{plan.status.capitalize()} plan, verified under exact SINR", [*rows, ("plan", args.out)])
    print(summary, file=sys.stderr if args.out == "/dev/stdout" else sys.stdout)
    return PARTIAL if plan.status == "partial" else DONE
