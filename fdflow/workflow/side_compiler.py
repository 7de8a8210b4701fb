"""A second process that compiles kernels while this one compiles others. It hands over only numba's files on disk."""

import gc
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module

from numba.core import event

from fdflow.workflow.fork_server import has_fork_server
from fdflow.workflow.parent_watch import die_with_parent, exit_with_parent

Wait = Callable[[], object]


class _StartOnCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, module: str, stack: ExitStack) -> None:
        self._module, self._stack = module, stack
        self.wait: Wait | None = None

    def on_start(self, _: event.Event) -> None:
        if self.wait is None:
            with suppress(OSError, EOFError):
                self.wait = (_start_copy if has_fork_server() else _start_afresh)(self._module, self._stack)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_aside(module: str) -> Iterator[None]:
    """If the block has to compile anything, another process calls `warm_up` of `module`, and the block's end waits.

    A block that finds its kernels on disk starts nothing. The other process may fail in silence, so call that
    `warm_up` here afterwards: it then loads the kernels, or compiles them and shows the error.
    """
    with ExitStack() as stack:
        starter = _StartOnCompile(module, stack)
        with event.install_listener("numba:compile", starter):
            yield
        if starter.wait:
            starter.wait()


def _start_copy(module: str, stack: ExitStack) -> Wait:
    """A copy of the command is spared its imports."""
    process = multiprocessing.get_context("forkserver").Process(target=_compile_in_copy, args=(module,), daemon=True)
    process.start()
    stack.callback(process.join)
    stack.callback(process.kill)
    return process.join


def _start_afresh(module: str, stack: ExitStack) -> Wait:
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, module],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C is for the command alone
    )
    stack.enter_context(process)
    stack.callback(process.kill)
    return process.wait


def _compile_in_copy(module: str) -> None:
    die_with_parent()
    _compile(module)


def _compile(module: str) -> None:
    gc.set_threshold(100_000)  # the compiler's objects mostly stay, so frequent collections only cost time
    try:
        import_module(module).warm_up()
    finally:
        os._exit(0)  # the parent is waiting, and Python's own exit would first take the compiler apart


if __name__ == "__main__":
    exit_with_parent()
    _compile(sys.argv[1])
