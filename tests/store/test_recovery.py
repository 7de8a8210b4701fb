import os
from pathlib import Path

import pytest
import xarray as xr

from fdflow.store.folders import open_folder
from fdflow.store.recovery import run_rests_on, set_aside_damage, study_rests_on
from fdflow.store.run_store import RunStore

EARLY = "request scenario run paths/0000 paths/0001 novel/0000 city bounds/in-reach partition spectrum"
LAST = "merges/0001 rounds/0001 bounds/0001 plan"
LATE = f"clusters/0000 clusters/0001 merges/0000 rounds/0000 windows/0000-0000 windows/0000-0001 {LAST}"
GROUPS = f"{EARLY} {LATE}".split()


@pytest.fixture
def store(location):
    store = RunStore.create(f"{location}/store.zarr")
    for name in GROUPS:
        dataset = xr.Dataset({"x": 1})
        store.commit(name, {"problem": dataset} if name.startswith("clusters") else dataset)
    return store


@pytest.mark.parametrize(
    ("file", "lost"),
    [
        ("plan/x/c", "plan"),
        ("bounds/in-reach/zarr.json", "bounds/in-reach plan"),
        ("windows/0000-0001/x/zarr.json", f"windows/0000-0001 {LAST}"),
        ("merges/0001/x/c", LAST),
        ("clusters/0000/problem/x/c", LATE.replace("clusters/0001", "")),
        ("paths/0001/x/c", " ".join(GROUPS[4:])),
        ("novel/0000/x/c", " ".join(GROUPS[5:])),
        ("city/zarr.json", " ".join(GROUPS[6:])),
        ("clusters/zarr.json", ""),
    ],
)
def test_a_damaged_group_is_set_aside_with_just_what_rests_on_it(store, location, caplog, file, lost):
    open_folder(store.url).write(file, b"")
    set_aside_damage(open_folder(location), "store.zarr", run_rests_on)
    store.check()
    assert [name for name in GROUPS if not store.has(name)] == lost.split()
    assert len(caplog.records) == 1 and file.partition("/")[0] in caplog.text
    aside = open_folder(location, "store.zarr.damaged")
    assert all(aside.entries(f"{aside.entries()[0]}/{name}") for name in lost.split())


def test_a_group_that_has_lost_its_metadata_leaves_no_gap(store, location):
    open_folder(store.url).remove("rounds/0000/zarr.json")
    set_aside_damage(open_folder(location), "store.zarr", run_rests_on)
    assert (store.names("rounds"), len(store.names("clusters"))) == ([], 2)


def test_a_sound_store_is_left_alone(store, location, caplog):
    set_aside_damage(open_folder(location), "store.zarr", run_rests_on)
    assert (open_folder(location).entries(), caplog.text) == (["store.zarr"], "")


@pytest.mark.system
def test_a_commit_that_is_half_unpacked_is_no_damage_and_a_damaged_claim_is_replaced(bucket):
    store, folder = RunStore.create(f"{bucket}/store.zarr"), open_folder(bucket)
    folder.write("store.zarr.pending/city.zip", b"cut short")
    folder.write("store.zarr/city/x/c", b"")
    set_aside_damage(folder, "store.zarr", run_rests_on)
    assert folder.entries() == ["store.zarr", "store.zarr.pending"]
    assert store.commit("city", xr.Dataset({"x": 1}))
    assert store.read("city")["x"] == 1


@pytest.mark.system
def test_a_half_unpacked_commit_leaves_with_the_damage_and_is_not_found_again(bucket, caplog):
    store, folder = RunStore.create(f"{bucket}/store.zarr"), open_folder(bucket)
    store.commit("city", xr.Dataset({"x": 1}))
    for key in ("store.zarr/city/x/c", "store.zarr/partition/x/c", "store.zarr.pending/partition.zip"):
        folder.write(key, b"")
    for _ in range(2):
        set_aside_damage(folder, "store.zarr", run_rests_on)
    assert (folder.entries("store.zarr"), len(caplog.records)) == (["zarr.json"], 1)


def test_the_points_of_a_study_do_not_rest_on_each_other():
    groups = ["design", "flow_runs/a", "points/0000", "points/0001", "shared/0000", "result"]
    assert [name for name in groups if study_rests_on(name, "points/0000")] == ["shared/0000", "result"]


def test_a_commit_is_flushed_before_it_gets_its_name_and_the_name_after(tmp_path, monkeypatch):
    store, group, flushed = RunStore.create(tmp_path / "store.zarr"), tmp_path / "store.zarr/a", set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add((os.fstat(descriptor).st_ino, group.exists())))
    store.commit("a", {"b": xr.Dataset({"x": ("i", [1, 2])})})
    before = {(path.stat().st_ino, False) for path in [group, *group.rglob("*")]}
    assert flushed == before | {(Path(store.url).stat().st_ino, True)}


def test_a_large_citys_groups_rest_on_each_other_in_the_order_in_which_they_are_made():
    order = ["near/0003", "city", "partition", "exposure", "districts/0001", "merges/0000", "windows/0000-0002"]
    order += ["plan", "report"]
    for index, name in enumerate(order):
        assert [other for other in order if run_rests_on(name, other)] == order[:index]
    assert run_rests_on("districts/0001", "clusters/0007"), "only a district's job makes its clusters again"
