"""A second process that compiles kernels while this one compiles others. It hands over only numba's files on disk."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from numba.core import event

from fdflow.workflow.parent_watch import exit_with_parent


class _StartOnCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, module: str) -> None:
        self._module = module
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: event.Event) -> None:
        if self.process is None:
            with suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, self._module],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is for the command alone
                )

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_aside(module: str) -> Iterator[None]:
    """If the block has to compile anything, another process calls `warm_up` of `module`, and the block's end waits.

    A block that finds its kernels on disk starts nothing. The other process may fail in silence, so call that
    `warm_up` here afterwards: it then loads the kernels, or compiles them and shows the error.
    """
    starter = _StartOnCompile(module)
    try:
        with event.install_listener("numba:compile", starter):
            yield
        if starter.process:
            starter.process.wait()
    finally:
        if starter.process:
            with starter.process:
                starter.process.kill()


if __name__ == "__main__":
    exit_with_parent()
    gc.set_threshold(100_000)  # the compiler's objects mostly stay, so frequent collections only cost time
    import_module(sys.argv[1]).warm_up()
    os._exit(0)  # the parent is waiting, and Python's own exit would first take the compiler apart
