import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fdflow.cli.main import main
from fdflow.core.discards import counting_discards
from fdflow.core.tiling import members_of
from fdflow.engine import driver
from fdflow.engine.options import PlanOptions
from fdflow.models.choice import city_model, load_problem
from fdflow.models.paper.allocation import Allocation
from fdflow.models.paper.city.districts.inheriting import inherit
from fdflow.models.paper.city.districts.joining import count_refused, join, with_all
from fdflow.models.paper.city.districts.layout import DistrictParams, Layout, count_districts
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.merging import split_into_branches
from fdflow.models.paper.city.near_power import NearPower
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.city.state import CityState, as_change
from fdflow.models.paper.city.window import cut_window
from fdflow.models.paper.files.iterations import iterations_from_dataset
from fdflow.models.paper.files.problem_file import problem_from_dataset
from fdflow.models.paper.stages import districts, retune
from fdflow.models.paper.verifier import exact_sinr, find_violations
from fdflow.radio.far import pairs
from fdflow.runs.in_process import plan_here
from fdflow.runs.planning import on_links_of, read_run, retune_city
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from tests.engine.towns import Planned, stored_round, town
from tests.radio.scenarios import table

NEAR = {"propagation.near_field_m": 500, "propagation.reflections": 0}


def large_town(settings=None, n_sites=260):
    return town(NEAR | (settings or {}), n_sites)


@cache
def planned():
    return Planned(large_town())


def holds_on_every_pair(run):
    return not find_violations(trace_city(run.record.scenario), run.plan.allocation)


def test_a_plan_made_in_districts_holds_with_every_pair_traced():
    run = planned()
    assert run.city.has_far_field and run.kinds["district"] >= 3 and not run.kinds["cluster"]
    assert run.plan.unserved == [] and holds_on_every_pair(run)
    assert (run.plan.sinr <= exact_sinr(trace_city(run.record.scenario), run.plan.allocation)).all()
    assert read_run(run.store).plan.to_json() == run.plan.to_json()


def test_progress_rises_with_each_district_and_never_falls():
    run = planned()
    fractions = [each.fraction for each in run.progress]
    assert fractions == sorted(fractions) and fractions[-1] == driver.STAGE_STARTS["bound"]
    tracing, planning = (
        {each.fraction for each in run.progress if each.stage == name} for name in ("channels", "clusters")
    )
    assert len(tracing) == 1 + run.kinds["near"] and len(planning) > 3


def test_every_round_holds_when_read_back():
    run = planned()
    for one in (stored_round(run.store, index) for index in range(len(run.store.names("rounds")))):
        assert find_violations(run.city, one.state.allocation) == []
        assert (exact_sinr(run.city, one.state.allocation) >= one.state.target).all()


def test_each_cluster_is_stored_as_a_problem_with_its_solution():
    run = planned()
    assert run.record.clusters["sites"].sum() == (~run.city.is_root).sum()
    problem = problem_from_dataset(run.store.read("clusters/0002/problem"), "cluster")
    steps = iterations_from_dataset(run.store.read("clusters/0002/iterations"))
    assert steps[-1].cost > 0 and not any(find_violations(problem, step.allocation) for step in steps)


def last_ready_first(jobs):
    waiting = list(jobs)
    while waiting:
        names = {job.name for job in waiting}
        yield waiting.pop(max(index for index, job in enumerate(waiting) if names.isdisjoint(job.after)))


def test_any_order_that_the_jobs_allow_gives_the_same_plan():
    again = Planned(large_town(), pick=last_ready_first)
    assert [job.name for job in again.jobs] != [job.name for job in planned().jobs]
    assert again.plan.to_json() == planned().plan.to_json()


def test_districts_that_do_not_wait_for_each_other_share_no_root():
    city = trace_city(large_town(n_sites=1000), 300.0)
    layout, graph = Layout(city), LinkGraph(city)
    district = layout.divide(graph.clusters(30), np.random.default_rng(0))
    offered = (graph.links_for(members, members[:0]) for members in members_of(district))
    roots = [{*city.link_from[links], *city.link_to[links]} & {*np.flatnonzero(city.is_root)} for links in offered]
    free = [
        (one, other) for one, earlier in enumerate(layout.waits_for(district)) for other in {*range(one)} - {*earlier}
    ]
    assert free and not any(roots[one] & roots[other] for one, other in free)
    assert all(own <= set(layout.with_halo(district, index)) for index, own in enumerate(roots))


def test_repair_waves_take_on_a_district_whose_job_failed():
    run = Planned(large_town(), pick=lambda jobs: [job for job in jobs if job.name != "districts/0001"])
    assert run.record.convergence["unserved"][0] > 50
    assert run.plan.unserved == [] and holds_on_every_pair(run)


