"""`solve`, `verify` and the Python API, with a catalogue."""

import json
import subprocess
import sys

import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.models.equipment.files.dataset import network_to_dataset
from fdflow.models.equipment.plan import EquipmentPlan
from tests.files import save_problem
from tests.models.equipment.sector_cases import cell, one_sector
from tests.models.equipment.worked_cases import CASES

CASE = CASES["a_site_with_one_path_is_served_and_exposed"]()


def run(*words):
    return main(list(map(str, words)))


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "ring.zarr.zip"
    save_problem(CASE.network, path)
    return path


def test_verify_names_the_failure_that_a_plan_does_not_survive(problem, tmp_path, capsys):
    out, text = tmp_path / "plan.json", EquipmentPlan(CASE.network, CASE.best).to_json()
    out.write_text(text)
    assert run("verify", problem, out) == 0
    assert "0 violations, 0 sites unserved, 1 site exposed, cost 1,600.00" in capsys.readouterr().out
    out.write_text(json.dumps(json.loads(text) | {"exposed": [], "status": "feasible"}))
    assert run("verify", problem, out) == 1
    assert "link C-D: its failure leaves sites short (survive)" in capsys.readouterr().out


def test_the_papers_method_is_refused_by_name(problem, tmp_path, capsys):
    assert run("solve", problem, "--out", tmp_path / "plan.json", "--method", "paper") == 2
    assert "--method paper" in capsys.readouterr().err
    assert not (tmp_path / "plan.json").exists()


def test_a_problem_may_be_a_file_a_dataset_or_a_plans_network(problem):
    plan = fdflow.solve(fdflow.load_problem(problem))
    assert isinstance(plan, fdflow.EquipmentPlan)
    others = [fdflow.solve(one).to_json() for one in (network_to_dataset(CASE.network), plan.network)]
    assert others == [plan.to_json()] * 2


def solve_in_a_process(problem, out, unwanted):
    script = (
        "import sys; from fdflow.cli.main import main; code = main(sys.argv[1:]);"
        f"sys.exit(sorted({unwanted} & set(sys.modules)) or code)"
    )
    return subprocess.run(
        [sys.executable, "-c", script, "solve", problem, "--out", out], capture_output=True, text=True
    )


@pytest.mark.system
def test_solve_exits_3_for_an_exposed_site_and_imports_neither_prefect_nor_dask(problem, tmp_path):
    done = solve_in_a_process(problem, tmp_path / "plan.json", {"prefect", "dask", "distributed"})
    assert (done.returncode, done.stderr) == (3, "")
    assert "exposed  D: Every path between it and a root uses the link C-D." in done.stdout
    assert "to buy   4 cheap" in done.stdout and "fibre    none new" in done.stdout
    assert run("verify", problem, tmp_path / "plan.json") == 0


def test_verify_accepts_one_sector_with_three_clients_until_its_airtime_is_over_one(tmp_path):
    """Each link carries 80 Mbit/s by itself, so 25 for each takes 0.94 of the sector's time, and 30 takes 1.13."""

    def verify(down_mbps):
        problem, plan = tmp_path / f"{down_mbps}.zarr.zip", tmp_path / "plan.json"
        save_problem(cell(downlink_mbps=down_mbps), problem)
        plan.write_text(json.dumps(one_sector(down=down_mbps)))
        done = subprocess.run([sys.executable, "-m", "fdflow", "verify", problem, plan], capture_output=True, text=True)
        return done.returncode, done.stdout.splitlines(), [one.rule for one in fdflow.verify(problem, plan)]

    totals = "0 sites unserved, 0 sites exposed, cost 750.00"
    parts = "It has 1 sector and 0 relays, and pays 0.00 for relays."
    assert verify(25.0) == (0, [f"The plan holds under exact SINR: 0 violations, {totals}", parts], [])
    fault = "sector A at 0°: needs 1.125 of its airtime to send, but has 1 (airtime)"
    assert verify(30.0) == (1, [fault, f"The plan does not hold: 1 violation, {totals}", parts], ["airtime"])


def test_solve_plans_a_problem_with_sectors_and_verify_accepts_that(tmp_path, capsys):
    save_problem(cell(), problem := tmp_path / "cell.zarr.zip")
    assert run("solve", problem, "--out", plan := tmp_path / "plan.json") == 0
    assert "1 panel, 3 cpe" in capsys.readouterr().out
    assert (json.loads(plan.read_text())["cost"], run("verify", problem, plan)) == (750, 0)
