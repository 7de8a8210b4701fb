"""Currencies, values and budgets, and runs that are no plain plans."""

import json

import pytest

from fdflow.store.status import AUDIT
from tests.dashboard.made_runs import CATALOGUE, DAY_S, MARKUP, NOW, Dashboard, equipment_json, write_run
from tests.dashboard.test_metrics import scrape


def write_day(runs, day, plan=None, **fields):
    write_run(runs / f"day-{day}", plan, **CATALOGUE | {"started_at": NOW - (9 - day) * DAY_S} | fields)


def chart_text(dashboard, name):
    return json.dumps(json.loads(dashboard.page("/charts.json", scenario="munich"))[name], ensure_ascii=False)


@pytest.mark.parametrize(("currency", "words"), [(None, "currency unknown"), ("JPY", "other currency")])
def test_a_cost_in_another_currency_or_none_is_neither_subtracted_nor_charted(tmp_path, currency, words):
    write_day(tmp_path, 1, currency=currency, cost=987_000.0, link_cost=986_000.0, lower_bound=985_000.0)
    write_day(tmp_path, 2)
    dashboard = Dashboard(tmp_path)
    assert f"2,480.50 EUR {words}" in dashboard.words() and f"2,480.50 EUR {words}" in dashboard.words("/compare")
    assert "Network cost in EUR" in dashboard.words() and "no bar for 1 plan in another" in dashboard.words()
    chart = chart_text(dashboard, "cost")
    assert '["–", "2,480.50"]' in chart and "[0.0, 1600.0]" in chart and "985000" not in chart
    assert ("previous_plan_cost", "munich") not in scrape(tmp_path)


def test_a_site_that_was_deleted_from_the_input_has_not_been_regained(tmp_path):
    write_day(tmp_path, 1, equipment_json({"RA": "dish", "RE": "dish"}, unserved=["B", "C", "F"], exposed=["A", "E"]))
    write_day(tmp_path, 2, equipment_json({"RA": "dish", "AB": None}, new_roots=["F"]))
    words = Dashboard(tmp_path).words("/compare")
    assert "No longer unserved 2 B F " in words and "No longer exposed 1 A " in words


def test_more_value_is_better_and_a_cost_is_then_neither(tmp_path):
    write_day(tmp_path, 1, value=5000.0, value_bound=5500.0, budget=2500.0)
    write_day(tmp_path, 2, value=7000.0, value_bound=7400.0, budget=3000.0, cost=2980.5)
    dashboard = Dashboard(tmp_path)
    assert "within a budget of 3,000.00 Value served 7,000.00 EUR +2,000.00 of a proven bound of 7,400.00" in (
        dashboard.words()
    )
    assert '"change better">+2,000.00' in dashboard.page("/compare")
    assert "change worse" not in dashboard.page("/compare")
    assert "Budget 3,000.00 EUR Value served 7,000.00 EUR" in dashboard.words("/run", run="day-2")
    assert '["5,000.00", "7,000.00"]' in chart_text(dashboard, "value")
    values = scrape(tmp_path)
    assert [values[f"plan_{name}", "munich"] for name in ("value", "value_bound", "budget")] == [7000, 7400, 3000]


def test_a_run_is_set_beside_the_one_that_it_started_from(tmp_path):
    write_day(tmp_path, 1, store="first", cost=2000.5)
    write_day(tmp_path, 2, store="second", cost=9000.0)
    write_day(tmp_path, 3, earlier_run="day-1", earlier_store="first")
    dashboard = Dashboard(tmp_path)
    assert "day-1 , which it started from" in dashboard.words() and "EUR +480.00" in dashboard.words()
    assert 'Started from</th><td><a class="name" href="./run?run=day-1"' in dashboard.page("/run", run="day-3")
    write_day(tmp_path, 1, store="planned anew")
    dashboard.states(after_s=3)
    assert "Started from</th><td><bdi>day-1" in dashboard.page("/run", run="day-3")
    assert "which it started from" not in dashboard.words()


def test_an_audit_is_listed_but_is_no_saving_and_hides_no_failure(tmp_path):
    write_day(tmp_path, 1)
    write_day(tmp_path, 2, state="failed")
    write_day(tmp_path, 3, purpose=AUDIT, state="partial", cost=0.5, unserved=7)
    (tmp_path / "day-3" / "plan.json").unlink()
    dashboard = Dashboard(tmp_path)
    assert "Latest plan: day-1" in dashboard.words() and "An audit: 7 of 120 sites unserved" in dashboard.words()
    assert "day-3" not in chart_text(dashboard, "cost")
    page = dashboard.words("/run", run="day-3")
    assert "This is an audit" in page and "Unserved sites 7" in page and "Network cost" not in page
    assert "day-3 has no finished plan" in dashboard.words("/compare", run="day-3")
    values = scrape(tmp_path)
    assert (values["plan_cost", "munich"], values["last_run_state", "munich", "failed"]) == (2480.5, 1)


@pytest.mark.parametrize("state", ["interrupted", "running", "failed"])
def test_a_run_that_stopped_shows_the_command_that_resumes_it(tmp_path, state):
    write_day(tmp_path, 1, state=state)
    write_day(tmp_path, 2, state=state, resume_command=f"fdflow plan {MARKUP}")
    dashboard = Dashboard(tmp_path)
    assert "as before, but without --overwrite" in dashboard.words("/run", run="day-1")
    for page in (dashboard.page(), dashboard.page("/run", run="day-2")):
        assert '<code class="command">fdflow plan ' in page and "<img src=x" not in page
