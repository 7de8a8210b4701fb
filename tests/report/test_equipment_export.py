"""What an installer and a buyer get of a plan from a catalogue. Every figure is worked out by hand."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from defusedxml import ElementTree

from fdflow.models.choice import load_problem, tabulate
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.files.plan_file import read_design
from fdflow.report.digest import cost_parts
from fdflow.report.html import render_report
from fdflow.runs.export import write_export
from fdflow.scenario.load import load_scenario
from fdflow.workflow.artifacts import cost_markdown
from tests.report.equipment_records import make_equipment_record, write_town
from tests.report.test_export import KML, TARGETS, export


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return make_equipment_record(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def tables(town, tmp_path_factory):
    return export(town, "csv", tmp_path_factory.mktemp("tables"))


@pytest.fixture(scope="module")
def ends(tables):
    links = pd.read_csv(tables / "links.csv")
    return links.set_index(links["from"] + links["to"])


@pytest.fixture(scope="module")
def sites(tables):
    return pd.read_csv(tables / "sites.csv", index_col="id")


def test_each_end_has_its_own_settings(ends):
    """The band starts at 5,000 − 160 / 2 MHz, and the dish has 23 dBi."""
    columns = ["radio", "centre_mhz", "channel_mhz", "channel", "sends_in", "power_dbm", "eirp_dbm", "azimuth_deg"]
    assert ends.loc["RA", columns].tolist() == ["dish", 4940, 40, 0, "first half", -5, 18, 90]
    assert ends.loc["AR", columns].tolist() == ["dish", 4940, 40, 0, "second half", -6, 17, 270]
    assert ends.loc[["AB", "BA"], "tilt_deg"].tolist() == pytest.approx([5.71, -5.71])  # 20 m up in 200 m


def test_the_ends_of_an_fdd_link_send_in_opposite_blocks(ends):
    """Channel 1 of 500 MHz lies 750 MHz into each block, and the blocks start at 78 and 80 GHz."""
    columns = ["centre_mhz", "paired_centre_mhz", "sends_in"]
    assert ends.loc["CB", columns].tolist() == [80_750, 78_750, "high block"]
    assert ends.loc["BC", columns].tolist() == [78_750, 80_750, "low block"]


def test_full_duplex_has_no_phase_and_a_wire_no_settings(ends):
    assert ends.loc["RL", ["duplex", "sends_in", "capacity_mbps"]].tolist() == ["full", "both halves", 20 * 10]
    assert np.isnan(ends.loc["RL", "phase"])
    assert ends.loc["DE", ["status", "capacity_mbps"]].tolist() == ["wire", 1000]
    assert ends.loc["DE", ["radio", "channel", "power_dbm", "azimuth_deg", "rain_outage_min"]].isna().all()


def test_an_installer_should_hear_the_far_end_without_rain_or_margin(ends):
    """Free space takes 92.45 dB over 200 m at 5 GHz."""
    assert ends.loc[["RA", "AR"], "expected_rx_dbm"].tolist() == pytest.approx([-6 + 46 - 92.45, -5 + 46 - 92.45])
    assert ends.loc["BC", "expected_rx_dbm"] == pytest.approx(86 - 116.55, abs=0.1)  # at 80 GHz, where rain takes 7 dB


def test_the_margin_is_to_the_step_that_the_load_needs(ends):
    """On 40 MHz of TDD the first step, at 5 dB, carries 20 Mbit/s, and the second, at 14 dB, 80."""
    assert ends.loc[["RA", "AR"], "load_mbps"].tolist() == [30, 10]
    needed_db = ends["sinr_db"] - ends["margin_db"]
    assert needed_db[["RA", "AR"]].tolist() == pytest.approx([14, 5], abs=0.02)
    assert ends.loc["AB", "use"] == "spare" and np.isnan(ends.loc["AB", "margin_db"])


def test_sites_have_their_role_fibre_and_reason(sites):
    assert sites["role"].tolist() == ["root", "site", "site", "root", "relay", "site", "site", "site", "unused"]
    assert sites["fibre"].dropna().to_dict() == {"R": "built", "C": "new"}
    assert sites["protected_share"].dropna().to_dict() == {"A": 0.5, "B": 0.5}
    assert sites.loc["L", ["radios", "new_radios", "site_cost", "sites_lost"]].tolist() == [2, 1, 150, 2]
    assert sites["remedy"].dropna().index.tolist() == ["D", "E", "U"]
    assert sites.loc["D", "exposed"] and "passes through L" in sites.loc["D", "reason"]


def test_a_second_path_all_but_ends_outages_by_hardware(sites):
    """Each radio is down for 4 hours in 100,004, or 21.04 minutes a year. A's first path has two, and D's four."""
    assert sites.loc[["A", "D"], "one_path_hardware_outage_min"].tolist() == pytest.approx([42.07, 84.15], abs=0.01)
    assert sites.loc["A", "hardware_outage_min"] == pytest.approx(42.07 * 84.15 / 525_960, abs=1e-4)
    assert sites.loc["D", "outage_min"] == sites.loc["D", "one_path_outage_min"]


def test_the_bill_leaves_out_what_is_built_and_adds_up_to_the_cost(town, tables):
    bill = pd.read_csv(tables / "materials.csv", index_col="item")
    assert bill["cost"].round(1).to_dict() == {
        "dish": 2 * 400,
        "both-ways": 900,
        "beam": 7000,
        "fibre at C": 2500,
        "sites": 150,
        "spectrum in sub6": (40 + 60) * 2,
        "power": 0,
    }
    assert bill.groupby("part")["cost"].sum().to_dict() == pytest.approx(cost_parts(town.plan), abs=0.5)
    assert bill["cost"].dtype == int and bill["cost"].sum() == round(town.plan.cost)
    assert bill.loc["power", "quantity"] == 0.009
    assert set(bill["currency"]) == {"EUR"}


def test_prefect_shows_the_bill_and_who_is_left_out(town):
    lines = cost_markdown(town).splitlines()
    assert {"| item | quantity | cost, EUR |", "| dish | 2 | 800.00 |", "| **total** | | **11,550.01** |"} <= set(lines)
    assert [line[:5] for line in lines if line[:5] in ("| U |", "| D |", "| E |")] == ["| U |", "| D |", "| E |"]


def test_the_links_come_back_as_built_with_their_radios_and_fibre(tables, tmp_path):
    network = trace_network(load_scenario(write_town(tmp_path), {"input.built_links": str(tables / "links.csv")}))
    built = Counter(network.catalogue.radios[radio].name for radio in network.built_radio if radio >= 0)
    assert built == {"dish": 3, "both-ways": 1, "beam": 1}
    assert np.array(network.site_ids)[network.is_root].tolist() == ["R", "C"]


def test_the_plan_holds_on_the_exported_problem(town, tmp_path):
    (tmp_path / "plan.json").write_text(town.plan.to_json())
    stated = read_design(str(tmp_path / "plan.json"), load_problem(export(town, "problem", tmp_path / "city.zarr")))
    assert stated.find_violations() == []
    assert stated.true_cost == pytest.approx(town.plan.cost)


def test_maps_have_one_line_for_each_link_with_both_its_ends(town, tmp_path):
    document = json.loads(export(town, "geojson", tmp_path / "plan.geojson").read_bytes(), parse_constant=pytest.fail)
    links = [each["properties"] for each in document["features"] if each["properties"]["kind"] == "link"]
    assert [link["from"] + link["to"] for link in links] == ["RA", "AB", "CB", "RL", "LD", "DE"]
    assert (document["currency"], links[0]["from_power_dbm"], links[0]["to_power_dbm"]) == ("EUR", -5, -6)
    kml = ElementTree.parse(export(town, "kml", tmp_path / "plan.kml"))
    styles = {
        mark.findtext("name", "", KML): mark.findtext("styleUrl", "", KML) for mark in kml.iterfind(".//Placemark", KML)
    }
    assert [styles[name] for name in ("C", "D", "A ↔ B", "C ↔ B")] == ["#fibre", "#exposed", "#spare0", "#radio2"]
    assert {style[1:] for style in styles.values()} <= {style.get("id") for style in kml.iterfind(".//Style", KML)}


@pytest.mark.parametrize(("kind", "name"), TARGETS)
def test_an_export_replaces_its_own_kind(town, tmp_path, kind, name):
    assert write_export(town, kind, str(tmp_path / name)) == write_export(town, kind, str(tmp_path / name))


def test_a_plan_without_links_has_a_report_and_exports(tmp_path):
    record = make_equipment_record(tmp_path, links={}, unserved="ABDEU", exposed="")
    assert "fibre at C" in render_report(tabulate(record))
    for kind in ("csv", "geojson", "kml"):
        written = write_export(record, kind, str(tmp_path / kind))
        assert any(b"no clear path" in Path(path).read_bytes() for path in written)
