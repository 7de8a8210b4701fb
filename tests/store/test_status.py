import subprocess
import sys
import time

import pytest

from fdflow.core.errors import FdflowError
from fdflow.store.status import DEAD_AFTER_S, RunStatus, is_dead, own_heartbeat, parse_status, read_status


def status(**fields):
    return RunStatus(**own_heartbeat().model_dump() | {"name": "x", "state": "running", "started_at": 0} | fields)


@pytest.fixture(scope="module")
def dead_pid():
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        return process.pid


def test_a_run_whose_process_is_gone_is_dead_at_once(dead_pid):
    assert not is_dead(status())
    assert is_dead(status(pid=dead_pid))


def test_a_process_that_began_after_the_last_heartbeat_only_shares_the_pid():
    assert is_dead(status(heartbeat_at=1000), now=1001)


@pytest.mark.parametrize("elsewhere", [{"host": "another"}, {"pid_namespace": "pid:[1]"}])
def test_a_run_elsewhere_is_judged_by_its_heartbeat_alone(dead_pid, elsewhere):
    run = status(pid=dead_pid, **elsewhere)
    assert not is_dead(run)
    assert is_dead(run, now=time.time() + DEAD_AFTER_S + 1)


def test_a_run_that_has_ended_is_not_dead(dead_pid):
    assert not is_dead(status(state="failed", pid=dead_pid, heartbeat_at=0))


def test_a_status_is_read_back_from_its_run(tmp_path):
    written = status(cost=520.5, stage_seconds={"clusters": 3.0})
    (tmp_path / "run.json").write_text(written.model_dump_json())
    assert read_status(tmp_path) == written


@pytest.mark.parametrize("text", [b"", b"\xff\x00", b"[]", b'{"format_version": "1"}', b'{"format_version": 1}'])
def test_a_damaged_status_is_named(text):
    with pytest.raises(FdflowError, match=r"run\.json is damaged"):
        parse_status(text, "run.json")


def test_a_newer_status_is_refused_by_name():
    with pytest.raises(FdflowError, match="format version 2"):
        parse_status(status(format_version=2).model_dump_json(), "run.json")
