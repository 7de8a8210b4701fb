import subprocess
import sys
import time

import pytest

from fdflow.store import lock, status
from fdflow.store.folders import open_folder
from fdflow.store.lock import LockedError, hold_lock
from fdflow.store.status import DEAD_AFTER_S, beating, own_heartbeat
from tests.servers import wait_for

HOLDER = """
import sys
from fdflow.store.lock import hold_lock
with hold_lock(sys.argv[1], "run.lock"):
    print("held", flush=True)
    sys.stdin.read()
"""


def beat_elsewhere(bucket, number, behind_s=0.0):
    beat = own_heartbeat().model_copy(update={"host": "another", "heartbeat_at": time.time() - behind_s})
    open_folder(bucket).write(f"run.lock/{number}", beat.model_dump_json().encode())


def test_a_lock_refuses_a_second_holder_until_the_first_is_killed(location):
    with subprocess.Popen([sys.executable, "-c", HOLDER, location], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as p:
        assert p.stdout.readline() == b"held\n"
        with pytest.raises(LockedError, match="another run"), hold_lock(location, "run.lock"):
            pass
        p.kill()
    with hold_lock(location, "run.lock") as is_held:
        assert is_held()


def test_a_released_lock_can_be_taken_again(location):
    for _ in range(2):
        with hold_lock(location, "run.lock"), pytest.raises(LockedError), hold_lock(location, "run.lock"):
            pass


@pytest.mark.system
@pytest.mark.parametrize("behind_s", [0, 10 * DEAD_AFTER_S])
def test_a_holder_on_another_machine_is_respected_while_it_beats_whatever_its_clock(bucket, behind_s):
    beat_elsewhere(bucket, 1, behind_s)
    with beating(lambda: beat_elsewhere(bucket, 1, behind_s)), pytest.raises(LockedError, match="on another"):  # noqa: SIM117
        with hold_lock(bucket, "run.lock"):
            pass


@pytest.mark.system
def test_a_holder_on_another_machine_that_has_just_died_is_waited_out(bucket, monkeypatch):
    monkeypatch.setattr(lock, "DEAD_AFTER_S", 1)
    beat_elsewhere(bucket, 1, behind_s=-3600)
    with hold_lock(bucket, "run.lock"):
        assert open_folder(bucket).entries("run.lock") == ["2"]


@pytest.mark.system
def test_a_holder_that_was_taken_for_dead_finds_out(bucket, monkeypatch):
    monkeypatch.setattr(status, "HEARTBEAT_S", 0.1)
    with hold_lock(bucket, "run.lock") as is_held:
        beat_elsewhere(bucket, 2)
        wait_for(lambda: not is_held(), "the lock to be lost")
    assert open_folder(bucket).entries("run.lock") == ["2"]
