from dataclasses import replace

import numpy as np
import pytest

from fdflow.models.equipment.report.materials import bill_of_materials, cost_lines, site_kits
from fdflow.scenario.masts import Mast
from tests.models.equipment.order_cases import Link, planned, town, with_built

A, B, C, D = range(4)
PLACES_M = [(0, 0), (0, 1000), (400, 900), (1000, 0)]
LINKS = [Link(A, B, azimuth_deg=0), Link(A, C, azimuth_deg=0), Link(A, D, 2)]


def priced(dish=400.0, panel=450.0, cpe=100.0, **fields):
    network = town(PLACES_M, **fields)
    catalogue = replace(
        network.catalogue,
        radios=(replace(network.catalogue.radios[0], price=dish, part_number="007"),),
        sectors=(replace(network.catalogue.sectors[0], price=panel),),
        clients=(replace(network.catalogue.clients[0], price=cpe),),
    )
    return replace(network, catalogue=catalogue)


def test_the_bill_counts_dishes_in_pairs_and_the_kits_count_them_singly():
    plan = planned(priced(), LINKS)
    bill, kits = bill_of_materials(plan, "EUR"), site_kits(plan, "EUR")
    assert bill.loc[0, ["item", "part_number", "quantity", "unit", "cost"]].tolist() == ["dish", "007", 1, "pair", 400]
    assert kits[["site", "item", "quantity", "cost"]].values.tolist()[:-1] == [
        ["A", "dish", 1, 200],
        ["A", "panel", 1, 450],
        ["B", "cpe", 1, 100],
        ["C", "cpe", 1, 100],
        ["D", "dish", 1, 200],
    ]


@pytest.mark.parametrize("seed", range(4))
def test_odd_prices_give_whole_lines_and_kits_that_add_up_to_the_rounded_cost(seed):
    rng = np.random.default_rng(seed)
    network = priced(*rng.uniform(50, 500, 3).round(2), site_cost=rng.uniform(0, 9, 4), power_per_w=300.0)
    plan = planned(network, LINKS)
    bill, kits = bill_of_materials(plan, ""), site_kits(plan, "")
    assert bill["cost"].dtype == kits["cost"].dtype == int
    assert bill["cost"].sum() == kits["cost"].sum() == round(plan.cost)
    assert (abs(bill["cost"] - cost_lines(plan)["cost"]) < 1).all()
    assert cost_lines(plan)["cost"].sum() == pytest.approx(plan.cost, abs=1e-6)


def test_built_units_are_not_bought_and_a_required_link_is():
    network = with_built(priced(), LINKS[:1])
    network = replace(network, is_pinned=np.arange(network.n_links) == network.find_links(np.array(A), np.array(D)))
    bill = bill_of_materials(planned(network, LINKS), "")
    assert bill[["item", "cost"]].values.tolist() == [["dish", 400], ["cpe", 100], ["power", 0]]


def test_a_mast_is_a_line_apart_from_its_sites_own_cost():
    network = priced(masts=(Mast("D", 13, 20, 1050.0),), site_cost=np.array([0, 0, 0, 1080.0]))
    kit = site_kits(planned(network, LINKS), "").query("site == 'D'")
    assert kit[["item", "cost"]].values.tolist() == [["dish", 200], ["mast at D", 1050], ["sites", 30]]


def test_each_stage_buys_what_it_adds_and_the_bill_so_far_is_its_rounded_cost():
    network = priced(400.4, 450.3, 100.3, budget=(600.0, 0.0, 600.0))
    first = planned(network, LINKS[:1])
    plan = planned(network, LINKS, earlier_stages=(first, first))
    bill = bill_of_materials(plan, "").query("part == 'radios'")
    assert bill[["stage", "item", "quantity"]].values.tolist() == [
        [1, "panel", 1],
        [1, "cpe", 1],
        [3, "dish", 1],
        [3, "cpe", 1],
    ]
    assert bill.groupby("stage")["cost"].sum().cumsum().tolist() == [round(first.cost), round(plan.cost)]
