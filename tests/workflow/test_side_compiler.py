"""Each test has a fresh process and cache, with one kernel for that process and one for the side compiler."""

import os
import sys
from contextlib import closing

import pytest

from fdflow.synthetic import generate_city
from fdflow.workflow.environment import ONE_THREAD
from fdflow.workflow.fork_server import LAST_KNOWN_PYTHON
from tests.servers import wait_for
from tests.workflow.commands import Command

KERNEL = """
import pathlib, time
from fdflow.kernel_cache import compile_cached

@compile_cached
def add_one(x):
    return x + 1

def warm_up():
    pathlib.Path(__name__ + ".ran").touch()
    {fault}
    add_one(1)
"""
SCRIPT = """
import contextlib, sys, here, aside, distributed
from fdflow.workflow.fork_server import forking_workers, has_fork_server
from fdflow.workflow.side_compiler import compiling_aside
is_copy = sys.argv[1] == "copy"
with forking_workers() if is_copy else contextlib.nullcontext(), compiling_aside("aside"):
    assert has_fork_server() == is_copy
    here.warm_up()
print(aside.add_one(1), "loaded" if aside.add_one.stats.cache_hits else "compiled")
"""


@pytest.fixture(params=["afresh", "copy"])
def how(request):
    if request.param == "copy" and (sys.platform != "linux" or sys.version_info[:2] > LAST_KNOWN_PYTHON):
        pytest.skip("the command is not forked here")
    return request.param


def start(folder, how, fault=""):
    if not (folder / "here.py").exists():  # numba would compile a rewritten file again
        (folder / "here.py").write_text(KERNEL.format(fault=""))
        (folder / "aside.py").write_text(KERNEL.format(fault=fault))
    path = os.pathsep.join([str(folder), *sys.path])
    env = os.environ | ONE_THREAD | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(folder / "cache")}
    return closing(Command([how], env, program=[sys.executable, "-c", SCRIPT], cwd=folder))


def test_another_process_compiles_only_when_this_one_has_to(tmp_path, how):
    with start(tmp_path, how) as first:
        assert first.wait().out == "2 loaded\n"
    (tmp_path / "aside.ran").unlink()
    with start(tmp_path, how) as second:
        assert second.wait().out == "2 loaded\n"
    assert not (tmp_path / "aside.ran").exists()


def test_what_the_other_process_fails_to_compile_is_compiled_here(tmp_path, how):
    with start(tmp_path, how, "raise MemoryError") as command:
        assert (command.wait().out, command.err) == ("2 compiled\n", "")


def test_the_other_process_ends_with_one_that_is_killed(tmp_path, how):
    with start(tmp_path, how, "time.sleep(600)") as command:
        wait_for((tmp_path / "aside.ran").exists, "the side compiler")
        command.process.kill()
        command.wait()


@pytest.mark.parametrize("reflections", [0, 2])
def test_the_kernels_for_reflections_are_made_ready_only_for_a_scenario_that_has_them(tmp_path, reflections):
    script = (
        "import sys; from fdflow.radio import warm_up; from fdflow.scenario.load import load_scenario\n"
        f"warm_up.warm_up(load_scenario(sys.argv[1], {{'propagation.reflections': {reflections}}}))\n"
        "from fdflow.radio.reflections.beams import reflect; print(len(reflect.signatures))"
    )
    words, program = [generate_city(tmp_path, 12)], [sys.executable, "-c", script]
    with closing(Command(words, dict(os.environ), program=program)) as command:
        assert command.wait().out == f"{int(reflections > 0)}\n"
