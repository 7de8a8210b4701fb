"""Lets local Dask workers start as copies of the command, with all that it has imported.

A worker that starts afresh spends seconds on imports. The command cannot be forked when a worker is needed, since by
then it has threads and holds the run's lock. So it forks once, early, and that copy serves as multiprocessing's fork
server: it stays as it is, and forks each worker, and each replacement for one.
"""

import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import forkserver, resource_tracker
from typing import Any, NoReturn

import dask.config

from fdflow.runs.signals import STOP_SIGNALS, WATCH_THREAD
from fdflow.workflow.environment import ONE_THREAD
from fdflow.workflow.parent_watch import die_with_parent

START_METHOD = "distributed.worker.multiprocessing-method"
# multiprocessing has no public way to adopt a fork server, so later versions start their workers afresh.
LAST_KNOWN_PYTHON = (3, 14)
KEY_BYTES = 32


@contextmanager
def forking_workers() -> Iterator[None]:
    """For a command's main thread, after its imports and before it opens anything. Where unsafe, it does nothing."""
    with ExitStack() as stack:
        if _is_safe_to_fork() and (listener := _listen(stack)):
            stack.enter_context(_fork_server(listener))
            stack.enter_context(dask.config.set({START_METHOD: "forkserver"}))
        yield


def has_fork_server() -> bool:
    """Whether multiprocessing's "forkserver" starts copies of this command."""
    return bool(dask.config.get(START_METHOD, None) == "forkserver")


def _is_safe_to_fork() -> bool:
    others = [thread for thread in threading.enumerate() if thread is not threading.main_thread()]
    return (
        sys.platform == "linux"  # macOS's own libraries do not survive a fork
        and sys.version_info[:2] <= LAST_KNOWN_PYTHON
        and all(thread.name == WATCH_THREAD for thread in others)  # any other may hold a lock
        and all(os.environ.get(name) == value for name, value in ONE_THREAD.items())  # a copy keeps its BLAS threads
        and dask.config.get(START_METHOD) == "spawn"
        and vars(forkserver._forkserver).get("_forkserver_pid", 0) is None
    )


def _listen(stack: ExitStack) -> socket.socket | None:
    """In a folder that only this user can enter, since the server runs whatever it is sent."""
    try:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="fdflow-", ignore_cleanup_errors=True))
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(f"{folder}/fork")
    except OSError:  # such as a path too long for a socket
        return None
    listener.listen()
    return listener


@contextmanager
def _fork_server(listener: socket.socket) -> Iterator[None]:
    resource_tracker.ensure_running()
    alive_reader, alive_writer = os.pipe()
    key = os.urandom(KEY_BYTES) if "_forkserver_authkey" in vars(forkserver._forkserver) else None  # from 3.14
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # the copy must not run the command's handlers
    try:
        if (pid := os.fork()) == 0:
            os.close(alive_writer)
            _serve(listener, alive_reader, key)
        os.close(alive_reader)
        adopted = {"address": listener.getsockname(), "alive_fd": alive_writer, "pid": pid}
        adopted |= {"authkey": key} if key else {}
        vars(forkserver._forkserver).update({f"_forkserver_{name}": value for name, value in adopted.items()})
        listener.close()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    try:
        yield
    finally:
        _stop_server()


def _serve(listener: socket.socket, alive_reader: int, key: bytes | None) -> NoReturn:
    try:
        die_with_parent()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, [signal.SIGINT])  # Ctrl-C is for the command alone
        options: dict[str, Any] = {}
        if key:
            options["authkey_r"], key_writer = os.pipe()
            os.write(key_writer, key)
            os.close(key_writer)
        forkserver.main(listener.detach(), alive_reader, [], **options)
    finally:
        os._exit(0)  # never back into the command, whose clean-up is not this copy's to do


def _stop_server() -> None:
    """By now it may be one that multiprocessing started itself, in place of one that was killed."""
    state = vars(forkserver._forkserver)
    if pid := state["_forkserver_pid"]:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        os.close(state["_forkserver_alive_fd"])
        state.update(_forkserver_address=None, _forkserver_alive_fd=None, _forkserver_pid=None)
