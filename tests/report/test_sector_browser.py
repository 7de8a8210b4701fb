"""The report of a plan with sectors, in a real browser."""

import base64
import io

import numpy as np
from PIL import Image
from playwright.sync_api import expect

from tests.report.browser import IN_BROWSER, PART, PHONE, click, drawn, link_colours, position
from tests.report.records import HOSTILE
from tests.report.sector_records import BUILDINGS, make_budget_record, make_sector_record

pytestmark = IN_BROWSER


def shaded_roofs(page, origin_m):
    url, west_m, north_m, width_m, height_m = (drawn(page, "room on roofs", each)[0] for each in ("url", *"xywh"))
    image = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("RGBA")
    rows, columns = np.nonzero(np.asarray(image)[..., 3])
    shaded_m = west_m + columns * width_m / image.width + 1j * (north_m - rows * height_m / image.height)
    return [name for name, (x_m, y_m, _) in BUILDINGS.items() if abs(shaded_m - origin_m - x_m - 1j * y_m).min() < 2]


def test_a_click_on_a_wedge_shows_its_clients_its_airtime_and_its_room(open_report, tmp_path):
    village = make_sector_record(tmp_path)
    x_m, y_m = village.scenario.sites.x_m[0], village.scenario.sites.y_m[0]
    with open_report(village) as page:
        details, by_channel = page.locator("#details"), link_colours(page)
        assert set(drawn(page, "wedges", "colour")) == set(by_channel) and len(drawn(page, "wedges", "x")) == 5
        assert len(page.evaluate(f"Array.from({PART}('relay marks').data_source.data.x)")) == 2
        assert "5 sectors and 2 relays" in page.inner_text("header") and "relays 1,000.00" in page.inner_text("#cost")

        metres = 25 / (position(page, x_m + 1, y_m)["x"] - position(page, x_m, y_m)["x"])
        click(page, x_m, y_m + metres)
        expect(details.locator("h3")).to_have_text("R/1")
        for words in ("3 of at most 4", "67 %, for 80 Mbit/s", "40 %, for 16 Mbit/s", "any of 2 roofs", "3 sites lose"):
            expect(details).to_contain_text(words)
        expect(details.locator("tr", has_text="cpe").first).to_have_text("H cpe 361 33 % 20 %", use_inner_text=True)
        assert shaded_roofs(page, x_m + 1j * y_m) == ["open", "tower"]
        assert [len(drawn(page, *each)) for each in (("cut off", "x"), ("detour", "x"), ("chosen links", "x0"))] == [
            3,
            1,
            3,
        ]

        details.get_by_role("button", name="H", exact=True).click()
        expect(details.locator("tr", has_text="Radio")).to_have_text("Radio panel cpe", use_inner_text=True)
        assert drawn(page, "room on roofs", "url") == [] and link_colours(page) == by_channel
        details.get_by_role("button", name="H", exact=True).click()
        expect(details).to_contain_text("for 500 EUR")
        details.get_by_role("button", name="H/1").click()
        expect(details).to_contain_text("no room for one more client")


def test_sectors_names_stay_text_on_a_phone_and_their_failures_are_proven(open_report, tmp_path):
    names = {site: HOSTILE[site] for site in "RAC"}
    village = make_sector_record(tmp_path, {"rules.survive": "link"}, names, has_buildings=False)
    with open_report(village, PHONE) as page:
        assert "any one link or sector failing" in page.inner_text("header")
        page.locator("#detoured-sectors .place").click()
        expect(page.locator("#details h3")).to_have_text(f"{names['R']}/1")
        expect(page.locator("#details .kept")).to_contain_text("1 link takes on traffic")
        page.locator("#sectors .place").nth(1).click()
        expect(page.locator("#details .room")).to_contain_text("at 1 other site")
        assert len(drawn(page, "room at sites", "x")) == 1
        assert page.evaluate("window.hacked") is None
        assert page.locator("main img, main script, .place b, #details b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_the_map_steps_through_the_stages(open_report, tmp_path):
    with open_report(make_budget_record(tmp_path, (700, 1300))) as page:
        expect(page.locator("#value")).to_contain_text("7,000 of 7,400 EUR on offer")
        expect(page.locator("#value-chart .stage text")).to_have_text(["1", "2"])
        for stage, spent, n_links, n_sectors, n_later in ((1, "650 of 700", 2, 1, 2), (2, "1,800 of 2,000", 4, 2, 0)):
            page.get_by_role("radio", name=f"Stage {stage}").check()
            expect(page.locator("#stage p:visible")).to_contain_text(spent)
            assert sum(colour != "#00000000" for colour in link_colours(page)) == n_links
            assert np.count_nonzero(drawn(page, "wedges", "alpha")) == n_sectors
            assert len(drawn(page, "served later sites", "x")) == n_later
            assert len(drawn(page, "stage links", "x0")) == 2


def test_a_budget_that_buys_nothing_has_a_page(open_report, tmp_path):
    with open_report(make_budget_record(tmp_path, (300,))) as page:
        expect(page.locator("#budget")).to_contain_text("It buys nothing")
        assert len(drawn(page, "left out for money sites", "x")) == 5
        page.locator("#unserved .place").first.click()
        expect(page.locator("#details")).to_contain_text("The first site")
