"""A name means itself alone, on a disk and in a bucket, whatever characters it holds."""

import re
import shutil
from pathlib import Path

import pytest
import xarray as xr

import fdflow
from fdflow.cli.main import main
from fdflow.core.errors import InputError
from fdflow.dashboard.sources import open_source
from fdflow.engine.options import PlanOptions
from fdflow.formats.zarr_reader import read_group
from fdflow.formats.zarr_writer import save_dataset
from fdflow.runs.nightly_runs import scheduled_runs
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.reading.files import list_folder
from fdflow.store.folders import open_folder
from fdflow.store.lock import hold_lock
from fdflow.synthetic import generate_city

NAMES = ["city[1]", "city*", "city?", "city1::x", "{city1} #%31&+"]
NEIGHBOUR = "city1"  # which each of those would match, or be cut down to


def contents(url, key=""):
    folder = open_folder(url)
    keys = [f"{key}/{name}".lstrip("/") for name in folder.entries(key)]
    return {name: folder.read(name) if not folder.entries(name) else contents(url, name) for name in keys}


def put(url, folder):
    for path in filter(Path.is_file, folder.rglob("*")):
        open_folder(url, *path.parent.relative_to(folder).parts).write(path.name, path.read_bytes())


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return generate_city(tmp_path_factory.mktemp("town"), 4)


def begin(run, scenario, **choices):
    with pytest.raises(KeyboardInterrupt), claim_run(run, scenario, PlanOptions(), **choices) as claimed:
        raise KeyboardInterrupt
    return claimed.store.id


@pytest.mark.parametrize("name", NAMES)
def test_overwriting_a_run_leaves_its_running_neighbour_alone(location, town, name):
    scenario, run, neighbour = fdflow.load_scenario(town), f"{location}/{name}", f"{location}/{NEIGHBOUR}"
    begin(neighbour, scenario)
    with hold_lock(neighbour, "run.lock") as is_held:
        before = contents(f"{neighbour}/store.zarr")
        assert begin(run, scenario) != begin(run, scenario, overwrite=True)
        assert contents(f"{neighbour}/store.zarr") == before and is_held()
        assert open_folder(neighbour).entries() == ["run.json", "run.lock", "store.zarr"]


@pytest.mark.parametrize("name", NAMES)
def test_a_folder_is_listed_read_moved_and_removed_by_its_exact_name(location, name):
    night = "2026-01-01T020000Z-00000001"
    open_folder(location, NEIGHBOUR, night).write("a", b"theirs")
    assert scheduled_runs(f"{location}/{name}") == []
    open_folder(location).remove(name)
    open_folder(location, name, night).write("a", b"ours")
    assert scheduled_runs(f"{location}/{name}") == [night]
    assert list_folder(f"{location}/{name}/") == [f"{night}/"]
    assert open_source(location).list_folder(name).folders == (night,)
    assert open_source(location).read(f"{name}/{night}", "a", 10) == b"ours"
    open_folder(location).move(name, "moved")
    assert contents(location) == {
        NEIGHBOUR: {f"{NEIGHBOUR}/{night}": {f"{NEIGHBOUR}/{night}/a": b"theirs"}},
        "moved": {f"moved/{night}": {f"moved/{night}/a": b"ours"}},
    }


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("suffix", ["", ".zip"])
def test_a_saved_dataset_replaces_only_its_namesake(location, name, suffix):
    for each, variable in [(NEIGHBOUR, "a"), (name, "a"), (name, "b")]:
        save_dataset(xr.Dataset({variable: ("x", [1.0])}), f"{location}/{each}{suffix}", ["a", "b"])
    assert list(read_group(f"{location}/{name}{suffix}", ["a", "b"]).variables) == ["b"]
    assert list(read_group(f"{location}/{NEIGHBOUR}{suffix}", ["a", "b"]).variables) == ["a"]


def test_a_dataset_is_not_saved_over_other_files(location):
    open_folder(location, "mine").write("notes", b"mine")
    for path in ("mine", "mine/notes"):
        with pytest.raises(InputError, match="not a problem folder"):
            save_dataset(xr.Dataset(), f"{location}/{path}", ["a"])
    assert contents(f"{location}/mine") == {"notes": b"mine"}


@pytest.mark.parametrize("name", NAMES)
def test_inputs_are_read_by_their_exact_name(location, town, name):
    put(f"{location}/{NEIGHBOUR}", town.parent)
    with pytest.raises(InputError, match="no such file"):
        fdflow.load_scenario(f"{location}/{name}/scenario.toml")
    put(f"{location}/{name}", town.parent)
    assert len(fdflow.load_scenario(f"{location}/{name}/scenario.toml").sites.ids) == 4


@pytest.mark.parametrize("name", NAMES)
def test_exports_and_plans_are_written_and_read_by_their_exact_name(location, tmp_path_factory, name):
    run, out = tmp_path_factory.mktemp("run"), f"{location}/{name}"
    shutil.unpack_archive(Path(__file__).with_name("version-4.zip"), run)
    put(f"{location}/{NEIGHBOUR}", run)
    for kind, file in {"problem": "city.zarr", "csv": "tables", "kml": "city.kml"}.items():
        assert main(["export", str(run), "--format", kind, "--out", f"{out}/{file}"]) == 0
    assert open_folder(out).entries() == ["city.kml", "city.zarr", "tables"]
    with pytest.raises(InputError, match="cannot be read"):
        fdflow.verify(f"{out}/city.zarr", f"{out}/plan.json")
    open_folder(out).write("plan.json", (run / "plan.json").read_bytes())
    assert fdflow.verify(f"{out}/city.zarr", f"{out}/plan.json") == []


def test_the_one_name_that_s3fs_would_cut_short_is_refused():
    with pytest.raises(InputError, match="Choose another name"):
        open_folder("s3://plans/city?versionId=1")


def test_only_one_module_gets_file_systems_from_fsspec():
    package = Path(fdflow.__file__).parent
    users = [path for path in package.rglob("*.py") if re.search(r"(import|from) (fsspec|s3fs)", path.read_text())]
    assert {path.name for path in users} == {"buckets.py"}
