"""The functions that `import fdflow` offers. None of them starts or imports Prefect or Dask."""

import os
from pathlib import Path
from typing import Literal

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.violations import Violation
from fdflow.engine.options import PlanOptions
from fdflow.models.equipment import verifier as equipment_verifier
from fdflow.models.equipment.files.dataset import is_equipment, network_from_dataset
from fdflow.models.equipment.network import EquipmentNetwork
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.paper.files.plan_file import read_plan_file
from fdflow.models.paper.files.problem_file import load_problem, problem_from_dataset
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.problem import Problem
from fdflow.models.paper.solve import check_options
from fdflow.models.paper.verifier import find_violations
from fdflow.models.solvers import solver_for
from fdflow.runs.in_process import plan_here
from fdflow.runs.reading import open_run
from fdflow.scenario.load import load_scenario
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
    return solver_for(_as_problem(problem), method)(seed=seed, time_limit_s=time_limit_s)


def plan(
    scenario: Scenario | str | Path,
    *,
    out: str | os.PathLike[str] | None = None,
    method: Literal["auto", "paper"] = "auto",
    seed: int = 0,
    time_limit_s: float | None = None,
) -> Plan | EquipmentPlan:
    """Plans a city in this process, as `fdflow plan` does on workers. With `out` it writes or resumes that RUN."""
    check_options(method, seed, time_limit_s)
    options = PlanOptions(method, seed, time_limit_s)
    return plan_here(scenario if isinstance(scenario, Scenario) else load_scenario(scenario), options, out).plan


def load_plan(run: str | os.PathLike[str]) -> Plan | EquipmentPlan:
    """The plan of a finished RUN, verified again as it is read."""
    return open_run(run).plan


def verify(source: Plan | EquipmentPlan | ProblemSource, plan_file: str | Path | None = None) -> list[Violation]:
    """All that a plan breaks under exact SINR: nothing, if it holds. Give a plan, a RUN, or a problem and a file."""
    if isinstance(source, Plan | EquipmentPlan):
        if plan_file is not None:
            return read_plan_file(plan_file, source.network).find_violations()
        if isinstance(source, Plan):
            return find_violations(source.network, source.allocation)
        return equipment_verifier.find_violations(source.network, source.design)
    if plan_file is not None:
        return read_plan_file(plan_file, _as_problem(source)).find_violations()
    if not isinstance(source, str | Path):
        raise InputError("A problem alone has nothing to verify. Give the path of a plan file as well.")
    return read_plan_file(f"{source}/plan.json", load_plan(source).network).find_violations()


def _as_problem(problem: ProblemSource) -> Problem | EquipmentNetwork:
    if isinstance(problem, xr.Dataset):
        return network_from_dataset(problem) if is_equipment(problem) else problem_from_dataset(problem)
    return problem if isinstance(problem, Problem | EquipmentNetwork) else load_problem(problem)
