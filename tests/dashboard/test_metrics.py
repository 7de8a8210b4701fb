import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from fdflow.dashboard.metrics import GAUGES, MAX_SCENARIOS
from tests.dashboard.made_runs import DAY_S, MARKUP, NOW, Dashboard, write_run


def scrape(runs):
    samples = [s for family in text_string_to_metric_families(Dashboard(runs).page("/metrics")) for s in family.samples]
    values = {(sample.name.removeprefix("fdflow_"), *sample.labels.values()): sample.value for sample in samples}
    assert len(values) == len(samples), "Prometheus refuses a series that is given twice"
    return values


def test_a_failed_run_changes_the_state_and_leaves_the_latest_plan(tmp_path):
    write_run(tmp_path / "1", started_at=NOW - 3 * DAY_S, cost=2600.0, state="partial", unserved=2)
    write_run(tmp_path / "2", started_at=NOW - 2 * DAY_S)
    write_run(tmp_path / "3", state="running", fraction=0.3, cost=9999.0)
    values = scrape(tmp_path)
    assert [key[2] for key, value in values.items() if key[0] == "last_run_state" and value] == ["crashed"]
    expected = {
        ("runs", "crashed"): 1,
        ("runs", "running"): 0,
        ("runs_core_seconds",): 21600,
        ("runs_compute_cost",): 1.5,
        ("last_run_progress_ratio", "munich"): 0.3,
        ("last_run_start_timestamp_seconds", "munich"): NOW - DAY_S,
        ("plan_timestamp_seconds", "munich"): NOW - 2 * DAY_S + 90,
        ("plan_cost", "munich"): 2480.5,
        ("plan_part_cost", "links", "munich"): 2400,
        ("plan_part_cost", "spectrum", "munich"): 80,
        ("plan_part_cost", "power", "munich"): 0.5,
        ("plan_gap_ratio", "munich"): 0.1,
        ("plan_unserved_sites", "munich"): 0,
        ("plan_stage_seconds", "munich", "clusters"): 40,
        ("plan_compute_cost", "munich"): 0.5,
        ("previous_plan_cost", "munich"): 2600,
        ("previous_plan_unserved_sites", "munich"): 2,
    }
    assert {key: values[key] for key in expected} == expected


def test_scenarios_and_stages_cannot_multiply_the_series(tmp_path):
    for index in range(MAX_SCENARIOS + 10):
        stages = {f"{index}-{stage}": 1.0 for stage in range(100)}
        write_run(tmp_path / str(index), name=f"city-{index}", started_at=NOW - DAY_S - index, stage_seconds=stages)
    values = scrape(tmp_path)
    assert {key[1] for key in values if key[0] == "plan_cost"} == {f"city-{index}" for index in range(MAX_SCENARIOS)}
    assert len(values) < 40 * MAX_SCENARIOS
    assert values["runs", "completed"] == MAX_SCENARIOS + 10


def test_any_scenario_name_makes_one_valid_label(tmp_path):
    for index, name in enumerate([MARKUP + "\\", "a\nb", "a\tb", "", "x" * 300, "x" * 301]):
        write_run(tmp_path / str(index), name=name)
    assert {key[1] for key in scrape(tmp_path) if key[0] == "plan_cost"} == {MARKUP + "\\", "a b", "unnamed", "x" * 200}


def test_the_manual_lists_every_metric():
    manual = (Path(__file__).parents[2] / "docs" / "dashboard.md").read_text()
    assert set(re.findall(r"`fdflow_(\w+)`", manual)) == set(GAUGES)
