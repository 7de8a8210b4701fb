"""The functions that `import fdflow` offers. None of them starts or imports Prefect or Dask."""

import os
from pathlib import Path
from typing import Literal, cast

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.networks import BaseNetwork
from fdflow.core.plans import VerifiedPlan, Violation
from fdflow.engine.options import PlanOptions, check_options
from fdflow.models.choice import load_problem, model_of_network, problem_from_dataset, read_plan_file
from fdflow.models.equipment.audit.result import Audit
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.paper.network import Problem
from fdflow.models.paper.plan import Plan
from fdflow.runs.audit import audit_here
from fdflow.runs.in_process import plan_here
from fdflow.runs.planning import open_run
from fdflow.scenario.load import load_scenario as load_scenario
from fdflow.scenario.model import Scenario

ProblemSource = Problem | EquipmentNetwork | xr.Dataset | str | Path


def solve(
    problem: ProblemSource,
    *,
    method: Literal["auto", "paper"] = "auto",
    seed: int = 0,
    time_limit_s: float | None = None,
) -> Plan | EquipmentPlan:
    """Plans one problem on one core. Without a time limit the same seed gives the same plan."""
    check_options(method, seed, time_limit_s)
    network = _as_problem(problem)
    solved: Plan | EquipmentPlan = model_of_network(network).solve(network, method, seed, time_limit_s)
    return solved


def plan(
    scenario: Scenario | str | Path,
    *,
    out: str | os.PathLike[str] | None = None,
    from_run: str | os.PathLike[str] | None = None,
    method: Literal["auto", "paper"] = "auto",
    seed: int = 0,
    time_limit_s: float | None = None,
) -> Plan | EquipmentPlan:
    """Plans a city in this process, as `fdflow plan` does on workers. With `out` it writes or resumes that RUN.

    With `from_run` it starts from the plan of that finished RUN, and changes as little as it can.
    """
    check_options(method, seed, time_limit_s)
    options = PlanOptions(method, seed, time_limit_s)
    return cast(Plan | EquipmentPlan, plan_here(scenario, options, out, from_run).plan)


def audit(scenario: Scenario | str | Path, *, out: str | os.PathLike[str] | None = None) -> Audit:
    """Judges a scenario's built links as they are set, as `fdflow audit` does. With `out` it writes that RUN."""
    return audit_here(scenario, out).audit


def load_plan(run: str | os.PathLike[str]) -> Plan | EquipmentPlan:
    """The plan of a finished RUN, verified again as it is read."""
    return cast(Plan | EquipmentPlan, open_run(run).plan)


def verify(source: Plan | EquipmentPlan | ProblemSource, plan_file: str | Path | None = None) -> list[Violation]:
    """All that a plan breaks under exact SINR: nothing, if it holds. Give a plan, a RUN, or a problem and a file."""
    if isinstance(source, VerifiedPlan):
        if plan_file is None:
            return model_of_network(source.network).find_violations(source)
        network: BaseNetwork = source.network
    elif plan_file is not None:
        network = _as_problem(source)
    elif isinstance(source, str | Path):
        network, plan_file = load_plan(source).network, f"{source}/plan.json"
    else:
        raise InputError("A problem alone has nothing to verify. Give the path of a plan file as well.")
    return read_plan_file(plan_file, network).find_violations()


def _as_problem(problem: ProblemSource) -> Problem | EquipmentNetwork:
    if isinstance(problem, xr.Dataset):
        return problem_from_dataset(problem)
    return problem if isinstance(problem, Problem | EquipmentNetwork) else load_problem(problem)
