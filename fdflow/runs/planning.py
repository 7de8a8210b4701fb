"""Planning a city, stage by stage. Every stage skips what the store holds already, so a second call resumes."""

from collections.abc import Callable, Mapping

import xarray as xr

from fdflow.core.discards import counting_discards
from fdflow.core.plans import Unserved
from fdflow.engine.bound import prove_bound
from fdflow.engine.channels import trace_channels
from fdflow.engine.driver import Driver
from fdflow.engine.job import RunJobs
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.record import Record
from fdflow.engine.stored import StoredRun
from fdflow.models.equipment.city.stages import plan_equipment
from fdflow.models.paper.city.state import CityState
from fdflow.models.paper.plan import Plan
from fdflow.models.paper.stages.clusters import plan_clusters
from fdflow.models.paper.stages.coordinator import Coordinator
from fdflow.models.paper.stages.publish import plan_dataset
from fdflow.models.paper.stages.rounds import best_round, round_name
from fdflow.models.paper.stages.start import first_state
from fdflow.models.paper.unserved import explain_unserved
from fdflow.models.shared.remedies import with_remedies
from fdflow.models.solvers import check_method
from fdflow.radio.blocks import geometry_key
from fdflow.radio.far import pairs
from fdflow.radio.far.pairs import choose_near_field_m, near_field_key
from fdflow.scenario.dataset import scenario_to_dataset
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

Explain = Callable[[StoredRun, CityState], Mapping[str, Unserved]]


def _explain(run: StoredRun, state: CityState) -> Mapping[str, Unserved]:
    return with_remedies(run.scenario, run.city, explain_unserved(run.city, state.allocation.served))


def plan_city(
    scenario: Scenario,
    store: RunStore,
    run_jobs: RunJobs,
    options: PlanOptions,
    on_progress: Callable[[Progress], None],
    previous: RunStore | None = None,
    explain: Explain = _explain,
    buys_radios: bool = True,
) -> Record:
    """`previous` lends its traced paths, where the geometry is the same, and its plan as a start.

    `explain` is for the paper's model. Without `buys_radios`, each link of a catalogue has its built radio or none.
    """
    check_method(options.method, scenario.catalogue)
    run = _begin_run(scenario, store, options, previous)
    if not store.has("plan"):
        with counting_discards() as discards:
            driver = Driver(run, run_jobs, options, on_progress, discards)
            with driver.stage("channels"):
                trace_channels(driver, previous, buys_radios)
            if scenario.catalogue is None:
                _run_stages(driver, previous, explain)
            else:
                plan_equipment(driver, previous, buys_radios)
    return run.record()


def _begin_run(scenario: Scenario, store: RunStore, options: PlanOptions, previous: RunStore | None) -> StoredRun:
    if not store.has("scenario"):
        store.commit("scenario", scenario_to_dataset(scenario))
    if not store.has("run"):
        attrs = {"method": options.method, "seed": options.seed, "effort": options.effort}
        radius_m = _near_field_m(scenario, previous)
        geometry = geometry_key(scenario) + ("" if radius_m is None else near_field_key(scenario, radius_m))
        store.commit("run", xr.Dataset(attrs=attrs | {"geometry": geometry, "near_field_m": radius_m}))
    return StoredRun(store)


def _near_field_m(scenario: Scenario, previous: RunStore | None) -> float | None:
    """Unless the scenario sets it, no smaller than an earlier run's, whose plan might fail under a looser bound."""
    radius_m = choose_near_field_m(scenario)
    if radius_m is None or scenario.settings.propagation.near_field_m or previous is None or not previous.has("plan"):
        return radius_m
    if (earlier_m := previous.read("run").attrs.get("near_field_m")) is not None:
        return max(radius_m, float(earlier_m))
    return None if previous.read("plan").sizes["site"] > pairs.PARAMS.most_whole_sites else radius_m


def _run_stages(driver: Driver, previous: RunStore | None, explain: Explain) -> None:
    store = driver.run.store
    is_coordinating = store.has(round_name(0))
    with driver.stage("clusters"):
        if not is_coordinating:
            plan_clusters(driver, may_inherit=previous is not None)
    with driver.stage("coordination"):
        coordinator = Coordinator(driver)
        if not is_coordinating:
            coordinator.begin(lambda: first_state(driver, previous))
        coordinator.run()
    with driver.stage("bound"):
        index, state, summaries = best_round(store)
        bound = prove_bound(driver, index, state)
    driver.run.verified = plan = Plan(driver.run.city, state.allocation, bound.value, explain(driver.run, state))
    store.commit("plan", plan_dataset(driver, plan, state, summaries, bound))
