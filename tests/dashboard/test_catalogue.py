import json
import os
import shutil
import socket
import subprocess
import sys

import pytest

from tests.dashboard.made_runs import DAY_S, NOW, Dashboard, status_json, write_nights, write_run


def edited(**fields):
    return json.dumps(json.loads(status_json()) | fields).encode()


DAMAGE = {
    "empty": b"",
    "cut short": status_json().encode()[:100],
    "binary": bytes(range(256)),
    "a list": b"[]",
    "deeply nested": b"[" * 100_000,
    "huge": edited(error="x" * 2**20),
    "newer": edited(format_version=2),
    "unknown state": edited(state="sleeping"),
    "text for a cost": edited(cost="dear"),
    "no cost": edited(cost=None),
    "not a number": edited(cost=float("nan")),
    "overflowing cost": edited(link_cost=1e308),
    "overflowing count": edited(unserved=10**400),
    "negative stage": edited(stage_seconds={"clusters": -5}),
    "past the calendar": edited(started_at=1e18),
}


def test_runs_are_found_one_or_two_folders_down_newest_first(tmp_path):
    for age, name in enumerate(["city/night-2", "single", "city/night-1", "a/b/too-deep", ".hidden", "single/inner"]):
        write_run(tmp_path / name, started_at=NOW - (age + 1) * DAY_S)
    (tmp_path / "notes.txt").write_text("not a run")
    (tmp_path / "empty").mkdir()
    assert list(Dashboard(tmp_path).states()) == ["city/night-2", "single", "city/night-1"]


def test_a_run_is_live_until_its_heartbeat_stops_and_again_when_resumed(tmp_path):
    write_run(tmp_path / "a", state="running", heartbeat_at=NOW)
    dashboard = Dashboard(tmp_path)
    assert dashboard.states(after_s=30) == {"a": "running"}
    assert dashboard.states(after_s=31) == {"a": "crashed"}
    write_run(tmp_path / "a", state="running", heartbeat_at=NOW + 70)
    assert dashboard.states(after_s=10) == {"a": "running"}
    write_run(tmp_path / "a", state="partial")
    assert dashboard.states(after_s=600) == {"a": "partial"}


def test_a_killed_run_on_this_machine_is_crashed_without_waiting_for_its_heartbeat(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        write_run(tmp_path / "a", state="running", heartbeat_at=1e11, host=socket.gethostname(), pid=process.pid)
        dashboard = Dashboard(tmp_path)
        assert dashboard.states() == {"a": "running"}
        process.kill()
    assert dashboard.states(after_s=3) == {"a": "crashed"}


def test_damaged_runs_are_named_and_break_no_page(tmp_path):
    write_run(tmp_path / "good")
    for name, data in DAMAGE.items():
        (write_run(tmp_path / name) / "run.json").write_bytes(data)
    (write_run(tmp_path / "missing") / "run.json").unlink()
    (write_run(tmp_path / "pipe") / "run.json").unlink()
    os.mkfifo(tmp_path / "pipe" / "run.json")
    dashboard = Dashboard(tmp_path)
    assert dashboard.states() == dict.fromkeys([*DAMAGE, "missing", "pipe"], "damaged") | {"good": "completed"}
    assert "2,480.50" in dashboard.words()
    assert 'fdflow_runs{state="damaged"} 17.0' in dashboard.page("/metrics")
    assert "Upgrade fdflow" in dashboard.words("/run", run="newer")
    for name in DAMAGE:
        assert f"{name} has no finished plan" in dashboard.words("/compare", run=["good", name])


def test_a_mended_run_and_a_removed_run_are_noticed(tmp_path):
    (write_run(tmp_path / "a") / "run.json").write_text("{")
    write_run(tmp_path / "b")
    dashboard = Dashboard(tmp_path)
    assert dashboard.states() == {"a": "damaged", "b": "completed"}
    write_run(tmp_path / "a")
    shutil.rmtree(tmp_path / "b")
    assert dashboard.states(after_s=3) == {"a": "completed"}


def test_a_thousand_runs_are_read_once_and_then_only_those_that_change(tmp_path):
    dashboard = Dashboard(write_nights(tmp_path, 1000))
    first_page = dashboard.page()
    assert first_page.count('type="checkbox"') == 25
    assert len(first_page) < 50_000
    assert dashboard.take_counts()["read"] == 1000

    assert "night-0000" in dashboard.page(page=40)
    n_series = dashboard.page("/metrics").count("\nfdflow_")
    assert not dashboard.take_counts()

    write_run(tmp_path / "night-0500", state="failed")
    assert dashboard.states(after_s=3)["night-0500"] == "failed"
    assert dashboard.take_counts()["read"] == 1
    assert n_series < 50


def test_the_last_runs_stay_on_show_while_the_folder_is_away(tmp_path):
    dashboard = Dashboard(write_nights(tmp_path / "runs", 1))
    dashboard.states()
    (tmp_path / "runs").rename(tmp_path / "away")
    assert dashboard.states(after_s=3) == {"night-0000": "completed"}
    assert "These are the runs as of 2026-09-21 14:13 UTC" in dashboard.words()
    assert "fdflow_runs_readable 0.0" in dashboard.page("/metrics")
    (tmp_path / "away").rename(tmp_path / "runs")
    dashboard.states(after_s=3)
    assert "fdflow_runs_readable 1.0" in dashboard.page("/metrics")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_name_that_is_not_utf8_is_spelt_out(tmp_path):
    write_run(tmp_path / os.fsdecode(b"m\xfcnchen"))
    dashboard = Dashboard(tmp_path)
    assert r"m\xfcnchen" in dashboard.words()
    assert "The report" in dashboard.page("/report.html", run=r"m\xfcnchen")
