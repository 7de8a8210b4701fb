"""Whole runs that meet a fault. `Command.wait` requires of each that it leaves no process and shows no traceback."""

import json
import os
import shutil
import signal
import sys
from collections import Counter
from contextlib import closing

import pytest
import xarray as xr

from fdflow.store.folders import open_folder
from fdflow.store.status import is_dead, read_status
from fdflow.synthetic import generate_city
from tests.servers import (
    closed_port,
    dask_cluster,
    new_bucket,
    postgres_server,
    prefect_records,
    prefect_server,
    s3_env,
    s3_server,
    using_s3,
    wait_for,
)
from tests.workflow.commands import PATIENT_FDFLOW, Bench, sound_store, verified_plan

pytestmark = [pytest.mark.system, pytest.mark.timeout(1800)]

# `fdflow`, with three seconds for the job of the second cluster.
IMPATIENT = """
import dataclasses, sys
from fdflow.workflow.environment import prepare_command
prepare_command()
from fdflow.core.budget import Budget
from fdflow.cli.main import main
from fdflow.workflow.dask_jobs import DaskJobs
submit = DaskJobs._submit
DaskJobs._submit = lambda self, jobs: submit(
    self, [dataclasses.replace(job, budget=Budget(timeout_s=3)) if job.name == "clusters/0001" else job for job in jobs]
)
sys.exit(main())
"""


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return generate_city(tmp_path_factory.mktemp("city"), 60)


@pytest.fixture(scope="module")
def undisturbed(city, tmp_path_factory):
    """Two runs at once, with one worker and with two, on a machine where Prefect has never run."""
    folder = tmp_path_factory.mktemp("undisturbed")
    with closing(Bench(folder, folder / "prefect")) as bench:
        for command in [bench.plan(city, "--workers", "1", out=folder / "alone"), bench.plan(city)]:
            assert command.wait().code == 0, command.err
    return bench


@pytest.fixture
def bench(tmp_path, undisturbed):
    shutil.copytree(undisturbed.env["PREFECT_HOME"], tmp_path / "prefect")
    with closing(Bench(tmp_path, tmp_path / "prefect")) as bench:
        yield bench


def committed_jobs(run):
    store = sound_store(run)
    return {name for parent in store.names("") for name in store.names(parent)}


def test_one_worker_and_two_find_the_same_plan(undisturbed):
    assert verified_plan(undisturbed.folder / "alone") == verified_plan(undisturbed.run)
    assert len(sound_store(undisturbed.run).names("clusters")) >= 2
    assert undisturbed.prefect("select state_type from flow_run") == [("COMPLETED",)] * 2


def test_a_run_killed_at_any_stage_resumes_and_redoes_nothing(bench, city, undisturbed):
    committed, clusters = set(), sound_store(undisturbed.run).names("clusters")
    for job, n_clusters in [("paths/*", 0), ("clusters/0001", len(clusters) - 1), ("windows/0001-*", 0), (None, 0)]:
        bench.sabotage({job: "wait"} if job else {})
        since, command = len(bench.starts()), bench.plan(city)
        if job:
            bench.wait_for_job(job, since)
            wait_for(lambda n=n_clusters: len(sound_store(bench.run).names("clusters")) >= n, "the other clusters")
            command.process.kill()
        assert command.wait().code == (-signal.SIGKILL if job else 0), command.err
        assert is_dead(read_status(bench.run)) == bool(job)
        assert not committed & {name for name, _ in bench.starts()[since:]}
        committed = committed_jobs(bench.run)
        xr.open_datatree(bench.run / "store.zarr", engine="zarr", consolidated=False).load()
    starts = Counter(name for name, _ in bench.starts())
    assert {name: starts[name] for name in clusters} == dict.fromkeys(clusters, 1) | {"clusters/0001": 2}
    assert verified_plan(bench.run) == verified_plan(undisturbed.run)
    assert not bench.open_in_prefect()


def test_ctrl_c_and_sigterm_stop_a_run_that_can_then_be_resumed(bench, city, undisturbed):
    for job, stop in [
        ("paths/*", lambda pid: os.killpg(pid, signal.SIGINT)),
        ("clusters/0001", lambda pid: os.kill(pid, signal.SIGTERM)),
    ]:
        bench.sabotage({job: "wait"})
        since, command = len(bench.starts()), bench.plan(city, program=PATIENT_FDFLOW)
        bench.wait_for_job(job, since)
        stop(command.process.pid)
        assert (command.wait().code, command.err.splitlines()[-1]) == (1, "fdflow: interrupted")
        status = read_status(bench.run)
        assert status.state == "interrupted", f"stopped during {job}: {status.error}\n{command.err}"
        assert not bench.open_in_prefect()
    bench.sabotage({})
    assert bench.plan(city).wait().code == 0
    assert verified_plan(bench.run) == verified_plan(undisturbed.run)


def test_a_run_from_the_operator_preset_resumes_after_a_kill(bench):
    town = generate_city(bench.folder / "town", 20).parent
    scenario = town / "operator.toml"
    words = "init", town / "sites.csv", "--set", "input.open_ground=true", "--out", scenario
    assert bench.start(*words).wait().code == 0
    bench.sabotage({"clusters/0000": "wait"})
    killed = bench.plan(scenario)
    bench.wait_for_job("clusters/0000")
    killed.process.kill()
    killed.wait()
    bench.sabotage({})
    resumed = bench.plan(scenario).wait()
    assert resumed.code == 0, resumed.err
    plan = json.loads(verified_plan(bench.run))
    assert (plan["unserved"], plan["exposed"], read_status(bench.run).exposed) == ([], [], 0)
    assert all(row["radio"] for row in plan["links"])
    assert [name for name, _ in bench.starts()].count("paths/0000") == 1


