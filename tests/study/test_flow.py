"""Studies on a real Prefect server and real Dask workers."""

import subprocess
import sys

import pytest

from fdflow.store.run_store import RunStore
from fdflow.synthetic import generate_city
from tests.servers import background, clean_env, prefect_records, prefect_server, wait_for

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect")
    with prefect_server(home) as api_url:
        yield clean_env(home, PREFECT_API_URL=api_url)


def test_a_killed_study_resumes_without_planning_a_point_twice_and_then_has_nothing_to_do(env, tmp_path):
    scenario, out = generate_city(tmp_path / "town", 4), tmp_path / "study"
    sweeps = ["--sweep", "cost.link=10,20,30", "--sweep", "radio.duplex=full,half", "--time-limit", "1"]
    command = [sys.executable, "-m", "fdflow", "study", str(scenario), "--out", str(out), "--workers", "1", *sweeps]
    with background(command, env=env) as process:  # ends in SIGKILL
        wait_for(lambda: (out / "study.zarr/points/0000").exists() or process.poll() is not None, "the first point")
    kept = set(RunStore.open(out / "study.zarr").names("points"))

    resumed = subprocess.run(command, env=env, capture_output=True, text=True)
    assert resumed.returncode == 0, resumed.stderr
    assert "Resuming" in resumed.stderr and "Full duplex saves" in resumed.stdout
    api_url = env["PREFECT_API_URL"]
    runs = {
        run["state_type"]: run
        for run in prefect_records(api_url, "flow_runs")
        if run["parameters"].get("out") == str(out)
    }
    assert runs.keys() == {"CRASHED", "COMPLETED"}
    own = {"flow_runs": {"id": {"any_": [runs["COMPLETED"]["id"]]}}}
    tasks = [task["name"].split() for task in prefect_records(api_url, "task_runs", **own)]  # "NAME and 2 more"
    wanted = {f"points/{number:04}" for number in range(6)} - kept | {"shared/0000"}
    assert {name for name, *_ in tasks} <= wanted
    assert sum(1 + (int(more[1]) if more else 0) for _, *more in tasks) == len(wanted)
    assert {artifact["key"] for artifact in prefect_records(api_url, "artifacts", **own)} == {
        "study-sweep",
        "study-plots",
    }

    (out / "study.png").unlink()
    again = subprocess.run(command, env=env, capture_output=True, text=True)
    assert "nothing to do" in again.stderr and again.stdout == resumed.stdout and (out / "study.png").exists()
