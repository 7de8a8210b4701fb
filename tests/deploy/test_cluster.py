"""Both overlays on a real control plane with the real Dask operator. The pods of the S3 overlay run as processes."""

import os
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

import httpx
import pytest
from distributed import Client, get_worker

from fdflow.runs.nightly_runs import scheduled_runs
from fdflow.store.folders import open_folder
from fdflow.synthetic import generate_city
from tests.deploy.control_plane import control_plane
from tests.deploy.installation import OPERATOR, PASSWORD, dask_operator, install
from tests.deploy.manifests import COMPONENT, NAMESPACE
from tests.deploy.node import Node, running_node
from tests.servers import PATIENCE_S, new_bucket, postgres_server, program, s3_server, using_s3, wait_for
from tests.workflow.commands import verified_plan

pytestmark = pytest.mark.system

COMPONENTS = {"postgres", "prefect-server", "prefect-worker", "register", "dashboard", "scaler"}
COMPONENTS |= {"dask-scheduler", "dask-worker"}
# The dashboard runs in test_rehearsal.py, and PostgreSQL beside the node.
ROOM = {"postgres": 0, "dashboard": 0, "prefect-worker": 0, "dask-worker": 2}
PREFECTS_OWN_WAIT_S = 300
NEVER = "0 0 29 2 *"


