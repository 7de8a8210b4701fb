"""Inputs in a bucket that fails."""

import json

import pytest
import xarray as xr

from fdflow.cli.main import main
from fdflow.core import outages
from fdflow.core.atomic import write_bytes, write_text
from fdflow.formats.plan_document import Claims, read_document
from fdflow.formats.zarr_reader import read_group
from fdflow.scenario.load import load_scenario
from fdflow.scenario.reading.files import list_folder
from fdflow.store.run_store import RunStore
from fdflow.synthetic import generate_city
from tests.store.gateway import CUT_SHORT, HANG_UP

pytestmark = pytest.mark.system
FAULTS = 9  # more than s3fs and botocore try by themselves


@pytest.fixture
def town(gateway, tmp_path):
    for file in generate_city(tmp_path, 6, 0).parent.iterdir():
        write_bytes(f"{gateway.bucket}/town/{file.name}", file.read_bytes())
    return f"{gateway.bucket}/town"


@pytest.mark.parametrize(("method", "fault"), [("", 503), ("", HANG_UP), ("GET ", 503), ("GET ", CUT_SHORT)])
def test_every_kind_of_input_outlasts_a_passing_failure(gateway, town, tmp_path, method, fault):
    write_text(f"{gateway.bucket}/plan.json", json.dumps({"cost": 7}))
    store = RunStore.create(f"{gateway.bucket}/store.zarr")
    store.commit("group", xr.Dataset({"x": ("site", [1, 2])}))
    hashes = load_scenario(tmp_path / "scenario.toml").input_hashes
    for read, answer in [
        (lambda: load_scenario(f"{town}/scenario.toml").input_hashes, hashes),
        (lambda: list_folder(f"{town}/"), list_folder(str(tmp_path))),
        (lambda: read_document(f"{gateway.bucket}/plan.json", Claims).cost, 7),
        (lambda: read_group(f"{store.url}/group", ["x"]).variables["x"].values.tolist(), [1, 2]),
    ]:
        gateway.matching, gateway.faults = method, [fault] * FAULTS
        assert (read(), gateway.faults) == (answer, [])


@pytest.mark.parametrize("fault", [503, CUT_SHORT, 403])
def test_a_lasting_failure_ends_in_one_line_that_names_the_file(gateway, town, monkeypatch, capsys, fault):
    monkeypatch.setenv(outages.PATIENCE_NAME, "0")
    gateway.matching, gateway.faults = f"GET /{town.removeprefix('s3://')}/sites.csv", [fault] * 1000
    assert main(["check", f"{town}/scenario.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"fdflow: {town}/sites.csv: cannot be read")
