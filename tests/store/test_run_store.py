import json
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

from fdflow.core.errors import InputError
from fdflow.store import encoding
from fdflow.store.errors import StoreError
from fdflow.store.folders import BucketFolder, open_folder
from fdflow.store.run_store import FORMAT_VERSION, RunStore
from tests.servers import closed_port, s3_env, using_s3


def sample(value=1.0):
    return xr.Dataset(
        {
            "power_w": (("link", "subchannel"), np.full((3, 2), value), {"note": "é"}),
            "zeros": ("link", np.zeros(3, np.float32)),
            "odd": ("link", [np.nan, np.inf, -0.0]),
            "is_used": ("link", [True, False, True]),
            "count": ((), np.uint16(7)),
            "label": ((), np.array("渋谷", object)),
            "nothing": (("cell", "link"), np.zeros((0, 3))),
            "no_columns": (("link", "cell"), np.zeros((3, 0), bool)),
        },
        coords={"link": np.array(["007", "", "NA"], object), "from": ("link", np.arange(3))},
        attrs={"cap": np.inf, "bound": None, "seed": 2**62 + 1},
    )


@pytest.fixture
def store(location):
    return RunStore.create(f"{location}/store.zarr")


def open_tree(url):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_datatree(url, engine="zarr", consolidated=False).load()


def test_a_group_comes_back_as_it_was_committed(store):
    for each in (store, RunStore.in_memory()):
        assert each.commit("a/b", sample())
        xr.testing.assert_identical(each.read("a/b"), sample())
        assert {name: array.dtype for name, array in each.read("a/b").items()} == dict(sample().dtypes)


def test_xarray_reads_the_same_values_as_the_store(store):
    store.commit("clusters/0000", {"problem": sample(), "iterations": xr.Dataset({"cost": ("link", [1.0])})})
    tree = open_tree(store.url)
    assert tree.attrs["fdflow_format"] == FORMAT_VERSION
    xr.testing.assert_equal(tree["clusters/0000/problem"].to_dataset(), sample())
    assert tree["clusters/0000/iterations/cost"].item() == 1


