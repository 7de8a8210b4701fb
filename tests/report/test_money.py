"""What the summary and the report say of money."""

from dataclasses import replace

import numpy as np
import pytest

from fdflow.cli.summary import print_summary
from fdflow.models.choice import tabulate
from fdflow.models.equipment.money.purchases import Purchases
from fdflow.models.equipment.plan import EquipmentPlan
from fdflow.models.equipment.report.dearest import dear_lines, spends
from fdflow.models.equipment.report.expenses import expenses_of
from fdflow.models.equipment.report.value_curve import sub_plans
from fdflow.report.html import render_report
from fdflow.scenario.masts import Mast
from tests.report.equipment_records import LINKS, make_equipment_record
from tests.report.sector_records import VALUES, make_budget_record, make_sector_record

UNPROTECTED = {"rules.survive": "none"}


def summary(record, capsys):
    print_summary(record, "run")
    return capsys.readouterr().out


def on_network(plan, **changes):
    return EquipmentPlan(replace(plan.network, **changes), plan.design)


def by_sites(plan):
    ids = plan.network.site_ids
    return {
        "".join(ids[at] for at in each.sites): (round(each.to_reach), round(each.to_protect)) for each in spends(plan)
    }


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return make_equipment_record(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return make_sector_record(tmp_path_factory.mktemp("village"), has_buildings=False)


def test_each_expense_goes_to_just_the_sites_that_need_it(village):
    # D alone needs two sectors, the relay G and its client. H and C share the link to H, and all four share R/1.
    assert by_sites(village.plan) == {
        "D": (1500, 0),
        "C": (1050, 0),
        "A": (100, 0),
        "B": (100, 0),
        "HC": (100, 0),
        "ABHC": (450, 0),
    }


def test_expenses_add_up_to_the_cost(town, village):
    for plan in (town.plan, village.plan):
        assert sum(each.cost for each in expenses_of(plan).all) == pytest.approx(plan.cost)


def test_fibre_that_only_protects_is_blamed_on_its_site_and_names_whom_it_protects(town, capsys):
    dear = on_network(town.plan, fibre_cost=np.where(np.isfinite(town.plan.network.fibre_cost), 250_000.0, np.inf))
    assert dear_lines(dear) == ["C takes 97 % of the bill: 250,000 for its fibre, to protect A and B"]
    assert by_sites(dear)["ABC"] == (0, 250_000)
    assert "  dear     C takes 97 %" in summary(replace(town, plan=dear), capsys)


def test_a_dear_link_that_a_spare_one_could_replace_counts_as_protection(town):
    reach, protect = by_sites(town.plan)["AB"]
    assert reach < 1000 and protect == 7000


def test_a_site_that_needs_a_dear_link_is_named_unless_the_link_is_required(tmp_path):
    links = {ends: link for ends, link in LINKS.items() if ends != "AB"}
    plan = make_equipment_record(tmp_path, links, UNPROTECTED, exposed="").plan
    assert dear_lines(plan)[0] == "B takes 63 % of the bill: 7,000 to reach it (beam link)"
    is_beam = np.isin(np.arange(plan.network.n_links), plan.design.links[plan.design.radio == 2])
    assert "B" not in by_sites(on_network(plan, is_pinned=is_beam))


def test_a_small_town_of_equal_sites_names_none(tmp_path):
    star = {"RA": ("dish", 40, 0, 0, (0, 0), 1), "RC": ("dish", 40, 2, 0, (0, 0), 1)}
    overrides = UNPROTECTED | {"bands.sub6.price_per_mhz": 0}
    plan = make_equipment_record(tmp_path, star, overrides, unserved="BDEU", exposed="", new_roots="").plan
    assert by_sites(plan) == {"A": (400, 0), "C": (400, 0)}
    assert dear_lines(plan) == []


@pytest.mark.parametrize("kept", ["", "C"])
def test_each_point_of_the_value_curve_is_a_plan_that_the_verifier_accepts(village, kept):
    value = np.array([VALUES.get(site, np.inf) if site != kept else np.inf for site in village.plan.network.site_ids])
    plan = on_network(village.plan, value=value)
    (order, parts), purchases = sub_plans(plan), Purchases(plan.network, plan.design)
    unneeded = sum(each.cost for each in expenses_of(plan).all if not each.need.sites)  # the spare link from Q
    for part in parts:
        left = np.setdiff1d(np.flatnonzero(plan.network.has_demand), order[: part.n_shed])
        smaller = EquipmentPlan(plan.network, purchases.bought(purchases.with_needs(purchases.items.reach[left])))
        assert (smaller.cost + unneeded, smaller.value) == pytest.approx((part.cost, part.value))
        assert kept not in smaller.unserved
    assert plan.network.site_ids[order[0]] == "D"
    assert len(parts) >= 4 and parts[-1] == pytest.approx((plan.cost, plan.value, 0))


def test_the_summary_gives_value_bound_budget_and_stages(tmp_path, capsys):
    text = summary(make_budget_record(tmp_path, (700, 1300)), capsys)
    for line in (
        "  value    7,000 of the 7,400 on offer; no plan within the budget serves over 8,750 (gap 20.0%)",
        "  budget   2,000, of which 199 is left",
        "  stage 1  650 of 700 spent so far, for 2 sites with demand, worth 4,000",
        "  stage 2  1,800 of 2,000 spent so far, for 4 sites with demand, worth 7,000",
        "  served   6 of 7 sites",
    ):
        assert line in text.splitlines()


def test_a_budget_that_buys_nothing_says_once_what_the_first_site_would_cost(tmp_path, capsys):
    record = make_budget_record(tmp_path, (300,))
    (line,) = (line for line in summary(record, capsys).splitlines() if "unserved" in line)
    assert "5 sites beyond the budget: A, B, H, C and D. The budget of 300 buys nothing." in line
    assert "would cost 550" in line
    warnings = render_report(tabulate(record)).partition('id="warnings"')[2].partition("</ul>")[0]
    assert "would cost 550" in warnings


def test_optional_masts_are_not_counted_as_served(town, capsys):
    assert "  served   6 of 7 sites" in summary(town, capsys)
    assert "6<small> of 7</small>" in render_report(tabulate(town))


def test_a_mast_is_shown_apart_from_its_roof(town, capsys):
    site_cost = town.plan.network.site_cost + 1050 * (np.array(town.plan.network.site_ids) == "B")
    record = replace(town, plan=on_network(town.plan, site_cost=site_cost, masts=(Mast("B", 33, 40, 1050),)))
    text, tables = summary(record, capsys), tabulate(record)
    assert "sites 150.0" in text and "masts 1,050.0" in text and "  masts    raise B by 7 m" in text
    assert tables.sites.set_index("id").loc["B", ["site_cost", "raised_m", "mast_cost"]].tolist() == [0, 7, 1050]
    assert "Antennas to raise" in render_report(tables)
