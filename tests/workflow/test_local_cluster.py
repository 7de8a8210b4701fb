"""How local workers start and end."""

import os
import signal
import sys
from contextlib import closing

import pytest

from tests.servers import clean_env, wait_for
from tests.workflow.commands import Command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")

SCRIPT = """
import os, pathlib, signal, time
from fdflow.workflow.environment import prepare_command
prepare_command()
from distributed import Client
from fdflow.workflow.local_cluster import start_local_cluster
from fdflow.runs.signals import stop_on_signals

def ask(client, question):
    return client.submit(eval, question, {{}}, pure=False).result()

def report(client):
    print("preloaded" if ask(client, "'fdflow.runs.jobs' in __import__('sys').modules") else "fresh", flush=True)

def replace_worker(client):
    before = set(client.nthreads())
    os.kill(ask(client, "__import__('os').getpid()"), signal.SIGKILL)
    while not set(client.nthreads()) - before:
        time.sleep(0.1)

{before}
with stop_on_signals(), start_local_cluster(1) as address, Client(address.result()) as client:
    report(client)
    {then}
"""


def start(folder, before="", then=""):
    program = [sys.executable, "-c", SCRIPT.format(before=before, then=then)]
    return closing(Command([], clean_env(folder), program=program, cwd=folder))


def test_a_worker_and_its_replacement_start_with_their_imports_done(tmp_path):
    with start(tmp_path, then="replace_worker(client); report(client)") as command:
        assert (command.wait().out.split(), command.code) == (["preloaded", "preloaded"], 0), command.err


def test_a_fork_server_that_is_killed_is_replaced(tmp_path):
    kill = "os.kill(ask(client, '__import__(\"os\").getppid()'), signal.SIGKILL); time.sleep(1); report(client)"
    with start(tmp_path, then=kill) as command:
        assert (command.wait().out.split(), command.code) == (["preloaded", "fresh"], 0), command.err


def test_a_worker_that_holds_the_gil_ends_with_a_command_that_is_killed(tmp_path):
    hold = "ask(client, \"open('busy', 'w').close() or __import__('ctypes').PyDLL(None).sleep(600)\")"
    with start(tmp_path, then=hold) as command:
        wait_for((tmp_path / "busy").exists, "the worker")
        command.process.kill()
        assert command.wait().code == -signal.SIGKILL


def test_workers_start_afresh_where_the_temporary_folder_is_too_deep_for_a_socket(tmp_path):
    obstacle = "import tempfile; tempfile.tempdir = os.path.abspath('long' * 30); os.mkdir(tempfile.tempdir)"
    with start(tmp_path, before=obstacle) as command:
        assert (command.wait().out.split(), command.code) == (["fresh"], 0), command.err


def test_the_commands_load_no_blas_before_they_have_limited_its_threads(tmp_path):
    script = "import sys, fdflow.cli.main as cli; cli.build_parser('plan', 'demo'); print('numpy' in sys.modules)"
    with closing(Command([], dict(os.environ), program=[sys.executable, "-c", script], cwd=tmp_path)) as command:
        assert command.wait().out == "False\n", command.err
