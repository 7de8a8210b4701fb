import html
import json
import re

import pytest

from fdflow.dashboard.wording import amount, duration
from tests.dashboard.made_runs import DAY_S, MARKUP, NOW, Dashboard, plan_json, write_nights, write_run


@pytest.fixture
def runs(tmp_path):
    dearer = {"cost": 2520.5, "link_cost": 2440.0, "gap": 0.125, "unserved": 1, "state": "partial"}
    write_run(
        tmp_path / "mon", plan_json([("R", "A"), ("A", "R"), ("R", "B")], ["C"]), started_at=NOW - 4 * DAY_S, **dearer
    )
    write_run(tmp_path / "tue", state="failed", error="The disk is full.", started_at=NOW - 3 * DAY_S)
    write_run(tmp_path / "other", name="tokyo", cost=40_000.0, started_at=NOW - 2 * DAY_S)
    write_run(tmp_path / "wed", plan_json([("R", "A"), ("A", "C"), ("C", "R"), ("R", "B")]), flow_run_id="abc")
    write_run(tmp_path / "thu", state="running", started_at=NOW - 90, stage="clusters", fraction=0.42, cost=2600.0)
    return tmp_path


def listed(page):
    return re.findall('name="run" value="([^"]*)"', page)


def test_the_overview_leads_with_the_latest_plan_and_its_change(runs):
    words = Dashboard(runs).words()
    assert "Network cost 2,480.50 −40.00 links 2,400.00, spectrum 80.00, power 0.50" in words
    assert "Gap 10.0 % −2.5 points" in words
    assert "Unserved sites 0 −1" in words
    assert "Compute cost 0.50 no change 2.00 core-hours, in 1 min 30 s" in words
    assert "running thu 42 %, clusters, best cost so far 2,600.00" in words
    assert "The disk is full." in words


def test_the_table_is_filtered_by_scenario_state_and_name(runs):
    dashboard = Dashboard(runs)
    assert listed(dashboard.page()) == ["thu", "wed", "other", "tue", "mon"]
    assert listed(dashboard.page(scenario="tokyo")) == ["other"]
    assert listed(dashboard.page(state="partial")) == ["mon"]
    assert listed(dashboard.page(scenario="munich", search="TH")) == ["thu"]
    assert "Network cost 40,000.00" in dashboard.words(scenario="tokyo")


def test_paging_reaches_every_run_once_and_forgives_nonsense(tmp_path):
    dashboard = Dashboard(write_nights(tmp_path, 60))
    names = [name for page in (1, 2, 3) for name in listed(dashboard.page(page=page))]
    assert names == [f"night-{night:04}" for night in reversed(range(60))]
    assert listed(dashboard.page(page=99)) == names[50:]
    for nonsense in ("-1", "x", "9" * 5000, "1.5"):
        assert listed(dashboard.page(page=nonsense, last=nonsense, state=nonsense, scenario=nonsense)) == names[:25]


def test_every_link_on_every_page_leads_somewhere(runs):
    dashboard, waiting, seen = Dashboard(runs), ["./"], set()
    while waiting:
        response = dashboard.get(waiting.pop().removeprefix("./").partition("#")[0] or "/")
        assert response.status_code == 200, response.url
        if "html" in response.headers["content-type"]:
            links = {html.unescape(url) for url in re.findall('(?:href|src)="((?!http)[^"]*)"', response.text)}
            waiting += links - seen
            seen |= links
    assert {"./report.html?run=wed", "./plan.json?run=mon", "./compare?run=mon&run=wed", "./metrics"} <= seen


@pytest.mark.parametrize("chosen", [["mon", "wed"], ["wed", "mon"], ["wed"], []])
def test_a_comparison_runs_from_the_earlier_plan_to_the_later(runs, chosen):
    words = Dashboard(runs).words("/compare", run=chosen)
    assert "Network cost 2,520.50 2,480.50 −40.00" in words
    assert (
        "2 links added, 1 removed, 2 kept. No longer unserved 1 C Links added 2 A → C C → R Links removed 1 A → R"
        in words
    )


def test_plans_are_read_once_for_a_comparison_until_one_is_replaced(runs):
    dashboard = Dashboard(runs)
    dashboard.page("/compare")
    dashboard.take_counts()
    dashboard.page("/compare")
    assert not dashboard.take_counts()
    (runs / "wed" / "plan.json").write_text((runs / "mon" / "plan.json").read_text())
    dashboard.states(after_s=3)
    assert "0 links added, 0 removed, 3 kept" in dashboard.words("/compare")


