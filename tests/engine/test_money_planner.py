"""Generated towns with values and a budget, planned as a run, in one cluster and in several."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.runs.planning import read_run
from tests.engine.test_sector_planner import plan, small_clusters, town  # noqa: F401
from tests.models.equipment.networks import assert_same


def valued(budget, n_sites):
    scenario = town({"cost.budget": budget}, n_sites)
    value = np.random.default_rng(0).choice([200.0, 500.0, 2000.0], n_sites)
    return replace(scenario, sites=replace(scenario.sites, value=value))


@pytest.mark.parametrize("n_sites", [28, 70], ids=["one cluster", "several"])
def test_the_stages_keep_to_their_money_and_are_read_back_as_they_were(n_sites):
    run = plan(valued([1500, 1000, 1000], n_sites))
    costs, values = ([getattr(stage, name) for stage in run.plan.stages] for name in ("cost", "value"))
    assert (np.array([1000, 2000, 3000]) < costs).all()
    assert (np.array(costs) <= [1500, 2500, 3500]).all()
    assert 0 < values[0] < values[1] < values[2] <= run.plan.value_bound < 1.5 * values[2]
    read = read_run(run.store).plan
    assert read.value_bound == run.plan.value_bound
    for stored, stage in zip(read.stages, run.plan.stages, strict=True):
        assert_same(stored.design, stage.design)


def test_an_earlier_plan_grows_with_more_money_and_shrinks_with_less():
    first = plan(valued(2500, 28))
    more, less = (plan(valued(budget, 28), previous=first.store).plan for budget in (3500, 1500))
    assert 0 < less.value < first.plan.value < more.value
    assert less.cost <= 1500
