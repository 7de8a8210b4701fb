import signal
import subprocess
import sys

import pytest

SCRIPT = """
import contextlib, os, signal, time
from fdflow.runs import signals
signals.GRACE_S = {grace_s}
signal.signal(signal.SIGUSR1, lambda *_: None)
try:
    with signals.stop_on_signals(), signals.before_forced_exit(lambda: print("forced", flush=True)):
        signal.raise_signal(signal.SIGUSR1)  # stops nothing, and must not hide the next signal
        with contextlib.suppress(KeyboardInterrupt):
            print("ready", flush=True)
            time.sleep(600)
        {afterwards}
except KeyboardInterrupt:
    print("orderly")
"""


def output_after(number, **parts):
    with subprocess.Popen([sys.executable, "-c", SCRIPT.format(**parts)], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "ready\n"
        process.send_signal(number)
        return process.stdout.read().strip()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_that_a_library_swallows_is_raised_again(number):
    loop = "while True: signals.raise_if_stopping()"
    assert output_after(number, grace_s=600, afterwards=loop) == "orderly"


def test_a_signal_that_comes_twice_prints_no_error(capfd):
    again = "time.sleep(0.2); os.kill(os.getpid(), 15); time.sleep(0.2); signals.raise_if_stopping()"
    assert output_after(signal.SIGTERM, grace_s=600, afterwards=again) == "orderly"
    assert not capfd.readouterr().err


def test_a_process_that_does_not_stop_is_ended_after_its_last_words():
    assert output_after(signal.SIGTERM, grace_s=0.1, afterwards="time.sleep(600)") == "forced"
