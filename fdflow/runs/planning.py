"""Planning a city into a store, with the model that its scenario calls for."""

from collections.abc import Callable

from fdflow.core.discards import counting_discards
from fdflow.engine.driver import Driver
from fdflow.engine.job import RunJobs
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.planner import begin_run, run_stages
from fdflow.engine.record import Record
from fdflow.models.choice import city_model, model_of
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore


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
    begin_run(scenario, store, options, previous)
    model = city_model(store)
    with counting_discards() as discards:
        return run_stages(model, Driver(model.run, run_jobs, options, on_progress, discards, previous, buys_links))
