import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from dataclasses import fields, replace

import numcodecs
import numpy as np
import pytest
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.core.rules import Rules
from fdflow.models.choice import load_problem
from fdflow.models.paper.files.problem_file import problem_from_dataset, problem_to_dataset
from fdflow.models.paper.plan import Plan
from fdflow.store.run_store import RunStore
from tests.builders import SHARED, make_allocation, make_problem, needs_shared
from tests.files import save_problem
from tests.models.paper.random_problems import FEATURES, random_problem
from tests.models.paper.worked_cases import PAIR, RING, TRIANGLE

PLAIN = make_problem(TRIANGLE, crosstalk=1e-10)
FULL = random_problem(7, set(FEATURES) - {"window"})


def assert_same(loaded, problem):
    for part in (lambda it: it, lambda it: it.rules):
        for spec in fields(part(problem)):
            if spec.name != "rules":
                np.testing.assert_equal(getattr(part(loaded), spec.name), getattr(part(problem), spec.name), spec.name)


def refusal(path):
    with pytest.raises(InputError) as caught:
        load_problem(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "problem.zarr"
    save_problem(PLAIN, path)
    return path


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "problem [1].zarr")


@pytest.mark.parametrize("name", ["problem.zarr", "problem.zarr.zip"])
@pytest.mark.parametrize(
    "problem",
    [
        FULL,
        random_problem(7, FEATURES),
        make_problem("", roots="R Q"),
        replace(PLAIN, site_ids=("007", "NA", "Köln>1"), rules=Rules(3, 4, 0, 500, 500)),
    ],
    ids=["every feature", "window", "no links", "odd names"],
)
def test_a_problem_comes_back_as_it_was_saved(problem, name, tmp_path):
    save_problem(problem, tmp_path / name)
    assert_same(load_problem(tmp_path / name), problem)


def test_dimensions_may_come_in_any_order():
    assert_same(problem_from_dataset(problem_to_dataset(FULL).transpose("subchannel", "source", ...)), FULL)


def test_subchannels_that_agree_are_held_and_written_once():
    wide = replace(PLAIN, interference_gain=np.repeat(PLAIN.interference_gain, 2, axis=2))
    dataset = problem_to_dataset(wide)
    assert dataset.interference_gain.dims == ("link", "source")
    dataset["interference_gain"] = dataset.interference_gain.expand_dims(subchannel=2)
    assert problem_from_dataset(dataset).interference_gain.shape == (6, 6, 1)


def test_an_mcs_table_is_sorted_and_loses_its_useless_steps():
    table = {"mcs_sinr_db": ("mcs", [20, 5, 12, 10]), "mcs_bit_per_hz": ("mcs", [4, 1, 1.5, 2])}
    rate = problem_from_dataset(problem_to_dataset(PLAIN).assign(table)).rate
    assert (rate.mcs_sinr_db, rate.mcs_bit_per_hz) == ((5, 10, 20), (1, 2, 4))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"zarr_format": 3, "consolidated": True}])
def test_what_xarray_writes_by_default_is_read(options, tmp_path):
    dataset = problem_to_dataset(PLAIN).assign_coords(site=["R", "A", "B"]).assign(note=("site", [1, 2, 3]))
    dataset.to_zarr(tmp_path / "problem.zarr", **options)
    assert_same(load_problem(tmp_path / "problem.zarr"), PLAIN)


def test_a_folder_zipped_by_hand_is_read(folder, tmp_path):
    assert_same(load_problem(shutil.make_archive(tmp_path / "by-hand", "zip", tmp_path, folder.name)), PLAIN)


