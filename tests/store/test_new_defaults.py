"""A run keeps the settings that it stored, and its request compares only what the user stated."""

import json
import re
import shutil
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import fdflow
from fdflow.cli.main import main
from fdflow.engine.options import PlanOptions
from fdflow.runs.in_process import plan_here
from fdflow.runs.planning import open_run
from fdflow.runs.run_folder import claim_run
from fdflow.scenario.dataset import earlier_values, scenario_from_dataset, scenario_to_dataset
from fdflow.scenario.settings.catalogue_keys import ENTRIES, BandEntry
from fdflow.scenario.settings.keys import KEYS, Settings
from fdflow.scenario.shipped import ShippedPath
from fdflow.scenario.statement import Statement, compare
from fdflow.store.run_store import RunStore
from fdflow.study.design import sweep_experiment
from fdflow.study.folder import claim_study
from fdflow.study.layout import lay_out
from fdflow.synthetic import generate_city

SCENARIO = "city/scenario.toml"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def town():
    return generate_city("city", 4)


def unpack(name):
    shutil.unpack_archive(Path(__file__).with_name(f"version-{name}.zip"))


@pytest.fixture
def new_default():
    """Changes the default of a key, as a later release would."""

    def rebuild(section):
        for model in (section, Settings):
            model.model_rebuild(force=True)

    def change(key, value):
        name, _, field = key.partition(".")
        section = BandEntry if name == "bands" else Settings.model_fields[name].annotation
        stack.callback(rebuild, section)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(section.model_fields[field], "default", value)
        section.model_rebuild(force=True)
        if name not in ("input", "bands"):
            patch.setattr(Settings.model_fields[name], "default", section())
        rebuild(section)

    with ExitStack() as stack:
        yield change


def claim(run, path=SCENARIO, overrides=None):
    """What `fdflow plan` does before any work. Gives the settings that it would plan with."""
    scenario = fdflow.load_scenario(path, overrides)
    statement = Statement.of(scenario, path, overrides or {})
    with suppress(KeyboardInterrupt), claim_run(run, scenario, PlanOptions(), statement=statement) as claimed:
        raise KeyboardInterrupt
    return claimed.scenario.settings


def refused(difference):
    return pytest.raises(fdflow.InputError, match=re.escape(f"({difference}"))


def test_an_unfinished_run_is_planned_on_the_defaults_that_it_was_begun_with(town, new_default):
    claim("run")
    expected = fdflow.plan(town)
    new_default("cost.link", 35.0)
    new_default("input.mast_m", 5.0)
    assert fdflow.load_scenario(town).settings.cost.link == 35
    assert plan_here(town, PlanOptions(), "run").plan.to_json() == expected.to_json()


def test_a_finished_run_names_the_defaults_that_have_changed(town, new_default, caplog):
    cost = fdflow.plan(town, out="run").cost
    assert fdflow.plan(town, out="run").cost == cost and "defaults" not in caplog.text
    new_default("demand.uplink_mbps", 10.0)
    assert fdflow.plan(town, out="run").cost == cost
    assert re.search(r"differently: demand.uplink_mbps was 100.0 and is now 10.0\. .*--overwrite", caplog.text)


def test_what_was_stated_then_or_is_stated_now_must_match(town, new_default):
    claim("run", overrides={"cost.link": 20, "cost.subchannel": 11})
    new_default("cost.link", 35.0)
    new_default("cost.power_per_w", 2.0)
    stated = {"cost.link": 20, "cost.subchannel": 11}
    assert claim("run", overrides=stated).cost == claim("run", overrides=stated | {"cost.power_per_w": 1}).cost
    for overrides, difference in [
        ({"cost.subchannel": 11}, "cost.link was 20.0 and is now 35.0"),
        ({"cost.link": 20}, "cost.subchannel was 11.0 and is now 10.0"),
        (stated | {"cost.power_per_w": 2}, "cost.power_per_w was 1.0 and is now 2.0"),
    ]:
        with refused(difference):
            claim("run", overrides=overrides)