@pytest.mark.parametrize(
    "text",
    ["", "[]", '{"links": 3, "unserved": []}', plan_json([(1, 2)]), plan_json(unserved=["\ud800"]), "[" * 100_000],
    ids=["empty", "list", "number", "numeric ids", "surrogate", "nested"],
)
def test_a_damaged_plan_still_leaves_the_figures_to_compare(runs, text):
    (runs / "mon" / "plan.json").write_text(text)
    words = Dashboard(runs).words("/compare", run=["mon", "wed"])
    assert "The plan.json of mon is damaged" in words
    assert "−40.00" in words


def test_a_comparison_says_when_the_scenarios_differ_or_the_choice_is_wrong(runs):
    dashboard = Dashboard(runs)
    assert "different scenarios: tokyo and munich" in dashboard.words("/compare", run=["other", "wed"])
    assert dashboard.get("/compare?run=mon&run=tue&run=wed").status_code == 400
    assert dashboard.get("/compare?run=mon&run=gone").status_code == 404


@pytest.mark.parametrize(
    ("recorded", "setting", "expected"),
    [
        ("https://prefect.test/runs/flow-run/abc", None, ["https://prefect.test/runs/flow-run/abc"]),
        ("http://prefect-server/runs/flow-run/abc", "https://ui.test/", ["https://ui.test/runs/flow-run/abc"]),
        (None, None, ["http://127.0.0.1:4200/runs/flow-run/abc"]),
        ("javascript:alert(1)//flow-run", None, []),
    ],
)
def test_a_run_links_to_its_flow_run_but_only_over_http(tmp_path, recorded, setting, expected):
    write_run(tmp_path / "a", flow_run_id="abc", flow_run_url=recorded)
    page = Dashboard(tmp_path, prefect_ui_url=setting).page("/run", run="a")
    assert re.findall('href="([^"]*flow-run[^"]*)"', page) == expected


def test_names_stay_text_on_every_page(tmp_path):
    name = MARKUP.replace("/", "") + " #?&%2e"
    marked = dict.fromkeys(["name", "stage", "error", "method", "host", "flow_run_id"], MARKUP)
    write_run(tmp_path / name, plan_json([(MARKUP, "R")], [MARKUP]), stage_seconds={MARKUP: 1.0}, **marked)
    write_run(tmp_path / "failed", state="failed", started_at=NOW, **marked)
    write_run(tmp_path / "plain", started_at=NOW - 2 * DAY_S)
    dashboard = Dashboard(tmp_path)
    pages = [dashboard.page(), dashboard.page(search=MARKUP), dashboard.page("/compare", run=[name, "plain"])]
    for page in [*pages, dashboard.page("/run", run=name), dashboard.page("/run", run="failed")]:
        assert "<img src=x" not in page
        assert MARKUP in html.unescape(page)


def test_a_plan_without_a_bound_or_stages_shows_no_zero_in_their_place(tmp_path):
    write_run(tmp_path / "a", lower_bound=None, gap=None, stage_seconds={})
    dashboard = Dashboard(tmp_path)
    assert "Gap – no bound was proven" in dashboard.words()
    assert "\nfdflow_plan_gap_ratio" not in dashboard.page("/metrics")
    assert set(json.loads(dashboard.page("/charts.json", scenario="munich"))) == {
        "cost",
        "gap",
        "unserved",
        "stages",
        "compute",
    }


def test_an_empty_folder_says_how_to_fill_it(tmp_path):
    dashboard = Dashboard(tmp_path)
    assert f"fdflow demo --out {tmp_path}/munich" in dashboard.words()
    assert 'fdflow_runs{state="completed"} 0.0' in dashboard.page("/metrics")
    assert dashboard.get("/compare").status_code == 400
    assert dashboard.page("/charts.json", scenario="gone") == "{}"


def test_small_sums_keep_two_digits_and_times_carry_over():
    assert [amount(x) for x in (1234.5, 0.25, 0.0025, 0.0, 1e-12)] == ["1,234.50", "0.25", "0.0025", "0.00", "0.00"]
    assert [duration(s) for s in (1.24, 9.99, 59.6, 3599.7)] == ["1.2 s", "10 s", "1 min 0 s", "1 h 0 min"]
