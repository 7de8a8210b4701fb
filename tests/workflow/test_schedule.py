"""`fdflow schedule` as an operator runs it, with its own Prefect server."""

import itertools
import json
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from os import killpg
from pathlib import Path

import httpx
import psutil
import pytest

from fdflow.cli.main import main
from fdflow.store.lock import hold_lock
from fdflow.store.status import read_status
from fdflow.synthetic import generate_city
from fdflow.workflow.nightly_flow import RUN_LOCK
from fdflow.workflow.schedule import SCHEDULE_LOCK
from tests.servers import PATIENCE_S, clean_env, free_port, prefect_records, wait_for


@dataclass
class Schedule:
    process: subprocess.Popen
    url: str
    runs: Path
    log: Path

    def records(self, kind, **query):
        return prefect_records(f"{self.url}/api", kind, **query)

    def nights(self, state_name):
        assert self.process.poll() is None, self.log.read_text()
        query = {
            "flows": {"name": {"any_": ["nightly-plan"]}},
            "flow_runs": {"state": {"name": {"any_": [state_name]}}},
        }
        return self.records("flow_runs", sort="START_TIME_ASC", **query)

    def wait_for_nights(self, state_name, count=1):
        def have_come():
            assert not self.nights("Failed"), self.log.read_text()
            return len(self.nights(state_name)) >= count

        wait_for(have_come, f"{count} runs {state_name}", every_s=1)
        return self.nights(state_name)

    def folder(self, night):
        (folder,) = self.runs.glob(f"*-{night['id'][-8:]}")
        return folder

    def wait_until_planning(self):
        def is_planning():
            folders = [
                path.parent
                for night in self.nights("Running")
                for path in self.runs.glob(f"*-{night['id'][-8:]}/run.json")
            ]
            return next((folder for folder in folders if read_status(folder).flow_run_id), None)

        return wait_for(is_planning, "a run to plan", every_s=0.5)

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]


@contextmanager
def scheduled(folder, *options):
    port, log = free_port(), folder / "log"
    command = [sys.executable, "-m", "fdflow", "schedule", "city/scenario.toml", "--runs", "runs", "--workers", "1"]
    env = clean_env(folder / "home", PREFECT_SERVER_UI_STATIC_DIRECTORY=str(folder / "ui"))
    with log.open("w") as file:
        settings = {"cwd": folder, "env": env, "stdout": file, "stderr": file, "start_new_session": True}
        process = subprocess.Popen([*command, "--port", str(port), *options], **settings)
    schedule = Schedule(process, f"http://127.0.0.1:{port}", folder / "runs", log)
    try:
        wait_for(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None, "the schedule to start")
        yield schedule
    finally:
        process.terminate()
        process.wait(PATIENCE_S)


def wait_until_gone(processes):
    def is_gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(is_gone, processes)), "every process to end", timeout_s=60)


def read_json(path):
    return json.loads(path.read_text())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schedule")
    generate_city(folder / "city", 20)
    return folder


@pytest.fixture
def workplace(folder):
    """One Prefect database for all, since a new one is slow to make."""
    shutil.rmtree(folder / "runs", ignore_errors=True)
    return folder