def test_a_file_may_be_saved_anew_but_not_changed(town, new_default):
    claim("run")
    new_default("demand.uplink_mbps", 10.0)
    sites = Path("city/sites.csv")
    sites.write_text(sites.read_text().replace(",", ";"))
    assert claim("run").demand.uplink_mbps == 100
    sites.write_text(sites.read_text().replace("S1", "S9"))
    with refused("input.sites was sha256:"):
        claim("run")


def test_a_scenario_that_a_program_has_edited_is_not_excused_by_a_new_default(town, new_default):
    claim("run")
    new_default("cost.link", 35.0)
    scenario = fdflow.load_scenario(town)
    with refused("the scenario differs"):
        fdflow.plan(replace(scenario, sites=replace(scenario.sites, height_m=scenario.sites.height_m + 1)), out="run")


def test_a_preset_may_change_under_its_run_but_a_file_of_the_users_may_not(town):
    preset = ShippedPath(town)
    preset.name = "town.toml"
    claim("demo", preset, {"cost.link": 25})
    claim("own", town)
    town.write_text(town.read_text() + "\n[radio]\nfade_margin_db = 5\n")
    assert claim("demo", preset, {"cost.link": 25}).radio.fade_margin_db == 3
    for run, path, overrides, difference in [
        ("own", town, {}, "radio.fade_margin_db was 3.0"),
        ("demo", town, {"cost.link": 25}, "radio.fade_margin_db was 3.0"),
        ("demo", preset, {"cost.link": 25, "radio.fade_margin_db": 5}, "radio.fade_margin_db was 3.0"),
        ("demo", preset, {}, "cost.link was 25.0"),
    ]:
        with refused(difference):
            claim(run, path, overrides)


@pytest.mark.parametrize(("store_format", "is_kept"), [(1, True), (4, False)])
def test_a_demo_without_a_margin_was_the_presets_doing_only_in_the_first_format(store_format, is_kept):
    path = ShippedPath.named("munich/scenario.toml")
    stored = scenario_to_dataset(fdflow.load_scenario(path, {"radio.fade_margin_db": 0, "propagation.reflections": 0}))
    today = fdflow.load_scenario(path, {"propagation.reflections": 0})
    _, differences, new_defaults = compare(stored, store_format, today, Statement.of(today, path))
    assert (new_defaults if is_kept else differences)[0] == "radio.fade_margin_db was 0.0 and is now 3.0"
    assert bool(differences) != is_kept


@pytest.mark.parametrize("name", ["1-town", "4-town", "4-catalogue-town"])
def test_a_run_of_an_earlier_format_keeps_its_defaults(name, new_default):
    unpack(name)
    new_default("propagation.material", "glass")  # which format 1 lacks
    new_default("bands.rejection_db", 30.0)
    settings = claim("unfinished")
    assert (settings.radio.fade_margin_db, settings.propagation.material) == (0, "concrete")
    assert settings.propagation.reflections == (0 if name == "1-town" else 2)
    assert {band.rejection_db for band in settings.bands.values()} <= {45}
    with refused("radio.fade_margin_db was 0.0 and is now 3.0"):
        claim("unfinished", overrides={"radio.fade_margin_db": 3})


def test_a_key_that_an_earlier_format_must_have_been_given_cannot_be_left_out():
    unpack("4-catalogue-town")
    text = Path(SCENARIO).read_text()
    for changed, difference in [
        (text.replace('survive = "site"', ""), 'rules.survive was "site" and is now not set'),
        (text.partition("[radios.e-band]")[0], 'radios.e-band.band was "e-band" and is now not set'),
    ]:
        Path(SCENARIO).write_text(changed)
        with refused(difference):
            claim("finished")


def test_every_key_says_what_it_stands_for_in_the_runs_that_lack_it():
    """If this fails, list your new key in fdflow/data/earlier-settings.toml."""
    specs = KEYS | {
        f"{name}.*.{key}": spec for name, entry in ENTRIES.items() for key, spec in entry.model_fields.items()
    }
    assert {key for key, spec in specs.items() if not spec.is_required()} == earlier_values(1).keys()


