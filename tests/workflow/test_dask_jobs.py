import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from types import SimpleNamespace

import psutil
import pytest

from fdflow.core.budget import Budget
from fdflow.core.errors import FdflowError, InputError
from fdflow.engine.job import Job
from fdflow.store.errors import StoreError
from fdflow.store.run_store import RunStore
from tests.servers import (
    background,
    clean_env,
    closed_port,
    dask_cluster,
    free_port,
    prefect_records,
    prefect_server,
    wait_for,
)
from tests.workflow.faulty_work import starts, work

pytestmark = pytest.mark.system

TIMEOUTS_S = {"hangs/0": 2, "vanishes/0": 10, "freezes/0": 10}  # the last two must finish in time on a busy machine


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

    max_in_flight = runtime.local_workers  # the flow is pickled for the workers, with all that it refers to

    @flow(name=store.id)
    def batch():
        with dask_jobs(store, work, max_in_flight, warnings.append) as jobs:
            waiting, done = (
                [Job("cluster", name, Budget(timeout_s=TIMEOUTS_S.get(name, 600))) for name in names.split()],
                [],
            )
            jobs(waiting, lambda: done.append(1))
        return len(done)

    return runtime.run(batch)


def task_states(api_url, store):
    records = prefect_records(api_url, "task_runs", flows={"name": {"any_": [store.id]}})
    return {(record["name"], record["state_type"]) for record in records}


def test_jobs_run_side_by_side_as_prefect_tasks_and_a_committed_one_is_skipped(runtime, store, api_url):
    store.commit("done/0", {})
    assert run_jobs(runtime, store, "meets/0 meets/1 done/0", warnings := []) == 2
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


@pytest.mark.parametrize("runtime", ["local"], indirect=True)
def test_short_jobs_share_tasks_and_a_fault_costs_only_its_own_job(runtime, store, api_url):
    good = [f"good/{number:02}" for number in range(40)]
    names = [*good[:4], "fails/0", *good[4:8], "hangs/0", *good[8:20], "crashes/0", *good[20:]]
    run_jobs(runtime, store, " ".join(names), warnings := [])
    assert store.names("good") == good
    assert all(starts(store).count(name) == 1 for name in [*good, "hangs/0"])
    assert sorted(text.split()[2] for text in warnings) == ["crashes/0", "fails/0", "hangs/0"]
    states = task_states(api_url, store)
    assert any(name.endswith(" more") for name, _ in states)
    assert {state for _, state in states} <= {"COMPLETED", "FAILED", "CRASHED"}


class OwnCluster:
    """A scheduler and workers that the test starts one by one."""

    def __init__(self, env, exits):
        self.env, self.port, self._exits = env, free_port(), exits
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.start_scheduler()

    def _start(self, *words, **options):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *local]
        return self._exits.enter_context(background(command, env=self.env, **options))

    def start_scheduler(self):
        self.scheduler = self._start("scheduler", "--port", str(self.port), port=self.port)

    def start_worker(self, *words):
        return self._start("worker", self.address, "--nthreads", "1", *words)

    def run(self, store, names, warnings, meanwhile=lambda: None):
        from fdflow.workflow.runtime import open_runtime

        with open_runtime(scheduler=self.address) as runtime, ThreadPoolExecutor() as pool:
            running = pool.submit(copy_context().run, run_jobs, runtime, store, names, warnings)
            meanwhile()
            running.result()


@pytest.fixture
def cluster(api_url, tmp_path, pytestconfig):
    with ExitStack() as exits:
        yield OwnCluster(clean_env(tmp_path, PYTHONPATH=str(pytestconfig.rootpath)), exits)


def test_a_job_whose_worker_or_machine_is_lost_waits_past_its_timeout_for_another(cluster, store, monkeypatch):
    monkeypatch.setattr("fdflow.workflow.dask_workers.NANNY_TIMEOUT_S", 1)

    def replace_workers():
        for n_starts in (1, 2):
            wait_for(lambda n=n_starts: len({"vanishes/0", "freezes/0"} & set(starts(store))) >= n, "a job to start")
            time.sleep(TIMEOUTS_S["vanishes/0"] + 1)
            cluster.start_worker()

    cluster.start_worker()
    cluster.run(store, "vanishes/0 freezes/0", warnings := [], replace_workers)
    assert Counter(starts(store)) == {"vanishes/0": 2, "freezes/0": 2}
    assert store.names("") == ["freezes", "vanishes"]
    assert not [text for text in warnings if "given up" in text]


def test_a_worker_that_is_paused_for_memory_is_restarted_with_a_warning(cluster, store, monkeypatch):
    monkeypatch.setattr("fdflow.workflow.dask_workers.PAUSED_S", 1)
    cluster.start_worker("--memory-limit", "1GiB")
    cluster.run(store, "leaks/0 leaks/1", warnings := [])
    assert sorted(starts(store)) == store.names("leaks") == ["leaks/0", "leaks/1"]
    assert any("paused for want of memory" in text for text in warnings)


def test_workers_that_are_paused_even_when_new_end_the_run(cluster, store, monkeypatch):
    monkeypatch.setattr("fdflow.workflow.dask_workers.PAUSED_S", 1)
    monkeypatch.setattr("fdflow.workflow.dask_workers.MOST_RESTARTS_IN_VAIN", 0)
    cluster.env["DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE"] = "0.001"
    cluster.start_worker()
    with pytest.raises(FdflowError, match="Raise their --memory-limit"):
        cluster.run(store, " ".join(f"good/{number}" for number in range(50)), [])


def test_a_flow_resumes_on_a_restarted_scheduler(cluster, store, monkeypatch):
    monkeypatch.setenv("FDFLOW_PATIENCE_S", "600")
    worker = cluster.start_worker()

    def restart():
        wait_for(lambda: "waits/0" in starts(store), "the job to start")
        for process in [cluster.scheduler, *psutil.Process(worker.pid).children(recursive=True), worker]:
            process.kill()
        cluster.scheduler.wait()
        cluster.start_scheduler()
        cluster.start_worker()

    cluster.run(store, "waits/0", [], restart)
    assert store.has("waits/0")


def test_a_flow_resumes_when_a_worker_has_missed_the_prefect_api(runtime, store, monkeypatch):
    from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    from fdflow.workflow.job_task import job_task

    with closed_port() as port:
        astray = [{PREFECT_API_URL: f"http://127.0.0.1:{port}/api", PREFECT_CLIENT_MAX_RETRIES: 0}]

        def submit(*arguments):
            with temporary_settings(astray.pop() if astray else {}):
                return job_task.submit(*arguments)

        monkeypatch.setattr("fdflow.workflow.dask_jobs.job_task", SimpleNamespace(submit=submit))
        run_jobs(runtime, store, "good/0", [])
    assert (astray, starts(store)) == ([], ["good/0"])


@pytest.mark.parametrize(("error", "n_attempts"), [(StoreError, 5), (InputError, 1)])
def test_a_deployed_flow_tries_again_unless_its_input_is_bad(api_url, tmp_path, monkeypatch, error, n_attempts):
    from flows.nightly_plan import nightly_plan

    folders = []

    def fail(scenario, run, **options):
        folders.append(run)
        RunStore.create(f"{run}/{len(folders)}.zarr")
        time.sleep(0.3)  # so that a new name would differ
        raise error("no luck")

    monkeypatch.setenv("FDFLOW_PATIENCE_S", "0")
    monkeypatch.setattr("fdflow.workflow.nightly_flow.run_plan", fail)
    with pytest.raises(error):
        nightly_plan("scenario.toml", str(tmp_path))
    assert folders == folders[:1] * n_attempts
