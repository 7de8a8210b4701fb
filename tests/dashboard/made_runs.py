"""Folders of runs, and dashboards over them."""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager

import httpx

from fdflow.dashboard.catalogue import RunIndex
from fdflow.dashboard.pages import Pages
from fdflow.dashboard.server import PASSWORD_VARIABLE, build_app
from fdflow.dashboard.sources import open_source
from fdflow.store.status import RunStatus
from tests.servers import PATIENCE_S

DAY_S = 86400
NOW = 1_790_000_000.0  # 2026-09-21 14:13:20 UTC
MARKUP = "\"'></script><img src=x onerror=window.injected=1>{{7*7}}$$x$$"
FINISHED = {
    "state": "completed", "stage": "done", "fraction": 1.0, "cost": 2480.5, "link_cost": 2400.0, "spectrum_cost": 80.0,
    "power_cost": 0.5, "lower_bound": 2232.45, "gap": 0.1, "sites": 120, "unserved": 0, "links": 120, "subchannels": 8,
    "stage_seconds": {"channels": 5.0, "clusters": 40.0, "coordination": 30.0, "bound": 15.0},
}  # fmt: skip
CATALOGUE = {
    "link_cost": 1600.0, "fibre_cost": 700.0, "site_cost": 100.0, "currency": "EUR", "exposed": 0, "new_roots": 1,
    "subchannels": None,
}  # fmt: skip


def status_json(started_at=NOW - DAY_S, **fields):
    """A finished run, unless `state` says otherwise."""
    state = fields.get("state", "completed")
    common = {"name": "munich", "host": "elsewhere", "pid": 1, "workers": 2, "core_seconds": 7200.0}
    times = {"started_at": started_at, "heartbeat_at": started_at + 90}
    finished = FINISHED | {"finished_at": started_at + 90} if state in ("completed", "partial") else {}
    return RunStatus(**common | times | finished | fields).model_dump_json()


def plan_json(links=(("R", "A"), ("A", "R")), unserved=()):
    rows = [{"from": a, "to": b, "power_w": [0.1], "uplink_mbps": 1, "downlink_mbps": 1} for a, b in links]
    return json.dumps({"status": "feasible", "cost": 40.0, "unserved": list(unserved), "links": rows})


def equipment_json(links, **sites):
    """`links` maps two sites, such as "RA", to the radio, or to that with the channel and the power at the first."""
    rows = []
    for (one, other), link in links.items():
        radio, channel, power_dbm = link if isinstance(link, tuple) else (link, 0, 0)
        shared = {"radio": radio, "channel_mhz": 20, "channel": channel}
        rows.append({"from": one, "to": other, "phase": 0, "power_dbm": power_dbm} | shared)
        rows.append({"from": other, "to": one, "phase": 1, "power_dbm": 0} | shared)
    return json.dumps({"cost": 40.0, "unserved": [], "exposed": [], "new_roots": [], "links": rows} | sites)


def write_run(folder, plan=None, **fields):
    folder.mkdir(parents=True, exist_ok=True)
    if fields.get("state", "completed") in ("completed", "partial"):
        (folder / "plan.json").write_text(plan or plan_json())
        (folder / "report.html").write_text("<h1>The report</h1>")
    (folder / "run.json.pending").write_text(status_json(**fields))
    (folder / "run.json.pending").replace(folder / "run.json")
    return folder


def write_nights(folder, count, now=NOW):
    for night in range(count):
        write_run(folder / f"night-{night:04}", started_at=now - (count - night) * DAY_S)
    return folder


class Clock:
    def __init__(self):
        self.now = NOW

    def __call__(self):
        return self.now


class Dashboard:
    """The real application in this process, with a clock that the test moves and a count of its looks at RUNS."""

    def __init__(self, runs, *, password=None, local_name="127.0.0.1", prefect_ui_url=None):
        self.clock, self.calls, source = Clock(), [], open_source(str(runs))
        source.read, source.list_folder = self._noting("read", source.read), self._noting("list", source.list_folder)
        self.catalogue = RunIndex(source, self.clock)
        self.app = build_app(Pages(self.catalogue, 0.25, prefect_ui_url), password, local_name)

    def request(self, method, url, **options):
        client = httpx.AsyncClient(transport=httpx.ASGITransport(self.app), base_url="http://127.0.0.1")
        return asyncio.run(client.request(method, url, **options))

    def get(self, url, **options):
        return self.request("GET", url, **options)

    def _noting(self, kind, function):
        return lambda *arguments: self.calls.append(kind) or function(*arguments)

    def take_counts(self):
        counts, self.calls = Counter(self.calls), []
        return counts

    def states(self, after_s=0):
        self.clock.now += after_s
        return {run.name: run.state for run in self.catalogue.snapshot().runs}

    def page(self, route="/", **query):
        response = self.get(route, params=query)
        assert response.status_code == 200, response.text
        return response.text

    def words(self, route="/", **query):
        return " ".join(re.sub("<[^>]*>", " ", self.page(route, **query)).split())


@contextmanager
def dashboard_process(runs, *options, password=""):
    """The real command on a free port. Gives the process, with its `url`."""
    command = [sys.executable, "-m", "fdflow", "dashboard", str(runs), "--port", "0", *options]
    env = os.environ | {PASSWORD_VARIABLE: password}
    with subprocess.Popen(command, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            first_line = process.stdout.readline()
            found = re.search(r"http://\S+:(\d+)/", first_line)
            assert found, first_line + process.stdout.read()
            process.url = f"http://127.0.0.1:{found[1]}"
            yield process
        finally:
            process.kill()
            process.wait(PATIENCE_S)


def write_running(folder, **fields):
    """Alive for a real dashboard, however slow the machine is."""
    return write_run(folder, state="running", started_at=time.time() - 20, heartbeat_at=time.time() + 3600, **fields)
