"""The workbook, the work orders and the install pack, from real files."""

import datetime
import html
import io
import json
import os
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from fdflow.core.errors import InputError
from fdflow.models.choice import tabulate
from fdflow.models.equipment.report.order_table import order_summary
from fdflow.report.export.install.compass import declinations
from fdflow.report.export.install.pack import install_pack
from fdflow.report.export.install.profiles import WIDTH, Profiles
from fdflow.runs.export import write_export
from fdflow.scenario.masts import Mast
from tests.report.browser import CHROMIUM
from tests.report.equipment_records import LINKS, make_equipment_record
from tests.report.records import HOSTILE, make_record
from tests.report.sector_records import make_sector_record

DAY = datetime.date(2026, 1, 1)
NOTES = {"Address": "=1+1 <i>High Street</i>", "Flat": "007"}


def with_notes(record):
    sites = replace(record.scenario.sites, notes=(NOTES,) * len(record.scenario.sites.ids))
    return replace(record, scenario=replace(record.scenario, sites=sites))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return with_notes(
        make_equipment_record(tmp_path_factory.mktemp("town"), overrides={"radios.beam.part_number": "01"})
    )


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return make_sector_record(tmp_path_factory.mktemp("village"))


def pages(record, day=DAY):
    """The text of each, by its first word."""
    sections = re.findall(r"<section.*?</section>", install_pack(tabulate(record), day).decode(), re.DOTALL)
    texts = (
        " ".join(html.unescape(re.sub(r"</?b>", "", re.sub(r"<(?!/?b>)[^>]*>", " ", each))).split())
        for each in sections
    )
    return {text.split()[0]: text for text in texts}


def test_declination_is_that_of_the_world_magnetic_model():
    """The figures are those of pygeomag, a separate port of the same model. The last place is the magnetic pole."""
    found = declinations(np.array([50, 40.7, -43.5, 85.6]), np.array([10, -74, 172.6, 137.0]), DAY)
    assert found.east_deg == pytest.approx([4.008, -12.495, 24.622, np.nan], abs=0.01, nan_ok=True)


def test_a_day_beyond_the_model_gets_its_last_one_and_a_warning(town):
    assert "does not cover 2099-01-01" in pages(town, datetime.date(2099, 1, 1))["town:"]


def test_each_site_in_use_has_a_page_with_its_own_columns_its_kit_and_its_settings(town):
    found = pages(town)
    assert set(found) == {"town:", "Order", *"RABCLDE"}
    assert "Not served by this plan U" in found["town:"] and "Total 11,550" in found["town:"]
    for fact in (
        "Address =1+1 <i>High Street</i> Flat 007",
        "4.0° east on 2026-01-01",
        "sold in pairs 01 1 3,500",
        "Bearing 90.0° true, 86.0° magnetic Tilt +5.7° (up)",
        "sends on 80750 MHz, listens on 78750 MHz",
    ):
        assert fact in found["C"]
    assert "Wire to D" in found["E"] and "Nothing is bought" in found["D"]


def test_the_level_to_align_to_is_that_of_free_space_without_rain_or_margin(town):
    """B sends 0 dBm over 201 m at 80 GHz, between antennas of 43 dBi."""
    assert f"Align to -{20 * np.log10(4 * np.pi * 201 * 80 / 0.2998) - 86:.1f} dBm" in pages(town)["C"]


def test_a_full_duplex_link_under_fdd_has_both_its_frequencies(tmp_path):
    links = LINKS | {"CB": ("beam", 500, 1, None, (0, 0), 1)}
    record = make_equipment_record(
        tmp_path, links, {"radios.beam.full_duplex": True, "radios.beam.cancellation_db": 130}
    )
    assert "sends and listens on 78750 MHz and 80750 MHz" in pages(record)["B"]
    assert (
        tabulate(record).orders["detail"].str.contains("78750 and 80750 MHz (500 wide), full duplex", regex=False).any()
    )


def test_a_mast_is_in_its_sites_kit_and_comes_first_in_its_work(town):
    network = replace(town.plan.network, masts=(Mast("L", 18.5, 20.0, 150.0),))
    page = pages(replace(town, plan=replace(town.plan, network=network)))["L"]
    assert "mast at L raises the antennas by 1.5 m, to 20 m 1 150" in page and "site cost" not in page
    assert "Done 2 2 Raise the antennas from 18.5 m to 20 m above the ground. Align its standing links again" in page


def test_a_sector_has_its_own_aim_and_a_row_for_each_link(village):
    page = pages(village)["R"]
    assert re.search(r"Sector R/1 panel, 90° wide, 3 links Bearing 0\.0° true, 356\.0° magnetic", page)
    assert re.search(r"Links of R/1 .* H cpe 361 .* A cpe 600 .* B cpe 447 ", page)


def test_a_profile_shows_the_building_on_its_path(village):
    """R stands on a roof that reaches 20 m north and lies 2 m under its antenna. A is 600 m north."""
    profile = Profiles(village.scenario).between(0, 1, 5.0)
    assert (profile.tightest_at_m, profile.tightest_below_m) == pytest.approx((20, 2), abs=0.4)
    assert f"H{round(WIDTH * 20 / 600 + 0.5)}V" in profile.skyline