def test_a_run_outlasts_a_killed_worker_and_refuses_a_second_run(bench, city, undisturbed):
    bench.sabotage({"clusters/0001": "wait"})
    first = bench.plan(city)
    worker = bench.wait_for_job("clusters/0001")
    second = bench.plan(city, "--overwrite", "--workers", "1").wait()
    assert (second.code, "another run is using it" in second.err) == (1, True)
    os.kill(worker, signal.SIGKILL)
    bench.sabotage({})
    assert first.wait().code == 0, first.err
    assert verified_plan(bench.run) == verified_plan(undisturbed.run)
    assert not bench.open_in_prefect()


def test_clusters_that_always_fail_or_hang_do_not_sink_the_others(bench):
    city = generate_city(bench.folder / "three-clusters", 90)
    bench.sabotage({"clusters/0000": "fail", "clusters/0001": "wait"})
    command = bench.plan(city, program=[sys.executable, "-c", IMPATIENT]).wait()
    assert "warning: The job clusters/0000 was given up: ArithmeticError: no luck" in command.err
    assert "warning: The job clusters/0001 was given up: it was still running after 3 s" in command.err
    plan, store = json.loads(verified_plan(bench.run)), sound_store(bench.run)
    assert command.code == (3 if plan["unserved"] else 0)
    assert set(plan["reasons"]) == set(plan["unserved"])
    assert not set(plan["unserved"]) & set(store.read("clusters/0002/problem")["site"].values)
    assert not bench.open_in_prefect()


def test_a_full_disk_is_named_and_leaves_the_store_whole(bench, city):
    bench.sabotage({"paths/*": "fill-disk"})
    command = bench.plan(city, "--workers", "1").wait()
    assert (command.code, "is full" in command.err) == (1, True), command.err
    assert [name for name, _ in bench.starts()] == ["paths/0000"]
    assert "is full" in read_status(bench.run).error
    assert not sound_store(bench.run).names("paths")
    assert not list(bench.run.glob("*pending*"))
    assert not bench.open_in_prefect()


def test_what_cannot_be_reached_or_read_is_named_and_nothing_is_overwritten(bench, city, undisturbed):
    shutil.copytree(undisturbed.run, bench.run)
    with closed_port() as port:
        address = f"127.0.0.1:{port}"
        for code, named, words, options in [
            (1, f"Dask scheduler at tcp://{address}", ["--scheduler", f"tcp://{address}"], {}),
            (1, f"Prefect API at http://{address}/api", [], {"env": {"PREFECT_API_URL": f"http://{address}/api"}}),
            (1, "bucket at s3://runs/a", [], {"env": s3_env(port) | {"FDFLOW_PATIENCE_S": "1"}, "out": "s3://runs/a"}),
            (2, "cost.lnk", ["--set", "cost.lnk=1"], {}),
        ]:
            command = bench.plan(city, "--overwrite", *words, **options).wait()
            assert (command.code, named in command.err) == (code, True), command.err
    assert verified_plan(bench.run) == verified_plan(undisturbed.run)
    assert read_status(bench.run) == read_status(undisturbed.run)


def test_a_missing_chunk_and_a_newer_format_are_refused_by_name(bench, city, undisturbed):
    shutil.copytree(undisturbed.run, bench.run)
    next((bench.run / "store.zarr/clusters/0001/problem/interference_gain").glob("c*")).unlink()
    for command in [bench.plan(city), bench.start("verify", bench.run)]:
        assert (command.wait().code, "clusters/0001/problem" in command.err) == (1, True), command.err
    (bench.run / "store.zarr/zarr.json").write_text('{"attributes": {"fdflow_format": 99}}')
    for command in [bench.plan(city), bench.start("verify", bench.run)]:
        assert (command.wait().code, "format version 99" in command.err) == (2, True), command.err


def test_separate_workers_plan_from_a_bucket_into_a_bucket_with_prefect_on_postgresql(bench, city, undisturbed):
    with (
        s3_server() as s3,
        using_s3(s3),
        postgres_server() as database_url,
        prefect_server(bench.folder / "server", database_url=database_url) as api_url,
        dask_cluster(bench.folder, bench.env | s3) as scheduler,
    ):
        bucket = new_bucket()
        for path in city.parent.iterdir():
            open_folder(bucket, "inputs").write(path.name, path.read_bytes())
        words = [f"{bucket}/inputs/scenario.toml", "--scheduler", scheduler]
        options = {"out": f"{bucket}/run", "env": s3 | {"PREFECT_API_URL": api_url}}

        bench.sabotage({"clusters/0001": "wait"})
        killed = bench.plan(*words, **options)
        bench.wait_for_job("clusters/0001")
        assert "another run is using it" in bench.plan(*words, **options).wait().err
        killed.process.kill()
        killed.wait()
        bench.sabotage({})
        resumed = bench.plan(*words, **options).wait()

        assert resumed.code == 0, resumed.err
        assert verified_plan(f"{bucket}/run") == verified_plan(undisturbed.run)
        assert open_folder(bucket, "run").entries() == ["plan.json", "report.html", "run.json", "store.zarr"]
        assert len({pid for _, pid in bench.starts()}) == 2
        flow_runs = {run["state_type"]: run["id"] for run in prefect_records(api_url, "flow_runs")}
        assert flow_runs.keys() == {"CRASHED", "COMPLETED"}
        assert read_status(f"{bucket}/run").flow_run_url.endswith(flow_runs["COMPLETED"])
        assert {run["state_type"] for run in prefect_records(api_url, "task_runs")} <= {"COMPLETED", "CRASHED"}
