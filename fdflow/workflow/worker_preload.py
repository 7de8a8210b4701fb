"""What the fork server imports, so that no local worker has to. Nothing else may import this module."""

import gc
import os
from importlib import import_module

from fdflow.workflow.environment import ONE_THREAD
from fdflow.workflow.worker_start import die_with_parent

die_with_parent()  # each worker dies with the server in turn
os.environ.update(ONE_THREAD)  # BLAS reads these when numpy is imported
gc.disable()  # with `freeze`, this keeps the forks' memory shared
for module in ("fdflow.workflow.plan_flow", "dask.array"):  # xarray imports dask.array at its first use
    import_module(module)
import_module("prefect.plugins").load_prefect_collections()  # or each worker would, at its first task
import_module("numba").njit(lambda: 0)()  # likewise numba fills its tables before its first kernel
gc.freeze()
gc.enable()
