import json
import subprocess
import sys

import pytest

from fdflow.cli.main import main
from tests.builders import make_problem
from tests.files import save_problem
from tests.models.paper.worked_cases import PAIR


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "pair.zarr.zip"
    save_problem(make_problem(PAIR), path)
    return str(path)


def test_solve_imports_neither_prefect_nor_dask_nor_what_only_buckets_and_pictures_need(problem, tmp_path):
    script = (
        "import sys; from fdflow.cli.main import main; code = main(sys.argv[1:]);"
        "unwanted = {'prefect', 'dask', 'distributed', 's3fs', 'bokeh', 'matplotlib'};"
        "sys.exit(code or sorted(unwanted & set(sys.modules)) or 0)"
    )
    command = [sys.executable, "-c", script, "solve", problem, "--out", tmp_path / "plan.json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "50.00" in done.stdout


def test_verify_accepts_a_solved_plan_and_rejects_it_with_half_the_power(problem, tmp_path, capsys):
    out = tmp_path / "plan.json"
    assert main(["solve", problem, "--out", str(out), "--method", "paper"]) == 0
    assert main(["verify", problem, str(out)]) == 0
    plan = json.loads(out.read_text())
    plan["links"][0]["power_w"] = [power / 2 for power in plan["links"][0]["power_w"]]
    out.write_text(json.dumps(plan))
    assert main(["verify", problem, str(out)]) == 1
    assert "R>A: carries 100.000 Mbit/s over a capacity of 80.888 (C6)" in capsys.readouterr().out


def test_an_unserved_site_is_named_and_the_plan_still_holds(tmp_path, capsys):
    problem, out = str(tmp_path / "island.zarr"), str(tmp_path / "plan.json")
    save_problem(make_problem(f"{PAIR} Island>A"), problem)
    assert main(["solve", problem, "--out", out]) == 3
    assert "unserved Island: " in capsys.readouterr().out
    assert main(["verify", problem, out]) == 0


def test_bad_input_leaves_every_file_as_it_was(problem, tmp_path, capsys):
    out = tmp_path / "plan.json"
    out.write_text("mine")
    for words, message in (
        (["solve", str(out), "--out", str(tmp_path / "new.json")], "cannot be read"),
        (["solve", str(tmp_path / "absent"), "--out", str(out)], "no such file"),
        (["solve", problem, "--out", problem], "over or into the problem"),
        (["solve", problem, "--out", str(tmp_path)], "is a folder"),
        (["verify", problem], "PROBLEM PLAN.json"),
        (["verify", problem, str(out)], "not valid JSON"),
        (["verify", problem, str(tmp_path / "absent")], "cannot be read"),
    ):
        assert main(words) == 2
        assert message in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("plan.json", "mine")]
