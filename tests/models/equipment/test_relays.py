"""Sites that cannot relay or pay for it, in the solvers, the reasons and the report. The worked cases have more."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fdflow
from fdflow.core.budget import Budget
from fdflow.core.plans import OPTIMAL_GAP
from fdflow.models.equipment.availability import availability
from fdflow.models.equipment.design import Design
from fdflow.models.equipment.files.designs import design_to_arrays, moved_to
from fdflow.models.equipment.history import Step, steps_from_dataset, steps_to_dataset
from fdflow.models.equipment.milp.refine import refine
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.detours import cut_offs
from fdflow.models.equipment.search.schedules import FRESH
from fdflow.models.equipment.search.search import WindowAnnealer
from fdflow.models.equipment.search.window import Scope
from fdflow.models.equipment.sharing import best_design, figures
from fdflow.models.equipment.solve import solve
from fdflow.models.equipment.verifier import cost_breakdown
from fdflow.scenario.weather import scenario_climate
from fdflow.store.run_store import RunStore
from tests.models.equipment.brute_force import optimum, tiny_network
from tests.models.equipment.networks import assert_same
from tests.models.equipment.sector_cases import PLACES_M, catalogue, cell, link, one_sector, sector, stated
from tests.models.equipment.worked_cases import CASES, make_design, make_network
from tests.scenario.catalogues import ONE_RADIO, sites_with
from tests.scenario.files import Project


@pytest.mark.parametrize(("field", "values"), [("can_relay", (True, False)), ("relay_cost", (150.0, 900.0))])
def test_the_solver_and_the_milp_alone_both_find_the_best_of_all_plans(caplog, field, values):
    n_changed = 0
    for seed in range(16):
        free = tiny_network(seed)
        is_first = np.random.default_rng(seed).random(free.n_sites) < 0.4
        network = replace(free, **{field: np.where(is_first, *values)})
        if (best := optimum(network)) is None:
            continue
        *_, by_milp = (
            Design.empty(network),
            *refine(network, Design.empty(network), np.flatnonzero(~network.is_root), 0, Budget()),
        )
        for design in (solve(network).design, by_milp):
            found = design.n_unserved, design.n_exposed, cost_breakdown(network, design).total
            assert found == pytest.approx(best, rel=OPTIMAL_GAP)
        n_changed += best != pytest.approx(optimum(free), rel=OPTIMAL_GAP)
    assert n_changed >= 3 and "Discarded" not in caplog.text


def test_a_site_behind_one_that_cannot_relay_is_told_so():
    why = solve(CASES["a_site_that_cannot_relay_is_passed_by"]().network).reasons["D"]
    assert why.reason == "Every path between it and a root passes through a site that cannot relay."
    assert "Open a link to C " in why.remedy  # B is nearer


def test_the_report_counts_no_second_path_through_such_a_site(tmp_path):
    """In the ring, B has a second path through C, but C has none through B."""
    network = make_network("AB AC BC", can_relay={"B": False}, survive="link")
    plan = EquipmentPlan(network, make_design(network, "AB AC BC", "AB AC", exposed="C"), None)
    assert cut_offs(plan).by_link.tolist() == [0, 1, 0]
    climate = scenario_climate(Project(tmp_path).load(**ONE_RADIO))
    assert availability(plan, climate).sites["has_second_path"].tolist() == [False, True, False]


@pytest.mark.parametrize(("cell", "new_limit_m"), [("yes", None), ("", None), ("No", 235)])
def test_the_column_is_read_and_a_remedy_does_not_lead_through_such_a_site(tmp_path, cell, new_limit_m):
    """B lies within 200 m of both others, which are 234 m apart."""
    keys = {"open_ground": True, "links__max_length_m": 200, "demand__uplink_mbps": 10, "demand__downlink_mbps": 10}
    plan = fdflow.plan(Project(tmp_path).load(**ONE_RADIO, sites=sites_with("Can relay?", "no", cell, "no"), **keys))
    assert plan.unserved == ["C"] * bool(new_limit_m)
    assert not new_limit_m or plan.reasons["C"].remedy.startswith(f"Raise links.max_length_m to {new_limit_m}.")


def test_the_dish_solvers_plan_a_catalogue_with_sectors_as_if_it_had_none():
    """D's link to the root is for sectors alone, so it hangs on a relay."""
    mixed = cell(relay_cost=np.array([0.0, 300, 200, 0]), downlink_mbps=20.0)
    mixed = replace(mixed, desired_gain=mixed.desired_gain * (np.arange(6) != 2)[:, None], can_relay=np.arange(4) < 3)
    start, members = Design.empty(mixed), np.arange(1, 4)
    by_search = WindowAnnealer(mixed, start, Scope(members, np.arange(6)), [0]).run(start, FRESH, Budget(0.1))
    *_, by_milp = refine(mixed, start, members, 0, Budget())
    for plan in (EquipmentPlan(mixed, by_search), EquipmentPlan(mixed, by_milp)):
        assert (plan.cost, plan.relays, plan.unserved) == (1400, ["C"], [])


