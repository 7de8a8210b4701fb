import logging
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fdflow.core.errors import FdflowError
from fdflow.engine import driver
from fdflow.models.paper.city.link_graph import LinkGraph
from fdflow.models.paper.city.state import state_from_dataset
from fdflow.models.paper.files.iterations import iterations_from_dataset
from fdflow.models.paper.files.problem_file import problem_from_dataset
from fdflow.models.paper.network import cut_problem
from fdflow.models.paper.stages.run import PaperRun
from fdflow.models.paper.verifier import cost_breakdown, find_violations
from fdflow.scenario.model import LinkTable
from fdflow.store.run_store import RunStore
from tests.builders import powered_links
from tests.engine.towns import Planned, planned_town, town
from tests.radio.scenarios import make_scenario, table, wall


def test_a_city_of_several_clusters_is_served_by_rings_and_holds_under_its_dense_tensor():
    run = planned_town()
    city, allocation = run.city, run.plan.allocation
    assert len(run.record.clusters) > 1
    assert run.plan.unserved == []
    assert run.plan.lower_bound <= run.plan.cost < 1.25 * run.plan.lower_bound
    dense = cut_problem(city, np.arange(city.n_sites), allocation.links)
    assert find_violations(dense, replace(allocation, links=np.arange(len(allocation.links)))) == []


def test_every_stored_round_holds_and_states_its_true_cost():
    run = planned_town()
    assert len(run.store.names("rounds")) > 1
    for name in run.store.names("rounds"):
        stored = run.store.read(name)
        allocation = state_from_dataset(stored).allocation
        assert find_violations(run.city, allocation) == []
        assert stored.attrs["cost"] == pytest.approx(cost_breakdown(run.city, allocation).total)


def test_every_cluster_is_searched_and_then_refined_by_the_milp():
    store = planned_town().store
    for name in store.names("clusters"):
        problem = problem_from_dataset(store.read(f"{name}/problem"))
        iterations = iterations_from_dataset(store.read(f"{name}/iterations"))
        assert [step.stage for step in iterations][-1] == "milp"
        assert "search" in {step.stage for step in iterations}
        assert all(find_violations(problem, step.allocation) == [] for step in iterations)


def test_the_order_in_which_jobs_run_does_not_change_the_plan():
    assert Planned(town(), pick=reversed).plan.to_json() == planned_town().plan.to_json()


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
        Planned(town(), store=store, pick=until_second_of_kind)
    resumed = Planned(town(), store=store)
    assert [job.name for job in done + resumed.jobs] == [job.name for job in planned_town().jobs]
    assert resumed.plan.to_json() == planned_town().plan.to_json()
    assert Planned(town(), store=store).jobs == []


def test_windows_serve_the_sites_of_a_cluster_that_never_commits():
    run = Planned(town(), pick=lambda jobs: [job for job in jobs if job.name != "clusters/0000"])
    assert run.record.convergence.unserved.iloc[0] >= (run.record.site_cluster == 0).sum() > 0
    assert run.plan.unserved == []


def test_a_city_too_large_for_a_window_to_hear_is_planned_with_a_margin(monkeypatch):
    scenario = town({"cost.subchannel": 0})  # or the room that the margin leaves would be traded for a subchannel
    usual = Planned(scenario)
    monkeypatch.setattr(PaperRun, "far_margin", 2.4)  # about that of 10,000 generated sites
    run = Planned(scenario)
    assert run.plan.unserved == []
    assert run.plan.allocation.power_w.sum() < usual.plan.allocation.power_w.sum()


@pytest.mark.parametrize("fails", [False, True], ids=["on workers", "here after the job failed"])
def test_a_large_citys_merges_are_jobs_and_give_the_same_plan(monkeypatch, fails):
    usual = planned_town()
    monkeypatch.setattr(driver, "MERGES", replace(driver.MERGES, least_sites=0))
    run = Planned(town(), pick=lambda jobs: [job for job in jobs if not (fails and job.kind == "merge")])
    n_merges = run.record.convergence.stage.isin(["clusters", "repair", "improve"]).sum()
    assert run.plan.to_json() == usual.plan.to_json()
    assert (usual.kinds["merge"], run.kinds["merge"]) == (0, 0 if fails else n_merges)
    failures = Counter({"job: it failed, hung or lost its worker": n_merges * fails})
    assert run.store.read("plan").attrs["discarded"] == Counter(usual.store.read("plan").attrs["discarded"]) + failures


