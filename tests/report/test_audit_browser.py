"""The report of an audit, in a real browser."""

import pytest
from playwright.sync_api import expect

import fdflow
from tests.cli.test_audit import CHAIN, HEADER, SITES, scenario
from tests.report.browser import IN_BROWSER, LAPTOP, PHONE

pytestmark = IN_BROWSER
NAME = "<img src=x>"


@pytest.mark.parametrize("device", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_an_operator_finds_the_misaligned_link_and_the_site_that_it_leaves_short(open_report, device, tmp_path):
    rows = [f"{row},{dbm}".replace("B", NAME) for row, dbm in zip(CHAIN, (-61, -60, -86, -86), strict=True)]
    path = scenario(tmp_path, rows, f"{HEADER},measured_dbm", sites=SITES.replace("B", NAME))
    fdflow.audit(path, out=tmp_path / "audit")
    with open_report(tmp_path / "audit" / "report.html", device) as page:
        assert "2 of 3" in page.inner_text("#served") and "−50 %" in page.inner_text("#room")
        assert NAME in page.inner_text("#unserved") and page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= device["viewport"]["width"]
        page.locator("#levels .place").first.click()
        expect(page.locator("#details")).to_contain_text("probably misaligned")
        page.locator("#unserved .place").click()
        expect(page.locator("#details")).to_contain_text("0.0, 10.0 Mbit/s")
