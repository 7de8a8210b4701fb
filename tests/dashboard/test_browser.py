"""The real command in a real browser."""

import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.made_runs import (
    DAY_S,
    MARKUP,
    dashboard_process,
    plan_json,
    write_nights,
    write_run,
    write_running,
)

CHROMIUM = shutil.which("chromium")
CREDENTIALS = {"username": "me", "password": "secret"}
PHONE = {"width": 360, "height": 740}
COST_DATA = "Bokeh.documents[0].get_model_by_name('runs').data"

pytestmark = [pytest.mark.system, pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    runs = tmp_path_factory.mktemp("runs")
    with dashboard_process(runs, password="secret") as process, sync_playwright() as playwright:
        expect.set_options(timeout=120_000)
        yield runs, process.url, playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def runs(served):
    for run in served[0].iterdir():
        shutil.rmtree(run)
    return served[0]


@pytest.fixture
def page(served, runs):
    """Starts on the empty folder. It must end without a script error, a warning or a request to another server."""
    _, url, browser = served
    page, faults = browser.new_page(http_credentials=CREDENTIALS), []
    page.set_default_timeout(120_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
    page.goto(url)
    expect(page.get_by_text("No runs yet")).to_be_visible()
    yield page
    page.close()
    assert faults == []


def row(page, name):
    return page.locator("tbody tr", has=page.get_by_role("link", name=name, exact=True))


def wait_for_bars(page, count):
    deadline = time.monotonic() + 120
    while not page.evaluate(f"document.querySelector('[data-drawn]') && {COST_DATA}.run.length === {count}"):
        assert time.monotonic() < deadline
        page.wait_for_timeout(200)


def test_a_run_is_followed_from_start_to_plan_without_a_reload(page, runs):
    write_run(runs / "before", started_at=time.time() - DAY_S)
    write_running(runs / "tonight", stage="clusters", fraction=0.25)
    expect(row(page, "tonight")).to_contain_text("25 %, clusters")
    wait_for_bars(page, 1)
    row(page, "before").get_by_role("checkbox").check()

    write_running(runs / "tonight", stage="bound", fraction=0.9)
    expect(row(page, "tonight")).to_contain_text("90 %, bound")
    write_run(runs / "tonight", plan_json([("R", "B")]), started_at=time.time() - 100, cost=2440.5, link_cost=2360.0)
    wait_for_bars(page, 2)
    assert page.evaluate(f"[0, 1, 2].map((part) => [...{COST_DATA}['layer' + part]])") == [
        [2400, 2360],
        [80, 80],
        [0.5, 0.5],
    ]
    assert page.evaluate("Bokeh.documents.length") == page.locator("[data-chart]").count() == 5

    row(page, "tonight").get_by_role("checkbox").check()
    page.get_by_role("button", name="Compare").click()
    expect(page.locator("#changes")).to_contain_text("1 link added, 2 removed")


def test_names_stay_text_in_tooltips_and_a_bar_opens_its_run(page, runs):
    name = MARKUP.replace("/", "")
    write_run(runs / name, name=MARKUP, stage_seconds={MARKUP: 9.0})
    wait_for_bars(page, 1)
    chart = page.locator("[data-chart=stages]")
    chart.hover(position={"x": 60, "y": 60})
    expect(page.locator(".bk-tooltip-content")).to_contain_text(name)
    assert page.evaluate("window.injected") is None
    chart.click(position={"x": 60, "y": 60})
    expect(page.locator("h1")).to_have_text(name)


def test_a_report_runs_its_scripts_but_cannot_read_the_dashboard(served, page, runs):
    script = "fetch('metrics').then(() => 'read', () => 'refused').then((word) => out.append(origin, ' ', word))"
    (write_run(runs / "a") / "report.html").write_text(f"<p id=out></p><script>{script}</script>")
    expect(row(page, "a")).to_contain_text("completed")
    address = row(page, "a").get_by_role("link", name="Report").evaluate("link => link.href")
    with served[2].new_page(http_credentials=CREDENTIALS) as report:
        report.goto(address, timeout=120_000)
        expect(report.locator("#out")).to_have_text("null refused")


def test_a_thousand_runs_fit_a_phone(page, runs):
    page.set_viewport_size(PHONE)
    write_nights(runs, 1000)
    expect(page.get_by_text("Page 1 of 40, 1,000 runs")).to_be_visible()
    page.get_by_role("link", name="all", exact=True).click()
    wait_for_bars(page, 1000)
    for link, arrival in [("Oldest", "night-0000"), ("night-0001", "Figures"), ("What changed", "Links and sites")]:
        page.get_by_role("link", name=link).click()
        expect(page.get_by_text(arrival, exact=True)).to_be_visible()
        # The text is there before the stylesheet has loaded and the charts have taken their size.
        page.wait_for_load_state()
        expect(page.locator("html")).to_have_js_property("scrollWidth", PHONE["width"])