@pytest.mark.parametrize(
    "settings",
    [
        {"radio.duplex": "half", "demand.uplink_mbps": 40, "demand.downlink_mbps": 40},
        {"access.subchannels": 2, "propagation.reflections": 1},
        {"rules.max_neighbours": 3, "rules.min_angle_deg": 20, "rules.root_capacity_mbps": 1500},
        {"cost.subchannel": 300, "cost.link_pricing": "pair"},
    ],
)
def test_rules_hold_across_the_districts_borders(settings):
    run = Planned(large_town(settings, 140), effort=0.15)
    assert count_districts(run.store.read("partition")["district"].values) == 2
    assert run.plan.unserved == [] and holds_on_every_pair(run)


def test_pinned_links_stay_on_the_air_even_between_roots_and_beyond_the_near_field():
    scenario = large_town(n_sites=140)
    city = trace_city(apply_overrides(scenario, {"links.max_length_m": 900}))
    n_roots = 1 * city.is_root[city.link_from] + city.is_root[city.link_to]
    links = [np.flatnonzero((n_roots == 2) & (city.length_m > 500))[0], np.flatnonzero(n_roots == 0)[40]]
    pins = table(*((city.link_from[link], city.link_to[link], 1) for link in links))
    run = Planned(replace(scenario, built=pins), effort=0.15)
    assert run.city.is_pinned[run.plan.allocation.links].sum() == 2
    assert run.plan.unserved == [] and holds_on_every_pair(run)


def test_a_city_in_which_no_site_has_a_path_gets_an_empty_plan():
    run = Planned(large_town({"links.max_length_m": 5}, 12))
    assert len(run.plan.unserved) == 11 and run.plan.cost == 0


def test_the_brief_searches_of_a_large_city_serve_every_site_for_nearly_the_same_cost(monkeypatch):
    usual = planned().plan
    monkeypatch.setattr(districts, "PARAMS", replace(districts.PARAMS, brief_from_sites=0))
    run = Planned(large_town())
    assert run.plan.unserved == [] and holds_on_every_pair(run)
    assert run.plan.cost != usual.cost and run.plan.cost < 1.02 * usual.cost


def test_a_large_city_and_its_plan_hold_each_links_gain_and_each_subchannels_noise_once():
    whole = trace_city(large_town())
    for city in (city_model(planned().store).run.city, planned().city):
        assert (city.desired_gain.strides[1], city.noise_w.strides[0]) == (0, 0)
        assert (city.desired_gain == whole.desired_gain).all() and (city.noise_w == whole.noise_w).all()


def test_a_time_limit_that_has_passed_still_serves_every_site():
    run = Planned(large_town(n_sites=140), time_limit_s=0.001)
    assert run.plan.unserved == [] and "improve" not in run.record.convergence["stage"].tolist()


def test_an_earlier_run_lends_its_near_field_and_its_plan():
    run = Planned(large_town(), previous=planned().store)
    assert not run.kinds["near"] and not run.store.has("districts")
    assert run.record.convergence["stage"][0] == "previous" and run.plan.cost <= planned().plan.cost


def first_round(run):
    return stored_round(run.store, 0)


def with_more_demand(sites, factor=1.2):
    scenario = large_town()
    downlink_mbps = scenario.sites.downlink_mbps.copy()
    downlink_mbps[sites] *= factor
    return replace(scenario, sites=replace(scenario.sites, downlink_mbps=downlink_mbps))


def test_a_change_of_demand_costs_only_its_branch_and_a_worker_takes_in_the_rest(monkeypatch):
    changed = max(branches(), key=lambda branch: len(branch.sites))
    scenario = with_more_demand(changed.sites[0])
    here = Planned(scenario, previous=planned().store, effort=0.1)
    first = first_round(here)
    assert np.flatnonzero(~first.state.allocation.served).tolist() == changed.sites.tolist()
    assert {*planned().state.allocation.links} - {*first.state.allocation.links} == {*changed.links}
    assert here.plan.unserved == [] and holds_on_every_pair(here)

    monkeypatch.setattr(driver, "MERGES", replace(driver.MERGES, least_sites=0))
    there = Planned(scenario, previous=planned().store, effort=0.1)
    assert there.store.has("merges/earlier") and not there.store.has("merges/0000")
    assert there.plan.to_json() == here.plan.to_json()
    assert first_round(there).summary.discarded == first.summary.discarded


def test_an_earlier_plan_of_which_little_holds_gives_way_to_the_plan_of_a_fresh_run(monkeypatch):
    monkeypatch.setattr(driver, "MERGES", replace(driver.MERGES, least_sites=0))
    earlier, scenario = Planned(large_town(n_sites=70), effort=0.1), large_town({"demand.downlink_mbps": 110}, 70)
    run = Planned(scenario, previous=earlier.store, effort=0.1)
    assert (
        first_round(run).summary.stage == "clusters"
        and run.plan.to_json() == Planned(scenario, effort=0.1).plan.to_json()
    )


