"""Two ways for a helper process to end with the one that started it, even if that is killed."""

import ctypes
import os
import signal
import sys
import threading

PR_SET_PDEATHSIG = 1


def exit_with_parent() -> None:
    """For a process whose parent holds the other end of standard input, which closes however the parent ends."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def die_with_parent() -> None:
    """On Linux alone. It needs no thread, which a kernel that holds the GIL would keep from running."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
