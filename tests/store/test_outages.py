"""MinIO behind a gateway that fails."""

from datetime import timedelta

import pytest
import xarray as xr

from fdflow.core import outages
from fdflow.core.atomic import write_text
from fdflow.core.errors import FdflowError, InputError
from fdflow.core.outages import PATIENCE_NAME, patience_s
from fdflow.engine.options import PlanOptions
from fdflow.runs.in_process import plan_here
from fdflow.runs.nightly_runs import last_good_run
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.load import load_scenario
from fdflow.store.errors import StoreError
from fdflow.store.folders import open_folder
from fdflow.store.lock import LockedError, hold_lock
from fdflow.store.run_store import RunStore
from fdflow.synthetic import generate_city
from tests.store.gateway import HANG_UP, LOSE_ANSWER

pytestmark = pytest.mark.system


@pytest.mark.parametrize("fault", [500, 503, HANG_UP])
def test_every_kind_of_request_outlasts_a_passing_failure(gateway, fault):
    folder = open_folder(gateway.bucket)
    for request, answer in [
        (lambda: folder.write("a/b", b"1"), None),
        (lambda: folder.create("a/b", b"2"), False),
        (lambda: folder.read_many(["a/b", "a/c"]), [b"1", None]),
        (lambda: folder.age_s("a/c"), None),
        (lambda: folder.move("a", "d"), None),
        (lambda: write_text(f"{gateway.bucket}/e", "text"), None),
        (folder.entries, ["d", "e"]),
        (lambda: folder.remove("d"), None),
        (folder.entries, ["e"]),
    ]:
        gateway.faults = [fault] * 2
        assert (request(), gateway.faults) == (answer, [])


@pytest.mark.parametrize("faults", [[409, 409], [LOSE_ANSWER]])
def test_a_create_that_must_be_repeated_still_wins(gateway, faults):
    store = RunStore.create(f"{gateway.bucket}/store.zarr")
    gateway.matching, gateway.faults = "a.zip", list(faults)
    assert store.commit("a", xr.Dataset({"x": 1}))
    gateway.matching, gateway.faults = "run.lock/1", list(faults)
    with hold_lock(gateway.bucket, "run.lock") as is_held:
        assert is_held() and not gateway.faults


@pytest.mark.parametrize("names_condition", [False, True], ids=["MinIO", "Amazon"])
def test_a_412_means_that_the_file_exists(gateway, names_condition):
    gateway.names_condition, folder = names_condition, open_folder(gateway.bucket)
    assert (folder.create("a", b"1"), folder.create("a", b"2"), folder.read("a")) == (True, False, b"1")


def test_a_refusal_is_not_repeated(gateway):
    gateway.faults = [403, 403]
    with pytest.raises(StoreError, match="AccessDenied"):
        open_folder(gateway.bucket).write("a", b"")
    assert gateway.faults == [403]


def test_after_a_long_outage_the_next_request_does_not_wait_again(gateway, monkeypatch):
    monkeypatch.setenv(PATIENCE_NAME, "0.5")
    gateway.faults = [503] * 1000
    with pytest.raises(StoreError, match="ServiceUnavailable"):
        open_folder(gateway.bucket).write("a", b"")
    gateway.faults = [503] * 2
    with pytest.raises(StoreError):
        open_folder(gateway.bucket).write("a", b"")
    assert gateway.faults == [503]


def test_a_patience_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv(PATIENCE_NAME, "1 min")
    with pytest.raises(InputError, match=f"{PATIENCE_NAME} is '1 min'"):
        patience_s()


def test_a_bucket_that_ignores_the_condition_is_refused_and_left_empty(gateway):
    gateway.ignores_conditions = True
    with pytest.raises(InputError, match="conditional writes"):
        RunStore.create(f"{gateway.bucket}/store.zarr")
    with pytest.raises(InputError, match="conditional writes"), hold_lock(gateway.bucket, "run.lock"):
        pass
    assert open_folder(gateway.bucket).entries() == []


