"""What deploy/monitoring ships, on a real Prometheus that scrapes the real command."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import httpx
import pytest
import yaml

from tests.dashboard.made_runs import CATALOGUE, DAY_S, Dashboard, dashboard_process, write_run
from tests.servers import PATIENCE_S, background, free_port, wait_for

MONITORING = Path(__file__).parents[2] / "deploy" / "monitoring"
RULES = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]
GRAFANA = json.loads((MONITORING / "grafana" / "dashboards" / "fdflow.json").read_text())

pytestmark = pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")


def promtool(*words, **options):
    result = subprocess.run(["promtool", *words], capture_output=True, text=True, timeout=PATIENCE_S, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_alert_waits_then_fires_and_stays_quiet_otherwise():
    cases = Path(__file__).with_name("alert_cases.yml")
    promtool("test", "rules", cases)
    checks = [check for case in yaml.safe_load(cases.read_text())["tests"] for check in case["alert_rule_test"]]
    outcomes = {(check["alertname"], "exp_alerts" in check) for check in checks}
    assert outcomes == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}


def test_the_metrics_follow_prometheus_conventions(tmp_path):
    promtool("check", "metrics", input=Dashboard(write_run(tmp_path / "a").parent).page("/metrics"))


def write_city_for_each_alert(runs):
    now = time.time()
    latest = {
        "healthy": CATALOGUE | {"cost": 2490.5},
        "fragile": CATALOGUE | {"state": "partial", "exposed": 2},
        "failing": {"state": "failed"},
        "slow": {"state": "running", "started_at": now - 7 * 3600, "heartbeat_at": now + 3600},
        "forgotten": {"started_at": now - 1.3 * DAY_S},
        "shrinking": {"state": "partial", "unserved": 3},
        "dearer": {"cost": 3000.0},
        "loose": {"gap": 0.4},
    }
    for name, fields in latest.items():
        before = {"currency": fields["currency"]} if "currency" in fields else {}
        write_run(runs / name / "1", name=name, started_at=now - (2 if name == "forgotten" else 1) * DAY_S, **before)
        write_run(runs / name / "2", **{"name": name, "started_at": now - 3600} | fields)
    (write_run(runs / "torn") / "run.json").write_text("{")


@pytest.fixture
def monitored(tmp_path):
    """The shipped configuration, with only its target, its password file and its pace changed."""
    write_city_for_each_alert(tmp_path / "runs")
    (tmp_path / "password").write_text("secret\n")
    shutil.copy(MONITORING / "alerts.yml", tmp_path)
    with dashboard_process(tmp_path / "runs", "--core-hour-price", "2", password="secret") as dashboard:
        config = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "3s", "evaluation_interval": "1s"}
        (job,) = config["scrape_configs"]
        job |= {"scrape_timeout": "3s", "static_configs": [{"targets": [dashboard.url.removeprefix("http://")]}]}
        job["basic_auth"]["password_file"] = "password"
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
        port = free_port()
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]
        with (
            background(["prometheus", *flags], port=port, cwd=tmp_path),
            httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE_S) as api,
        ):
            wait_for(lambda: api.get("/-/ready").is_success, "Prometheus")
            yield (
                dashboard,
                lambda path, **query: api.get(f"/api/v1/{path}", params=query).raise_for_status().json()["data"],
            )


@pytest.mark.system
def test_every_shipped_query_gives_the_right_answer(monitored, tmp_path):
    dashboard, ask = monitored
    promtool("check", "config", "--syntax-only", MONITORING / "prometheus.yml")

    def alerts():
        return {(alert["labels"]["alertname"], alert["labels"].get("scenario")) for alert in ask("alerts")["alerts"]}

    def values(expression):
        result = ask("query", query=expression.replace("$scenario", "healthy"), time=scraped_at)["result"]
        return sorted(float(series["value"][1]) for series in result)

    expected = {
        ("FdflowRunFailed", "failing"),
        ("FdflowRunTooLong", "slow"),
        ("FdflowPlanIsOld", "forgotten"),
        ("FdflowMoreSitesUnserved", "shrinking"),
        ("FdflowMoreSitesExposed", "fragile"),
        ("FdflowCostRose", "dearer"),
        ("FdflowGapIsWide", "loose"),
        ("FdflowRunsDamaged", None),
    }
    wait_for(lambda: alerts() == expected, "one alert for each ailing scenario", 120)

    # A scrape that times out on a busy machine blanks every series, so the panels are asked about one that did not.
    scraped_at = wait_for(lambda: ask("query", query="timestamp(fdflow_runs_readable)")["result"], "a scrape")[0][
        "value"
    ][1]
    panels = {
        (panel["title"], target["refId"]): values(target["expr"])
        for panel in GRAFANA["panels"]
        for target in panel["targets"]
        if panel["title"] != "Age of plan"
    }
    assert panels == {
        ("Last run", "A"): [1],
        ("Progress", "A"): [1],
        ("Network cost", "A"): [2490.5],
        ("Currency", "A"): [1],
        ("Change in cost", "A"): [10],
        ("Gap", "A"): [0.1],
        ("Unserved sites", "A"): [0],
        ("Unserved sites", "B"): [0],
        ("Compute cost", "A"): [4],
        ("Network cost by part", "A"): [0.5, 80, 100, 700, 1600],
        ("Network cost and its lower bound", "A"): [2490.5],
        ("Network cost and its lower bound", "B"): [2232.45],
        ("Gap over time", "A"): [0.1],
        ("Unserved and exposed sites over time", "A"): [0],
        ("Unserved and exposed sites over time", "B"): [0],
        ("Time per stage", "A"): [5, 15, 30, 40],
        ("Compute cost of the latest plan", "A"): [4],
        ("Compute cost of all runs", "A"): [64],
        ("All runs by state", "A"): [0, 0, 1, 1, 1, 2, 12],
    }
    (age,) = (panel["targets"][0]["expr"] for panel in GRAFANA["panels"] if panel["title"] == "Age of plan")
    assert round(values(age)[0] / 3600) == 1
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", GRAFANA["templating"]["list"][1]["query"]).groups()
    assert len(ask(f"label/{label}/values", **{"match[]": metric})) == 8

    (tmp_path / "runs").rename(tmp_path / "away")
    wait_for(lambda: ("FdflowRunsUnreadable", None) in alerts(), "the alert for a lost folder", 120)
    dashboard.kill()
    wait_for(lambda: alerts() == {("FdflowDashboardDown", None)}, "the alert for a lost dashboard", 120)
