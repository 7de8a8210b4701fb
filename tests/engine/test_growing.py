"""Runs that start from built links or from an earlier run, through the files and the API that a user has."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import fdflow
from fdflow.engine.bound import EARLY_BOUND
from fdflow.engine.options import PlanOptions
from fdflow.models.equipment.city import partition, windows
from fdflow.report.changes import compare_plans
from fdflow.runs.in_process import plan_here
from fdflow.runs.planning import open_store
from fdflow.runs.run_folder import claim_run
from fdflow.synthetic import generate_city

SCENARIO = """
input = { sites = "sites.csv", open_ground = true }
links.max_length_m = 450
demand = { uplink_mbps = 3, downlink_mbps = 8 }
bands.sub6 = { frequency_ghz = 5, width_mhz = 160, duplexing = "tdd", max_eirp_dbm = 36 }
"""
UNIT = "min_power_dbm = -10\nmax_power_dbm = 13\nnoise_figure_db = 6\nfloor_db = 30\ncancellation_db = 60\n"
STEPS = 'band = "sub6"\nchannel_mhz = [20, 40]\nmcs = [[5, 1], [14, 4], [23, 8]]\n'
AIMED = "gain_dbi = 23\nbeamwidth_deg = 10\n"
DISHES = f"[radios.dish]\nprice = 400\n{UNIT}{STEPS}{AIMED}"
SECTORS = (
    f'[sectors.panel]\nprice = 450\nlinks_to = ["cpe"]\nmax_links = 8\nwidth_deg = 90\ngain_dbi = 17\n'
    f"beamwidth_deg = 60\n{UNIT}{STEPS}[clients.cpe]\nprice = 100\n{UNIT}{AIMED}"
)


def write_town(folder, products=DISHES, n_sites=16, seed=0):
    """One site in eight is a root, and S5 is offered fibre. A larger town has the smaller's sites."""
    places = np.random.default_rng(seed).uniform(0, 0.005, (60, 2)) + np.array([48, 11])
    rows = [
        f"S{n},{lat:.6f},{lon:.6f},20,{'site' if n % 8 else 'root'},{'100' if n == 5 else ''}"
        for n, (lat, lon) in enumerate(places[:n_sites])
    ]
    folder.mkdir(exist_ok=True)
    (folder / "sites.csv").write_text("\n".join(["id,lat,lon,height_m,role,fibre_cost", *rows]) + "\n")
    (folder / "scenario.toml").write_text(SCENARIO + products)
    return folder / "scenario.toml"


def plan(scenario, overrides=None, out=None, from_run=None, **options):
    loaded = fdflow.load_scenario(scenario, overrides or {})
    return json.loads(plan_here(loaded, PlanOptions(effort=0.2, **options), out, from_run).plan.to_json())


def channels(plan):
    on_air = [row for row in plan["links"] if row["radio"]]
    return {(row["from"], row["to"], row["channel_mhz"], row["channel"], row["phase"]) for row in on_air}