def test_a_bound_that_never_commits_leaves_a_plan_without_one():
    run = Planned(town(n_sites=12), pick=lambda jobs: [job for job in jobs if job.kind != "bound"])
    assert (run.plan.status, run.plan.lower_bound) == ("feasible", None)


def test_paths_that_are_never_traced_are_an_error():
    with pytest.raises(FdflowError, match="could not be traced"):
        Planned(town(n_sites=12), pick=lambda jobs: jobs[1:])


def test_fewer_subchannels_are_probed_only_where_they_could_pay():
    cheap = planned_town()
    assert {name[-4:] for name in cheap.store.names("probes")} == {"-all"}
    assert cheap.store.read("spectrum").attrs["paid_subchannels"] == cheap.city.n_subchannels


def test_dear_subchannels_are_chosen_once_for_all_clusters():
    dear = Planned(town({"cost.subchannel": 300}))
    assert dear.plan.unserved == []
    assert dear.plan.n_subchannels < planned_town().plan.n_subchannels
    assert dear.plan.cost < cost_breakdown(dear.city, planned_town().plan.allocation).total


@pytest.mark.parametrize(
    "settings",
    [
        {"radio.duplex": "half"},
        {"access.subchannels": 3},
        {"cost.link_pricing": "pair", "rules.max_hops": 4, "rules.max_neighbours": 4, "rules.min_angle_deg": 20},
        {"rules.root_capacity_mbps": 1100, "radio.max_bit_per_hz": 5},
    ],
    ids=["half duplex", "access", "site rules", "fibre and cap"],
)
def test_what_clusters_share_at_their_roots_is_kept_across_the_city(settings):
    run = Planned(town(settings))
    assert run.plan.unserved == []
    assert find_violations(run.city, planned_town().plan.allocation), "the plan without these settings breaks them"


def test_an_overloaded_city_serves_what_its_fibre_allows_and_names_the_rest():
    run = Planned(town({"rules.root_capacity_mbps": 500}))
    assert (run.plan.allocation.served & run.city.has_demand).sum() == 5 * run.city.is_root.sum()
    assert {run.plan.reasons[site].cause for site in run.plan.unserved} <= {"capacity", "rules"}


def test_a_site_behind_a_wall_is_named_and_the_bound_covers_the_others():
    places = {"R": (0, 0, 10), "A": (50, 0, 10), "B": (150, 0, 10)}
    plan = Planned(make_scenario(places, [wall(100, 40)])).plan
    assert (plan.status, plan.unserved, plan.reasons["B"].cause) == ("partial", ["B"], "no-path")
    assert powered_links(plan) == {"R>A", "A>R"}
    assert plan.lower_bound == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("places", [{"R": (0, 0, 10)}, {"R": (0, 0, 10), "A": (5000, 0, 10)}], ids=["root", "far"])
def test_a_city_without_links_has_an_empty_plan(places):
    plan = Planned(make_scenario(places)).plan
    assert (plan.cost, plan.unserved) == (0, list(places)[1:])


def test_the_papers_method_plans_each_cluster_and_the_city_holds():
    run = Planned(town({"radio.subchannels": 3, "links.max_length_m": 150}, n_sites=6), method="paper")
    stages = {step.stage for step in iterations_from_dataset(run.store.read("clusters/0000/iterations"))}
    assert stages == {"paper"}
    assert (run.plan.allocation.served & run.city.has_demand).any()


def test_unchanged_inputs_reuse_the_paths_and_are_never_dearer():
    again = Planned(town(), previous=planned_town().store, seed=1)
    assert again.kinds["paths"] == 0
    assert again.record.convergence.stage.iloc[0] == "previous"
    assert again.plan.cost <= planned_town().plan.cost