def test_a_stored_scenario_that_lacks_a_key_does_not_get_todays_default(town):
    stored = scenario_to_dataset(fdflow.load_scenario(town))
    settings = json.loads(stored.attrs["settings"])
    del settings["propagation"]["gas"]
    assert not scenario_from_dataset(stored.assign_attrs(settings=json.dumps(settings))).settings.propagation.gas


@pytest.mark.parametrize("words", [[], ["--scenario", SCENARIO]], ids=["stored scenario", "scenario file"])
def test_a_retune_keeps_the_runs_defaults_and_so_does_a_retune_of_that(town, new_default, words):
    fdflow.plan(town, out="run")
    new_default("radio.fade_margin_db", 5.0)
    retune = ["retune", "run", "--out", "new", *words]
    assert main([*retune, "--set", "cost.link=5"]) == main([*retune, "--set", "cost.link=5"]) == 0
    assert main(retune) == 2
    assert main(["retune", "new", "--out", "newer", "--scenario", SCENARIO]) == 0
    assert open_run("newer").scenario.settings.radio.fade_margin_db == 3


def study(*sweeps, **overrides):
    sweep = sweep_experiment(sweeps or [("cost.link", [10, 30])])
    return lay_out(SCENARIO, [sweep], {"demand.uplink_mbps": 50} | overrides, PlanOptions())


@pytest.mark.parametrize("is_released", [False, True])
def test_a_study_keeps_its_defaults_too(is_released, new_default, caplog):
    unpack("4-study")
    out, margin_db = ("finished", 0.0) if is_released else ("begun", 3.0)
    with claim_study(out, study()):
        new_default("radio.fade_margin_db", 5.0)
        new_default("cost.link", 35.0)
    with claim_study(out, study()) as (kept, _):
        assert kept.scenarios[0].settings.radio.fade_margin_db == margin_db
    assert "cost.link" not in caplog.text  # it is swept
    assert f"radio.fade_margin_db was {margin_db} and is now 5.0" in caplog.text
    for other, difference in [
        (study(**{"radio.fade_margin_db": 5}), f"radio.fade_margin_db was {margin_db}"),
        (study(("cost.link", [10, 31])), "its swept values"),
    ]:
        with refused(difference), claim_study(out, other):
            pass


def test_a_finished_study_is_refused_for_other_axes_through_the_same_points():
    unpack("4-study")
    with refused("its swept values"), claim_study("finished", study(("cost.link", [10, 30]), ("seed", [0]))):
        pass


def test_work_without_a_recorded_request_is_never_resumed(town):
    for run, name in [("run", "store.zarr"), ("study", "study.zarr")]:
        RunStore.create(f"{run}/{name}").commit("plan", xr.Dataset({"cost": 1}))
    with refused("its inputs are not recorded"):
        claim("run")
    with refused("its inputs are not recorded"), claim_study("study", study()):
        pass


@pytest.mark.parametrize("group", ["design", "scenarios/0000"])
def test_an_unfinished_study_whose_request_is_damaged_starts_afresh(town, group):
    with claim_study("study", study()) as (_, store):
        store.commit("points/0000", xr.Dataset({"cost": 1}))
    Path(f"study/study.zarr/{group}/zarr.json").write_text("{")
    with claim_study("study", study()) as (_, store):
        assert store.names("") == ["design", "scenarios"]
    assert list(Path("study").glob("study.zarr.damaged/*/points/0000"))


def test_the_demo_command_chooses_its_scenario_as_a_preset(monkeypatch):
    asked = []
    monkeypatch.setattr("fdflow.cli.plan.run", lambda args: asked.append(args.scenario) or 0)
    main(["demo", "--preset", "operator"])
    assert Statement.of(fdflow.load_scenario(asked[0]), asked[0]).preset == "munich/operator.toml"
