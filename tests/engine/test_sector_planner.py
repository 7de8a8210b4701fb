"""Generated towns, planned with sectors in several clusters and with little effort."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fdflow.core.budget import USUAL
from fdflow.engine.options import PlanOptions
from fdflow.models.choice import city_model
from fdflow.models.equipment.branches import label_branches
from fdflow.models.equipment.cell_powers import CellPowers
from fdflow.models.equipment.cells import space
from fdflow.models.equipment.cells.mending import failing_rows
from fdflow.models.equipment.city import partition, windows
from fdflow.models.equipment.far_field import far_mw
from fdflow.models.equipment.files.dataset import network_from_dataset
from fdflow.models.equipment.hearing import listen
from fdflow.models.equipment.history import steps_from_dataset
from fdflow.models.equipment.margin import sectors
from fdflow.models.equipment.margin.stage import spend_on_margin
from fdflow.models.equipment.reach import servable
from fdflow.models.equipment.verifier import exact_sinr, find_violations, sinr_of_rows
from fdflow.models.equipment.verifier.rules import check_rules
from fdflow.runs.planning import on_links_of, retune_city
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.run_store import RunStore
from tests.engine import towns
from tests.engine.towns import stored_round
from tests.models.equipment.scenarios import CPE, PANEL, with_catalogue
from tests.scenario.catalogues import DISH

SETTINGS = {
    "demand.uplink_mbps": 2, "demand.downlink_mbps": 6, "links.max_length_m": 260, "propagation.reflections": 0,
    "links.spend_on_margin": True, "cost.relay": 200,
}  # fmt: skip
PRODUCTS = {"radios": {"dish": DISH}, "sectors": {"panel": PANEL | {"max_links": 12}}, "clients": {"cpe": CPE}}


@pytest.fixture(autouse=True)
def small_clusters(monkeypatch):
    monkeypatch.setattr(partition, "PARAMS", replace(partition.PARAMS, whole_sites_with_sectors=30, cluster_sites=24))
    monkeypatch.setattr(windows, "PARAMS", replace(windows.PARAMS, sites=16))
    monkeypatch.setattr(space, "MOST_LINKS_AROUND", 25)


def town(settings=None, n_sites=70):
    return with_catalogue(towns.town(n_sites=n_sites), SETTINGS | (settings or {}), **PRODUCTS)


def plan(scenario, effort=0.3, **options):
    return towns.Planned(scenario, effort=effort, **options)


@cache
def planned_town():
    return plan(town())


def units_by_link(plan):
    """Each link's products and their aims."""
    units = plan.design.units
    ends = np.stack([plan.design.at_ends(each) for each in (units.product, units.azimuth_deg, units.tilt_deg)], axis=2)
    return {plan.network.link_name(link): row.tolist() for link, row in zip(plan.design.links, ends, strict=True)}


def n_sectors(plan):
    return plan.network.catalogue.is_sector(plan.design.units.product).sum()


def test_a_city_of_several_clusters_is_served_by_sectors_for_less_than_by_dishes():
    run = planned_town()
    assert len(run.record.clusters) > 1 and run.kinds["windows"] > 0
    assert (run.plan.design.served == servable(run.city)).all()
    assert list(run.record.earned) == ["backbone", "search", "windows"] and sum(run.record.earned.values()) > 0
    assert run.plan.lower_bound <= run.plan.cost < 0.7 * DISH["price"] * len(run.plan.design.links)
    for index in range(len(run.store.names("rounds"))):
        assert find_violations(run.city, stored_round(run.store, index).state.design) == []


def test_each_cluster_is_stored_with_a_step_on_scips_backbone():
    store = planned_town().store
    for name in store.names("clusters"):
        network = network_from_dataset(store.read(f"{name}/problem"))
        steps = steps_from_dataset(network.catalogue, network.ends, store.read(f"{name}/iterations"))
        assert {"start", "backbone", "search"} <= {step.stage for step in steps}
        assert [find_violations(network, step.design) for step in steps] == [[]] * len(steps)


def test_the_clients_of_one_sector_are_one_branch():
    city, design = planned_town().city, planned_town().plan.design
    label, far_ends = label_branches(city, design), city.ends[design.links, ::-1]
    at_roots = [unit for unit, site in enumerate(design.units.site) if city.is_root[site]]
    assert max((design.unit_at == unit).sum() for unit in at_roots) > 2
    assert all(len(set(label[far_ends[design.unit_at == unit]])) == 1 for unit in at_roots)


def test_the_last_stage_raises_the_weak_margins():
    stored = planned_town().store.read("plan")
    before, after = ((stored[name] < 7).sum() for name in ("margin_before_db", "margin_db"))
    assert after < before / 2


def untuned():
    """The planned town's network, and its design before the last stage."""
    run = city_model(planned_town().store).run
    return run.city, run.read_round(len(run.store.names("rounds")) - 1).state.design


