import json
import re
import shutil
from pathlib import Path

import pytest
import xarray as xr

from fdflow.cli.main import main
from fdflow.models.choice import load_problem
from fdflow.models.equipment.channels import trace_network
from fdflow.models.equipment.history import steps_from_dataset
from fdflow.models.equipment.verifier import find_violations as equipment_violations
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.files.iterations import iterations_from_dataset
from fdflow.models.paper.verifier import exact_sinr, find_violations
from fdflow.runs.planning import open_run
from fdflow.store.run_store import RunStore
from fdflow.store.status import read_status
from tests.engine.towns import stored_round


def versions(kind=""):
    """Those of which make_fixture.py has written a run of this kind."""
    names = (path.stem for path in Path(__file__).parent.glob("version-*.zip"))
    return sorted(int(match[1]) for name in names if (match := re.fullmatch(rf"version-(\d+){kind}", name)))


@pytest.mark.parametrize("version", versions())
def test_a_run_of_every_format_so_far_opens_and_its_plan_holds(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"version-{version}.zip"), tmp_path)
    store, written = RunStore.open(tmp_path / "store.zarr"), json.loads((tmp_path / "plan.json").read_text())
    store.check()
    assert xr.open_datatree(store.url, engine="zarr", consolidated=False).attrs["fdflow_format"] == version

    plan = open_run(tmp_path).plan
    assert plan.cost == pytest.approx(written["cost"]) == read_status(tmp_path).cost
    assert len(plan.allocation.links) == len(written["links"]) > 0
    assert load_problem(tmp_path / "store.zarr/clusters/0000/problem").n_sites == 6
    assert iterations_from_dataset(store.read("clusters/0000/iterations"))[-1].holds


@pytest.mark.parametrize("version", versions("-catalogue"))
def test_so_does_a_run_with_a_catalogue(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"version-{version}-catalogue.zip"), tmp_path)
    store, written = RunStore.open(tmp_path / "store.zarr"), json.loads((tmp_path / "plan.json").read_text())
    store.check()

    plan = open_run(tmp_path).plan
    assert json.loads(plan.to_json())["links"] == written["links"] != []
    assert plan.cost == pytest.approx(written["cost"]) == read_status(tmp_path).cost
    cluster = load_problem(tmp_path / "store.zarr/clusters/0000/problem")
    last = steps_from_dataset(cluster.catalogue, cluster.ends, store.read("clusters/0000/iterations"))[-1]
    assert (cluster.n_sites, last.holds, equipment_violations(cluster, last.design)) == (6, True, [])


@pytest.mark.parametrize("version", versions("-near-field"))
def test_so_does_a_run_with_a_near_field_and_its_blocks_give_the_gains_that_are_traced_today(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"version-{version}-near-field.zip"), tmp_path)
    RunStore.open(tmp_path / "store.zarr").check()

    record = open_run(tmp_path)
    assert record.plan.network.has_far_field
    assert record.plan.cost == pytest.approx(read_status(tmp_path).cost)
    stored, today = record.plan.network.with_every_pair(record.scenario), trace_city(record.scenario)
    assert exact_sinr(stored, record.plan.allocation) == pytest.approx(exact_sinr(today, record.plan.allocation), 1e-5)
    bounded = exact_sinr(trace_city(record.scenario, 300.0), record.plan.allocation)
    # Version 4 counts the faint reflections exactly.
    assert record.plan.sinr == pytest.approx(bounded, 0.1 if version == 4 else 1e-6)
    allocation = stored_round(*last_difference(tmp_path)).state.allocation
    assert len(allocation.links) > 0 and find_violations(record.plan.network, allocation) == []


def last_difference(run):
    """The last round that is stored as a difference, as in format 4, or else the last of all."""
    store = RunStore.open(run / "store.zarr")
    names = sorted(store.names("rounds"), key=lambda name: "differs_from" in store.read(name).attrs)
    return store, int(names[-1][-4:])


@pytest.mark.parametrize("version", versions("-catalogue-near-field"))
def test_so_does_a_run_with_both_and_it_is_verified_and_exported_with_every_pair(tmp_path, capsys, version):
    shutil.unpack_archive(Path(__file__).with_name(f"version-{version}-catalogue-near-field.zip"), tmp_path)
    record = open_run(tmp_path)
    assert record.plan.network.has_far_field
    design = stored_round(*last_difference(tmp_path)).state.design
    assert len(design.links) > 0 and equipment_violations(record.plan.network, design) == []
    assert main(["verify", str(tmp_path)]) == 0
    assert "over 300 m count with a bound" in capsys.readouterr().out
    assert main(["verify", str(tmp_path), "--exact"]) == 0
    assert "bound" not in capsys.readouterr().out

    assert main(["export", str(tmp_path), "--format", "problem", "--out", str(tmp_path / "city.zarr")]) == 0
    for exported, whole in zip(
        load_problem(tmp_path / "city.zarr").media, trace_network(record.scenario).media, strict=True
    ):
        assert exported.path_gain == pytest.approx(whole.path_gain, rel=1e-3, abs=0)
    assert main(["export", str(tmp_path), "--format", "paths", "--out", str(tmp_path / "paths.csv")]) == 0
    assert main(["verify", str(tmp_path), "--paths", str(tmp_path / "paths.csv")]) == 0
