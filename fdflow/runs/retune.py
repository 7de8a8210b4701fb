"""Keeping a run's links, and fitting their powers, channels and routes to new demand or attenuation."""

from collections.abc import Callable
from dataclasses import replace

from fdflow.core.errors import InputError
from fdflow.core.plans import VerifiedPlan
from fdflow.engine.options import PlanOptions, Progress
from fdflow.engine.record import Record
from fdflow.models.choice import model_of, model_of_network
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import plan_city
from fdflow.scenario.model import Scenario
from fdflow.store.run_store import RunStore

_EFFORT = 0.15  # of a full plan's: with no links to choose there is little to search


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
