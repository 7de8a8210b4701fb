"""The first stage: workers trace the paths between sites, and the candidate links follow from those."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.errors import FdflowError
from fdflow.engine.driver import Driver
from fdflow.engine.job import Job
from fdflow.engine.stored import StoredRun, near_name
from fdflow.models.equipment.channels import build_network
from fdflow.models.equipment.files import dataset
from fdflow.models.paper.city.network import build_city, city_to_dataset
from fdflow.radio.blocks import city_obstacles, count_blocks, listed_blocks, trace_block
from fdflow.radio.far.near_field import trace_near_block
from fdflow.radio.far.pairs import count_near_blocks
from fdflow.store.run_store import RunStore

log = logging.getLogger(__name__)

_TRACING = Budget(timeout_s=900)  # no deadline, since nothing can be verified without every path


def trace_channels(driver: Driver, previous: RunStore | None, buys_radios: bool) -> None:
    run, store = driver.run, driver.run.store
    if store.has("city"):
        return
    if previous is not None:
        _copy_paths(previous, store)
    indices = range(count_blocks(run.scenario)) if run.near_blocks is None else listed_blocks(run.scenario)
    jobs = [Job("paths", f"paths/{index:04d}", _TRACING) for index in indices]
    if run.near_blocks is not None:
        n_blocks = count_near_blocks(len(run.scenario.sites.ids))
        jobs += [Job("near", near_name(index), _TRACING) for index in range(n_blocks)]
    names = driver.complete(jobs)
    if len(names) < len(jobs):
        raise FdflowError(
            f"{len(jobs) - len(names)} blocks of paths could not be traced. Run the command again to retry."
        )
    blocks = (store.read(name) for name in names if name.startswith("paths"))
    if run.scenario.catalogue is None:
        run.city = build_city(run.scenario, blocks, run.near_blocks)
        store.commit("city", city_to_dataset(run.city))
        log.info("Traced %r", run.city)
    else:
        network = build_network(run.scenario, blocks, run.near_blocks)
        is_built = network.built_radio[:, None] == np.arange(len(network.catalogue.radios))
        run.network = network if buys_radios else replace(network, desired_gain=network.desired_gain * is_built)
        store.commit("city", dataset.city_to_dataset(run.network))
        log.info("Traced %r", run.network)


def paths_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    return trace_block(run.scenario, int(label))


def near_job(run: StoredRun, label: str, budget: Budget) -> xr.Dataset:
    return trace_near_block(run.scenario, run.near_pairs, int(label), city_obstacles(run.scenario))


def _copy_paths(previous: RunStore, store: RunStore) -> None:
    """Does nothing unless both runs have the same geometry."""
    if previous.has("run") and previous.read("run").attrs["geometry"] == store.read("run").attrs["geometry"]:
        for name in previous.names("paths") + previous.names("near"):
            store.copy_from(previous, name)
