import json
import shutil

import pytest

from fdflow.synthetic import generate_city
from tests.deploy.checks import PROBES
from tests.deploy.rehearsal import rehearse
from tests.servers import wait_for

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(not shutil.which("kubectl"), reason="kubectl renders the manifests"),
]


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


def test_the_scheduler_answers_the_autoscaler(rehearsal):
    assert rehearsal.get(8787, "/api/v1/adaptive_target").json() == {"workers": 0}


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
    assert 'dask_scheduler_tasks_compute_seconds_total{task_prefix_name="job"}' in rehearsal.get(8787, "/metrics").text
    auth = ("anyone", rehearsal.environment("dashboard")["FDFLOW_DASHBOARD_PASSWORD"])
    wait_for(lambda: run.name in rehearsal.get(8050, "/", auth=auth).text, "the dashboard", every_s=1)


def test_a_cost_study_runs_on_the_cluster(rehearsal):
    assert rehearsal.run_deployment("cost-study", sweep={"cost.link": [10, 20]})["state_name"] == "Completed"
    assert list((rehearsal.folder / "studies").glob("*/*.png"))
