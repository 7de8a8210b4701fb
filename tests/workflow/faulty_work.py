"""Jobs that misbehave as their names say, such as "hangs/0". Each start leaves a line in a file beside the store."""

import ctypes
import os
import signal
import time
from pathlib import Path

import dask.array  # noqa: F401 (or xarray imports it within a job's timeout)
import psutil
import xarray as xr
from distributed import get_worker

from fdflow.store.errors import StoreError

_leaked = []


def starts(store):
    path = Path(store.url).with_name("starts")
    return path.read_text().split() if path.exists() else []


def work(store, job):
    is_first = job.name not in starts(store)
    with Path(store.url).with_name("starts").open("a") as log:
        print(job.name, file=log)
    match job.name.partition("/")[0], is_first:
        case ("fails", _) | ("fails-once", True):
            raise ArithmeticError("no luck")
        case ("crashes", _) | ("crashes-once", True):
            os.kill(os.getpid(), signal.SIGKILL)
        case "hangs", _:
            ctypes.PyDLL(None).sleep(3600)  # holding the GIL, as a compiled kernel does
        case "disk-full", _:
            raise StoreError("The disk is full.")
        case "vanishes", True:  # with its nanny, as a pod does
            os.kill(os.getppid(), signal.SIGKILL)
            os.kill(os.getpid(), signal.SIGKILL)
        case "freezes", True:  # as on a machine that has dropped off the network
            os.kill(os.getppid(), signal.SIGSTOP)
            os.kill(os.getpid(), signal.SIGSTOP)
        case "leaks", _:
            _leaked.append(
                b"x" * (int(0.85 * get_worker().memory_manager.memory_limit) - psutil.Process().memory_info().rss)
            )
            while get_worker().status.name != "paused":
                time.sleep(0.05)
        case "waits", True:
            time.sleep(3600)
        case "meets", _:
            while sum(name.startswith("meets") for name in starts(store)) < 2:
                time.sleep(0.05)
    store.commit(job.name, xr.Dataset({"pid": os.getpid()}))
