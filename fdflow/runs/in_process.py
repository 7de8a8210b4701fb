"""Runs that need no servers: the same stages and the same RUN folder, one job after another."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.engine.record import Record
from fdflow.runs.earlier import open_earlier
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import on_links_of, open_store, plan_city, read_run, retune_city
from fdflow.runs.request import SCENARIO
from fdflow.runs.run_folder import claim_run, load_for_run
from fdflow.scenario.checks.open_ground import refuse_without_obstacles
from fdflow.scenario.findings import Findings
from fdflow.scenario.links.paths import with_paths
from fdflow.scenario.load import read_scenario
from fdflow.scenario.model import Scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.spectrum import refuse_new_overlaps
from fdflow.scenario.statement import Statement, read_statement, scenario_values
from fdflow.store.folders import open_folder
from fdflow.store.run_store import RunStore

Location = str | os.PathLike[str]


def plan_here(
    source: Scenario | str | Path, options: PlanOptions, run: Location | None = None, from_run: Location | None = None
) -> Record:
    """Without a `run` folder the store is held in memory. It changes little of the plan in `from_run`."""
    scenario, path = (source, None) if isinstance(source, Scenario) else (load_for_run(source, {}, run), source)
    start = None if from_run is None else open_earlier(from_run, run, scenario)
    options, previous = replace(options, changes_little=start is not None), start.store if start else None
    if run is None:
        refuse_without_obstacles(scenario.settings)
        store = RunStore.in_memory()
        return plan_city(scenario, store, run_in_process(store), options, lambda progress: None, previous)
    with claim_run(run, scenario, options, statement=Statement.of(scenario, path), start=start) as claimed:
        jobs = run_in_process(claimed.store)
        record = plan_city(claimed.scenario, claimed.store, jobs, options, claimed.on_progress, previous)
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
    changed, statement = _changed_scenario(store, before.scenario, scenario_path, overrides)
    scenario = on_links_of(before.plan, with_paths(changed, paths) if paths else changed)
    statement = replace(statement, keys=[*statement.keys, *scenario.input_hashes], preset="", is_as_read=True)
    purpose = f"a re-tune of store {store.id}"
    with claim_run(run, scenario, options, statement=statement, overwrite=overwrite, purpose=purpose) as claimed:
        record = retune_city(claimed.scenario, claimed.store, store, options, claimed.on_progress)
        claimed.write_outputs(record)
    return record


def _changed_scenario(
    store: RunStore, stored: Scenario, path: str | None, overrides: Mapping[str, object]
) -> tuple[Scenario, Statement]:
    """A key that neither the run's user nor this one stated keeps the run's value, whatever its default is today."""
    then = scenario_values(stored)
    earlier = read_statement(store.read(SCENARIO), then, store.first_format)
    if not path:
        return apply_overrides(stored, overrides), replace(earlier, overrides=[*earlier.overrides, *overrides])
    scenario = read_scenario(path, overrides, Findings(is_resuming=True))
    statement, now = Statement.of(scenario, path, overrides), scenario_values(scenario)
    unstated = [key for key in now if key in then and not (earlier.states(key) or statement.states(key))]
    kept = {key: then[key] for key in unstated if then[key] != now[key]}
    if kept:
        scenario = read_scenario(path, {**overrides, **kept}, Findings(is_resuming=True))
    refuse_new_overlaps(stored.catalogue, scenario.catalogue)
    return scenario, statement
