import json
import signal
from dataclasses import replace

import pytest
import xarray as xr

from fdflow.core.errors import FdflowError, InputError
from fdflow.engine.options import PlanOptions, Progress
from fdflow.runs.in_process import plan_here
from fdflow.runs.run_folder import claim_run
from fdflow.runs.signals import stop_on_signals
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import apply_overrides
from fdflow.store.errors import StoreError
from fdflow.store.lock import LockedError
from fdflow.store.status import read_status
from fdflow.synthetic import generate_city
from tests.report.records import make_record

OPTIONS = PlanOptions()


@pytest.fixture(scope="module")
def record():
    return make_record()


@pytest.fixture(autouse=True)
def short_report(monkeypatch):
    monkeypatch.setattr("fdflow.report.html.render_report", lambda tables, origin=None: "report")


def finish(run, record, options=OPTIONS, **choices):
    with claim_run(run, record.scenario, options, **choices) as claimed:
        claimed.store.commit("plan", xr.Dataset({"seed": options.seed}))
        claimed.write_outputs(record)
    return claimed


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != "run.lock"]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def test_a_run_reports_its_stage_and_then_its_plan(tmp_path, record):
    with claim_run(tmp_path, record.scenario, OPTIONS) as claimed:
        claimed.on_progress(Progress("clusters", 0.4, cost=99.0))
        running = read_status(tmp_path)
        claimed.write_outputs(record)
    assert (running.state, running.stage, running.fraction, running.cost) == ("running", "clusters", 0.4, 99)
    done = read_status(tmp_path)
    assert (done.state, done.sites, done.unserved, done.links, done.subchannels) == ("partial", 7, 1, 6, 3)
    assert done.link_cost + done.spectrum_cost + done.power_cost == pytest.approx(record.plan.cost)
    assert json.loads((tmp_path / "plan.json").read_text())["cost"] == done.cost
    assert done.stage_seconds.keys() == {"start-up", *record.stage_seconds, "report"}


@pytest.mark.parametrize(
    ("error", "state", "message"),
    [(FdflowError("no room"), "failed", "no room"), (KeyboardInterrupt(), "interrupted", None)],
)
def test_a_run_that_ends_early_says_why_and_can_be_resumed(tmp_path, record, error, state, message):
    with pytest.raises(type(error)), claim_run(tmp_path, record.scenario, OPTIONS) as claimed:
        claimed.store.commit("paths/0000", xr.Dataset())
        claimed.update(core_seconds=100)
        raise error
    assert (read_status(tmp_path).state, read_status(tmp_path).error) == (state, message)
    (tmp_path / "store.zarr.pending-0123").mkdir()
    resumed = finish(tmp_path, record)
    assert resumed.store.has("paths/0000")
    assert read_status(tmp_path).core_seconds > 100
    assert not list(tmp_path.glob("*pending*"))


@pytest.mark.parametrize(
    ("numbers", "raised", "state"),
    [
        ([signal.SIGTERM], KeyboardInterrupt, "interrupted"),
        ([signal.SIGUSR1, signal.SIGTERM], KeyboardInterrupt, "interrupted"),
        ([signal.SIGUSR1], RuntimeError, "failed"),
    ],
)
def test_an_error_after_a_stop_signal_that_a_library_took_is_no_failure(
    tmp_path, record, monkeypatch, numbers, raised, state
):
    readers = []
    monkeypatch.setattr("fdflow.runs.signals._watch", readers.append)  # as if its thread never got a turn
    with pytest.raises(raised), stop_on_signals(), claim_run(tmp_path, record.scenario, OPTIONS):
        for number in numbers:
            handler = signal.signal(number, lambda number, frame: None)
            signal.raise_signal(number)
            signal.signal(number, handler)
        raise RuntimeError("release unlocked lock")
    for reader in readers:
        reader.close()
    assert read_status(tmp_path).state == state


def test_a_finished_run_is_left_as_it_is(tmp_path, record):
    assert not finish(tmp_path, record).is_finished
    before = contents(tmp_path)
    assert finish(tmp_path, record, replace(OPTIONS, time_limit_s=5)).is_finished
    assert contents(tmp_path) == before


def test_a_finished_run_gets_back_a_deleted_plan_file(tmp_path, record):
    finish(tmp_path, record)
    (tmp_path / "plan.json").unlink()
    finish(tmp_path, record)
    assert (tmp_path / "plan.json").read_text() == record.plan.to_json()


