"""Planning a city, stage by stage. Every stage skips what the store holds already, so a second call resumes."""

import xarray as xr

from fdflow.engine.bound import prove_bound
from fdflow.engine.channels import trace_channels
from fdflow.engine.coordinator import Coordinator
from fdflow.engine.driver import Driver
from fdflow.engine.model import AnyCityModel
from fdflow.engine.options import PlanOptions
from fdflow.engine.publish import best_round, publish, read_record
from fdflow.engine.record import Record
from fdflow.engine.worker import with_margin
from fdflow.radio.blocks import geometry_key
from fdflow.radio.far import pairs
from fdflow.radio.far.pairs import choose_near_field_m, near_field_key
from fdflow.scenario.dataset import scenario_to_dataset
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore


def run_stages(model: AnyCityModel, driver: Driver) -> Record:
    if driver.run.store.has("plan"):
        return read_record(model)
    with driver.stage("channels"):
        trace_channels(model, driver)
    with driver.stage("clusters"):
        coordinator = Coordinator(model, driver)
        coordinator.plan_clusters()
    with driver.stage("coordination"):
        coordinator.run_waves()
        best = with_margin(model, driver, best_round(model)) if model.spends_on_margin else best_round(model)
    with driver.stage("bound"):
        bound = prove_bound(model, driver, best)
    return read_record(model, publish(model, driver, best, bound))


def begin_run(scenario: Scenario, store: RunStore, options: PlanOptions, previous: RunStore | None) -> None:
    """Commits all that a worker needs to know of the run."""
    if not store.has("scenario"):
        store.commit("scenario", scenario_to_dataset(scenario))
    if not store.has("run"):
        attrs = {"method": options.method, "seed": options.seed, "effort": options.effort}
        radius_m = _near_field_m(scenario, previous)
        geometry = geometry_key(scenario) + ("" if radius_m is None else near_field_key(scenario, radius_m))
        store.commit("run", xr.Dataset(attrs=attrs | {"geometry": geometry, "near_field_m": radius_m}))


def _near_field_m(scenario: Scenario, previous: RunStore | None) -> float | None:
    """Unless the scenario sets it, no smaller than an earlier run's, whose plan might fail under a looser bound."""
    radius_m = choose_near_field_m(scenario)
    if radius_m is None or scenario.settings.propagation.near_field_m or previous is None or not previous.has("plan"):
        return radius_m
    if (earlier_m := previous.read("run").attrs.get("near_field_m")) is not None:
        return max(radius_m, float(earlier_m))
    return None if previous.read("plan").sizes["site"] > pairs.PARAMS.most_whole_sites else radius_m
