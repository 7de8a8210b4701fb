"""The report in a real browser."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

from fdflow.physics.obstacles import Surface
from fdflow.scenario.findings import Notice
from tests.report.browser import IN_BROWSER, PART, PHONE, click, drawn, link_colours, position, view
from tests.report.records import HOSTILE, PLACES, WALLED, make_record

pytestmark = IN_BROWSER


def test_the_answer_comes_first(open_report):
    with open_report(make_record(warnings=(Notice("Antennas stand inside buildings.", 3),))) as page:
        for part, words in {
            "#cost": ["150.06", "links 120.00", "spectrum 30.00", "power 0.06"],
            "#gap": ["20.0 %", "120.00"],
            ".scope": ["It covers every candidate link."],
            "#served": ["6 of 7"],
            "#subchannels": ["3 of 4"],
            "#worst-failure": ["3 sites"],
            "#warnings": ["1 site left out", "×3 Antennas stand inside buildings."],
        }.items():
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
            assert all(word in page.inner_text(part) for word in words), page.inner_text(part)
        expect(page.locator("#unserved tr").last).to_have_text("U U sees no site. Add a relay.", use_inner_text=True)


def test_a_click_gives_details_and_rings_what_a_failure_cuts_off(open_report):
    with open_report(make_record()) as page:
        details = page.locator("#details")
        for point, title, words, lost in [
            ((100, 0), "R → A", "92.3°", "ABC"),
            ((-150, 0), "R → D", "2 sites lose", "DE"),
            ((-50, 0), "D → R", "2 sites lose", "DE"),
            ((200, 0), "A", "site, full duplex", "BC"),
            ((900, 100), "U", "Add a relay.", ""),
        ]:
            click(page, *point)
            expect(details.locator("h3")).to_have_text(title)
            expect(details).to_contain_text(words)
            ringed = page.evaluate(f"{PART}('cut off').data")
            assert set(zip(ringed["x"], ringed["y"], strict=True)) == {PLACES[site][:2] for site in lost}
        click(page, 550, 0)
        expect(details).to_contain_text("Click a link")


def test_a_click_on_a_link_draws_its_own_reflections_and_its_interferers_paths(open_report):
    with open_report(make_record(buildings=WALLED)) as page:
        expect(page.locator("#cautions")).to_be_in_viewport(ratio=1)
        click(page, 100, 0)
        expect(page.locator("#details")).to_contain_text("Worst own fade")
        own, others = (page.evaluate(f"{PART}('{kind} paths').data") for kind in ("own", "others"))
        assert (own["xs"][0], own["ys"][0]) == ([0, 100, 200], [0, -10, 0])
        assert [xs[-1] for xs in others["xs"]] == [200, 200]
        click(page, 550, 0)
        page.wait_for_function(f"{PART}('own paths').data.xs.length == 0")


def test_each_colouring_repaints_the_map_and_a_legend_entry_singles_out_its_links(open_report):
    with open_report(make_record(built="R>D D>R", lower_bound=None)) as page:
        paints = set()
        for title in ("Load", "Subchannel", "Cluster", "Failure impact", "New or built"):
            page.get_by_role("radio", name=title).check()
            expect(page.locator(".legend:visible")).to_have_count(1)
            paints.add(tuple(link_colours(page)))
        assert len(paints) == 5
        before, picture = link_colours(page), page.locator("#map").screenshot()
        page.get_by_role("button", name="built 2 links").click()
        assert [row for row, colour in enumerate(link_colours(page)) if colour == before[row]] == [4, 5]
        assert page.locator("#map").screenshot() != picture
        expect(page.locator("#new-links .place")).to_have_text(["R → A", "A → B", "B → C", "C → R"])


def test_the_map_pans_zooms_and_resizes_without_distortion(open_report):
    with open_report(make_record()) as page:
        whole = view(page)
        page.locator("#map").hover()
        page.mouse.wheel(0, -300)
        page.wait_for_function(f"{PART}('map').x_range.start > {whole[0]}")
        zoomed = view(page)
        page.locator("#map").drag_to(page.locator("#map"), target_position={"x": 200, "y": 300})
        assert view(page)[0] > zoomed[0]
        page.set_viewport_size({"width": 1100, "height": 900})
        box = page.locator("#map").bounding_box()
        page.wait_for_function(f"Math.abs({PART}('map').inner_width - {box['width']}) < 2")
        west, south, east, north = view(page)
        assert (east - west) / (north - south) == pytest.approx(box["width"] / box["height"], rel=0.01)
        page.get_by_label("Show the whole city").click()
        assert view(page)[::2] == pytest.approx(whole[::2])


def test_hostile_names_stay_text_on_a_phone(open_report):
    name = HOSTILE["A"] + HOSTILE["R"]
    record = make_record(names=HOSTILE, settings={"name": name, "credit": name}, warnings=(Notice(name),))
    with open_report(record, PHONE) as page:
        expect(page.locator("h1 bdi")).to_have_text(name)
        page.locator("#map").tap(position=position(page, 0, 0))
        expect(page.locator("#details h3")).to_have_text(HOSTILE["R"])
        for site in "ABCDU":
            page.get_by_label("Find a site").fill(HOSTILE[site])
            page.keyboard.press("Enter")
            expect(page.locator("#details h3")).to_have_text(HOSTILE[site])
        page.locator("#fragile-links .place").first.click()
        expect(page.locator("#details h3")).to_have_text(f"{HOSTILE['R']} → {HOSTILE['A']}")
        assert page.evaluate("window.hacked") is None
        assert page.locator("main img, main script, .place b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_a_surface_is_an_image_that_sharpens_on_zooming(open_report):
    hills = np.random.default_rng(0).random((40, 140), np.float32) * 10
    with open_report(make_record(surface=Surface(hills, -450, -150, 10))) as page:
        page.wait_for_function(f"{PART}('overview').visible && !{PART}('district').visible")
        page.get_by_label("Zoom in").click()
        page.wait_for_function(f"{PART}('district').visible && !{PART}('overview').visible")
        page.emulate_media(media="print")
        expect(page.locator("#printed-map image")).to_be_visible()


def test_a_plan_that_serves_no_one_in_free_space_has_a_report(open_report):
    record = make_record({}, "A B C D E U", lower_bound=None, buildings=None)
    with open_report(replace(record, convergence=record.convergence[:0], clusters=record.clusters[:0])) as page:
        expect(page.locator("#gap")).to_contain_text("No lower bound")
        expect(page.locator("#unserved .place")).to_have_count(6)
        click(page, 0, 0)
        expect(page.locator("#details h3")).to_have_text("R")


def test_every_site_lies_inside_the_printed_map_however_the_screen_was_zoomed(open_report):
    with open_report(make_record()) as page:
        page.get_by_label("Zoom in").click()
        page.pdf(format="A4")
        expect(page.locator("#printed-map .site")).to_have_count(len(PLACES))
        page.emulate_media(media="print")
        for width, height in ((700, 1030), (1030, 700)):
            page.set_viewport_size({"width": width, "height": height})
            frame = page.locator(".view").bounding_box()
            assert frame["x"] + frame["width"] <= width and frame["height"] < height
            for box in (site.bounding_box() for site in page.locator("#printed-map .site").all()):
                for start, size in (("x", "width"), ("y", "height")):
                    assert frame[start] < box[start] < box[start] + box[size] < frame[start] + frame[size]


def test_a_tap_on_a_phone_shows_the_details_with_the_map(open_report):
    with open_report(make_record(), PHONE) as page:
        page.locator("#map").evaluate("map => map.scrollIntoView({block: 'end'})")
        page.locator("#map").tap(position=position(page, 200, 0))
        expect(page.locator("#details h3")).to_have_text("A")
        for part in ("#details h3", "#details .loss", "#map"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)


def test_on_a_short_screen_each_choice_starts_at_its_heading(open_report):
    with open_report(make_record(), {"viewport": {"width": 1280, "height": 480}}) as page:
        click(page, 100, 0)
        expect(page.locator("#details h3")).to_have_text("R → A")
        assert page.locator("aside").evaluate("panel => { panel.scrollTop = 1000; return panel.scrollTop; }") > 0
        click(page, -150, 0)
        expect(page.locator("#details h3")).to_have_text("R → D")
        expect(page.locator("#details h3")).to_be_in_viewport(ratio=1)


def test_no_name_overprints_another(open_report):
    names = {site: f"The long name of roof {site}" for site in PLACES}
    with open_report(make_record(names=names), {"viewport": {"width": 1000, "height": 700}}) as page:
        boxes = []
        for x_m, y_m, dx, dy, text in zip(
            *(drawn(page, "labels", each) for each in ("x", "y", "dx", "dy", "text")), strict=True
        ):
            at, width = position(page, x_m, y_m), page.evaluate("text => ruler.measureText(text).width", text)
            boxes.append(shapely.box(at["x"] + dx, at["y"] + dy - 6, at["x"] + dx + width, at["y"] + dy + 6))
        assert len(boxes) >= 5 and shapely.union_all(boxes).area == pytest.approx(shapely.area(boxes).sum())
