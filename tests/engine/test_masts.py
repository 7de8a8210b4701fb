"""Whole runs in small towns where the right masts are known. A wall midway must be cleared by 1.04 m at 5 GHz."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import shapely

from fdflow.core.errors import InputError
from fdflow.engine.options import PlanOptions
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.masts import tiles
from fdflow.models.equipment.masts.choice import ChoiceParams
from fdflow.models.equipment.masts.feeds import FeedParams
from fdflow.runs.in_process import plan_here
from fdflow.runs.jobs import run_in_process
from fdflow.runs.planning import on_links_of, plan_city, read_run, retune_city
from fdflow.store.run_store import RunStore
from fdflow.study.layout import Point, Study
from tests.models.equipment.scenarios import CPE, PANEL, RADIOS, both_ways, with_catalogue
from tests.radio.scenarios import make_scenario, wall
from tests.scenario.catalogues import DISH

NAN, INF = np.nan, np.inf
PAIR = {"A": (0, 0, 10), "B": (200, 0, 10)}
DETOUR = PAIR | {"R": (100, 100, 10)}
SECTORS = {"radios": {}, "sectors": {"panel": PANEL | {"max_links": 8}}, "clients": {"cpe": CPE}}


def town(places, buildings, price=100, settings=None, products=None, demand_mbps=10.0, **columns):
    """Sites whose name starts with R have no demand."""
    settings = {"cost.mast_per_m": price} | (settings or {})
    scenario = with_catalogue(make_scenario(places, buildings), settings, **products or {"radios": {"dish": DISH}})
    mbps = demand_mbps * np.array([name != "A" and not name.startswith("R") for name in places])
    columns = {name: np.broadcast_to(values, len(places)).astype(float) for name, values in columns.items()}
    return replace(scenario, sites=replace(scenario.sites, uplink_mbps=mbps, downlink_mbps=mbps, **columns))


def planned(scenario, store=None, previous=None, run_jobs=None, **options):
    store, options = store or RunStore.in_memory(), PlanOptions(effort=0.1, **options)
    return plan_city(scenario, store, run_jobs or run_in_process(store), options, lambda progress: None, previous)


def tops(record):
    return {mast.site: mast.to_m for mast in record.plan.masts}


def test_the_end_that_is_nearer_to_a_wall_rises_by_the_least_whole_metres_and_is_billed():
    scenario = town(PAIR, [wall(150, 15)], max_height_m=30, site_cost=[0, 50])
    record = planned(scenario)
    plan = record.plan
    assert json.loads(plan.to_json())["masts"] == [{"site": "B", "from_m": 10, "to_m": 18, "cost": 800}]
    assert (plan.unserved, plan.costs.masts, plan.costs.sites) == ([], 800, 50)
    assert plan.cost == pytest.approx(400 + 800 + 50, abs=1)
    assert record.scenario.sites.height_m.tolist() == plan.network.xyz_m[:, 2].tolist() == [10, 18]
    assert "these antenna heights" in record.bound_scope
    assert not trace_network(replace(scenario, sites=replace(scenario.sites, height_m=np.array([10.0, 17])))).n_links


def test_both_ends_share_a_rise_that_neither_may_make_alone_and_one_stops_at_its_limit():
    assert tops(planned(town(PAIR, [wall(100, 15)], max_height_m=[15.6, 16.6]))) == {"A": 15.6, "B": 16.6}


@pytest.mark.parametrize("changes", [{"max_height_m": 14}, {"max_height_m": 30, "price": None}])
def test_no_mast_is_bought_that_is_too_short_or_has_no_price(changes):
    store = RunStore.in_memory()
    plan = planned(town(PAIR, [wall(150, 15)], **changes), store).plan
    assert (plan.unserved, plan.masts, plan.cost) == (["B"], (), 0)
    assert "masts" not in json.loads(plan.to_json())
    assert store.has("trials") == ("max_height_m" in plan.reasons["B"].remedy) == ("price" not in changes)


@pytest.mark.parametrize(("price", "masts"), [(100, {"B": 18}), (120, {})])
def test_a_mast_takes_the_place_of_a_relay_only_if_it_is_cheaper(price, masts):
    record = planned(town(DETOUR, [wall(150, 15)], price, max_height_m=30, site_cost=[0, 0, 500]))
    assert tops(record) == masts
    assert record.plan.cost == pytest.approx(min(400 + 8 * price, 1300), abs=1)


@pytest.mark.parametrize(("fibre_cost", "masts"), [(1300, {"B": 18}), (1100, {})])
def test_and_likewise_of_fibre(fibre_cost, masts):
    assert tops(planned(town(PAIR, [wall(150, 15)], max_height_m=30, fibre_cost=[INF, fibre_cost]))) == masts


@pytest.mark.parametrize(("price", "cost"), [(100, 500), (2000, 1400)])
def test_and_of_a_dearer_radio_that_needs_less_clearance(price, cost):
    scenario = town(PAIR, [wall(100, 9.4)], price, products={"radios": RADIOS}, max_height_m=30)
    assert planned(scenario).plan.cost == pytest.approx(cost, abs=1)


def hub_town(**keywords):
    """Each customer alone would rather raise its own antenna, which is nearer to the wall."""
    places = {"A": (0, 0, 10)} | {f"C{index}": (200, y_m, 10) for index, y_m in enumerate((-120, -40, 40, 120))}
    buildings = [(shapely.box(120, -200, 120.01, 200), 14)]
    return town(places, buildings, max_height_m=40, can_relay=0, **keywords)


@pytest.mark.parametrize("products", [None, SECTORS])
def test_one_mast_at_a_hub_opens_paths_to_many(products):
    record = planned(hub_town(products=products))
    assert (tops(record), record.plan.unserved) == ({"A": 23}, [])


def test_so_it_does_where_the_town_is_too_large_for_one_solve(monkeypatch):
    monkeypatch.setattr("fdflow.models.equipment.masts.choice.PARAMS", ChoiceParams(whole_feeds=0, neighbours=2))
    monkeypatch.setattr("fdflow.models.equipment.masts.feeds.PARAMS", FeedParams(every_feed=0))
    assert tops(planned(hub_town())) == {"A": 23}


def test_a_site_may_hang_from_one_of_another_tile(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_SITES", 1)
    record = planned(town(PAIR | {"C": (400, 0, 10)}, [wall(350, 15)], max_height_m=30))
    assert (tops(record), record.plan.unserved) == ({"C": 18}, [])


def test_two_sites_that_see_each_other_behind_a_wall_get_two_paths_over_it():
    places = {"A": (0, 0, 10), "B": (200, -60, 10), "C": (200, 60, 10), "D": (260, 0, 10)}
    buildings = [(shapely.box(150, -200, 150.01, 200), 15)]
    record = planned(town(places, buildings, settings={"rules.survive": "link"}, max_height_m=[NAN, 30, 30, 30]))
    assert (tops(record), record.plan.unserved, record.plan.exposed) == ({"B": 18, "C": 18}, [], [])


def test_a_mast_shortens_a_path_that_has_too_many_hops():
    scenario = town(DETOUR, [wall(150, 15)], 1000, {"rules.max_hops": 1}, max_height_m=30)
    assert tops(planned(scenario)) == {"B": 18}


@pytest.mark.parametrize(
    ("value", "budget", "is_served"), [(1300, None, True), (1100, None, False), (1, 1250, True), (5000, 1150, False)]
)
def test_a_mast_must_be_worth_it_and_within_the_budget(value, budget, is_served):
    scenario = town(PAIR, [wall(150, 15)], settings={"cost.budget": budget}, max_height_m=30, value=[NAN, value])
    record = planned(scenario)
    assert (tops(record), record.plan.unserved) == (({"B": 18}, []) if is_served else ({}, ["B"]))
    for reason in record.plan.reasons.values():
        assert reason.cause == ("budget" if budget else "value")
        assert "would cost 800" in reason.reason


def test_a_site_with_a_built_link_stays_as_it_is():
    scenario = town(PAIR | {"C": (0, 200, 10)}, [wall(50, 12)], max_height_m=30)
    scenario = replace(scenario, forbidden=both_ways((1, 2, 0)))
    assert list(tops(planned(scenario))) == ["A"]
    built = replace(scenario, built=both_ways((0, 2, 0)), built_radios=np.zeros(2, np.int64))
    assert list(tops(planned(built))) == ["B"]


def test_masts_that_the_links_do_not_need_are_taken_out_again(monkeypatch):
    monkeypatch.setattr("fdflow.models.equipment.city.rise_jobs.choose_rise_m", lambda *_: np.array([3.0, 15, 9]))
    record = planned(town(PAIR | {"R": (-200, 0, 10)}, [wall(150, 15)], max_height_m=30))
    assert tops(record) == {"B": 18}
    assert record.scenario.sites.height_m.tolist() == [10, 18, 10]


def test_later_runs_keep_the_masts_and_a_retune_owns_them():
    scenario, store = town(DETOUR, [wall(150, 15)], max_height_m=30, site_cost=[0, 0, 500]), RunStore.in_memory()
    plan = planned(scenario, store).plan
    dearer = town(DETOUR, [wall(150, 15)], 120, max_height_m=30, site_cost=[0, 0, 500])
    assert tops(planned(dearer, previous=store, changes_little=True)) == {"B": 18}
    for source in scenario, read_run(store).scenario:
        retuned = retune_city(on_links_of(plan, source), RunStore.in_memory(), store, PlanOptions(), lambda _: None)
        assert (retuned.scenario.sites.height_m.tolist(), retuned.plan.unserved) == ([10, 18, 10], [])
        assert retuned.plan.cost < 1
        assert json.loads(retuned.plan.to_json())["standing_masts"] == [{"site": "B", "to_m": 18}]


def test_a_study_refuses_masts_by_name():
    with pytest.raises(InputError, match=r"cost\.mast_per_m: a study"):
        Study("town.toml", [], [town(PAIR, [], max_height_m=30)], [], {"grid": [Point(0, {}, "auto", 0, None)]})


def test_a_run_that_is_stopped_at_every_batch_does_no_job_twice_and_gives_the_same_plan():
    scenario, store, done = town(PAIR, [wall(150, 15)], max_height_m=30), RunStore.in_memory(), []

    def run_and_stop(jobs, on_done):
        run_in_process(store)(jobs, on_done)
        done.extend(job.name for job in jobs)
        raise InterruptedError

    while not store.has("plan"):
        with suppress(InterruptedError):
            planned(scenario, store, run_jobs=run_and_stop)
    assert len(done) == len(set(done))
    assert read_run(store).plan.to_json() == planned(scenario).plan.to_json()


def test_a_damaged_trial_is_planned_again(tmp_path):
    scenario, options = town(PAIR, [wall(150, 15)], max_height_m=30), PlanOptions(effort=0.1)
    whole = plan_here(scenario, options, tmp_path).plan.to_json()
    for name in ("plan.json", "run.json"):
        (tmp_path / name).unlink()
    (tmp_path / "store.zarr/trials/0001/city/zarr.json").write_text("{")
    assert plan_here(scenario, options, tmp_path).plan.to_json() == whole
    assert list(tmp_path.glob("store.zarr.damaged/*/masts"))
