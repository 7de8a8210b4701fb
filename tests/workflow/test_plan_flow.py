import base64
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context

import psutil
import pytest
import xarray as xr

from fdflow.engine.options import PlanOptions
from fdflow.models.choice import load_problem
from fdflow.runs.in_process import plan_here
from fdflow.scenario.load import load_scenario
from fdflow.store.status import read_status
from fdflow.synthetic import generate_city
from fdflow.workflow.environment import ONE_THREAD
from tests.workflow.commands import Bench, verified_plan

ISLAND = "<b>[far](x)</b>"


def town_with_an_island(folder):
    scenario = generate_city(folder, 12)
    header, *rows = (folder / "sites.csv").read_text().splitlines()
    site = dict(zip(header.split(","), rows[0].split(","), strict=True))
    site |= {"id": ISLAND, "role": "site", "lat": str(float(site["lat"]) + 0.008)}
    (folder / "sites.csv").write_text("\n".join([header, *rows, ",".join(site.values())]))
    return scenario


def test_with_no_configuration_the_real_flow_plans_a_town_on_dask_workers(tmp_path):
    scenario = town_with_an_island(tmp_path / "town")
    with closing(Bench(tmp_path, tmp_path / "prefect")) as bench:
        bench.sabotage({"paths/*": "wait"})
        command = bench.plan(scenario, out="run")
        worker = bench.wait_for_job("paths/*")
        check_while_running(bench, command, worker)
        bench.sabotage({})
        check_terminal(command.wait())
        check_run_folder(bench.run)
        check_prefect(bench)

        n_starts, status = len(bench.starts()), read_status(bench.run)
        again = bench.plan(scenario, "--scheduler", "no scheduler is asked for").wait()
        assert (again.code, again.out.splitlines()[:-2]) == (3, command.out.splitlines()[:-2])
        assert (len(bench.starts()), read_status(bench.run)) == (n_starts, status)


def check_while_running(bench, command, worker):
    assert worker != command.process.pid
    if sys.platform == "linux":
        assert "worker_preload" in psutil.Process(worker).cmdline()[-1], "forked with its imports done"
    processes = command.processes()
    assert sum("fdflow.workflow.server_process" in process.cmdline() for process in processes) == 1
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert {each.raddr.ip for each in sockets if each.raddr} == {"127.0.0.1"}
    assert (read_status(bench.run).state, read_status(bench.run).stage) == ("running", "channels")


def check_terminal(command):
    assert command.code == 3, command.err
    assert "12 of 13 sites" in command.out
    assert f"unserved {ISLAND}: " in command.out
    assert all("%" in line for line in command.err.splitlines()), "only progress, and no library's chatter"


def check_run_folder(run):
    plan = json.loads(verified_plan(run))
    assert (plan["status"], plan["unserved"]) == ("partial", [ISLAND])
    assert (read_status(run).state, read_status(run).cost) == ("partial", plan["cost"])
    assert {path.name for path in run.iterdir()} - {"run.lock"} == {
        "plan.json",
        "report.html",
        "run.json",
        "store.zarr",
    }
    tree = xr.open_datatree(run / "store.zarr", engine="zarr", consolidated=False)
    assert "power_w" in tree["clusters/0000/iterations"]
    assert load_problem(run / "store.zarr/clusters/0000/problem").n_sites == 12


def check_prefect(bench):
    assert bench.prefect("select state_type from flow_run") == [("COMPLETED",)]
    tasks = bench.prefect("select name, state_type from task_run")
    assert sorted(tasks) == sorted((name, "COMPLETED") for name, _ in bench.starts())
    artifacts = {key: json.loads(str(data)) for key, data in bench.prefect("select key, data from artifact")}
    assert artifacts["progress"] == 100
    assert "12 of 13 sites served" in artifacts["cost-breakdown"]
    assert "far" in artifacts["cost-breakdown"]
    assert not set("<[") & set(artifacts["cost-breakdown"])
    assert [row["sites"] for row in json.loads(artifacts["cluster-table"])] == [11]  # without the root
    assert base64.b64decode(artifacts["map"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


@pytest.mark.system
def test_districts_give_the_same_plan_on_three_workers_as_in_one_process(tmp_path, monkeypatch):
    scenario, settings = generate_city(tmp_path / "town", 240), {"propagation.near_field_m": 600, "cost.subchannel": 1}
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    with closing(Bench(tmp_path, tmp_path / "prefect")) as bench:
        command = bench.plan(scenario, *flags, "--workers", 3, out="run")
        # With one thread, as the command's processes have. More of them round a matrix product differently.
        for name, value in ONE_THREAD.items():
            monkeypatch.setenv(name, value)
        with ProcessPoolExecutor(1, get_context("spawn")) as alone:
            alone.submit(plan_here, load_scenario(scenario, settings), PlanOptions(), tmp_path / "alone")
        assert command.wait().code == 0, command.err
        assert sum(name.startswith("districts/") for name, _ in bench.starts()) == 3
        assert json.loads(verified_plan(bench.run)) == json.loads((tmp_path / "alone" / "plan.json").read_bytes())
