"""How local workers start, as forks of one process that has done their imports, and end. Importing this is quick."""

import ctypes
import signal
import sys
from multiprocessing import forkserver, resource_tracker

PR_SET_PDEATHSIG = 1


def prepare_workers() -> str:
    """Starts multiprocessing's fork server, unless it is running, and returns the start method for Dask to use.

    The server does its imports in the background, so a command calls this before it does its own.
    """
    if sys.platform != "linux":  # macOS's own libraries do not survive a fork
        return "spawn"
    forkserver.set_forkserver_preload(["fdflow.workflow.worker_preload"])
    resource_tracker.ensure_running()  # first, since its start unblocks signals
    # The server and its workers inherit this mask, so Ctrl-C reaches only the process that knows how to end the run.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        forkserver.ensure_running()
    except OSError:  # TMPDIR is too long a path for a socket
        return "spawn"
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return "forkserver"


def die_with_parent() -> None:
    """On Linux alone. It needs no thread, which a kernel that holds the GIL would keep from running."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