def test_moved_sites_are_traced_again_and_most_links_stay():
    scenario = town()
    taller = replace(scenario.sites, height_m=scenario.sites.height_m + 0.2)
    again = Planned(replace(scenario, sites=taller), previous=planned_town().store)
    assert again.kinds["paths"] > 0
    assert again.plan.unserved == []
    assert len(powered_links(again.plan) & powered_links(planned_town().plan)) > 0.5 * len(powered_links(again.plan))


def test_a_network_that_grows_by_a_tenth_buys_little_more_than_a_link_or_two_for_each_new_site():
    scenario = town()
    is_new = ~scenario.sites.is_root & (np.arange(70) % 11 == 5)
    new, old = np.flatnonzero(is_new), np.flatnonzero(~is_new)
    to_new = LinkTable(
        np.r_[np.repeat(new, 70), np.tile(old, len(new))],
        np.r_[np.tile(np.arange(70), len(new)), np.repeat(new, len(old))],
    )
    before = Planned(replace(scenario, forbidden=replace(to_new, values=np.zeros(len(to_new.senders)))))
    links = before.plan.allocation.links
    built = LinkTable(before.city.link_from[links], before.city.link_to[links], np.zeros(len(links)))
    after = Planned(replace(scenario, built=built))
    assert after.plan.unserved == []
    assert len(powered_links(after.plan) - powered_links(before.plan)) <= 2 * len(before.plan.unserved) + 1


def test_pinned_links_stay_on_the_air_even_between_roots():
    scenario = make_scenario({"R": (0, 0, 10), "Q": (0, 90, 10), "A": (80, 0, 10)}, built=table((0, 1, 1), (2, 1, 1)))
    is_root = np.array([True, True, False])
    sites = replace(scenario.sites, is_root=is_root, uplink_mbps=100.0 * ~is_root, downlink_mbps=100.0 * ~is_root)
    plan = Planned(replace(scenario, sites=sites)).plan
    assert {"R>Q", "A>Q"} < powered_links(plan)
    assert plan.costs.links == 20


def test_a_false_bound_is_dropped_with_a_warning_and_the_plan_is_kept(monkeypatch, caplog):
    monkeypatch.setattr("fdflow.models.paper.stages.city_model.lower_bound", lambda *_, budget: 1e9)
    run = Planned(town(n_sites=12))
    assert (run.plan.status, run.plan.lower_bound, run.plan.unserved) == ("feasible", None, [])
    assert "false" in run.record.bound_scope
    assert ["above the cost" in one.message for one in caplog.records if one.levelno == logging.WARNING] == [True]
    assert Planned(town(n_sites=12), store=run.store).plan.cost == run.plan.cost


def test_stored_clusters_are_merged_by_their_stored_positions_however_a_later_release_cuts(monkeypatch):
    store, finished = RunStore.in_memory(), planned_town().store
    for name in ("scenario", "run", "paths", "city", "partition", "spectrum", "clusters", "bounds"):
        store.copy_from(finished, name)
    cut = LinkGraph.cluster_parts
    monkeypatch.setattr(LinkGraph, "cluster_parts", lambda *args: tuple(part[::-1] for part in cut(*args)))
    Planned(town(), store=store, effort=0)
    assert store.read("rounds/0000")["link"].equals(finished.read("rounds/0000")["link"])


def test_every_window_is_either_merged_or_counted_with_its_reason():
    run = Planned(town(), effort=0.6, pick=lambda jobs: [job for job in jobs if job.name != "clusters/0001"])
    rounds = [run.store.read(name) for name in run.store.names("rounds")]
    total = sum((Counter(one.attrs["discarded"]) for one in rounds), Counter())
    assert run.store.read("plan").attrs["discarded"] == total
    assert rounds[0].attrs["discarded"]["job: it failed, hung or lost its worker"] == 1
    assert len(rounds) > 2
    for before, after in pairwise(rounds):
        n_discarded = sum(n for what, n in after.attrs["discarded"].items() if what.startswith("window: "))
        is_unchanged = before["power_w"].equals(after["power_w"])
        if after.attrs["stage"] != "spectrum":
            assert is_unchanged == (n_discarded == before["window"].max() + 1)
