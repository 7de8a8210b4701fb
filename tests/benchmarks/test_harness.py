import json
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.clusters import Step, is_monotone, seconds_to_reach
from benchmarks.figures import Case, at_least, at_most
from benchmarks.process import CommandError, measure
from benchmarks.results import Results
from benchmarks.timeline import TimedJob, read_batches, scheduled_seconds
from fdflow.engine.options import PlanOptions
from fdflow.runs.in_process import plan_here
from fdflow.runs.planning import open_store
from tests.engine.towns import town


def steps(*states):
    """Each state is (cost, holds, unserved), one second after the last."""
    return [Step("paper", cost, float(second), *rest) for second, (cost, *rest) in enumerate(states, 1)]


def test_a_cost_is_reached_only_by_a_plan_that_holds_and_serves_all():
    history = steps((100, False, 0), (100, True, 1), (300, True, 0), (200.1, True, 0), (200, True, 0))
    assert seconds_to_reach(history, 200) == 4
    assert seconds_to_reach(history, 199) is None


def test_only_iterates_after_the_demand_is_met_have_to_fall_and_hold():
    assert is_monotone(steps((100, False, 0), (300, True, 0), (200, True, 0)))
    assert not is_monotone(steps((200, True, 0), (300, True, 0)))
    assert not is_monotone(steps((300, True, 0), (200, False, 0)))
    assert not is_monotone(steps((300, False, 0)))


def test_a_missing_value_misses_its_target():
    assert [at_most("x", value, 5).is_met for value in (5, 5.1, None)] == [True, False, False]
    assert [at_least("x", value, 5).is_met for value in (5, 4.9, None)] == [True, False, False]


def test_a_part_replaces_its_own_results_and_keeps_the_others(tmp_path):
    for part, cost in (("munich", 1), ("tokyo", 41_000), ("munich", 2_450)):
        results = Results(tmp_path)
        results.begin(part, "Summary.", "Method.")
        results.add(part, Case(part, [at_most("cost", cost, 2_500)]))
    stored = json.loads((tmp_path / "results.json").read_bytes())
    assert {name: len(part["cases"]) for name, part in stored.items()} == {"munich": 1, "tokyo": 1}
    text = results.markdown_path.read_text(encoding="utf-8")
    assert "| munich | 2,450 (target ≤ 2,500) |" in text
    assert "| tokyo | 41,000 (**missed**: target ≤ 2,500) |" in text


def test_a_schedule_keeps_to_the_workers_and_to_what_each_job_waits_for():
    jobs = [TimedJob("a/0", 5, []), TimedJob("b/0", 2, []), TimedJob("b/1", 2, ["b/0"]), TimedJob("b/2", 2, ["b/1"])]
    assert [scheduled_seconds(jobs, n_workers, {}) for n_workers in (1, 2, 64)] == [11, 6, 6]
    assert scheduled_seconds(jobs, 64, {"b": 1}) == 9


@pytest.mark.system
def test_a_runs_jobs_are_replayed_in_their_order_on_real_workers(tmp_path):
    plan_here(town({"propagation.near_field_m": 500}, 140), PlanOptions(effort=0.1), tmp_path / "run")
    command = [sys.executable, "-m", "benchmarks.replay", tmp_path / "run", tmp_path / "again", 3]
    measure(command, tmp_path / "log", env={"PREFECT_HOME": str(tmp_path / "prefect")})
    jobs = [job for batch in read_batches(open_store(tmp_path / "run")) for job in batch]
    outcome = json.loads((tmp_path / "again/replay.json").read_text())
    assert any(len(job.after) > 1 for job in jobs)
    assert (outcome["committed"], outcome["warnings"]) == (len(jobs), [])


def test_memory_counts_the_children_of_the_command(tmp_path):
    child = "import time; held = b'x' * 200_000_000; time.sleep(2)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    assert measure([sys.executable, "-c", parent], tmp_path / "log").peak_gb > 0.2


def test_the_commands_own_processor_time_is_told_from_its_childs(tmp_path):
    child = "import time; held = b'x' * 200_000_000\nwhile time.process_time() < 2: pass"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    outcome = measure([sys.executable, "-c", parent], tmp_path / "log")
    assert outcome.own_cpu_s < outcome.cpu_s / 2
    assert 0.2 < outcome.largest_process_gb < outcome.peak_gb


def test_a_failed_command_is_reported_with_its_last_words(tmp_path):
    with pytest.raises(CommandError, match=r"exit code 1 .* no luck"):
        measure([sys.executable, "-c", "raise SystemExit('no luck')"], tmp_path / "log")


@pytest.mark.system
def test_the_benchmark_runs_on_the_problems_that_ship_with_fdflow(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "clusters", "--trial", "--out", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=False)  # a trial may miss the targets
    cases = json.loads((tmp_path / "results.json").read_bytes())["clusters"]["cases"]
    accepted = [
        case["name"]
        for case in cases
        for figure in case["figures"]
        if figure["name"] == "fdflow verify accepts" and figure["is_met"]
    ]
    assert accepted == ["munich-08", "munich-15"]
