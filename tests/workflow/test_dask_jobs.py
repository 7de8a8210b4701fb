from collections import Counter

import pytest

from fdflow.budget import Budget
from fdflow.city.run.job import Job
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore
from tests.servers import clean_env, dask_cluster, prefect_records, prefect_server
from tests.workflow.faulty_work import starts, work

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def api_url(tmp_path_factory):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from fdflow.workflow.run_states import flush_reports

    with prefect_server(tmp_path_factory.mktemp("prefect")) as url, temporary_settings({PREFECT_API_URL: url}):
        yield url
        flush_reports()


@pytest.fixture(scope="module", params=["local", "the user's"])
def runtime(request, api_url, tmp_path_factory, pytestconfig):
    from fdflow.workflow.runtime import open_runtime

    if request.param == "local":
        with open_runtime(workers=2) as runtime:
            yield runtime
    else:
        folder = tmp_path_factory.mktemp("dask")
        env = clean_env(
            folder, PYTHONPATH=str(pytestconfig.rootpath), DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0"
        )
        with dask_cluster(folder, env) as address, open_runtime(scheduler=address) as runtime:
            yield runtime


@pytest.fixture
def store(tmp_path):
    return RunStore.create(tmp_path / "store.zarr")


def run_jobs(runtime, store, names, warnings):
    from prefect import flow

    from fdflow.workflow.dask_jobs import dask_jobs

    slots = runtime.local_workers  # the flow is pickled for the workers, with all that it refers to

    @flow(name=store.id)
    def batch():
        with dask_jobs(store, work, slots, warnings.append) as jobs:
            jobs([Job("cluster", name, Budget(timeout_s=2 if "hangs" in name else 600)) for name in names.split()])

    runtime.run(batch)


def task_states(api_url, store):
    records = prefect_records(api_url, "task_runs", flows={"name": {"any_": [store.id]}})
    return {(record["name"], record["state_type"]) for record in records}


def test_jobs_run_side_by_side_as_prefect_tasks_and_a_committed_one_is_skipped(runtime, store, api_url):
    store.commit("done/0", {})
    run_jobs(runtime, store, "meets/0 meets/1 done/0", warnings := [])
    assert store.read("meets/0")["pid"] != store.read("meets/1")["pid"]
    assert task_states(api_url, store) == {("meets/0", "COMPLETED"), ("meets/1", "COMPLETED")}
    assert not warnings


def test_a_failing_job_is_retried_once_and_then_given_up(runtime, store, api_url):
    run_jobs(runtime, store, "fails/0 fails-once/0 good/0", warnings := [])
    assert Counter(starts(store)) == {"fails/0": 2, "fails-once/0": 2, "good/0": 1}
    assert warnings == ["The job fails/0 was given up: ArithmeticError: no luck"]
    assert task_states(api_url, store) == {
        ("fails/0", "FAILED"),
        ("fails-once/0", "COMPLETED"),
        ("good/0", "COMPLETED"),
    }


def test_a_store_that_fails_ends_the_run_without_a_retry(runtime, store):
    with pytest.raises(StoreError, match="disk is full"):
        run_jobs(runtime, store, "disk-full/0", [])
    assert starts(store) == ["disk-full/0"]


def test_jobs_that_hang_or_kill_their_workers_do_not_take_the_others_along(runtime, store, api_url):
    run_jobs(runtime, store, "hangs/0 crashes/0 good/0 crashes-once/0 good/1 good/2", warnings := [])
    assert store.names("") == ["crashes-once", "good"]
    assert len(store.names("good")) == 3
    assert starts(store).count("hangs/0") == 1
    assert sorted(warnings) == [
        "The job crashes/0 was given up: it kills its worker, perhaps for want of memory",
        "The job hangs/0 was given up: it was still running after 2 s",
    ]
    states = task_states(api_url, store)
    assert {state for _, state in states} <= {"COMPLETED", "CRASHED"}
    assert ("good/0", "CRASHED") not in states