def test_some_rows_alone_have_the_sinr_that_they_have_in_the_whole_city():
    city, design = untuned()
    rows = np.random.default_rng(0).permutation(len(design.links))[:9]
    np.testing.assert_allclose(sinr_of_rows(city, design, rows, np.zeros((9, 2, 2))), exact_sinr(city, design)[rows])


def test_the_sinr_that_other_powers_are_expected_to_give_is_exact_until_a_client_is_at_its_limit():
    city, design = untuned()
    hearing = listen(city, design, far_mw(city, design))
    assert hearing.sinr == pytest.approx(exact_sinr(city, design), rel=1e-9)
    cells = CellPowers(city, design, hearing)
    for step_db in (1, 30):
        shift_db = step_db * np.random.default_rng(0).integers(-1, 2, cells.n_groups)
        shift_db = shift_db.clip(cells.least_db, cells.most_db)
        expected, exact = cells.sinr(shift_db), exact_sinr(city, shifted := cells.design(shift_db))
        assert shift_db.any() and not any(check_rules(city, shifted))
        assert (expected <= exact * 1.01).all() and np.median(expected[exact > 0] / exact[exact > 0]) > 0.99


def test_a_merge_mends_weak_cells_by_power_alone():
    city, design = untuned()
    faded = replace(city, sector_gain=city.sector_gain / 8, desired_gain=city.desired_gain / 8)
    mended, failing = CellPowers(faded, design, listen(faded, design, far_mw(faded, design))).mended()
    assert len(failing) < len(failing_rows(faded, design, exact_sinr(faded, design))) / 2
    assert failing.tolist() == failing_rows(faded, mended, exact_sinr(faded, mended)).tolist()


def test_a_city_that_is_too_large_to_anneal_gets_margin_from_its_powers(monkeypatch):
    monkeypatch.setattr(sectors, "PARAMS", replace(sectors.PARAMS, most_sites=0))
    city, design = untuned()
    spent = spend_on_margin(city, design, USUAL)
    assert (spent.after_db < 7).sum() < (spent.before_db < 7).sum() / 2
    assert find_violations(city, spent.design) == []
    assert np.array_equal(spent.design.units.channel, design.units.channel)


def test_a_run_that_stops_half_way_resumes_to_the_same_plan():
    def only_one_cluster(jobs):
        for job in jobs:
            yield job
            if job.kind == "cluster":
                raise KeyboardInterrupt

    store = RunStore.in_memory()
    with pytest.raises(KeyboardInterrupt):
        plan(town(), store=store, pick=only_one_cluster)
    resumed = plan(town(), store=store, pick=reversed)
    assert resumed.kinds["cluster"] == planned_town().kinds["cluster"] - 1
    assert resumed.plan.to_json() == planned_town().plan.to_json()


def test_an_earlier_plan_is_kept_while_it_holds_and_changed_little_when_demand_grows():
    before = planned_town()
    assert plan(town(), previous=before.store).plan.to_json() == before.plan.to_json()
    run = plan(town({"demand.downlink_mbps": 12}), previous=before.store)
    assert run.plan.unserved == before.plan.unserved
    assert len(units_by_link(run.plan).keys() - units_by_link(before.plan)) < len(before.plan.design.links) / 3


@pytest.mark.parametrize(("downlink_mbps", "loses_sites"), [(7, False), (60, True)])
def test_a_retune_buys_nothing_and_turns_no_sector(downlink_mbps, loses_sites):
    before = planned_town()
    changed = apply_overrides(town(), {"demand.downlink_mbps": downlink_mbps, "radio.fade_margin_db": 5})
    scenario, options = on_links_of(before.plan, changed), PlanOptions(effort=0.3)
    after = retune_city(scenario, RunStore.in_memory(), before.store, options, lambda progress: None).plan
    assert after.cost == after.costs.power
    assert (len(after.unserved) > len(before.plan.unserved)) == loses_sites
    assert 0 < n_sectors(after) <= n_sectors(before.plan)
    aims = [
        {(end[0], end[1], end[2]) for ends in units_by_link(each).values() for end in ends}
        for each in (after, before.plan)
    ]
    assert aims[0] <= aims[1] and units_by_link(after).keys() <= units_by_link(before.plan).keys()


def test_sites_are_protected_across_clusters():
    run = plan(town({"rules.survive": "link", "rules.survive_share": 0.5}, n_sites=50))
    assert len(run.record.clusters) > 1 and n_sectors(run.plan) > 0
    assert (run.plan.design.served == servable(run.city)).all() and run.plan.exposed == []


def test_sectors_under_a_far_field_hold_with_every_pair():
    scenario = town({"propagation.near_field_m": 300})
    run = plan(scenario)
    whole, design = run.city.with_every_pair(scenario), run.plan.design
    assert run.city.has_far_field and n_sectors(run.plan) > 0 and (design.served == servable(run.city)).all()
    bounded, exact = exact_sinr(run.city, design), exact_sinr(whole, design)
    assert (bounded <= exact * (1 + 1e-6)).all() and (bounded < 0.999 * exact).any()
