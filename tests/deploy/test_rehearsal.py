import json

import pandas as pd
import pytest

from fdflow.synthetic import generate_city
from tests.deploy.checks import PROBES
from tests.deploy.rehearsal import rehearse
from tests.servers import wait_for

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def rehearsal(tmp_path_factory):
    scenario = generate_city(tmp_path_factory.mktemp("inputs") / "city", 12)
    with rehearse(tmp_path_factory.mktemp("stack"), scenario) as running:
        yield running


def test_every_probe_passes(rehearsal):
    failing = [
        (name, probe) for name in rehearsal.processes for probe in PROBES if not rehearsal.passes_probe(name, probe)
    ]
    assert len(rehearsal.processes) == 4
    assert not failing


def test_prefect_and_the_dashboard_demand_their_passwords(rehearsal):
    assert rehearsal.get(4200, "/api/admin/version").status_code == 401
    assert rehearsal.get(4200, "/ui-settings").json()["api_url"] == "/api"
    assert rehearsal.get(8050, "/metrics").status_code == 401


def test_registering_twice_leaves_one_pool_and_one_run_a_night(rehearsal):
    rehearsal.run("register", FDFLOW_CRON="30 3 * * *", FLOW_IMAGE="fdflow:next")
    (pool,) = rehearsal.ask_prefect("work_pools/filter")
    pod = pool["base_job_template"]["job_configuration"]["job_manifest"]["spec"]["template"]["spec"]
    assert (pool["type"], pod["containers"][0]["image"]) == ("kubernetes", "fdflow:next")
    deployments = {item["name"]: item for item in rehearsal.ask_prefect("deployments/filter")}
    assert set(deployments) == {"nightly", "cost-study"}
    assert deployments["nightly"]["global_concurrency_limit"]["limit"] == 1
    nights = {"deployment_id": {"any_": [deployments["nightly"]["id"]]}, "state": {"type": {"any_": ["SCHEDULED"]}}}
    runs = wait_for(lambda: rehearsal.ask_prefect("flow_runs/filter", flow_runs=nights), "scheduled runs", every_s=1)
    assert {run["expected_start_time"][11:16] for run in runs} == {"03:30"}


def test_a_nightly_run_plans_on_the_cluster_and_reaches_the_dashboard(rehearsal):
    assert rehearsal.run_deployment("nightly")["state_name"] == "Completed"
    (run,) = (rehearsal.folder / "runs").glob("2*")
    assert json.loads((run / "plan.json").read_text())["unserved"] == []
    assert 'tasks_compute_seconds_total{task_prefix_name="do_jobs"}' in rehearsal.get(8787, "/metrics").text
    auth = ("anyone", rehearsal.environment("dashboard")["FDFLOW_DASHBOARD_PASSWORD"])
    wait_for(lambda: run.name in rehearsal.get(8050, "/", auth=auth).text, "the dashboard", every_s=1)


def test_a_cost_study_runs_on_the_cluster_and_a_retry_resumes_in_its_folder(rehearsal):
    run = rehearsal.run_deployment("cost-study", sweep={"radio.cancellation_db": [10, "inf"]})
    assert run["state_name"] == "Completed"
    (picture,) = (rehearsal.folder / "studies").glob("*/study.png")
    costs = pd.read_csv(picture.with_suffix(".csv")).set_index("radio.cancellation_db")["cost"]
    assert costs[float("inf")] < costs[10]
    picture.unlink()
    retried = rehearsal.execute(run)
    assert (retried["state_name"], retried["run_count"]) == ("Completed", 2)
    assert list((rehearsal.folder / "studies").glob("*/study.png")) == [picture]