def test_a_plan_that_buys_nothing_has_an_empty_bill_and_a_pack(tmp_path):
    nothing = {"links": {}, "unserved": "ABCDEU", "exposed": "", "new_roots": ""}
    record = make_equipment_record(tmp_path, overrides={"input.built_links": None}, **nothing)
    write_export(record, "csv", str(tmp_path / "order"))
    assert all(pd.read_csv(tmp_path / "order" / f"{name}.csv").empty for name in ("materials", "kits", "orders"))
    assert "Not served by this plan A, B, C, D, E, U" in pages(record)["town:"]


def test_the_papers_model_has_a_workbook_but_no_pack(tmp_path):
    record = make_record()
    with pytest.raises(InputError, match="paper's model"):
        write_export(record, "install", str(tmp_path / "pack.html"))
    write_export(record, "xlsx", str(tmp_path / "bill.xlsx"))
    assert pd.read_excel(tmp_path / "bill.xlsx")["cost"].sum() == pytest.approx(record.plan.cost)


def test_the_workbook_has_the_tables_figures_and_keeps_text_as_text(tmp_path):
    record = with_notes(make_equipment_record(tmp_path, names=HOSTILE))
    write_export(record, "csv", str(tmp_path / "order"))
    book = openpyxl.load_workbook(tmp_path / "order" / "materials.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert {HOSTILE["B"], *NOTES.values()} <= {cell.value for row in book["Sites"] for cell in row}
    for sheet, name in (("Bill", "materials"), ("Kits", "kits")):
        costs = pd.read_excel(tmp_path / "order" / "materials.xlsx", sheet)["cost"]
        assert costs.tolist() == pd.read_csv(tmp_path / "order" / f"{name}.csv")["cost"].tolist()
        assert costs.sum() == book["Totals"]["B2"].value == round(record.plan.cost)


@pytest.mark.parametrize(("kind", "name"), [("install", "pack.html"), ("xlsx", "bill.xlsx"), ("csv", "bill.xlsx")])
def test_only_an_earlier_export_is_replaced(town, tmp_path, kind, name):
    path = tmp_path / name
    assert write_export(town, kind, str(path)) == write_export(town, kind, str(path)) == [str(path)]
    mine = openpyxl.load_workbook(path) if name == "bill.xlsx" else openpyxl.Workbook()
    mine.properties.lastModifiedBy = "A buyer"
    mine.save(path)
    with pytest.raises(InputError, match="not an earlier export"):
        write_export(town, kind, str(path))


def test_a_pipe_gets_the_links_and_a_closed_one_is_no_fault_of_the_export(town):
    reading, writing = os.pipe()
    write_export(town, "csv", f"/dev/fd/{writing}")
    assert len(pd.read_csv(io.BytesIO(os.read(reading, 60_000)))) == 2 * len(LINKS)
    os.close(reading)
    with pytest.raises(BrokenPipeError):
        write_export(town, "geojson", f"/dev/fd/{writing}")
    os.close(writing)


@pytest.mark.parametrize("name", ["tables", "tables/links.csv", "plan.geojson", "plan.kml"])
@pytest.mark.parametrize("make", [make_equipment_record, make_sector_record])
def test_an_export_given_back_as_built_leaves_nothing_to_buy_or_do(tmp_path, make, name):
    names, kind = {"R": "-7", "A": "A;-1", "B": "+1;@x", "C": "007", "D": "=D/1"}, name.rpartition(".")[2]
    out = name if kind in ("geojson", "kml") else "tables"
    write_export(make(tmp_path, names=names), "csv" if out == "tables" else kind, str(tmp_path / out))
    own = {"new_roots": ""} if make is make_equipment_record else {}
    again = tabulate(make(tmp_path, overrides={"input.built_links": str(tmp_path / name)}, names=names, **own))
    assert order_summary(again.orders) == "none" and "radios" not in set(again.materials["part"])


def test_orders_say_what_a_setting_was_and_who_is_off_the_air(village, tmp_path):
    document = json.loads(village.plan.to_json())
    for row in document["links"]:
        row["channel"] = 3 if {row["from"], row["to"]} == {"H", "C"} else row["channel"]
    (tmp_path / "built.json").write_text(json.dumps(document))
    orders = tabulate(make_sector_record(tmp_path, {"input.built_links": str(tmp_path / "built.json")})).orders
    assert orders[["site", "sector", "towards", "off_air"]].values.tolist() == [
        ["C", "", "H", "C"],
        ["H", "H/1", "", ""],
    ]
    assert orders["detail"][0] == "Set the cpe towards sector H/1 to 5010 MHz (20 wide) in place of 5030 MHz (20 wide)."
    assert order_summary(orders) == "2 in 1 step: 2 retune; 1 step takes 1 site off the air"


@pytest.mark.system
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_it_prints_a_sheet_for_each_site_and_names_stay_text(tmp_path):
    write_export(with_notes(make_equipment_record(tmp_path, names=HOSTILE)), "install", str(tmp_path / "pack.html"))
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True), []
        page.on("request", requests.append)
        page.goto((tmp_path / "pack.html").as_uri())
        assert page.locator(".site h1").first.text_content().startswith(HOSTILE["R"])
        assert len(requests) == 1 and page.locator("script, img, i").count() == 0
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == page.locator(".page").count()
