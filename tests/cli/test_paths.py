"""Paths out of a run and into it: `export`, `verify --paths` and `retune --paths`."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.models.paper.city.network import trace_city
from fdflow.synthetic import generate_city
from tests.builders import SHARED, needs_shared, powered_links
from tests.files import paths_table
from tests.report.records import make_record


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A folder with a scenario, its `run` at a margin of 3 dB, and that run's `paths.csv.gz`."""
    scenario = generate_city(tmp_path_factory.mktemp("paths"), 8)
    scenario.write_text(scenario.read_text() + "\n[radio]\nfade_margin_db = 3\n")
    folder = scenario.parent
    fdflow.plan(scenario, out=folder / "run")
    assert run("export", folder / "run", "--format", "paths", "--out", folder / "paths.csv.gz") == 0
    return folder


def run(*words):
    return main(list(map(str, words)))


def weakened(town, loss_db):
    table, path = pd.read_csv(town / "paths.csv.gz"), town / f"weaker-{loss_db}.csv"
    table.assign(gain_db=table.gain_db - loss_db * (table.bounces == 0)).to_csv(path, index=False)
    return path


def test_an_export_read_back_gives_the_same_gains(town):
    traced = fdflow.load_plan(town / "run").network
    given = trace_city(fdflow.load_scenario(town / "scenario.toml", {"input.paths": str(town / "paths.csv.gz")}))
    links = np.arange(traced.n_links)
    assert set(given.paths.bounces) == {0, 1, 2}
    np.testing.assert_allclose(given.desired_gain, traced.desired_gain, rtol=1e-5)
    np.testing.assert_allclose(given.interference_block(links, links), traced.interference_block(links, links), 1e-4)


def test_exported_azimuths_count_from_true_north(tmp_path):
    record = make_record()  # its map's north is 2.3° off
    (tmp_path / "paths.csv").write_bytes(paths_table(record, "paths.csv"))
    direct, sites = pd.read_csv(tmp_path / "paths.csv").query("bounces == 0"), record.scenario.sites
    first, second = (direct[end].map(sites.ids.index) for end in ("from", "to"))
    there, back, _ = pyproj.Geod(ellps="WGS84").inv(
        sites.lon[first], sites.lat[first], sites.lon[second], sites.lat[second]
    )
    assert direct.departure_azimuth_deg.tolist() == pytest.approx(there % 360, abs=0.01)
    assert direct.arrival_azimuth_deg.tolist() == pytest.approx(back % 360, abs=0.01)


def test_a_plan_holds_on_its_own_paths_and_on_weaker_ones_only_by_spending_its_margin(town, capsys):
    assert run("verify", town / "run", "--paths", town / "paths.csv.gz") == 0
    assert run("verify", town / "run", "--paths", weakened(town, 2), "--no-margin") == 0
    assert "with its fade margin spent" in capsys.readouterr().out
    assert run("verify", town / "run", "--paths", weakened(town, 2)) == 1
    assert run("verify", town / "run", "--paths", weakened(town, 5), "--no-margin") == 1
    assert "fdflow retune RUN --paths FILE" in capsys.readouterr().out


def test_retune_mends_a_plan_on_other_paths_with_the_same_links(town, tmp_path):
    assert run("retune", town / "run", "--paths", weakened(town, 5), "--out", tmp_path / "mended") == 0
    assert run("verify", tmp_path / "mended", "--paths", weakened(town, 5)) == 0
    assert powered_links(fdflow.load_plan(tmp_path / "mended")) == powered_links(fdflow.load_plan(town / "run"))


def test_a_link_that_the_table_lacks_carries_nothing(town, tmp_path):
    table, ends = pd.read_csv(town / "paths.csv.gz"), min(powered_links(fdflow.load_plan(town / "run"))).split(">")
    table[~(table["from"].isin(ends) & table["to"].isin(ends))].to_csv(tmp_path / "paths.csv", index=False)
    assert run("verify", town / "run", "--paths", tmp_path / "paths.csv", "--no-margin") == 1


def test_a_faulty_table_gets_exit_2_and_writes_no_run(town, tmp_path, capsys):
    for command in (["verify"], ["retune", "--out", tmp_path / "new"]):
        assert run(*command, town / "run", "--paths", weakened(town, -200)) == 2
        assert "gain_db cannot be so" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


@needs_shared
def test_the_independent_judge_accepts_a_plan_on_its_exported_paths(town):
    files = town / "scenario.toml", town / "run/plan.json", town / "paths.csv.gz"
    judged = subprocess.run([sys.executable, SHARED / "tools/check_city.py", *files], capture_output=True, text=True)
    assert judged.returncode == 0, judged.stdout + judged.stderr