def test_other_inputs_are_refused_by_name_and_change_nothing(tmp_path, record):
    finish(tmp_path, record)
    before = contents(tmp_path)
    dearer = replace(record, scenario=apply_overrides(record.scenario, {"cost.link": 35}))
    sites = record.scenario.sites
    moved = replace(record, scenario=replace(record.scenario, sites=replace(sites, height_m=sites.height_m + 1)))
    for named, arguments, choices in [
        ("cost.link was 20.0 and is now 35.0", [dearer], {}),
        ("the scenario differs", [moved], {}),
        ("--seed was 0 and is now 1", [record, PlanOptions(seed=1)], {}),
        ("--method was auto and is now paper", [record, PlanOptions(method="paper")], {}),
        ("was plan and is now retune", [record], {"purpose": "retune"}),
    ]:
        with pytest.raises(InputError, match=f"{named}.*--overwrite"):
            finish(tmp_path, *arguments, **choices)
    assert contents(tmp_path) == before


def test_overwrite_replaces_the_run_and_keeps_the_users_files(tmp_path, record):
    (tmp_path / "notes").mkdir()
    for name in ("sites.csv", "notes/plan.json", "plan.json.bak"):
        (tmp_path / name).write_text("mine")
    mine = contents(tmp_path)
    finish(tmp_path, record)
    claimed = finish(tmp_path, record, PlanOptions(seed=1), overwrite=True)
    assert claimed.store.read("plan")["seed"] == 1
    assert mine.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("name", ["plan.json", "report.html", "run.json", "store.zarr/zarr.json"])
def test_a_file_that_fdflow_did_not_write_is_never_replaced(tmp_path, record, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="even with --overwrite"):
        finish(tmp_path, record, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("out", ["file", "file/run"])
def test_a_file_cannot_hold_a_run(tmp_path, record, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="is a file"):
        finish(tmp_path / out, record)


def test_a_second_claim_is_refused_even_with_overwrite(tmp_path, record):
    with claim_run(tmp_path, record.scenario, OPTIONS) as claimed:
        with pytest.raises(LockedError):
            finish(tmp_path, record, overwrite=True)
        assert read_status(tmp_path).state == "running"
        claimed.write_outputs(record)


@pytest.mark.parametrize("lost", ["plan/seed/c", "zarr.json"])
def test_a_finished_run_with_damage_is_refused_until_it_is_overwritten(tmp_path, record, lost):
    finish(tmp_path, record)
    (tmp_path / "store.zarr" / lost).unlink()
    with pytest.raises((StoreError, InputError), match=r"damaged.*--overwrite"):
        finish(tmp_path, record)
    finish(tmp_path, record, overwrite=True).store.check()


def mark_unfinished(run):
    (run / "run.json").write_text(read_status(run).model_copy(update={"state": "running"}).model_dump_json())


@pytest.mark.parametrize("cut", ["zarr.json", "request/zarr.json", "paths/0000/zarr.json", "rounds/0000/zarr.json"])
def test_an_unfinished_run_with_damage_resumes_to_the_same_plan(tmp_path, record, caplog, cut):
    plan = plan_here(record.scenario, OPTIONS, tmp_path).plan.to_json()
    mark_unfinished(tmp_path)
    (tmp_path / "store.zarr" / cut).write_text("{")
    assert plan_here(record.scenario, OPTIONS, tmp_path).plan.to_json() == plan
    assert "set aside in" in caplog.text
    assert [path.read_text() for path in tmp_path.glob(f"store.zarr.damaged/*/{cut}")] == ["{"]
    finish(tmp_path, record, overwrite=True)
    assert not (tmp_path / "store.zarr.damaged").exists()


def test_a_damaged_block_of_reflections_is_traced_again_and_the_direct_paths_are_kept(tmp_path):
    scenario, run = load_scenario(generate_city(tmp_path / "town", 4)), tmp_path / "run"
    plan = plan_here(scenario, OPTIONS, run).plan.to_json()
    block = max(run.glob("store.zarr/paths/*/zarr.json"))
    assert "first_source" in block.read_text()
    mark_unfinished(run)
    block.write_text("{")
    assert plan_here(scenario, OPTIONS, run).plan.to_json() == plan
    (aside,) = (run / "store.zarr.damaged").iterdir()
    assert [path.name for path in (aside / "paths").iterdir()] == [block.parent.name] and (aside / "city").is_dir()


def test_a_store_of_a_newer_format_is_not_overwritten(tmp_path, record):
    finish(tmp_path, record)
    (tmp_path / "store.zarr/zarr.json").write_text('{"attributes": {"fdflow_format": 99}}')
    with pytest.raises(InputError, match="format version 99"):
        finish(tmp_path, record, overwrite=True)
