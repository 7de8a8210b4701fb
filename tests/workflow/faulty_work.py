"""Jobs that misbehave as their names say, such as "hangs/0". Each start leaves a line in a file beside the store."""

import ctypes
import os
import signal
import time
from pathlib import Path

import xarray as xr

from fdflow.store.errors import StoreError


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
        case "meets", _:
            while sum(name.startswith("meets") for name in starts(store)) < 2:
                time.sleep(0.05)
    store.commit(job.name, xr.Dataset({"pid": os.getpid()}))
