"""Runs that earlier releases stored answer the same commands as they did then.

Each zip holds a `city` and what that release's `fdflow plan city/scenario.toml` made of it: a run that is `finished`,
and one that is `unfinished` because it was killed.

| zip                      | sites | killed                                                                     |
|--------------------------|-------|----------------------------------------------------------------------------|
| version-1-town           | 54    | when the first of its two clusters was committed                           |
| version-4-town           | 54    | in its first wave, with one of two windows committed                       |
| version-4-catalogue-town | 20    | in its first wave. Its sites survive any one failure                       |
| version-4-catalogue-city | 300   | between the turns of its two clusters. Of `finished` it has only plan.json |

version-4-study.zip has a `finished` study, made by the command in STUDY.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.store.run_store import FORMAT_VERSION
from tests.workflow.commands import Bench

SCENARIO = "city/scenario.toml"
STUDY = ["study", SCENARIO, "--sweep", "cost.link=10,30", "--set", "demand.uplink_mbps=50", "--out", "finished"]
LESS_DEMAND = ["--set", "demand.uplink_mbps=40", "--set", "demand.downlink_mbps=50"]
TOWNS = ["1-town", "4-town", "4-catalogue-town"]


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name(f"version-{request.param}.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param


def released(*names):
    return pytest.mark.parametrize("release", names, indirect=True)


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def groups(run):
    """All the files of its store but the root's, which has the format."""
    return {path: data for path, data in files(f"{run}/store.zarr").items() if path.parent.name != "store.zarr"}


def plan_file(run):
    return json.loads(Path(run, "plan.json").read_text())


def linked_sites(run):
    return {frozenset((link["from"], link["to"])) for link in plan_file(run)["links"]}


def reflects(run):
    assert main(["export", run, "--format", "paths", "--out", "paths.csv"]) == 0
    return pd.read_csv("paths.csv")["bounces"].any()


@released(*TOWNS)
def test_a_finished_run_is_verified_and_exported_and_stays_as_it_is(release):
    before, stated = files("finished/store.zarr"), plan_file("finished")
    assert main(["verify", "finished"]) == 0
    for kind, out in {"csv": "tables", "geojson": "a.json", "kml": "a.kml", "problem": "a.zarr"}.items():
        assert main(["export", "finished", "--format", kind, "--out", out]) == 0
    assert main(["verify", "a.zarr", "finished/plan.json"]) == 0
    assert reflects("finished") == (release != "1-town")
    plan = fdflow.plan(SCENARIO, out="finished")
    assert (plan.cost, plan.lower_bound) == pytest.approx((stated["cost"], stated["lower_bound"]), rel=1e-12)
    assert (files("finished/store.zarr"), plan_file("finished")) == (before, stated)


@released(*TOWNS)
@pytest.mark.parametrize("words", [[], ["--scenario", SCENARIO]], ids=["stored scenario", "scenario file"])
def test_a_retune_keeps_the_links_and_the_physics(release, words):
    assert main(["retune", "finished", "--out", "new", *LESS_DEMAND, *words]) == 0
    assert linked_sites("new") <= linked_sites("finished")
    assert reflects("new") == (release != "1-town")
    assert main(["verify", "new"]) == 0


@released("1-town")
def test_a_retune_gets_the_reflections_that_it_asks_for(release):
    assert main(["retune", "finished", "--out", "new", *LESS_DEMAND, "--set", "propagation.reflections=1"]) == 0
    assert reflects("new")


@released(*TOWNS, pytest.param("4-catalogue-city", marks=pytest.mark.system))
def test_an_unfinished_run_is_finished_on_what_it_has_stored(release):
    before = groups("unfinished")
    plan = fdflow.plan(SCENARIO, out="unfinished")
    assert plan.status != "partial" and plan.cost < 1.03 * plan_file("finished")["cost"]
    assert before.items() <= groups("unfinished").items()
    root = json.loads(Path("unfinished/store.zarr/zarr.json").read_text())["attributes"]
    assert (root["fdflow_format"], root["fdflow_first_format"]) == (FORMAT_VERSION, int(release[0]))
    assert main(["verify", "unfinished"]) == 0
    assert reflects("unfinished") == (release in TOWNS[1:])


@released(*TOWNS)
@pytest.mark.parametrize("run", ["finished", "unfinished"])
def test_other_physics_is_refused_for_a_run_that_was_begun(release, run):
    before = files(f"{run}/store.zarr")
    with pytest.raises(fdflow.InputError, match=r"propagation\.reflections was [02] and is now 3.*--overwrite"):
        fdflow.plan(fdflow.load_scenario(SCENARIO, {"propagation.reflections": 3}), out=run)
    assert files(f"{run}/store.zarr") == before


@pytest.mark.system
@released(*TOWNS)
def test_the_command_that_began_a_run_finishes_it_and_repeats_no_cluster(release, tmp_path):
    stored = {"/".join(path.parts[2:4]) for path in groups("unfinished") if path.parts[2] in ("clusters", "paths")}
    with closing(Bench(tmp_path, tmp_path / "prefect")) as bench:
        assert bench.plan(SCENARIO, out="unfinished").wait().code == 0
        started = {name for name, _ in bench.starts()}
    assert started and "clusters/0000" in stored and not started & stored
    assert main(["verify", "unfinished"]) == 0


@pytest.mark.system
@released("4-study")
def test_the_command_that_made_a_study_reads_it_again(release, tmp_path):
    before, table = files("finished/study.zarr"), Path("finished/study.csv").read_bytes()
    Path("finished/study.csv").unlink()
    with closing(Bench(tmp_path, tmp_path / "prefect")) as bench:
        assert bench.start(*STUDY).wait().code == 0
    assert (files("finished/study.zarr"), Path("finished/study.csv").read_bytes()) == (before, table)
