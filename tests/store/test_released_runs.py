"""Runs that the first release stored answer the same commands as they did then.

version-1-town.zip holds a `city` of 54 sites in two clusters, and two runs of `fdflow plan city/scenario.toml` by that
release: one `finished`, and one `unfinished`, which was stopped when its first cluster was committed.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.store.run_store import RunStore
from tests.builders import powered_links
from tests.workflow.commands import Bench

SCENARIO = "city/scenario.toml"


@pytest.fixture(autouse=True)
def released(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("version-1-town.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_finished_run_is_verified_and_exported_and_stays_as_it_is():
    before = files("finished/store.zarr")
    assert main(["verify", "finished"]) == 0
    for kind, out in {
        "csv": "tables",
        "geojson": "a.json",
        "kml": "a.kml",
        "problem": "a.zarr",
        "paths": "a.csv",
    }.items():
        assert main(["export", "finished", "--format", kind, "--out", out]) == 0
    assert main(["verify", "a.zarr", "finished/plan.json"]) == 0
    assert set(pd.read_csv("a.csv")["bounces"]) == {0}
    stated = json.loads(Path("finished/plan.json").read_text())
    assert fdflow.plan(SCENARIO, out="finished").cost == pytest.approx(stated["cost"], rel=1e-12)
    assert files("finished/store.zarr") == before


@pytest.mark.parametrize(
    ("words", "reflects"),
    [([], False), (["--scenario", SCENARIO], False), (["--set", "propagation.reflections=1"], True)],
)
def test_a_retune_keeps_the_physics_unless_it_is_asked_for_reflections(words, reflects):
    less_demand = ["--set", "demand.uplink_mbps=50", "--set", "demand.downlink_mbps=50"]
    assert main(["retune", "finished", "--out", "new", *less_demand, *words]) == 0
    plan = fdflow.load_plan("new")
    assert powered_links(plan) <= powered_links(fdflow.load_plan("finished"))
    assert bool(len(plan.network.paths)) == reflects


def test_an_unfinished_run_is_finished_on_what_it_has_stored():
    before = files("unfinished/store.zarr")
    plan = fdflow.plan(SCENARIO, out="unfinished")
    assert not plan.unserved and not len(plan.network.paths)
    assert plan.cost < 1.03 * fdflow.load_plan("finished").cost
    assert before.items() <= files("unfinished/store.zarr").items()
    assert RunStore.open("unfinished/store.zarr").read("rounds/0000").attrs["unserved"] < 20  # both clusters are in it


def test_reflections_are_refused_for_a_run_that_was_begun_without_them():
    with pytest.raises(fdflow.InputError, match="--overwrite"):
        fdflow.plan(fdflow.load_scenario(SCENARIO, {"propagation.reflections": 2}), out="unfinished")


@pytest.mark.system
def test_the_command_that_began_a_run_finishes_it(tmp_path):
    with closing(Bench(tmp_path, tmp_path / "prefect")) as bench:
        assert bench.plan(SCENARIO, out="unfinished").wait().code == 0
        started = {name for name, _ in bench.starts()}
    assert "clusters/0001" in started and not started & {"clusters/0000", "paths/0000"}
    assert main(["verify", "unfinished"]) == 0