@pytest.mark.parametrize("rows", [1, 7, 10, 64])
def test_a_large_array_is_split_into_chunks_that_both_readers_join(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(encoding, "CHUNK_BYTES", 100)
    values = np.arange(rows * 6.0).reshape(3, 2, rows).T
    dataset = xr.Dataset({"x": (("a", "b", "c"), values), "t": ("a", np.arange(rows).astype(str).astype(object))})
    store = RunStore.create(tmp_path / "store.zarr")
    store.commit("big", dataset)
    assert (tmp_path / "store.zarr/big/x/c.1.0.0").exists() == (rows > 1)
    xr.testing.assert_identical(store.read("big"), dataset)
    xr.testing.assert_equal(open_tree(store.url)["big"].to_dataset(), dataset)


def test_a_committed_group_never_changes(store):
    for each in (store, RunStore.in_memory()):
        first = sample()
        assert each.commit("a", first)
        assert not each.commit("a", sample(2.0))
        first["power_w"].values[:] = 3
        each.read("a")["power_w"].values[:] = 4
        assert (each.read("a")["power_w"] == 1).all()


def test_names_lists_the_groups_directly_inside_a_parent(store):
    for each in (store, RunStore.in_memory()):
        for name in ("paths/0001", "paths/0000", "pathsx/0000/inner"):
            each.commit(name, xr.Dataset({"x": 1}))
        assert each.names("paths") == ["paths/0000", "paths/0001"]
        assert each.names("") == ["paths", "pathsx"]
        assert each.names("absent") == []
        assert not each.has("paths/000")


def test_copy_from_brings_the_children_along(store):
    memory = RunStore.in_memory()
    memory.commit("clusters/0000/problem", sample())
    assert store.copy_from(memory, "clusters")
    back = RunStore.in_memory()
    assert back.copy_from(store, "clusters/0000")
    xr.testing.assert_identical(back.read("clusters/0000/problem"), sample())


def test_of_racing_writers_one_wins_with_all_its_variables(store):
    def commit(value):
        return RunStore.open(store.url).commit("a/b", xr.Dataset(dict.fromkeys("uvwxyz", value)))

    with ThreadPoolExecutor(6) as pool:
        won = list(pool.map(commit, range(6)))
    assert sum(won) <= 1
    (winner,) = set(store.read("a/b").to_dataarray().values)
    assert won[winner] or not any(won)


@pytest.mark.system
def test_a_commit_to_a_bucket_that_was_cut_short_is_finished_by_the_next_writer(bucket, monkeypatch):
    store = RunStore.create(f"{bucket}/store.zarr")
    upload = BucketFolder._upload

    def upload_half(self, group, files):
        upload(self, group, dict(list(files.items())[: len(files) // 2]))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(BucketFolder, "_upload", upload_half)
        store.commit("a", sample(1.0))
    assert store.names("") == []
    store.commit("a", sample(2.0))
    xr.testing.assert_identical(store.read("a"), sample(1.0))
    assert open_folder(bucket).entries() == ["store.zarr"]


def test_a_writer_killed_before_it_publishes_leaves_nothing_in_the_store(tmp_path):
    store = RunStore.create(tmp_path / "store.zarr")
    script = f"""
import os, pathlib, xarray
from fdflow.store.run_store import RunStore
pathlib.Path.rename = lambda *_: os.kill(os.getpid(), {signal.SIGKILL.value})
RunStore.open({store.url!r}).commit("a", xarray.Dataset({{"x": 1}}))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert list(tmp_path.glob("store.zarr.pending-*/x/c"))
    assert not open_tree(store.url).children
    assert store.commit("a", sample())


DAMAGE = {
    "deleted": lambda data: None,
    "emptied": lambda data: b"",
    "cut short": lambda data: data[:-1],
    "one bit flipped": lambda data: (
        data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_file_of_a_group_is_detected(tmp_path, damage):
    store = RunStore.create(tmp_path / "store.zarr")
    store.commit("rounds/0003", sample())
    files = [path for path in (tmp_path / "store.zarr/rounds/0003").rglob("*") if path.is_file()]
    assert len(files) == 19
    for path in files:
        original = path.read_bytes()
        damaged = DAMAGE[damage](original)
        path.unlink() if damaged is None else path.write_bytes(damaged)
        for read in (lambda: store.read("rounds/0003"), store.check):
            with pytest.raises(StoreError, match=r"rounds/0003 .* is damaged.*--overwrite"):
                read()
        path.write_bytes(original)
    store.check()


def test_a_missing_chunk_is_named(store):
    store.commit("a", sample())
    open_folder(store.url).remove("a/zeros/c.0")
    with pytest.raises(StoreError, match=r"zeros/c\.0 is missing"):
        store.read("a")


def test_an_edited_attribute_is_detected(tmp_path):
    store = RunStore.create(tmp_path / "store.zarr")
    store.commit("a", xr.Dataset(attrs={"cost": 520}))
    path = tmp_path / "store.zarr/a/zarr.json"
    path.write_text(path.read_text().replace("520", "420"))
    with pytest.raises(StoreError, match="fails its checksum"):
        store.read("a")


def test_a_child_that_was_committed_with_its_parent_is_missed(tmp_path):
    store = RunStore.create(tmp_path / "store.zarr")
    store.commit("a", {"b": sample(), "c": sample()})
    shutil.rmtree(tmp_path / "store.zarr/a/c")
    with pytest.raises(StoreError, match="a/c"):
        store.check()


def test_a_newer_format_is_refused_by_name(store):
    folder = open_folder(store.url)
    root = json.loads(folder.read("zarr.json"))
    root["attributes"]["fdflow_format"] = 99
    folder.write("zarr.json", json.dumps(root).encode())
    with pytest.raises(InputError, match=r"format version 99.*Upgrade fdflow"):
        RunStore.open(store.url)


def test_a_new_store_never_takes_over_what_is_there(store):
    with pytest.raises(StoreError, match="is not empty"):
        RunStore.create(store.url)


def test_another_programs_zarr_is_not_taken_for_a_store(tmp_path):
    xr.Dataset({"x": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    with pytest.raises(InputError, match="not an fdflow store"):
        RunStore.open(tmp_path / "other.zarr")
    with pytest.raises(InputError, match="no store"):
        RunStore.open(tmp_path / "absent.zarr")


def test_a_writer_that_outlives_its_store_cannot_write_into_the_next_one(store, location):
    open_folder(location).remove("store.zarr")
    replacement = RunStore.create(store.url)
    with pytest.raises(StoreError, match="replaced"):
        store.commit("paths/0000", sample())
    assert replacement.names("") == []


def test_values_that_a_store_cannot_give_back_are_refused():
    with pytest.raises(TypeError):
        RunStore.in_memory().commit("a", xr.Dataset({"x": ("i", np.array(["a", None], object))}))


@pytest.mark.parametrize("url", ["", "s3://", "ftp://127.0.0.1/run"])
def test_only_folders_and_buckets_hold_runs(url):
    with pytest.raises(InputError, match="s3://bucket/run"):
        open_folder(url)


@pytest.mark.system
def test_a_bucket_that_does_not_exist_is_named(bucket):
    with pytest.raises(StoreError, match=r"Cannot use the bucket at .*-absent.*does not exist"):
        RunStore.create(f"{bucket}-absent/store.zarr")


@pytest.mark.system
def test_an_unreachable_bucket_is_named(monkeypatch):
    monkeypatch.setenv("FDFLOW_PATIENCE_S", "0")
    with closed_port() as port, using_s3(s3_env(port)), pytest.raises(StoreError, match=f"connect.*{port}"):
        RunStore.create("s3://bucket/store.zarr")
