"""Runs that need no servers: the same stages and the same RUN folder, one job after another."""

import os
from collections.abc import Mapping

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.engine.record import Record
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import plan_city
from fdflow.runs.reading import open_store, read_run
from fdflow.runs.request import with_physics_of
from fdflow.runs.retune import on_links_of, retune_city
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import load_scenario
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.folders import open_folder
from fdflow.store.run_store import RunStore

Location = str | os.PathLike[str]


def plan_here(scenario: Scenario, options: PlanOptions, run: Location | None = None) -> Record:
    """Without a `run` folder the store is held in memory."""
    if run is None:
        store = RunStore.in_memory()
        return plan_city(scenario, store, run_in_process(store), options, lambda progress: None)
    scenario = with_physics_of(run, scenario)
    with claim_run(run, scenario, options) as claimed:
        record = plan_city(scenario, claimed.store, run_in_process(claimed.store), options, claimed.on_progress)
        claimed.write_outputs(record)
    return record


def retune_run(
    source: Location,
    run: Location,
    overrides: Mapping[str, object],
    *,
    scenario_path: str | None = None,
    paths: str | None = None,
    overwrite: bool = False,
) -> Record:
    if open_folder(source).url == open_folder(run).url:
        raise InputError(f"{run} is the run whose links are kept, and stays as it is. Choose another --out.")
    options, store = PlanOptions(), open_store(source)
    before = read_run(store)
    if not scenario_path and isinstance(table := overrides.get("input.paths"), str):
        paths, overrides = paths or table, {key: value for key, value in overrides.items() if key != "input.paths"}
    changed = load_scenario(scenario_path, overrides) if scenario_path else apply_overrides(before.scenario, overrides)
    changed = with_paths(changed, paths) if paths else with_physics_of(source, changed)
    scenario = on_links_of(before.plan, changed)
    with claim_run(run, scenario, options, overwrite=overwrite, purpose=f"a re-tune of store {store.id}") as claimed:
        record = retune_city(scenario, claimed.store, store, options, claimed.on_progress)
        claimed.write_outputs(record)
    return record
