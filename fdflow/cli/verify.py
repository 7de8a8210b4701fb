"""`fdflow verify`: judges a plan file against a run's city or a problem."""

import argparse
from dataclasses import replace
from pathlib import Path

from fdflow.cli.arguments import DONE, FAILED
from fdflow.core.atomic import is_url
from fdflow.core.errors import InputError
from fdflow.formats.plan_document import StatedPlan
from fdflow.models.choice import city_model, load_problem, model_of, read_plan_file
from fdflow.models.equipment.files.plan_file import StatedDesign
from fdflow.models.equipment.files.stage_files import judge_stages, stage_files
from fdflow.models.equipment.report.digest import sectors_and_relays
from fdflow.report.text import counted, one_line
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import STORE_NAME, RunStore

_MOST_SHOWN = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RUN|PROBLEM", help="a finished run, or a problem file")
    parser.add_argument("plan", nargs="?", metavar="PLAN.json", help="the plan to judge (default: RUN/plan.json)")
    parser.add_argument("--paths", metavar="FILE", help="judge a run on this table of paths, such as a ray tracer's")
    parser.add_argument("--no-margin", action="store_true", help="with --paths: the fade margin may be spent")
    parser.add_argument("--exact", action="store_true", help="trace a large city's far field too, and not bound it")


def run(args: argparse.Namespace) -> int:
    source = args.source.rstrip("/") or "/"
    is_local_run = not is_url(source) and (Path(source) / STORE_NAME).exists()
    if args.plan is None and not is_local_run and not is_url(source):
        raise InputError(f"{source}: is not a run, as it has no {STORE_NAME}. Give RUN, or else PROBLEM PLAN.json.")
    is_run = is_local_run or args.plan is None
    if args.paths is not None and not is_run:
        raise InputError(f"{source}: a problem has gains but no antennas, so --paths cannot apply. Give a RUN.")
    if args.no_margin and args.paths is None:
        raise InputError("--no-margin is for judging a plan on other paths. Add --paths FILE, or leave it out.")
    plan_file = args.plan or f"{source}/plan.json"
    if is_run:
        stated, bounded_from_m = _read_on_run(plan_file, source, args)
    else:
        stated, bounded_from_m = read_plan_file(plan_file, load_problem(source)), None
    violations, stages = stated.find_violations(), []
    if isinstance(stated, StatedDesign) and len(stated.network.budget) > 1 and args.paths is None:
        stages = stage_files(plan_file, len(stated.network.budget))
        stages = stages if args.plan is None or any(stages) else []  # a plan file may stand alone, or be one stage
        violations += judge_stages(stated, stages) if stages else []
    for violation in violations[:_MOST_SHOWN]:
        print(one_line(str(violation)))
    if len(violations) > _MOST_SHOWN:
        print(f"and {len(violations) - _MOST_SHOWN:,} more")
    verdict = "The plan does not hold" if violations else "The plan holds under exact SINR"
    if args.paths is not None:
        verdict += f" on {one_line(args.paths)}{', with its fade margin spent' * args.no_margin}"
    left_out = ", ".join(f"{counted(count, 'site')} {state}" for state, count in stated.left_out.items())
    print(f"{verdict}: {counted(len(violations), 'violation')}, {left_out}, cost {stated.true_cost:,.2f}")
    if isinstance(stated, StatedDesign) and stated.network.has_value.any():
        print(f"It serves a value of {stated.true_value:,.2f}.")
    if stages and all(stages):
        print(f"Its {len(stages)} stages were judged too, each by itself and against the one before.")
    if isinstance(stated, StatedDesign) and (parts := sectors_and_relays(stated.network, stated.design)):
        relay_cost = stated.network.relay_cost[stated.design.is_relay].sum()
        print(f"It has {' and '.join(parts)}, and pays {relay_cost:,.2f} for relays.")
    if bounded_from_m is not None:
        effect = "can make a sound plan fail" if violations else "never understates them"
        print(
            f"Direct paths over {bounded_from_m:,.0f} m count with a bound, as any faint reflections do, "
            f"which {effect}. --exact sums every path."
        )
    if violations and args.paths is not None:
        print("`fdflow retune RUN --paths FILE` fits its links to these paths; input.paths plans on them anew.")
    return FAILED if violations else DONE


def _read_on_run(plan_file: str, run_location: str, args: argparse.Namespace) -> tuple[StatedPlan, float | None]:
    """Also the length from which it is judged on a bound, if it is."""
    store = RunStore.open(f"{run_location}/{STORE_NAME}")
    if not store.has("plan"):
        raise InputError(
            f"{run_location}: the run is not finished. Resume it with the same `fdflow plan` command. "
            "If it is an audit, its network breaks a rule, and so is no plan."
        )
    store.check()
    run = city_model(store).run
    model, city = model_of(run.scenario), run.city
    if args.paths is None:
        city = city.with_every_pair(run.scenario) if args.exact else city
        return model.read_plan_file(plan_file, city), city.near_field_m if city.has_far_field else None
    scenario = with_paths(replace(run.scenario, warnings=()), args.paths)
    for notice in scenario.warnings:
        print(f"warning: {one_line(notice.message)}")
    scenario = apply_overrides(scenario, {"radio.fade_margin_db": 0} if args.no_margin else {})
    stated, beyond = model.read_on_paths(plan_file, city, scenario)
    if beyond:
        links, names = counted(len(beyond), "link"), one_line(", ".join(beyond[:_MOST_SHOWN]))
        print(f"warning: on the run's own paths {links} would lack clearance or signal; the table decides: {names}")
    return stated, None
