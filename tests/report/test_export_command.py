"""`fdflow export` on runs that were really planned."""

import json

import fsspec
import pandas as pd
import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.synthetic import generate_city
from tests.servers import new_bucket, s3_server, using_s3

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return generate_city(tmp_path_factory.mktemp("city"), 12)


@pytest.fixture(scope="module")
def run(scenario):
    fdflow.plan(scenario, out=scenario.parent / "run")
    return scenario.parent / "run"


def export(run, kind, out):
    return main(["export", str(run), "--format", kind, "--out", str(out)])


def test_the_exported_problem_verifies_the_runs_plan(run, tmp_path):
    assert export(run, "problem", tmp_path / "city.zarr") == 0
    assert main(["verify", str(tmp_path / "city.zarr"), str(run / "plan.json")]) == 0


def test_the_links_table_reads_back_as_the_built_network(scenario, run, tmp_path):
    assert export(run, "csv", tmp_path) == 0
    links = pd.read_csv(tmp_path / "links.csv")
    again = fdflow.load_scenario(scenario, {"input.built_links": str(tmp_path / "links.csv")})
    built = [
        (again.sites.ids[a], again.sites.ids[b])
        for a, b in zip(again.built.senders, again.built.receivers, strict=True)
    ]
    assert sorted(built) == sorted(zip(links["from"], links["to"], strict=True))


def test_the_runs_own_files_and_the_inputs_are_never_replaced(scenario, run):
    kept = [run / "plan.json", run / "report.html", scenario.parent / "sites.csv"]
    before = [path.read_bytes() for path in kept]
    for kind, out in [("geojson", kept[0]), ("kml", kept[1]), ("csv", scenario.parent), ("problem", run)]:
        assert export(run, kind, out) == 2
    assert [path.read_bytes() for path in kept] == before


def test_a_folder_that_is_no_run_is_bad_input(tmp_path, capsys):
    assert export(tmp_path, "kml", tmp_path / "plan.kml") == 2
    assert str(tmp_path) in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.system
def test_a_run_in_a_bucket_exports_into_the_bucket(run):
    with s3_server() as env, using_s3(env):
        bucket, files = new_bucket(), fsspec.filesystem("s3", use_listings_cache=False)
        files.put(str(run), f"{bucket}/run", recursive=True)
        for kind, name in [("csv", "tables"), ("csv", "tables"), ("geojson", "plan.geojson"), ("problem", "city.zarr")]:
            assert export(f"{bucket}/run", kind, f"{bucket}/{name}") == 0
        assert export(run, "geojson", f"{bucket}/run/plan.json") == 2
        assert main(["verify", f"{bucket}/city.zarr", f"{bucket}/run/plan.json"]) == 0
        cost = json.loads(files.cat(f"{bucket}/run/plan.json"))["cost"]
        with files.open(f"{bucket}/tables/materials.csv") as materials:
            assert pd.read_csv(materials)["cost"].sum() == pytest.approx(cost)
