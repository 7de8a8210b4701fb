"""`fdflow solve`: one problem, in this process, without Prefect or Dask."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from fdflow.cli.arguments import add_solver_arguments
from fdflow.cli.exit_codes import DONE, PARTIAL
from fdflow.cli.imports import without_collecting
from fdflow.core.errors import InputError
from fdflow.report.text import counted, one_line
from fdflow.workflow.environment import ONE_THREAD

if TYPE_CHECKING:
    from fdflow.models.equipment.plan import EquipmentPlan
    from fdflow.models.paper.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a zarr folder, a .zarr.zip, or a cluster in a run's store")
    parser.add_argument("--out", required=True, metavar="PLAN.json", help="where to write the plan")
    add_solver_arguments(parser)


def run(args: argparse.Namespace) -> int:
    # BLAS reads these when numpy is first imported, so the imports wait.
    os.environ.update(ONE_THREAD | os.environ)
    with without_collecting():
        from fdflow.core.atomic import check_writable, write_text
        from fdflow.models.paper.files.problem_file import load_problem
        from fdflow.models.solvers import solver_for

    if Path(args.out).resolve().is_relative_to(Path(args.problem).resolve()):
        raise InputError(f"--out {args.out}: would be written over or into the problem. Name another file.")
    check_writable(args.out)
    problem = load_problem(args.problem)
    with without_collecting():
        solve = solver_for(problem, args.method)

    plan = solve(seed=args.seed, time_limit_s=args.time_limit)
    write_text(args.out, plan.to_json())
    print(_summary(plan, args.out), file=sys.stderr if args.out == "/dev/stdout" else sys.stdout)
    return PARTIAL if plan.status == "partial" else DONE


def _summary(plan: "Plan | EquipmentPlan", out: str) -> str:
    n_sites, exposed = plan.network.n_sites, set(plan.exposed)
    split = ", ".join(f"{name} {cost:,.2f}" for name, cost in vars(plan.costs).items())
    reasons = {site: f"{site}: {why.reason} {why.remedy}" for site, why in plan.reasons.items()}
    rows = [
        ("cost", f"{plan.cost:,.2f} ({split})"),
        ("gap", "no bound was proven" if plan.gap is None else f"{plan.gap:.1%} (lower bound {plan.lower_bound:,.2f})"),
        ("served", f"{n_sites - len(plan.unserved):,} of {counted(n_sites, 'site')}"),
        ("uses", _uses(plan)),
        *(("exposed" if site in exposed else "unserved", text) for site, text in reasons.items()),
        ("plan", out),
    ]
    lines = [f"  {label:<9}{one_line(text)}" for label, text in rows]
    return "\n".join([f"{plan.status.capitalize()} plan, verified under exact SINR", *lines])


def _uses(plan: "Plan | EquipmentPlan") -> str:
    from fdflow.models.paper.plan import Plan

    if isinstance(plan, Plan):
        links = counted(int(plan.allocation.is_powered.sum()), "link")
        return f"{links}, {counted(plan.n_subchannels, 'subchannel')}"
    counts = {
        radio.name: int((plan.design.radio == index).sum()) for index, radio in enumerate(plan.network.catalogue.radios)
    }
    kinds = [f"{count:,} {name}" for name, count in counts.items() if count]
    links = counted(sum(counts.values()), "link") + f" ({', '.join(kinds)})" * bool(kinds)
    return f"{links}, {counted(len(plan.new_roots), 'new root')}"