def test_a_cluster_in_a_store_is_read_and_a_lost_chunk_of_flags_is_noticed(tmp_path):
    RunStore.create(tmp_path / "store.zarr").commit("problem", problem_to_dataset(FULL))
    group = tmp_path / "store.zarr" / "problem"
    assert_same(load_problem(group), FULL)
    edited = xr.open_dataset(group, engine="zarr", consolidated=False).load().assign_attrs(cost_link=7.0)
    edited.to_zarr(tmp_path / "edited.zarr", consolidated=False)
    assert load_problem(tmp_path / "edited.zarr").prices.link == 7
    (group / "is_built" / "c.0").unlink()
    assert "is_built/c.0: is missing" in refusal(group)


def changed(name, index, value):
    def change(dataset):
        values = dataset[name].values.astype(type(value) if isinstance(value, float) else dataset[name].dtype)
        values[index] = value
        return dataset.assign({name: (dataset[name].dims, values)})

    return change


FAULTS = {
    "desired_gain: is NaN at link 2": changed("desired_gain", 2, np.nan),
    "desired_gain: is -60 at link 0 (and wrong in 5 more": changed("desired_gain", slice(None), -60.0),
    "interference_gain: is inf at link 1, source 2": changed("interference_gain", (1, 2), np.inf),
    "interference_gain: its diagonal is not zero at link 3": changed("interference_gain", (3, 3), 1e-6),
    "noise_w: is 0 at link 0": changed("noise_w", 0, 0.0),
    "link_to: is 3 at link 1": changed("link_to", 1, 3),
    "link_to: is -1 at link 1": changed("link_to", 1, -1),
    "link_to: is 1.5 at link 1": changed("link_to", 1, 1.5),
    "link 0 joins a site to itself": changed("link_to", 0, 0),
    "link 2 duplicates an earlier one": changed("link_to", 2, 1),
    "site: has the duplicate id 'A'": changed("site", 2, "A"),
    "no site is a root": changed("is_root", 0, False),
    "access_gain: is missing": changed("is_access", 0, True),
    "noise_w: is missing": lambda d: d.drop_vars("noise_w"),
    "interference_gain: has length 5 along source. Give it 6": lambda d: d.isel(source=slice(5)),
    "wired_mbps: has dimensions (site)": lambda d: d.assign(wired_mbps=d.uplink_mbps),
    "uplink_mbps: holds": lambda d: d.assign(uplink_mbps=d.uplink_mbps.astype(str)),
    "dimension subchannel: has length 0": lambda d: d.isel(subchannel=slice(0)),
    "mcs_bit_per_hz: is missing": lambda d: d.assign(mcs_sinr_db=("mcs", [3.0])),
    "not in Mbit/s": lambda d: d.assign(mcs_sinr_db=("mcs", [3.0]), mcs_bit_per_hz=("mcs", [1800.0])),
    "x_m: is missing, but min_angle_deg needs it": lambda d: d.assign_attrs(min_angle_deg=20),
    "attribute duplex: is missing": lambda d: d.drop_attrs(),
    "attribute duplex: is 'both'": lambda d: d.assign_attrs(duplex="both"),
    "attribute cost_link: is -1": lambda d: d.assign_attrs(cost_link=-1),
    "attribute cost_link: is '20'": lambda d: d.assign_attrs(cost_link="20"),
    "attribute subchannel_mhz: is nan": lambda d: d.assign_attrs(subchannel_mhz=np.nan),
    "Did you mean max_bit_per_hz?": lambda d: d.assign_attrs(max_bits_per_hz=8),
    "Did you mean is_built?": lambda d: d.assign(is_build=d.wired_mbps > 0),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named_with_its_place(message):
    with pytest.raises(InputError) as caught:
        problem_from_dataset(FAULTS[message](problem_to_dataset(PLAIN)), "mine")
    assert str(caught.value).startswith("mine: ")
    assert message in str(caught.value)


def test_all_faults_are_named_at_once(tmp_path):
    messages = ["desired_gain: is NaN at link 2", "no site is a root", "attribute cost_link: is -1"]
    dataset = problem_to_dataset(PLAIN)
    for message in messages:
        dataset = FAULTS[message](dataset)
    dataset.to_zarr(tmp_path / "bad.zarr", consolidated=False)
    said = refusal(tmp_path / "bad.zarr")
    assert all(message in said for message in ["3 faults", *messages])


@pytest.mark.parametrize("chunk", ["interference_gain/c/0/0", "wired_mbps/c/0", "link_from/c/0", "site/c/0"])
def test_a_missing_chunk_is_never_read_as_zeros(folder, chunk):
    (folder / chunk).unlink()
    assert chunk.split("/")[0] in refusal(folder)


@pytest.mark.parametrize("file", ["noise_w/c/0", "noise_w/zarr.json", "zarr.json"])
@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff" * 40])
def test_a_damaged_file_is_refused(folder, file, content):
    (folder / file).write_bytes(content)
    assert "noise_w" in refusal(folder) or file == "zarr.json"


def test_what_is_no_problem_is_refused(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.zarr")
    assert "no zarr group" in refusal(tmp_path)
    save_problem(PLAIN, tmp_path / "cut.zarr.zip")
    (tmp_path / "cut.zarr.zip").write_bytes((tmp_path / "cut.zarr.zip").read_bytes()[:3000])
    assert "cannot be read" in refusal(tmp_path / "cut.zarr.zip")


def test_a_huge_shape_is_refused_before_it_is_allocated(folder):
    edit_json(folder / "interference_gain" / "zarr.json", shape=[10**6, 10**6])
    assert "past the limit" in refusal(folder)


@pytest.mark.parametrize("name", ["zstd", "gzip"])
def test_a_chunk_that_inflates_past_its_shape_is_refused(folder, name):
    codec = {"name": name, "configuration": {"level": 1} | ({"checksum": False} if name == "zstd" else {})}
    edit_json(
        folder / "noise_w" / "zarr.json", codecs=[{"name": "bytes", "configuration": {"endian": "little"}}, codec]
    )
    (folder / "noise_w" / "c" / "0").write_bytes(numcodecs.get_codec({"id": name}).encode(bytes(2**24)))
    assert "noise_w: is damaged" in refusal(folder)


def test_a_zip_that_unpacks_past_the_limit_is_refused(tmp_path):
    save_problem(PLAIN, tmp_path / "bomb.zarr.zip")
    with zipfile.ZipFile(tmp_path / "bomb.zarr.zip", "a") as archive:
        archive.writestr("noise_w/c/1", b"0")
        archive.getinfo("noise_w/c/1").file_size = 3 * 2**30
    assert "past the limit" in refusal(tmp_path / "bomb.zarr.zip")


def test_a_pickle_is_never_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    problem_to_dataset(PLAIN).to_zarr(tmp_path / "p.zarr", zarr_format=2, consolidated=False)
    edit_json(tmp_path / "p.zarr" / "site" / ".zarray", compressor=None, filters=[{"id": "pickle"}])
    (tmp_path / "p.zarr" / "site" / "0").write_bytes(pickle.dumps(Trap()))
    assert "site: is encoded with pickle" in refusal(tmp_path / "p.zarr")
    assert not (tmp_path / "sprung").exists()


def test_saving_replaces_a_problem_but_no_other_folder(folder):
    save_problem(make_problem(PAIR), folder)
    assert load_problem(folder).n_links == 2
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a problem folder"):
        save_problem(PLAIN, folder)
    assert [path.name for path in folder.parent.iterdir()] == [folder.name]
    assert (folder / "notes.txt").read_text() == "mine"


@needs_shared
def test_the_independent_judge_reads_what_is_written(saved, tmp_path):
    (tmp_path / "plan.json").write_text(Plan(PLAIN, make_allocation(PLAIN, RING)).to_json())
    judge = [sys.executable, SHARED / "tools" / "check_plan.py", saved, tmp_path / "plan.json"]
    assert "0 violations, 0 sites unserved, cost 70.03" in subprocess.run(judge, capture_output=True, text=True).stdout