def inherited(city):
    return inherit(city, LinkGraph(city), planned().state)


@pytest.mark.parametrize("rule", [{"root_downlink_mbps": 1500.0}, {"max_neighbours": 2}, {"min_angle_deg": 25.0}])
def test_a_root_keeps_as_many_of_its_earlier_branches_as_a_new_rule_allows(rule):
    city = replace(planned().city, rules=replace(planned().city.rules, **rule))
    after = inherited(city)
    left_out = [branch for branch in branches() if not after.allocation.served[branch.sites].all()]
    assert left_out and not find_violations(city, after.allocation)
    for branch in left_out:
        with_it = with_all(city, after, [replace(branch, power_w=1e-9 * branch.target)]).allocation
        assert {fault.rule for fault in find_violations(city, with_it)} - {"C6"}, "C6 is only for its token powers"


def test_an_earlier_link_that_has_lost_its_path_costs_only_its_branch():
    city, lost = planned().city, branches()[3]
    gain = city.desired_gain.copy()
    gain[lost.links[0]] = 0
    after = inherited(replace(city, desired_gain=gain)).allocation
    assert np.flatnonzero(~after.served).tolist() == lost.sites.tolist()


def test_earlier_branches_that_lack_the_power_are_left_out_without_widening_the_margins():
    city = replace(planned().city, noise_w=100 * planned().city.noise_w)
    with counting_discards() as discards:
        after = inherited(city).allocation
    assert not find_violations(city, after) and 0 < after.n_unserved < city.n_sites / 2
    assert discards.total() > 0 and count_refused(discards) == 0


@pytest.mark.parametrize("share", [1 / 30, 1 / 300])
def test_switching_off_whole_branches_keeps_more_of_a_plan_that_fails_in_many_places(share):
    city = replace(planned().city, site_power_w=share * planned().city.site_power_w)
    link_by_link = join(city, CityState.of(city, Allocation.empty(city)), branches()).allocation
    after = inherited(city).allocation
    assert not find_violations(city, after) and 0 < after.n_unserved < link_by_link.n_unserved


def test_targets_do_not_rise_from_run_to_run():
    before, after = planned().state, inherited(planned().city)
    assert (after.target <= before.target).all() and (after.allocation.power_w == before.allocation.power_w).all()


def test_a_change_whose_link_cannot_carry_its_load_is_left_out_alone():
    city, changes = planned().city, branches()
    changes[3] = replace(changes[3], target=changes[3].target / 10)
    after = join(city, CityState.of(city, Allocation.empty(city)), changes).allocation
    assert np.flatnonzero(~after.served).tolist() == changes[3].sites.tolist()


def test_blocks_are_not_lent_to_another_radius_or_to_other_named_links():
    scenario = large_town()
    named = replace(scenario, built=table((0, 259, 0)))
    assert len({pairs.near_field_key(*case) for case in ((scenario, 500.0), (scenario, 600.0), (named, 500.0))}) == 3


def test_a_later_run_is_no_less_exact_than_the_one_that_it_starts_from(monkeypatch):
    scenario = town({"propagation.reflections": 1})
    wider = large_town({"propagation.near_field_m": 700, "propagation.reflections": 1}, 70)
    whole, wide = Planned(scenario, effort=0.1), Planned(wider, effort=0.1)
    monkeypatch.setattr(pairs, "PARAMS", pairs.NearFieldParams(most_whole_sites=50, near_sites=20, cheap_pairs=0))
    assert pairs.choose_near_field_m(scenario) < 700
    for earlier, radius_m in ((whole, None), (wide, 700)):
        later = Planned(scenario, previous=earlier.store, effort=0.1)
        assert later.city.near_field_m == radius_m and not {"paths", "near", "reflections"} & later.kinds.keys()
        assert later.record.convergence["stage"][0] == "previous"


def test_a_retune_keeps_the_links():
    scenario = on_links_of(planned().plan, large_town({"demand.downlink_mbps": 90, "demand.uplink_mbps": 80}))
    plan = retune_city(scenario, RunStore.in_memory(), planned().store, PlanOptions(), lambda progress: None).plan
    assert plan.unserved == [] and plan.costs.links == 0
    assert not find_violations(trace_city(scenario), plan.allocation)


