"""Planning a city into a store, afresh or on an earlier run's links, and reading the finished run."""

import os
from collections.abc import Callable
from dataclasses import replace

from fdflow.core.discards import counting_discards
from fdflow.core.errors import InputError
from fdflow.core.plans import VerifiedPlan
from fdflow.engine.driver import Driver
from fdflow.engine.job import RunJobs
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.planner import begin_run, run_stages
from fdflow.engine.publish import read_record
from fdflow.engine.record import Record
from fdflow.models.choice import city_model, model_of, model_of_network
from fdflow.models.equipment.masts.heights import headroom_m
from fdflow.runs.jobs import run_in_process
from fdflow.runs.masts import plan_with_masts
from fdflow.scenario.model import Scenario
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME, RunStore

_EFFORT = 0.15  # of a full plan's: with no links to choose there is little to search


def plan_city(
    scenario: Scenario,
    store: RunStore,
    run_jobs: RunJobs,
    options: PlanOptions,
    on_progress: Callable[[Progress], None],
    previous: RunStore | None = None,
    *,
    buys_links: bool = True,
) -> Record:
    """`previous` lends its traced paths, where the geometry is the same, and its plan as a start."""
    model_of(scenario).check_method(options.method)
    if buys_links and headroom_m(scenario).any():
        plan_with_masts(scenario, store, run_jobs, options, on_progress, previous)
        return read_run(store)
    begin_run(scenario, store, options, previous)
    model = city_model(store)
    with counting_discards() as discards:
        return run_stages(model, Driver(model.run, run_jobs, options, on_progress, discards, previous, buys_links))


def on_links_of(plan: VerifiedPlan, scenario: Scenario) -> Scenario:
    """The scenario with the plan's links, and those built before it, as the only ones: owned, and so free."""
    if (model := model_of(scenario)) is not model_of_network(plan.network):
        raise InputError(
            "Either the run or the scenario has a catalogue of radios, and the other has none, so the run's links "
            "mean nothing there. Give a scenario of the run's kind, or plan afresh."
        )
    return model.on_links_of(plan, scenario)


def retune_city(
    scenario: Scenario, store: RunStore, source: RunStore, options: PlanOptions, on_progress: Callable[[Progress], None]
) -> Record:
    """`scenario` comes from `on_links_of`. Runs in this process."""
    options = replace(options, effort=_EFFORT)
    return plan_city(scenario, store, run_in_process(store), options, on_progress, source, buys_links=False)


def read_run(store: RunStore) -> Record:
    return read_record(city_model(store))


def open_run(run: str | os.PathLike[str]) -> Record:
    """A finished run, from its folder or URL."""
    return read_run(open_store(run))


def open_store(run: str | os.PathLike[str]) -> RunStore:
    return RunStore.open(open_folder(run, STORE_NAME).url)
