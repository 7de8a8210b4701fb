"""Whole studies in this process: real solves and a real store, without Prefect or Dask."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdflow.core.errors import FdflowError, InputError
from fdflow.engine.options import PlanOptions
from fdflow.models.paper import model as paper_model
from fdflow.store.lock import LockedError
from fdflow.store.run_store import RunStore
from fdflow.study.design import DEMAND, PAPER_EXPERIMENTS, Axis, sweep_experiment
from fdflow.study.folder import OUTPUTS, claim_study, write_outputs
from fdflow.study.jobs import run_study_job
from fdflow.study.layout import lay_out
from fdflow.study.plots import study_png
from fdflow.study.result import conduct, read_result
from fdflow.study.tables import csv_text, summary_text
from fdflow.synthetic import generate_city

LIGHT = dict.fromkeys(DEMAND.split("+"), 20)  # so light that the bound closes at once
DUPLEX = ("radio.duplex", ["full", "half"])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return str(generate_city(tmp_path_factory.mktemp("town"), 4))


def make_study(town, *sweeps, **overrides):
    return lay_out(town, [sweep_experiment(sweeps)], LIGHT | overrides, PlanOptions())


def run(study, store, *, skip=(), ran=None):
    def run_jobs(jobs):
        for job in jobs:
            if job.name not in skip:
                run_study_job(store, job)
                if ran is not None:
                    ran.append(job.name)

    study.commit(store, "here")
    conduct(study, store, run_jobs)
    return read_result(study, store)


def test_a_study_stores_a_labelled_grid_that_xarray_opens_with_its_files_beside_it(town, tmp_path):
    study = make_study(town, (DEMAND, [20, 10]), DUPLEX)
    with claim_study(str(tmp_path), study) as (study, store):
        write_outputs(str(tmp_path), study, run(study, store))
    sweep = xr.open_datatree(tmp_path / "study.zarr", engine="zarr", consolidated=False)["result/sweep"].to_dataset()
    assert sweep["cost"].sizes == {DEMAND: 2, "radio.duplex": 2} and not sweep["unserved"].any()
    # A ring through the root has four links, and at light load all fit on one subchannel; half duplex needs two.
    light = sweep.sel({DEMAND: 20})
    assert light["links"].values.tolist() == [4, 4] and light["subchannels"].values.tolist() == [1, 2]
    xr.testing.assert_allclose(sweep["cost"], sweep["link_cost"] + sweep["spectrum_cost"] + sweep["power_cost"])
    xr.testing.assert_allclose(sweep["convergence"].min("iteration"), sweep["own_cost"])
    assert (sweep["lower_bound"] <= sweep["cost"]).all() and (sweep["cost"] <= sweep["own_cost"]).all()
    table = pd.read_csv(tmp_path / "study.csv").set_index([DEMAND, "radio.duplex"])
    assert table.loc[(20, "half"), "cost"] == pytest.approx(light["cost"].values[1])
    assert "Full duplex saves 10.0 %" in (tmp_path / "study.txt").read_text()
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


def test_full_duplex_takes_the_half_duplex_plan_when_its_own_is_dearer(town):
    poor = RunStore.in_memory()
    run(make_study(town, ("radio.duplex", ["half"]), **{"radio.noise_dbm": -70}), poor)
    store = RunStore.in_memory()
    make_study(town, DUPLEX).commit(store, "here")
    store.commit("points/0000", poor.read("points/0000").assign_attrs(lower_bound=None))  # valid, but far too loud
    sweep = run(make_study(town, DUPLEX), store)["sweep"]
    assert sweep["own_cost"][0] > sweep["cost"][0] == sweep["cost"][1]
    assert sweep["plan_from"].values.tolist() == [1, 1]


def test_a_failed_point_stops_the_study_and_a_second_run_does_only_what_is_missing(town):
    study, store, ran = make_study(town, ("cost.link", [10, 20])), RunStore.in_memory(), []
    with pytest.raises(FdflowError, match="points/0001"):
        run(study, store, skip=["points/0001"])
    run(study, store, ran=ran)
    assert ran == ["points/0001", "shared/0000"]


def test_a_scenario_too_large_for_one_problem_is_planned_as_a_city(town, monkeypatch):
    monkeypatch.setattr(paper_model, "MOST_SITES_IN_ONE", 3)
    monkeypatch.setattr(paper_model, "solve", None)
    sweep = run(make_study(town, (DEMAND, [20])), RunStore.in_memory())["sweep"]
    assert sweep["cost"].item() == pytest.approx(90, abs=0.1)


def test_any_labels_and_unserved_sites_reach_the_tables_and_the_picture(town):
    sweeps = ("links.max_length_m", [1]), ("name", ["=1+1", "$\\frac$"]), ("rules.max_hops", [2, "none"])
    result = run(make_study(town, *sweeps), RunStore.in_memory())
    assert (result["sweep"]["unserved"] == 3).all()
    assert set(pd.read_csv(io.StringIO(csv_text(result)))["name"]) == {"'=1+1", "$\\frac$"}
    assert "none" in summary_text(result) and study_png(result, "$").startswith(b"\x89PNG")


def test_the_papers_experiments_give_figure_3_and_table_iii(town):
    demand, cancellation, size = PAPER_EXPERIMENTS
    experiments = [
        replace(demand, axes=(Axis.over(DEMAND, [20]), demand.axes[1])),
        replace(cancellation, axes=(Axis.over("radio.cancellation_db", [10, math.inf]), cancellation.axes[1])),
        replace(size, axes=(replace(size.axes[0], settings=({},) * 4), size.axes[1])),
    ]
    overrides = LIGHT | {"radio.cancellation_db": math.inf}
    result = run(lay_out(town, experiments, overrides, PlanOptions()), RunStore.in_memory())
    assert result["cancellation"]["cost"].values == pytest.approx(np.array([[100, 100], [90, 100]]), abs=0.1)
    text = summary_text(result)
    assert "full duplex saves 10.0 %. The paper reports 10–30 %" in text and "10200" in text
    assert study_png(result, "").startswith(b"\x89PNG")


def test_an_unfinished_study_sets_only_its_damaged_point_aside(town, tmp_path):
    study = make_study(town, DUPLEX)
    with claim_study(str(tmp_path), study) as (study, store):
        costs = run(study, store)["sweep"]["cost"]
    (tmp_path / "study.zarr/points/0001/zarr.json").write_text("{")
    with claim_study(str(tmp_path), study) as (study, store):
        assert run(study, store)["sweep"]["cost"].equals(costs)
    assert [path.name for path in tmp_path.glob("study.zarr.damaged/*/points/*")] == ["0001"]


def test_a_folder_is_refused_while_in_use_and_for_another_study(town, tmp_path):
    with claim_study(str(tmp_path), make_study(town, DUPLEX)):  # noqa: SIM117
        with pytest.raises(LockedError), claim_study(str(tmp_path), make_study(town, DUPLEX)):
            pass
    for other in (make_study(town, DUPLEX, **{"cost.link": 21}), make_study(town, ("radio.duplex", ["full"]))):
        with pytest.raises(InputError, match="other inputs"), claim_study(str(tmp_path), other):
            pass


@pytest.mark.parametrize("name", OUTPUTS)
def test_someone_elses_file_is_left_alone(town, tmp_path, name):
    (tmp_path / name).write_text("mine")
    for out in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match="Choose another --out"), claim_study(str(out), make_study(town, DUPLEX)):
            pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
