"""Generated towns, planned from a catalogue in several clusters and with little effort."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from fdflow.core.errors import InputError
from fdflow.engine import driver, planner
from fdflow.engine.options import PlanOptions
from fdflow.engine.rounds import Summary
from fdflow.models.choice import city_model
from fdflow.models.equipment.bound import fibre
from fdflow.models.equipment.city import closeness, partition, waves, windows
from fdflow.models.equipment.files.dataset import network_from_dataset
from fdflow.models.equipment.history import steps_from_dataset
from fdflow.models.equipment.margin import stage
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.reach import servable
from fdflow.models.equipment.report.detours import all_detours, cut_offs
from fdflow.models.equipment.verifier import cost_breakdown, find_violations, survival
from fdflow.runs.planning import on_links_of, read_run, retune_city
from fdflow.scenario.outside import OutsideSignals
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from tests.engine import towns
from tests.engine.towns import stored_round
from tests.models.equipment.scenarios import both_ways, with_catalogue

SETTINGS = {
    "rules.survive": "site", "rules.survive_share": 0.5, "demand.uplink_mbps": 10, "demand.downlink_mbps": 30,
    "links.max_length_m": 180, "propagation.reflections": 0, "links.spend_on_margin": True,
}  # fmt: skip


@pytest.fixture(autouse=True)
def small_clusters(monkeypatch):
    monkeypatch.setattr(partition, "PARAMS", replace(partition.PARAMS, whole_sites=30, cluster_sites=24))
    monkeypatch.setattr(windows, "PARAMS", replace(windows.PARAMS, sites=16))
    monkeypatch.setattr(waves, "PARAMS", replace(waves.PARAMS, settled_gap=0.0))  # or the town would get no windows


def town(settings=None, n_sites=70, **fields):
    return with_catalogue(towns.town(n_sites=n_sites), SETTINGS | (settings or {}), **fields)


def plan(scenario, effort=0.1, **options):
    return towns.Planned(scenario, effort=effort, **options)


@cache
def planned_town():
    return plan(town())


def radio_links(plan):
    return {plan.network.link_name(link) for link in plan.design.links}


def test_a_city_of_several_clusters_is_served_and_protected_within_its_bound():
    run = planned_town()
    assert len(run.record.clusters) > 1
    assert run.kinds["windows"] > 0
    assert (run.plan.unserved, run.plan.exposed) == ([], [])
    assert 0.7 * run.plan.cost < run.plan.lower_bound <= run.plan.cost


def test_every_round_holds_states_its_true_cost_and_is_no_worse_than_the_last():
    run = planned_town()
    rounds = [stored_round(run.store, index) for index in range(len(run.store.names("rounds")))]
    for one in rounds:
        assert find_violations(run.city, one.state.design) == []
        assert one.summary.cost == pytest.approx(cost_breakdown(run.city, one.state.design).total)
    ranks = [(one.summary.unserved, one.summary.exposed, one.summary.cost) for one in rounds]
    assert all(after <= before for before, after in pairwise(ranks))


@pytest.mark.parametrize(("real_gain", "n_waves"), [(-1.0, 2), (1e3, 1)])
def test_rivals_try_again_for_a_city_of_one_cluster_only_while_that_pays(monkeypatch, real_gain, n_waves):
    monkeypatch.setattr(waves, "PARAMS", replace(waves.PARAMS, real_gain=real_gain, settled_gap=-1.0))
    assert plan(town(n_sites=20), effort=0.02).kinds["windows"] == 2 * n_waves


@pytest.mark.parametrize("near_field_m", [None, 400])
def test_clusters_and_their_merges_keep_to_each_sites_limits_and_outside_signals(near_field_m):
    scenario = town({"propagation.near_field_m": near_field_m} if near_field_m else {})
    every, band = np.arange(len(scenario.sites.ids)), scenario.catalogue.bands[0]
    sites = replace(scenario.sites, can_relay=1.0 * (every % 4 > 0), max_radios=np.where(every % 4, np.nan, 2))
    levels = np.tile([band.low_mhz + 20, 40, -65, np.nan], (len(every[::3]), 1))
    run = plan(replace(scenario, sites=sites, outside=OutsideSignals(every[::3], *levels.T)))
    assert len(run.record.clusters) > 1 and len(run.city.outside) == 24 and not run.city.can_relay.all()
    assert find_violations(run.city, run.plan.design) == []
    assert (run.plan.design.served == servable(run.city)).all()
    quiet = planned_town().plan.design
    assert "can_relay" in {violation.rule for violation in find_violations(run.city, quiet)}


def test_a_large_citys_merges_are_jobs_and_give_the_same_plan(monkeypatch):
    usual = planned_town()
    monkeypatch.setattr(driver, "MERGES", replace(driver.MERGES, least_sites=0))
    run = plan(town())
    assert (usual.kinds["merge"], run.kinds["merge"]) == (0, len(run.store.names("rounds")) - 1)
    assert (usual.kinds["margin"], run.kinds["margin"]) == (0, 1)
    assert (run.plan.to_json(), run.record.earned) == (usual.plan.to_json(), usual.record.earned)


def test_the_last_stage_buys_nothing_and_stores_the_margins_before_and_after_it():
    run = planned_town()
    stored, states = run.store.read("plan"), run.record.convergence
    best = stored_round(run.store, int(run.store.names("margins")[0][-4:])).state.design
    np.testing.assert_array_equal(stored["margin_before_db"], EquipmentPlan(run.city, best).margin_db)
    np.testing.assert_array_equal(stored["margin_db"], run.plan.margin_db)
    before, after = (stored[name].quantile([0, 0.25, 0.5]) for name in ("margin_before_db", "margin_db"))
    assert (after > before + 1).all()
    assert (states.stage.iloc[-1], states.cost.iloc[-1]) == ("margin", run.plan.cost)
    assert run.record.spent_on_margin == pytest.approx(run.plan.costs.power - cost_breakdown(run.city, best).power)


def test_a_run_that_stops_after_the_last_stage_does_not_repeat_it(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    store, scenario = RunStore.in_memory(), town(n_sites=8)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(planner, "publish", interrupt)
        plan(scenario, store=store)
    whole = plan(scenario).plan
    monkeypatch.setattr(stage, "spend_on_margin", interrupt)
    assert plan(scenario, store=store).plan.to_json() == whole.to_json()


def test_without_the_last_stage_the_best_round_is_the_plan():
    run = plan(town({"links.spend_on_margin": False}, n_sites=8))
    assert (run.store.names("margins"), run.record.spent_on_margin) == ([], 0)
    assert run.plan.cost == run.record.convergence.cost.min()


@cache
def planned_with_a_far_field():
    return plan(town({"propagation.near_field_m": 300}))


def test_a_plan_under_the_far_fields_bound_holds_with_every_pair_and_costs_about_as_much():
    run = planned_with_a_far_field()
    assert run.city.has_far_field
    assert (run.plan.unserved, run.plan.exposed) == ([], [])
    assert find_violations(planned_town().city, run.plan.design) == []
    assert run.plan.cost < 1.05 * planned_town().plan.cost
    assert np.nanmin(run.plan.margin_db) > np.nanmin(run.store.read("plan")["margin_before_db"]) + 1


def test_with_a_far_field_merges_on_workers_and_jobs_in_another_order_give_the_same_plan(monkeypatch):
    usual = planned_with_a_far_field()
    monkeypatch.setattr(driver, "MERGES", replace(driver.MERGES, least_sites=0))
    run = plan(
        town({"propagation.near_field_m": 300}),
        pick=lambda jobs: sorted(jobs, key=lambda job: (not job.after, job.name), reverse=True),
    )
    assert run.kinds["merge"] > 0
    assert run.plan.to_json() == usual.plan.to_json() == read_run(run.store).plan.to_json()


def test_a_plan_with_a_far_field_is_kept_while_it_holds_and_mended_when_demand_grows():
    before, settings = planned_with_a_far_field(), {"propagation.near_field_m": 300}
    assert plan(town(settings), previous=before.store).plan.to_json() == before.plan.to_json()
    run = plan(town(settings | {"demand.downlink_mbps": 45}), previous=before.store)
    assert (run.plan.unserved, run.plan.exposed) == ([], [])
    assert len(radio_links(run.plan) - radio_links(before.plan)) < len(radio_links(before.plan)) / 3


def test_a_large_citys_fibre_is_chosen_by_a_job_for_each_tile(monkeypatch):
    monkeypatch.setattr(fibre, "PARAMS", replace(fibre.PARAMS, tile_size=120))
    scenario = town()
    offers = np.where(np.arange(70) % 3 == 0, 100.0, np.nan)
    run = plan(replace(scenario, sites=replace(scenario.sites, fibre_cost=offers)))
    assert len(run.store.names("fibres")) == run.kinds["fibre"] > 1
    assert all(len(run.store.read(name)["new_roots"]) for name in run.store.names("fibres"))
    assert (run.plan.unserved, run.plan.exposed) == ([], [])


def test_clusters_form_around_the_roots_that_stand_if_no_fibre_job_commits():
    scenario = town()
    scenario = replace(scenario, sites=replace(scenario.sites, fibre_cost=np.full(70, 5000.0)))
    run = plan(scenario, effort=0.02, pick=lambda jobs: [job for job in jobs if job.kind != "fibre"])
    assert len(run.record.clusters) > 1
    assert run.plan.unserved == []


def test_windows_are_whole_branches_that_touch_no_other_window(monkeypatch):
    monkeypatch.setattr(windows, "PARAMS", replace(windows.PARAMS, sites=4, nearest_branches=0, surrounding_sites=12))
    city, design = planned_town().city, planned_town().plan.design
    chosen = windows.choose_windows(city, design, np.flatnonzero(~city.is_root), np.random.default_rng(0))
    window_of_site = np.full(city.n_sites, -1)
    for index, members in enumerate(chosen):
        window_of_site[members] = index
    ends = closeness.close_ends(city, design)
    one, other = window_of_site[ends].T
    is_inner = ~city.is_root[ends].any(axis=1) & np.isin(city.find_links(*ends.T), design.links)
    assert len(chosen) > 1
    assert ((one == other) | (one < 0) | (other < 0)).all()
    assert (one == other)[is_inner].all()


def test_the_first_window_lies_at_a_dear_link(monkeypatch):
    monkeypatch.setattr(waves, "PARAMS", replace(waves.PARAMS, settled_gap=-1.0))
    monkeypatch.setattr(windows, "PARAMS", replace(windows.PARAMS, priced_sites=1))
    model = city_model(planned_town().store)
    city, design = model.run.city, planned_town().plan.design
    last = model.run.read_round(model.n_cluster_waves)
    by_price = np.argsort([radio.price for radio in city.catalogue.radios])
    for row in np.flatnonzero(design.has_radio)[[0, -1]]:
        product = np.where(np.isin(np.arange(len(design.units)), design.unit_at[row]), by_price[-1], by_price[0])
        dear = replace(design, units=replace(design.units, product=product))
        before = replace(last, wave=replace(last.wave, windows=(), visits=0 * last.wave.visits))
        wave = model.next_wave(
            before,
            replace(last.state, design=dear),
            Summary("clusters", cost=last.summary.cost),
            np.random.default_rng(0),
        )
        assert np.isin(city.ends[design.links[row]], wave.windows[0]).any()


def test_failures_that_are_routed_area_by_area_take_the_same_detours(monkeypatch):
    def detours():
        found = all_detours(planned_town().plan, cut_offs(planned_town().plan))
        return [[part.round(6).tolist() for part in detour] for kind in found.values() for detour in kind]

    in_the_whole = detours()
    monkeypatch.setattr(survival, "_SITES_PER_TILE", 8)
    assert detours() == in_the_whole
    assert sum(bool(ways) for ways, _, _ in in_the_whole) > 50


def test_each_cluster_is_stored_as_a_problem_with_steps_that_hold_on_it():
    store = planned_town().store
    for name in store.names("clusters"):
        network = network_from_dataset(store.read(f"{name}/problem"))
        steps = steps_from_dataset(network.catalogue, network.ends, store.read(f"{name}/iterations"))
        assert steps[-1].stage == "milp"
        assert [find_violations(network, step.design) for step in steps] == [[]] * len(steps)


@pytest.mark.parametrize("n_close", [2, 1000])
def test_clusters_of_one_wave_share_no_root_and_no_close_link(monkeypatch, n_close):
    city = replace(planned_town().city, is_root=np.arange(planned_town().city.n_sites) % 2 == 0)
    monkeypatch.setattr(closeness, "PARAMS", replace(closeness.PARAMS, links=n_close))
    parts = partition.Partition.from_dataset(city, planned_town().store.read("partition"))
    parts = replace(parts, wave=partition._waves(city, parts.cluster, parts.start))
    one, other = parts.cluster[closeness.close_ends(city, parts.start)].T
    assert (one != other).any()
    assert (parts.wave[one] != parts.wave[other])[one != other].all()
    is_open = np.array([parts.open_roots(city, index) & city.is_root for index in range(len(parts.wave))])
    assert is_open.sum(axis=0).max() > 1
    assert all(is_open[parts.wave == wave].sum(axis=0).max() <= 1 for wave in range(parts.n_waves))


@pytest.mark.parametrize("kind", ["cluster", "windows"])
def test_a_run_that_stops_half_way_resumes_to_the_same_plan_and_repeats_no_job(kind):
    store, done = RunStore.in_memory(), []

    def until_second_of_kind(jobs):
        for job in jobs:
            if job.kind == kind and any(earlier.kind == kind for earlier in done):
                raise KeyboardInterrupt
            yield job
            done.append(job)

    with pytest.raises(KeyboardInterrupt):
        plan(town(), store=store, pick=until_second_of_kind)
    resumed = plan(town(), store=store, pick=reversed)
    assert sorted(job.name for job in done + resumed.jobs) == sorted(job.name for job in planned_town().jobs)
    assert resumed.plan.to_json() == planned_town().plan.to_json()
    assert read_run(store).plan.to_json() == resumed.plan.to_json()


def test_windows_serve_the_sites_of_a_cluster_that_never_commits():
    run = plan(town(), pick=lambda jobs: [job for job in jobs if job.name != "clusters/0000"])
    assert run.record.convergence.unserved.iloc[0] > 0
    assert (run.plan.unserved, run.plan.exposed) == ([], [])


def test_an_earlier_plan_that_still_holds_is_kept_as_it_is():
    run = plan(town(), previous=planned_town().store, seed=1)
    assert run.plan.to_json() == planned_town().plan.to_json()
    assert run.kinds.keys() == {"bound"}


def test_a_little_more_demand_changes_few_links():
    before = radio_links(planned_town().plan)
    run = plan(town({"demand.downlink_mbps": 32}), previous=planned_town().store)
    assert (run.plan.unserved, run.plan.exposed) == ([], [])
    assert len(radio_links(run.plan) - before) < len(before) / 5


def test_a_run_of_the_other_model_is_no_start():
    paper = towns.Planned(towns.town(n_sites=8))
    run = plan(town({"rules.survive": "link"}, n_sites=8), previous=paper.store)
    assert "plan: the earlier run's, since it has no catalogue" in run.store.read("plan").attrs["discarded"]
    assert towns.Planned(towns.town(n_sites=8), previous=run.store).plan.cost == pytest.approx(paper.plan.cost)


def test_pinned_links_stay_on_the_air_across_clusters_and_between_roots():
    city, cluster = planned_town().city, planned_town().record.site_cluster[planned_town().city.ends]
    across = city.ends[(cluster >= 0).all(axis=1) & (cluster[:, 0] != cluster[:, 1])][0]
    pins = both_ways((*across, 1.0), (*np.flatnonzero(city.is_root)[:2], 1.0))
    run = plan(town(built=pins, built_radios=np.zeros(4, np.int64)))
    assert run.city.is_pinned[run.plan.design.links].sum() == 2
    assert run.plan.unserved == []


@pytest.mark.parametrize(("downlink_mbps", "is_short"), [(20, False), (120, True)])
def test_a_retune_buys_nothing_and_names_the_sites_that_it_cannot_carry(downlink_mbps, is_short):
    before = planned_town()
    scenario = on_links_of(before.plan, apply_overrides(town(), {"demand.downlink_mbps": downlink_mbps}))
    after = retune_city(scenario, RunStore.in_memory(), before.store, PlanOptions(), lambda progress: None).plan
    assert after.costs.radios == after.costs.fibre == 0
    assert radio_links(after) <= radio_links(before.plan)
    assert bool(after.unserved + after.exposed) == is_short
    assert sorted(after.reasons) == sorted(after.unserved + after.exposed)


def test_a_retune_refuses_a_scenario_of_the_other_model():
    with pytest.raises(InputError, match="catalogue of radios"):
        on_links_of(planned_town().plan, towns.town())


def test_the_papers_method_is_refused_before_anything_is_stored():
    store = RunStore.in_memory()
    with pytest.raises(InputError, match="--method paper"):
        plan(town(), store=store, method="paper")
    assert not store.has("scenario")


@pytest.mark.parametrize("n_sites", [8, 40])
@pytest.mark.parametrize("kind", ["no links", "all roots", "no demand", "no roots", "only fibre"])
def test_a_city_with_nothing_to_choose_gets_a_plan(kind, n_sites):
    settings = {
        "no links": {"links.max_length_m": 5},
        "no demand": {"demand.uplink_mbps": 0, "demand.downlink_mbps": 0},
    }
    scenario, everywhere = town(settings.get(kind), n_sites), np.ones(n_sites, bool)
    changes = {
        "all roots": {"is_root": everywhere, "uplink_mbps": 0.0 * everywhere, "downlink_mbps": 0.0 * everywhere},
        "no roots": {"is_root": ~everywhere},
        "only fibre": {"is_root": ~everywhere, "fibre_cost": 100.0 * everywhere},
    }
    scenario = replace(scenario, sites=replace(scenario.sites, **changes.get(kind, {})))
    run, n_asking = plan(scenario), (scenario.sites.downlink_mbps > 0).sum()
    found = run.plan
    if n_sites == 8:
        assert plan(scenario, previous=run.store).plan.to_json() == found.to_json()
    assert len(found.design.links) == 0
    assert len(found.unserved) == n_asking * (kind in ("no links", "no roots"))
    assert found.cost == 100 * n_asking * (kind == "only fibre")


def test_overtime_leaves_an_earlier_plan_nearly_as_it_is():
    before = radio_links(planned_town().plan)
    run = plan(town(), previous=planned_town().store, time_limit_s=3)
    assert run.plan.cost <= planned_town().plan.cost
    assert len(radio_links(run.plan) - before) < len(before) / 5
