"""The volume overlay's containers as processes on loopback, with their own commands and settings."""

import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from tests.deploy.manifests import ROOT, Stack, render_overlay
from tests.servers import PATIENCE_S, background, clean_env, free_port, is_listening, postgres_server, wait_for

BIN = Path(sys.executable).parent
HOSTS = r"0\.0\.0\.0|^postgres$|(?<=//)(prefect-server|planner-scheduler)[\w.]*|(^|(?<==))(?=:\d)"


class Rehearsal:
    """Only hosts, ports and mount points differ from the manifests."""

    def __init__(self, folder, scenario, database_port, exits):
        self.stack, self.folder, self.processes, self._exits = Stack(render_overlay("volume")), folder, {}, exits
        self.ports = {port: free_port() for port in (4200, 8050, 8786, 8787, 8788, 8789, 8790)} | {5432: database_port}
        self._paths = {"/opt/munich/scenario.toml": scenario, "/data": folder, "/var/lib/prefect": folder / "server"}
        self._paths["/etc/flow-job"] = folder / "flow-job"
        for name in ("flow-job", "runs", "server"):
            (folder / name).mkdir()
        for name, text in self.stack.flow_job_files().items():
            (folder / "flow-job" / name).write_text(text)

    def _local(self, text):
        text = re.sub(r"\b\d{4}\b", lambda port: str(self.ports.get(int(port[0]), port[0])), text)
        text = re.sub(HOSTS, "127.0.0.1", text)
        return re.sub("^" + "|^".join(self._paths), lambda path: str(self._paths[path[0]]), text)

    def environment(self, name):
        values = {key: self._local(value) for key, value in self.stack.environment(self.stack.pods[name]).items()}
        return clean_env(self.folder / "client", **values)

    def _command(self, name):
        program, *words = map(self._local, self.stack.command(self.stack.pods[name]))
        return [BIN / program, *words, *(["--host", "127.0.0.1"] if program == "dask" else [])]

    def start(self, name, **env):
        process = background(self._command(name), env=self.environment(name) | env, cwd=ROOT)
        self.processes[name] = self._exits.enter_context(process)

    def run(self, name, **env):
        options = {"cwd": ROOT, "capture_output": True, "text": True, "timeout": PATIENCE_S}
        result = subprocess.run(self._command(name), env=self.environment(name) | env, **options)
        assert result.returncode == 0, result.stdout + result.stderr

    def passes_probe(self, name, probe):
        assert self.processes[name].poll() is None, f"{name} has ended"
        pod = self.stack.pods[name]
        action = pod.container[probe].get("httpGet") or pod.container[probe]["tcpSocket"]
        port = self.ports[pod.port(action["port"])]
        return is_listening(port) and ("path" not in action or self.get(port, action["path"]).is_success)

    def get(self, port, path, **options):
        return httpx.get(f"http://127.0.0.1:{self.ports.get(port, port)}{path}", timeout=PATIENCE_S, **options)

    def ask_prefect(self, route, **body):
        env = self.environment("register")
        auth = tuple(env["PREFECT_API_AUTH_STRING"].split(":"))
        answer = httpx.post(f"{env['PREFECT_API_URL']}/{route}", json=body, auth=auth, timeout=PATIENCE_S)
        return answer.raise_for_status().json()

    def run_deployment(self, name, **parameters):
        (deployment,) = self.ask_prefect("deployments/filter", deployments={"name": {"any_": [name]}})
        run = self.ask_prefect(f"deployments/{deployment['id']}/create_flow_run", parameters=parameters)
        return self.execute(run)

    def execute(self, run):
        """Does the Prefect worker's part, which needs a cluster: starts the command of the flow's Job."""
        self.ask_prefect(f"flow_runs/{run['id']}/set_state", state={"type": "PENDING"}, force=True)
        self.run("flow", PREFECT__FLOW_RUN_ID=run["id"])
        return self.ask_prefect("flow_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})[0]


@contextmanager
def rehearse(folder, scenario):
    with postgres_server() as database_url, ExitStack() as exits:
        database = urlsplit(database_url)
        rehearsal = Rehearsal(folder, scenario, database.port, exits)
        rehearsal.start(
            "prefect-server",
            PREFECT_SERVER_DATABASE_NAME=database.path.strip("/"),
            PREFECT_SERVER_UI_STATIC_DIRECTORY=str(folder / "ui"),
        )
        for name in ("dask-scheduler", "dask-worker", "dashboard"):
            rehearsal.start(name)
        rehearsal.run("register")
        for name in rehearsal.processes:
            wait_for(lambda name=name: rehearsal.passes_probe(name, "startupProbe"), name)
        yield rehearsal
