"""The report of a plan from a catalogue, in a real browser."""

from playwright.sync_api import expect

from tests.report.browser import IN_BROWSER, PART, PHONE, click, link_colours
from tests.report.equipment_records import LINKS, make_equipment_record
from tests.report.records import HOSTILE

pytestmark = IN_BROWSER


def click_between(page, record, names):
    sites = record.scenario.sites
    rows = [sites.ids.index(name) for name in names]
    click(page, sites.x_m[rows].mean(), sites.y_m[rows].mean())


def drawn_detour(page, record):
    """Each stroke by the names of its sites, in the direction of its arrow."""
    sites, data = record.scenario.sites, page.evaluate(f"{PART}('detour').data")

    def name(x_m, y_m):
        return sites.ids[abs(sites.x_m - x_m + 1j * (sites.y_m - y_m)).argmin()]

    starts, ends = (map(name, data[f"x{end}"], data[f"y{end}"]) for end in (0, 1))
    return {start + end for start, end in zip(starts, ends, strict=True)}


def test_an_operator_reads_the_answer_and_clicks_through_the_failures(open_report, tmp_path):
    town = make_equipment_record(tmp_path)
    with open_report(town) as page:
        for part, words in {
            "#cost": ["11,550.01 EUR", "radios 8,700.00", "fibre 2,500.00", "sites 150.00", "spectrum 200.00"],
            "#radios": ["4 links", "fibre at 1 site"],
            "#protected": ["2 of 4"],
            "#exposed": ["passes through L", "Open a link to R"],
            "#unserved": ["no clear path"],
            "#earned": ["Money saved, EUR", "SCIP", "500.00"],
            "#availability": ["84.1", "> 99.9830", "none of the 5 radio links", "One shower strikes all links"],
            "#materials": ["Cost, EUR", "11,550"],
        }.items():
            assert all(word in page.inner_text(part) for word in words), page.inner_text(part)

        details, by_radio = page.locator("#details"), link_colours(page)
        assert by_radio[0] == by_radio[1] == by_radio[4] and len(set(by_radio)) == 4
        for clicked, words, detour, in_colour in [
            ("RA", "2 links take on traffic, and every protected site gets 50 %", {"CB", "BA"}, [0, 1, 2]),
            ("C", "with new fibre for 2,500 EUR", {"RA", "AB"}, [0, 1]),
            ("RL", "2 exposed sites lose their path", set(), [0, 1, 2, 3, 4, 5]),
            ("D", "Exposed. Every path", set(), [0, 1, 2, 3, 4, 5]),
        ]:
            click_between(page, town, clicked)
            expect(details).to_contain_text(words)
            assert drawn_detour(page, town) == detour
            assert [row for row, colour in enumerate(link_colours(page)) if colour == by_radio[row]] == in_colour

        page.get_by_role("radio", name="Channel").check()
        assert len(set(link_colours(page))) == 6
        page.locator("#detoured-links").get_by_role("button", name="R ↔ A").click()
        expect(details.locator("tr", has_text="Power")).to_have_text("Power −5 dBm −6 dBm", use_inner_text=True)
        expect(details.locator("tr", has_text="C ↔ B").first).to_contain_text("+20")


def test_hostile_names_stay_text_on_a_phone_and_no_survival_is_promised_unasked(open_report, tmp_path):
    names, currency = {site: HOSTILE[site] for site in "RAC"}, "<b>$</b>"
    overrides = {"rules.survive": "none", "cost.currency": currency, "propagation.rain_mm_per_h": 0}
    with open_report(make_equipment_record(tmp_path, overrides=overrides, names=names, exposed=""), PHONE) as page:
        assert "survives" not in page.inner_text("header") and "Rain is not counted" in page.inner_text("#availability")
        page.get_by_label("Find a site").fill(names["C"])
        page.keyboard.press("Enter")
        expect(page.locator("#details")).to_contain_text(f"2,500 {currency}")
        expect(page.locator("#details .kept")).to_contain_text("its whole demand")
        assert page.evaluate("window.hacked") is None
        assert page.locator("main img, main script, .place b, #details b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_a_failure_is_told_with_its_share_and_without_a_false_promise(open_report, tmp_path):
    full_duplex = {"radios.beam.full_duplex": True, "radios.beam.cancellation_db": 150, "rules.survive": "link"}
    town = make_equipment_record(tmp_path, LINKS | {"CB": ("beam", 500, 1, None, (0, 0), 1)}, full_duplex)
    with open_report(town) as page:
        details = page.locator("#details")
        click_between(page, town, "CB")
        expect(details.locator("tr", has_text="Centres")).to_contain_text("78,750 and 80,750")
        expect(details.locator("table").first).to_contain_text("In use nowAfter, at 50 % of demand")
        click_between(page, town, "R")
        expect(details).to_contain_text("not against a site failing")
        expect(details.locator(".kept")).to_contain_text("every other protected site that still has a path")


def test_the_work_on_a_standing_network_is_listed_and_drawn(open_report, tmp_path):
    rows = ["from,to,radio,channel_mhz,channel", "L,D,dish,40,3", "R,A,dish,40,0", "R,C,dish,40,1"]
    (tmp_path / "standing.csv").write_text("\n".join(rows))
    with open_report(make_equipment_record(tmp_path, overrides={"input.built_links": "standing.csv"})) as page:
        for words in ("in place of 5060 MHz", "Switch off the dish towards C", "Install the beam", "Off the air: D, E"):
            expect(page.locator("#orders")).to_contain_text(words)
        page.get_by_role("radio", name="New or built").check()
        expect(page.locator(".legend:visible button")).to_have_text(
            ["new 3 links", "built 1 link", "wire 1 link", "retuned 1 link"]
        )
        assert page.evaluate(f"{PART}('switched off').data_source.data.x0.length") == 1
