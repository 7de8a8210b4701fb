"""The first stage: workers trace the paths between sites, and the candidate links follow from those."""

import logging

import xarray as xr

from fdflow.budget import Budget
from fdflow.city.run.driver import Driver
from fdflow.city.run.job import Job
from fdflow.city.run.stored import StoredRun
from fdflow.errors import FdflowError
from fdflow.radio.blocks import count_blocks, trace_block
from fdflow.radio.city import build_city, city_to_dataset
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

_TRACING = Budget(timeout_s=900)  # no deadline, since nothing can be verified without every path


def trace_channels(driver: Driver, previous: RunStore | None) -> None:
    run, store = driver.run, driver.run.store
    if store.has("city"):
        return
    if previous is not None:
        _copy_paths(previous, store)
    jobs = [Job("paths", f"paths/{index:04d}", _TRACING) for index in range(count_blocks(run.scenario))]
    names = driver.complete(jobs)
    if len(names) < len(jobs):
        raise FdflowError(
            f"{len(jobs) - len(names)} blocks of paths could not be traced. Run the command again to retry."
        )
    run.city = build_city(run.scenario, (store.read(name) for name in names))
    store.commit("city", city_to_dataset(run.city))
    log.info("Traced %r", run.city)


def paths_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    return trace_block(run.scenario, int(label))


def _copy_paths(previous: RunStore, store: RunStore) -> None:
    """Does nothing unless both runs have the same geometry."""
    if previous.has("run") and previous.read("run").attrs["geometry"] == store.read("run").attrs["geometry"]:
        for name in previous.names("paths"):
            store.copy_from(previous, name)