def assert_unchanged(before, after):
    changes = compare_plans(before, after)
    assert (changes.added, changes.removed, changes.other_radio, changes.retuned) == ((), (), (), ())
    assert (after["unserved"], after["exposed"]) == (before["unserved"], before["exposed"])


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The scenario, the run and its plan."""
    folder = tmp_path_factory.mktemp("town")
    return write_town(folder), folder / "first", plan(folder / "scenario.toml", out=folder / "first")


@pytest.mark.parametrize(
    ("products", "overrides"), [(DISHES, {"rules.survive": "site"}), (SECTORS, {})], ids=["survival", "sectors"]
)
def test_a_plan_given_back_as_built_comes_out_unchanged_whatever_the_time(tmp_path, products, overrides):
    before = plan(scenario := write_town(tmp_path, products, n_sites=12), overrides, tmp_path / "first")
    after = plan(scenario, overrides | {"input.built_links": "first"}, seed=1, time_limit_s=5)
    assert_unchanged(before, after)


@pytest.mark.parametrize(("n_sites", "whole_sites"), [(20, 260), (20, 10), (40, 10)])
def test_a_pinned_town_grows_in_one_cluster_or_several(first, tmp_path, monkeypatch, n_sites, whole_sites):
    monkeypatch.setattr(partition, "PARAMS", replace(partition.PARAMS, whole_sites=whole_sites, cluster_sites=14))
    monkeypatch.setattr(windows, "PARAMS", replace(windows.PARAMS, sites=10))
    _, run, before = first
    after = plan(write_town(tmp_path, n_sites=n_sites), {"input.built_links": str(run), "links.pin_built": True})
    assert (before["new_roots"], after["new_roots"], after["unserved"]) == (["S5"], [], [])
    assert channels(before) < channels(after)


def test_built_links_without_settings_are_all_that_the_town_needs(first, tmp_path):
    scenario, _, before = first
    (tmp_path / "built.csv").write_text("from,to,radio\n" + "".join(f"{a},{b},dish\n" for a, b, *_ in channels(before)))
    changes = compare_plans(before, plan(scenario, {"input.built_links": str(tmp_path / "built.csv")}))
    assert (changes.added, changes.removed) == ((), ())


def test_forbidding_a_link_changes_little_and_needs_no_new_paths_or_bound(first, tmp_path):
    scenario, run, before = first
    ends = sorted(max(before["links"], key=lambda row: row["downlink_mbps"])[end] for end in ("from", "to"))
    (tmp_path / "never.csv").write_text("from,to\n{},{}\n".format(*ends))
    after = plan(scenario, {"input.forbidden_links": str(tmp_path / "never.csv")}, tmp_path / "next", run)

    changes = json.loads((tmp_path / "next/changes.json").read_text())
    assert (changes["previous"], changes["removed"], len(changes["added"])) == ("first", [ends], 1)
    assert (after["unserved"], len(changes["retuned"]) <= 2) == ([], True)
    for name in (EARLY_BOUND, "paths/0000"):
        assert open_store(tmp_path / "next").read(name).identical(open_store(run).read(name))


def test_a_bound_is_proven_anew_when_prices_have_changed(first):
    scenario, run, before = first
    after = plan(scenario, {"radios.dish.price": 300}, from_run=run)
    assert_unchanged(before, after)
    assert 0 < after["lower_bound"] <= after["cost"] < before["lower_bound"]


def test_a_dropped_site_takes_only_its_link_along(first, tmp_path):
    scenario, run, before = first
    senders = [row["from"] for row in before["links"]]
    leaf = next(row["from"] for row in before["links"] if row["uplink_mbps"] and senders.count(row["from"]) == 1)
    (tmp_path / "drop.csv").write_text(f"id\n{leaf}\n")
    changes = compare_plans(before, plan(scenario, {"input.dropped_sites": str(tmp_path / "drop.csv")}, from_run=run))
    assert (changes.added, changes.retuned, [leaf in ends for ends in changes.removed]) == ((), (), [True])


def test_the_earlier_run_is_part_of_the_request(first, tmp_path):
    scenario, run, before = first
    plan(scenario, out=tmp_path / "next", from_run=run)
    shutil.copytree(run, tmp_path / "moved")
    assert_unchanged(before, plan(scenario, out=tmp_path / "next", from_run=tmp_path / "moved/plan.json"))
    with pytest.raises(fdflow.InputError, match="--from was first and is now not given"):
        plan(scenario, out=tmp_path / "next")
    with pytest.raises(fdflow.InputError, match="--from was not given and is now next"):
        plan(scenario, out=run, from_run=tmp_path / "next")


def test_what_is_no_finished_run_of_this_model_is_refused_before_anything_is_written(first, tmp_path):
    scenario, run, _ = first
    with pytest.raises(KeyboardInterrupt), claim_run(tmp_path / "begun", fdflow.load_scenario(scenario), PlanOptions()):
        raise KeyboardInterrupt
    for earlier, message in (("nowhere", "there is no run in"), ("begun", "is unfinished"), ("out/", "cannot be both")):
        with pytest.raises(fdflow.InputError, match=message):
            fdflow.plan(scenario, out=tmp_path / "out", from_run=f"{tmp_path}/{earlier}")
    with pytest.raises(fdflow.InputError, match="has a catalogue of radios and the scenario has none"):
        fdflow.plan(generate_city(tmp_path / "paper", 4), out=tmp_path / "out", from_run=run)
    assert not (tmp_path / "out").exists()


def test_the_papers_model_starts_from_an_earlier_run_too(tmp_path):
    before = plan(scenario := generate_city(tmp_path, 6), out=tmp_path / "first")
    changes = compare_plans(before, plan(scenario, out=tmp_path / "next", from_run=tmp_path / "first", seed=1))
    assert (changes.added, changes.removed) == ((), ())
    assert open_store(tmp_path / "next").read("plan").attrs["convergence"]["stage"][0] == "previous"


def test_each_stage_has_its_plan_and_overwriting_removes_only_those(tmp_path):
    scenario, run = write_town(tmp_path, n_sites=5), tmp_path / "run"
    last = plan(scenario, {"cost.budget": [900, 900]}, run)
    stages = [json.loads((run / f"stages/{number}/plan.json").read_text()) for number in (1, 2)]
    assert ([len(stage["unserved"]) for stage in stages], stages[-1]) == ([2, 0], last)

    (run / "stages/2/notes.txt").write_text("mine")
    with (
        pytest.raises(KeyboardInterrupt),
        claim_run(run, fdflow.load_scenario(scenario), PlanOptions(), overwrite=True),
    ):
        raise KeyboardInterrupt
    assert sorted(path.name for path in (run / "stages").rglob("*")) == ["2", "notes.txt"]