def test_a_retune_says_by_how_much_a_site_falls_short_from_its_district_alone(monkeypatch):
    site = branches()[3].sites[0]
    scenario, n_sites_seen = on_links_of(planned().plan, with_more_demand(site, factor=30)), []

    def noting_cut(city, *others):
        n_sites_seen.append(city.n_sites)
        return cut_window(city, *others)

    monkeypatch.setattr(retune, "cut_window", noting_cut)
    monkeypatch.setattr(
        "fdflow.models.paper.city.districts.layout.PARAMS", DistrictParams(halo_cells=5)
    )  # the usual halo covers this town
    plan = retune_city(scenario, RunStore.in_memory(), planned().store, PlanOptions(), lambda progress: None).plan
    share = re.search(r"carry (\d+)% of its demand", plan.reasons[plan.network.site_ids[site]].reason)[1]
    assert 1 <= int(share) < 50 and 0 < max(n_sites_seen) < plan.network.n_sites


def test_power_control_finds_nearly_the_least_powers_that_the_bound_allows():
    city, state = planned().city, planned().state
    system = NearPower(city, state.allocation.links)
    power_w, overload = system.control(state.target, 100 * state.allocation.power_w)
    is_on = state.target > 0
    sinr = exact_sinr(city, replace(state.allocation, power_w=power_w))[is_on]
    excess, rounding = sinr / state.target[is_on], sinr / system.least_sinr(power_w)[is_on]
    assert not overload.any() and 1 <= excess.min() <= excess.max() < 1.1
    assert 1 <= rounding.min() <= rounding.max() < 1.005


@pytest.mark.parametrize(("limit_share", "fails"), [(0.995, False), (0.9, True)])
def test_a_link_fails_only_if_its_limit_is_below_its_target_and_not_just_below_the_aim(limit_share, fails):
    city, state = planned().city, planned().state
    links, limit_w = state.allocation.links, city.link_power_w.copy()
    limit_w[links[0]] = limit_share * NearPower(city, links).control(state.target, 0 * state.target)[0][0].sum()
    power_w, overload = NearPower(replace(city, link_power_w=limit_w), links).control(state.target, 0 * state.target)
    assert np.flatnonzero(overload).tolist() == [0] * fails and power_w[0].sum() <= limit_w[links[0]]


def branches():
    city, state = planned().city, planned().state
    whole = as_change(state, np.arange(city.n_sites), np.arange(city.n_links), city.is_root)
    parts = split_into_branches(LinkGraph(city), whole)
    return [replace(part, power_w=np.zeros(part.target.shape)) for part in parts]


@pytest.mark.parametrize("is_first", [True, False])
def test_a_change_that_no_powers_can_carry_is_left_out_and_most_others_stay(is_first):
    city, changes = planned().city, branches()
    changes[3] = replace(changes[3], target=1e6 * changes[3].target)
    before = CityState.of(city, Allocation.empty(city)) if is_first else planned().state
    with counting_discards() as discards:
        after = join(city, before, changes).allocation
    assert 1 <= discards.total() < len(changes) / 2
    assert not find_violations(city, after)
    assert after.served[changes[3].sites].tolist() == [not is_first] * len(changes[3].sites)


def test_changes_that_break_a_rule_together_are_left_out_where_they_meet():
    city = planned().city
    sent_mbps = np.bincount(city.link_from[planned().state.allocation.links], planned().state.allocation.downlink_mbps)
    limit_mbps = sent_mbps[city.is_root[: len(sent_mbps)]].max() - 1
    city = replace(city, rules=replace(city.rules, root_downlink_mbps=limit_mbps))
    after = join(city, CityState.of(city, Allocation.empty(city)), branches()).allocation
    assert not find_violations(city, after) and 0 < after.n_unserved < city.n_sites / 2


def test_verify_and_the_exports_can_count_every_pair(tmp_path, capsys):
    record = plan_here(large_town(n_sites=100), PlanOptions(effort=0.1), tmp_path / "run")
    assert "Direct paths over 500 m count with an upper bound" in (tmp_path / "run/report.html").read_text("utf-8")
    assert main(["verify", str(tmp_path / "run")]) == 0
    assert "Direct paths over 500 m count with a bound" in capsys.readouterr().out
    assert main(["verify", str(tmp_path / "run"), "--exact"]) == 0
    assert "bound" not in capsys.readouterr().out

    for kind, name in (("problem", "city.zarr"), ("paths", "paths.csv")):
        assert main(["export", str(tmp_path / "run"), "--format", kind, "--out", str(tmp_path / name)]) == 0
    links = np.sort(record.plan.allocation.links)
    exact = trace_city(record.scenario).interference_block(links, links)
    np.testing.assert_allclose(load_problem(tmp_path / "city.zarr").interference_gain, exact, rtol=1e-6)
    assert len((tmp_path / "paths.csv").read_text().splitlines()) == 1 + 100 * 99 // 2
    assert main(["verify", str(tmp_path / "run"), "--paths", str(tmp_path / "paths.csv")]) == 0