def relayed_sector():
    """A's panel feeds B, whose own panel faces north and serves C on another channel."""
    network = cell([(0, 0), (0, 1000), (0, 2000)], relay_cost=np.full(3, 70.0))
    links = link("A/1", "B", up=10.0, down=50.0) + link("B/1", "C", channel=2)
    return network, {"cost": 1170, "sectors": [sector("A/1"), sector("B/1", 5, -1)], "links": links}


@pytest.mark.parametrize(
    ("claims", "rules"),
    [
        ({}, set()),
        ({"relays": ["B"]}, set()),
        ({"relays": ["A", "B"]}, set()),
        ({"relays": ["B", "C"], "cost": 1240}, set()),
        ({"relays": [], "cost": 1100}, {"relays"}),
        ({"relays": ["B", "Z"]}, {"relays"}),
        ({"relays": ["B"], "cost": 1100}, {"cost"}),
    ],
)
def test_a_file_lists_its_relays_or_gets_those_that_it_implies(tmp_path, claims, rules):
    network, document = relayed_sector()
    assert {each.rule for each in stated(network, document | claims, tmp_path).find_violations()} == rules


def test_a_sector_alone_makes_a_relay_and_a_free_one_need_not_be_listed(tmp_path):
    network, document = relayed_sector()
    idle = {"links": link("A/1", "B") + link("B/1", "C", 0.0, 0.0, channel=2), "unserved": ["C"]}
    unlisted = {"relays": [], "cost": 1100}
    (found,) = stated(network, document | idle | unlisted, tmp_path).find_violations()
    assert (found.where, found.detail) == ("B", "has a sector, but is not called a relay")
    assert not stated(replace(network, relay_cost=np.zeros(3)), document | unlisted, tmp_path).find_violations()


def test_a_plan_with_no_radios_keeps_its_sectors_and_relays_in_its_file_the_store_and_a_study(tmp_path):
    network, document = relayed_sector()
    network = replace(network, catalogue=replace(network.catalogue, radios=()), desired_gain=np.zeros((3, 0)))
    plan, store = EquipmentPlan(network, stated(network, document, tmp_path).design), RunStore.in_memory()
    assert_same(stated(network, json.loads(plan.to_json()), tmp_path).design, plan.design)
    store.commit("steps", steps_to_dataset(network, [Step("start", plan.design, plan.cost, 0.0)]))
    assert_same(steps_from_dataset(network.catalogue, network.ends, store.read("steps"))[0].design, plan.design)
    store.commit("plan", plan.to_dataset())
    other = replace(network, relay_cost=np.full(3, 5.0), downlink_mbps=network.downlink_mbps / 2)
    plans = {0: EquipmentPlan(other, Design.empty(other)).to_dataset(), 1: store.read("plan")}
    donor, shared = best_design(other, plans, 0)
    assert (donor, shared.cost, shared.relays) == (1, 1105, ["B"])
    assert json.loads(shared.to_json())["sectors"] == document["sectors"]
    assert figures(shared.to_dataset()).items() >= {"links": 2, "sectors": 2, "relays": 1}.items()


def test_an_earlier_plans_sector_keeps_its_aim_and_the_links_that_are_left(tmp_path):
    network = cell()
    design = stated(network, one_sector() | {"sectors": [sector("A/1", 3, -2)]}, tmp_path).design
    ids, names = np.array(network.site_ids), np.array([each.name for each in network.catalogue.products])
    arrays = {
        **design_to_arrays(network, design),
        "site": ids,
        "radio_name": names[design.at_ends(design.units.product)],
    }
    arrays["from"], arrays["to"] = ids[network.ends[design.links]].T
    without_b = replace(cell(PLACES_M[:1:-1] + PLACES_M[:1], roots=(2,)), site_ids=("D", "C", "A"))
    moved = json.loads(EquipmentPlan(without_b, moved_to(without_b, arrays)).to_json())
    assert (moved["cost"], moved["unserved"], moved["sectors"]) == (650, [], [sector("A/1", 3, -2)])
    assert len(moved_to(cell(catalogue=catalogue(links_to=("other",))), arrays).links) == 0
