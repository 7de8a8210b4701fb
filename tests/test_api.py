import importlib.metadata
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fdflow
from fdflow.models.paper.files.problem_file import problem_to_dataset
from tests.builders import make_problem
from tests.files import save_problem

PUBLIC = {
    "Audit", "EquipmentPlan", "FdflowError", "InputError", "Plan", "Problem", "Scenario", "Violation",
    "audit", "load_plan", "load_problem", "load_scenario", "plan", "solve", "verify",
}  # fmt: skip


def test_the_public_names_are_these_and_all_resolve():
    assert set(fdflow.__all__) == PUBLIC
    assert all(callable(getattr(fdflow, name)) for name in PUBLIC)
    with pytest.raises(AttributeError):
        fdflow.planner  # noqa: B018


def test_the_api_imports_neither_prefect_nor_distributed():
    code = "import sys, fdflow; fdflow.plan; print(sorted({'prefect', 'distributed'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_problem_may_be_an_object_a_dataset_or_a_file(tmp_path):
    problem = make_problem("R>A A>R")
    save_problem(problem, tmp_path / "two.zarr.zip")
    plans = [fdflow.solve(one) for one in (problem, problem_to_dataset(problem), tmp_path / "two.zarr.zip")]
    assert len({plan.to_json() for plan in plans}) == 1
    assert sorted(plans[0].to_dataframe()["from"]) == ["A", "R"]
    assert plans[0].to_dataset()["capacity_mbps"].min() >= 100


def test_verify_judges_a_plan_file_against_its_problem(tmp_path):
    problem = make_problem("R>A A>R")
    plan = fdflow.solve(problem)
    document = json.loads(plan.to_json())
    document["links"][0]["power_w"] = [0.5 * power_w for power_w in document["links"][0]["power_w"]]
    (tmp_path / "weak.json").write_text(json.dumps(document))
    assert fdflow.verify(plan) == []
    assert "C6" in {violation.rule for violation in fdflow.verify(problem, tmp_path / "weak.json")}
    with pytest.raises(fdflow.InputError, match="plan file"):
        fdflow.verify(problem)


@pytest.mark.parametrize("options", [{"method": "best"}, {"seed": -1}, {"time_limit_s": 0}])
def test_bad_options_are_input_errors(options):
    with pytest.raises(fdflow.InputError):
        fdflow.solve(make_problem("R>A A>R"), **options)


def test_the_manual_example_runs(tmp_path, monkeypatch):
    from fdflow.synthetic import generate_city

    monkeypatch.chdir(tmp_path)
    generate_city("town", 12)
    manual = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], names)
    assert names["cluster"].unserved == names["plan"].unserved == []


def test_a_verified_plan_cannot_be_changed_through_anything_that_it_takes_or_gives():
    problem = make_problem("R>A A>R")
    plan = fdflow.solve(problem)
    before = plan.to_json(), plan.to_dataset()
    dataset, table = plan.to_dataset(), plan.to_dataframe()
    for name in ("power_w", "sinr", "uplink_mbps", "served"):
        dataset[name].values[...] = 0
    table.loc[:, "uplink_mbps"] = 0.0
    problem.link_from[:] = 0
    problem.desired_gain[:] = 0
    for array in (plan.allocation.power_w, plan.sinr, plan.network.noise_w, plan.network.interference_gain):
        with pytest.raises(ValueError, match="read-only"):
            array *= 1000
    assert (plan.to_json(), plan.to_dataset().identical(before[1]), fdflow.verify(plan)) == (before[0], True, [])
    assert fdflow.solve(plan.network).cost == plan.cost


def test_the_version_is_the_installed_one():
    assert fdflow.__version__ == importlib.metadata.version("fdflow")