def test_a_lock_that_an_outage_kept_from_being_released_does_not_block_its_own_process(gateway, monkeypatch):
    monkeypatch.setenv(PATIENCE_NAME, "0")
    with hold_lock(gateway.bucket, "run.lock"):
        gateway.faults = [503] * 1000
    gateway.faults = []
    assert open_folder(gateway.bucket).entries("run.lock") == ["1"]
    with hold_lock(gateway.bucket, "run.lock") as is_held:
        assert is_held()


def test_a_lock_holds_when_the_buckets_clock_is_far_from_ours(gateway):
    gateway.clock_shift = timedelta(minutes=-10)
    with hold_lock(gateway.bucket, "run.lock"), pytest.raises(LockedError), hold_lock(gateway.bucket, "run.lock"):
        pass


def test_an_outage_while_the_inputs_are_read_counts_as_passing_and_not_as_bad_input(gateway, tmp_path, monkeypatch):
    for path in generate_city(tmp_path, 4).parent.iterdir():
        open_folder(gateway.bucket).write(path.name, path.read_bytes())
    url = f"{gateway.bucket}/scenario.toml"
    gateway.matching, gateway.faults = "sites", [503] * 1000
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)  # its own pauses take seconds
    monkeypatch.setenv(PATIENCE_NAME, "0")
    with pytest.raises(FdflowError) as failure:
        load_scenario(url)
    assert outages.is_passing(failure.value) and not isinstance(failure.value, InputError)


def test_an_outage_is_not_taken_for_a_damaged_last_night(gateway, tmp_path, monkeypatch):
    night, tonight, skipped = "2026-01-01T020000Z-00000001", "2026-01-02T020000Z-00000002", []
    plan_here(load_scenario(generate_city(tmp_path, 4)), PlanOptions(), f"{gateway.bucket}/{night}")
    gateway.matching, gateway.faults = "plan/zarr.json", [500] * 2
    assert last_good_run(gateway.bucket, tonight, skipped.append).name == night
    monkeypatch.setenv(PATIENCE_NAME, "0")
    for gateway.matching in ("run.json", "store.zarr/zarr.json", "plan/zarr.json", "paths/0000"):
        gateway.faults = [500] * 1000
        with pytest.raises(StoreError, match="Internal"):
            last_good_run(gateway.bucket, tonight, skipped.append)
    assert not skipped


def test_keys_that_a_bulk_delete_keeps_for_a_while_are_deleted_again(gateway):
    folder = open_folder(gateway.bucket)
    folder.write("a/b", b"1")
    gateway.kept = ["InternalError", "SlowDown"]
    folder.remove("a")
    assert (folder.entries(), gateway.kept) == ([], [])


@pytest.mark.parametrize(
    ("kept", "code", "message"),
    [
        ("store.zarr/zarr.json", "AccessDenied", r"did not delete run/store.zarr/zarr.json \(AccessDenied"),
        ("store.zarr/plan", "AccessDenied", r"did not delete .* more \(AccessDenied.*permission to delete"),
        ("store.zarr", None, "is not empty"),
    ],
)
def test_a_store_that_overwrite_cannot_remove_never_answers_for_the_new_scenario(
    gateway, tmp_path, kept, code, message
):
    run, town = f"{gateway.bucket}/run", generate_city(tmp_path, 4)
    old, dearer = plan_here(load_scenario(town), PlanOptions(), run), load_scenario(town, {"cost.link": 200})
    gateway.matching, gateway.kept = kept, [code] * 10
    with pytest.raises(StoreError, match=message), claim_run(run, dearer, PlanOptions(), overwrite=True):
        pass
    gateway.kept = []
    if kept == "store.zarr/plan":  # the store has lost its root, and is set aside
        assert plan_here(dearer, PlanOptions(), run).plan.cost > 2 * old.plan.cost
    else:
        with pytest.raises(InputError, match=r"cost\.link was 20"):
            plan_here(dearer, PlanOptions(), run)
