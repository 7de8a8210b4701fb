import re
import shutil
import tomllib
from pathlib import Path

import pytest

import fdflow
from fdflow.cli.main import main
from fdflow.physics.weather.climate import cautious_rain_mm_per_h
from fdflow.scenario.findings import Findings
from fdflow.scenario.load import load_scenario
from fdflow.scenario.settings.keys import KEYS
from fdflow.scenario.settings.presets import PAPER_PHYSICS
from fdflow.scenario.settings.validation import validate_settings
from fdflow.scenario.statement import scenario_values
from fdflow.scenario.template import render_scenario, toml_value
from fdflow.study.design import PAPER_SCENARIO
from tests.builders import MUNICH
from tests.scenario.files import (
    SITES,
)

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def in_a_folder_with_sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)


def test_init_then_check_understands_munich(capsys):
    shutil.copytree(MUNICH.parent, "my data")
    Path("plans").mkdir()
    assert main(["init", "my data/sites.csv", "--buildings", "my data/buildings.geojson", "--out", "plans/s.toml"]) == 0
    assert 'sites = "../my data/sites.csv"' in Path("plans/s.toml").read_text()
    assert main(["check", "plans/s.toml"]) == 0
    printed = capsys.readouterr().out
    for phrase in ("120 sites, 12 of them roots", "1,188 features", "dish-5: 400 USD", "Nothing is in doubt"):
        assert phrase in printed


def test_init_never_overwrites_and_writes_nothing_for_bad_input(capsys):
    assert main(["init", "absent.csv"]) == main(["init", "sites.csv", "--set", "cost.lnk=1"]) == 2
    assert not Path("scenario.toml").exists()
    assert main(["init", "sites.csv", "--out", "sites.csv"]) == 2
    assert Path("sites.csv").read_text() == SITES
    assert "exists already" in capsys.readouterr().err


def test_the_presets_reach_the_scenario():
    for preset in ("paper", "practical"):
        assert main(["init", "sites.csv", "--preset", preset, "--out", f"{preset}.toml", "--set", 'name=a "b"']) == 0
    paper, practical = load_scenario("paper.toml").settings, load_scenario("practical.toml").settings
    assert (paper.name, paper.radio.cancellation_db, paper.antenna.gain_dbi) == ('a "b"', float("inf"), 13)
    assert (practical.cost.link_pricing, practical.antenna.gain_dbi, practical.rules.max_hops) == ("pair", 23, 6)


def test_the_papers_preset_and_experiments_have_the_papers_physics():
    assert main(["init", "sites.csv", "--preset", "paper"]) == 0
    for path in ("scenario.toml", PAPER_SCENARIO):
        assert scenario_values(load_scenario(path)).items() >= PAPER_PHYSICS.items()


def test_init_shows_the_rain_and_leaves_it_unstated(capsys):
    assert main(["init", "sites.csv"]) == 0
    rain_mm_per_h = cautious_rain_mm_per_h(48.138)
    assert f"rain of {rain_mm_per_h:g} mm/h" in capsys.readouterr().out
    assert f"\n# rain_mm_per_h = {rain_mm_per_h:g} " in Path("scenario.toml").read_text()


@pytest.mark.parametrize("words", [[], ["--set", "input.open_ground=true"]])
def test_init_asks_for_obstacles_and_never_declares_open_ground_itself(capsys, words):
    assert main(["init", "sites.csv", *words]) == 0
    for text in (capsys.readouterr().out, Path("scenario.toml").read_text()):
        assert ("`fdflow plan` refuses" in text) == (not words)
    assert load_scenario("scenario.toml").settings.input.open_ground == bool(words)


def test_a_region_needs_a_catalogue(capsys):
    assert main(["init", "sites.csv", "--preset", "practical", "--region", "eu"]) == 2
    assert "--preset practical has none" in capsys.readouterr().err


@pytest.mark.parametrize(("preset", "code"), [("operator", 2), ("practical", 0)])
def test_init_strands_no_site_that_a_radio_reaches_and_check_says_when_a_limit_would(capsys, preset, code):
    Path("sites.csv").write_text("id,lat,lon,height,role\nA,48.1,11.5,9,root\nB,48.11,11.5,9,site\n")
    assert main(["init", "sites.csv", "--preset", preset, "--set", "input.open_ground=true"]) == 0
    assert fdflow.plan(load_scenario("scenario.toml")).unserved == []
    assert main(["check", "scenario.toml", "--set", "links.max_length_m=300"]) == code
    assert "'B': 1,112 m" in capsys.readouterr().out


def test_check_exits_2_for_a_fault_that_init_lets_through(capsys):
    Path("sites.csv").write_text(SITES.replace("root", "site"))
    assert (main(["init", "sites.csv"]), main(["check", "scenario.toml"])) == (0, 2)
    assert "no root" in capsys.readouterr().err
    assert main(["check", "scenario.toml", "--set", "input.roots=A"]) == 0


def test_every_commented_line_is_valid_once_uncommented():
    text = render_scenario({"input.sites": "sites.csv"})
    text = re.sub(r"(?m)^# (?!path_gains)([\w\"]+ = )", r"\1", text)  # that one clashes with `paths`
    findings = Findings()
    assert validate_settings(tomllib.loads(text), {}, "template", findings).rules.max_hops == 6
    findings.raise_faults()


def test_the_manual_lists_every_key_with_its_default():
    documented = dict(
        re.findall(r"(?m)^\| `([\w.]+)` \| `?(.+?)`? \|", (DOCS / "scenario.md").read_text().split("## Presets")[0])
    )
    defaults = {key: spec.default for key, spec in KEYS.items()} | {"input.sites": None}
    expected = {key: "none" if value in (None, (), {}) else toml_value(value) for key, value in defaults.items()}
    assert documented == expected | {"input.sites": "required"}
