"""A time limit cuts work short, or adds overtime. These tests move the clock themselves, so no machine is too slow."""

import time

import pytest

from fdflow.store.run_store import RunStore
from tests.engine.towns import Planned, planned_town, town
from tests.radio.scenarios import make_scenario

DAY_S = 86_400.0


def with_overtime(monkeypatch, scenario, **options):
    """Plans with a day's limit, which runs out during the first wave of overtime."""
    store, real_time = RunStore.in_memory(), time.time

    def pick(jobs):
        yield from jobs
        if any(store.read(name).attrs["is_overtime"] for name in store.names("rounds")):
            monkeypatch.setattr(time, "time", lambda: real_time() + DAY_S)

    return Planned(scenario, store=store, pick=pick, time_limit_s=DAY_S, **options)


def stages(run):
    return run.record.convergence.stage.tolist()


@pytest.mark.parametrize(("n_sites", "effort"), [(70, 0.3), (12, 1.0)], ids=["several clusters", "one cluster"])
def test_a_long_limit_first_repeats_the_usual_run_and_so_is_never_dearer(monkeypatch, n_sites, effort):
    usual = planned_town() if n_sites == 70 else Planned(town(n_sites=n_sites), effort=effort)
    longer = with_overtime(monkeypatch, town(n_sites=n_sites), effort=effort)
    n_usual = len(stages(usual))
    assert longer.record.convergence.cost.tolist()[:n_usual] == usual.record.convergence.cost.tolist()
    assert stages(longer)[n_usual : n_usual + 2] == ["overtime", "improve"]
    assert longer.plan.cost <= usual.plan.cost
    assert not any(job.budget.fills_time for job in longer.jobs), "such a job would outlast its usual timeout"


def test_a_site_that_cannot_be_served_leaves_time_for_improving_waves(monkeypatch):
    places = {"R": (0, 0, 10), "A": (100, 0, 10), "B": (50, 90, 10)}
    scenario = make_scenario(places, settings={"rules.root_capacity_mbps": 100, "radio.subchannels": 2})
    run = with_overtime(monkeypatch, scenario)
    assert len(run.plan.unserved) == 1
    assert any(run.store.read(name).attrs["wave"]["uses_milp"] for name in run.store.names("rounds"))
    assert "improve" in stages(run)


@pytest.mark.parametrize(
    "places",
    [{"R": (0, 0, 10)}, {"R": (0, 0, 10), "B": (2000, 0, 10), "C": (2200, 0, 10)}],
    ids=["root alone", "root without links"],
)
def test_a_city_in_which_no_site_reaches_a_root_ends_at_once(places):
    run = Planned(make_scenario(places), time_limit_s=DAY_S)
    assert (run.plan.cost, run.plan.unserved, run.kinds["windows"]) == (0, list(places)[1:], 0)
    assert list(run.plan.reasons) == run.plan.unserved


def test_a_time_limit_that_has_passed_still_gives_a_whole_plan():
    run = Planned(town(), time_limit_s=1.0, started_at=0.0, effort=0.6)
    assert run.plan.unserved == []
    assert "improve" not in stages(run)
    assert run.store.read("plan").attrs["discarded"]["wave: the time was up"] == 1