@dataclass
class Cluster:
    node: Node
    bucket: str

    def ask_prefect(self, route, **body):
        assert not self.node.failure, repr(self.node.failure)
        url, auth = f"http://{self.node.address('prefect-server')}:4200/api/{route}", tuple(PASSWORD.split(":"))
        return httpx.post(url, json=body, auth=auth, timeout=PATIENCE_S, trust_env=False).raise_for_status().json()

    def deployment(self):
        with suppress(httpx.TransportError):
            return next(iter(self.ask_prefect("deployments/filter", deployments={"name": {"any_": ["nightly"]}})), None)
        return None

    def start_night(self):
        return self.ask_prefect(f"deployments/{self.deployment()['id']}/create_flow_run")["id"]

    def state(self, flow_run):
        return self.ask_prefect("flow_runs/filter", flow_runs={"id": {"any_": [flow_run]}})[0]["state"]

    def final_state(self, flow_run):
        ends = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
        wait_for(lambda: self.state(flow_run)["type"] in ends, "the flow run to end", every_s=1)
        return self.state(flow_run)

    def n_workers(self):
        return len(self.node.pods("dask-worker"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    program("kube-apiserver")
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        s3, database = stack.enter_context(s3_server()), urlsplit(stack.enter_context(postgres_server()))
        stack.enter_context(using_s3(s3))
        bucket = new_bucket()
        for path in generate_city(folder / "city", 12).parent.iterdir():
            open_folder(bucket, "inputs").write(path.name, path.read_bytes())
        plane = stack.enter_context(control_plane(folder / "plane"))
        stack.enter_context(dask_operator(plane))
        places = {"SCENARIO": "inputs/scenario.toml", "RUNS": "runs", "STUDIES": "studies"}
        settings = {f"FDFLOW_{name}": f"{bucket}/{place}" for name, place in places.items()}
        install(plane, "s3", NAMESPACE, s3, settings | {"FDFLOW_IDLE_S": 5, "FDFLOW_CRON": NEVER})
        install(plane, "volume", "on-a-volume", s3, {})
        server = {"HOST": "127.0.0.1", "PORT": str(database.port), "NAME": database.path.strip("/")}
        own = {
            "prefect-server": {f"PREFECT_SERVER_DATABASE_{key}": value for key, value in server.items()}
            | {"PREFECT_SERVER_UI_ENABLED": "false"},
            "prefect-worker": {"PREFECT_WORKER_QUERY_SECONDS": "2"},
        }
        cluster = Cluster(stack.enter_context(running_node(plane, folder / "pods", dict(ROOM), own)), bucket)
        wait_for(cluster.deployment, "the registration", every_s=1)
        cluster.node.room["prefect-worker"] = 1  # any earlier, it would only restart until its pool exists
        yield cluster


@pytest.mark.parametrize("namespace", [NAMESPACE, "on-a-volume"])
def test_every_pod_of_an_overlay_is_admitted_as_restricted(cluster, namespace):
    plane = cluster.node.plane
    assert plane.get(namespace, "")["metadata"]["labels"]["pod-security.kubernetes.io/enforce"] == "restricted"

    def components():
        return {pod["metadata"]["labels"][COMPONENT] for pod in plane.get(namespace, "pods")["items"]}

    wait_for(lambda: components() == COMPONENTS, "a pod of each kind", every_s=1)


def test_with_pods_pending_no_busy_worker_is_killed_and_one_is_left_afterwards(cluster, tmp_path):
    def job(number):
        (tmp_path / f"start-{number}-{get_worker().name}-{os.getpid()}").touch()
        while not (tmp_path / f"end-{number}").exists():
            time.sleep(0.1)

    with Client(f"tcp://{cluster.node.address('dask-scheduler')}:8786", timeout=PATIENCE_S) as client:
        futures = client.map(job, range(200))
        wait_for(lambda: cluster.n_workers() == 16, "16 pods", every_s=1)
        wait_for(lambda: len(list(tmp_path.glob("start-*"))) == 2, "both workers to be busy")
        busy = {path.name.split("-")[1] for path in tmp_path.glob("start-*")}
        client.cancel([future for number, future in enumerate(futures) if str(number) not in busy])
        time.sleep(12)  # demand is down to two, for longer than FDFLOW_IDLE_S
        assert cluster.n_workers() == 16
        for number in range(len(futures)):
            (tmp_path / f"end-{number}").touch()
        client.gather([futures[int(number)] for number in busy])
    assert [len(list(tmp_path.glob(f"start-{number}-*"))) for number in busy] == [1, 1]
    wait_for(lambda: cluster.n_workers() == 1, "the idle workers to go", every_s=1)


def test_a_run_cancelled_while_its_pod_is_pending_makes_way_for_the_next(cluster):
    cluster.node.room["flow"] = 0
    flow_run = cluster.start_night()
    wait_for(lambda: cluster.node.pods("flow"), "the flow's pod", every_s=1)
    cluster.ask_prefect(f"flow_runs/{flow_run}/set_state", state={"type": "CANCELLING"})
    wait_for(lambda: cluster.state(flow_run)["type"] == "CANCELLED", "the cancellation", PREFECTS_OWN_WAIT_S - 60, 1)
    assert cluster.deployment()["global_concurrency_limit"]["active_slots"] == 0
    cluster.node.room["flow"] = 1

    def phases():
        return {pod["status"]["phase"] for pod in cluster.node.pods("flow")}

    wait_for(lambda: not phases() & {"Pending", "Running"}, "the pod to end", every_s=1)
    assert (cluster.state(flow_run)["type"], scheduled_runs(f"{cluster.bucket}/runs")) == ("CANCELLED", [])


def test_a_nightly_run_goes_through_the_prefect_worker_and_the_operators_cluster(cluster):
    cluster.node.room["flow"] = 1
    state = cluster.final_state(cluster.start_night())
    assert state["name"] == "Completed", state["message"]
    (name,) = scheduled_runs(f"{cluster.bucket}/runs")
    assert '"unserved": []' in verified_plan(f"{cluster.bucket}/runs/{name}")


def test_no_request_was_forbidden(cluster):
    requests = cluster.node.plane.requests()
    accounts = {user.rpartition(":")[2] for user, *_ in requests if user and user.startswith("system:serviceaccount")}
    assert accounts == {OPERATOR, "prefect-worker", "scaler"}
    assert not {request for request in requests if request[-1] == 403}
