"""The first stage: workers trace the paths between sites, and the candidate links follow from those."""

import xarray as xr

from fdflow.core.budget import Budget
from fdflow.core.errors import FdflowError
from fdflow.engine.driver import STAGE_STARTS, Driver
from fdflow.engine.job import Job
from fdflow.engine.model import AnyCityModel
from fdflow.engine.stored import AnyRun, near_name, reflections_name
from fdflow.radio.blocks import city_obstacles, count_blocks, trace_block
from fdflow.radio.far.near_field import trace_near_block
from fdflow.radio.far.pairs import count_near_blocks
from fdflow.radio.far.reflections import count_reflection_tiles, trace_reflection_tile
from fdflow.store.run_store import RunStore

_TRACING = Budget(timeout_s=900)  # no deadline, since nothing can be verified without every path


def trace_channels(model: AnyCityModel, driver: Driver) -> None:
    run, store = driver.run, driver.run.store
    if store.has("city"):
        return
    if driver.previous is not None:
        _copy_paths(driver.previous, store)
    if run.near_blocks is None:
        jobs = [Job("paths", f"paths/{index:04d}", _TRACING) for index in range(count_blocks(run.scenario))]
    else:
        tiles = range(count_reflection_tiles(run.scenario, run.near_pairs))
        jobs = [Job("reflections", reflections_name(tile), _TRACING) for tile in tiles]
        jobs += [Job("near", near_name(block), _TRACING) for block in range(count_near_blocks(run.n_sites))]
    names = driver.complete(jobs, until=STAGE_STARTS["clusters"])
    if len(names) < len(jobs):
        raise FdflowError(
            f"{len(jobs) - len(names)} blocks of paths could not be traced. Run the command again to retry."
        )
    store.commit("city", model.build_city(driver.buys_links))


def paths_job(run: AnyRun, label: str, budget: Budget) -> xr.Dataset:
    return trace_block(run.scenario, int(label))


def near_job(run: AnyRun, label: str, budget: Budget) -> xr.Dataset:
    return trace_near_block(run.scenario, run.near_pairs, int(label), city_obstacles(run.scenario))


def reflections_job(run: AnyRun, label: str, budget: Budget) -> xr.Dataset:
    return trace_reflection_tile(run.scenario, run.near_pairs, int(label))


def _copy_paths(previous: RunStore, store: RunStore) -> None:
    """Does nothing unless both runs have the same geometry."""
    if previous.has("run") and previous.read("run").attrs["geometry"] == store.read("run").attrs["geometry"]:
        for name in previous.names("paths") + previous.names("near") + previous.names("reflections"):
            store.copy_from(previous, name)
