import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from matplotlib.image import imread

from fdflow.cli.main import main
from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.report.link_text import Survey, link_text
from fdflow.physics.obstacles import Surface
from fdflow.report.profile import profile_png
from fdflow.scenario.load import load_scenario
from tests.builders import MUNICH
from tests.radio.scenarios import db, link, link_names, make_scenario, table, wall

PAIR = {"A": (0, 0, 20), "B": (100, 0, 20)}
OBSTACLES = {
    "wall": {"buildings": [wall(30, 27)]},
    "own building": {"buildings": [(shapely.box(-5, -5, 5, 5), 22)]},
    "raster": {"surface": Surface(np.array([[3, np.nan, 31, 8]], np.float32), 0, -10, 25)},
}


def raised(scenario, rise_m):
    return replace(scenario, sites=replace(scenario.sites, height_m=scenario.sites.height_m + rise_m))


@pytest.mark.parametrize("ends", [(True, False), (True, True)])
@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_the_advised_mast_makes_the_link_a_candidate_and_a_shorter_one_does_not(obstacle, ends):
    scenario = make_scenario(PAIR, **OBSTACLES[obstacle])
    extra_m = Survey(scenario, "A", "B").extra_mast_m(at_sender=ends[0], at_receiver=ends[1])
    assert link_names(trace_city(raised(scenario, np.array(ends) * extra_m))) == {"A>B", "B>A"}
    assert link_names(trace_city(raised(scenario, np.array(ends) * (extra_m - 0.1)))) == set()


def test_no_mast_at_the_far_end_helps_an_antenna_inside_a_building():
    text = link_text(Survey(make_scenario(PAIR, **OBSTACLES["own building"]), "B", "A"))
    assert "The antenna of A is inside a building, 2.0 m below its roof" in text
    assert "B: no mast of up to 300 m is enough" in text


def test_the_verdict_agrees_with_the_city_for_every_link_from_a_munich_site():
    scenario = load_scenario(MUNICH)
    possible = {
        f"S060>{far}" for far in scenario.sites.ids if far != "S060" and Survey(scenario, "S060", far).is_candidate
    }
    assert possible and possible == {name for name in link_names(trace_city(scenario)) if name.startswith("S060>")}


@pytest.mark.parametrize("given", [{}, {"path_gains": table((1, 0, -101))}])
def test_the_budget_adds_up_to_the_gain_that_plans_use(given):
    settings = {
        "radio.frequency_ghz": 60,
        "radio.max_eirp_dbm": 40,
        "radio.fade_margin_db": 3,
        "propagation.gas": True,
        "propagation.rain_mm_per_h": 30,
    }
    scenario = make_scenario(PAIR, [wall(30, 20)], settings, built=table((1, 0, 0)), **given)
    budget, city = Survey(scenario, "B", "A").budget(), trace_city(scenario)
    assert budget.power_dbm == pytest.approx(27)
    assert budget.received_dbm == pytest.approx(27 + db(city.desired_gain[link(city, "B>A"), 0]), abs=1e-4)
    snr = 10 ** ((budget.received_dbm + 97) / 10)
    assert budget.capacity_mbps == pytest.approx(8 * 20 * np.log2(1 + snr / 8))


@pytest.mark.parametrize(
    ("parts", "phrases"),
    [
        ({}, ["is possible", "free space"]),
        ({"buildings": [wall(30, 27)]}, ["is not possible", "30.0 m from A: its top is at 27.0 m, 7.0 m above"]),
        ({"buildings": [wall(50, 19.5)]}, ["is not possible", "leaves 40 % of the first Fresnel zone clear"]),
        ({"settings": {"links.max_length_m": 99}}, ["is not possible", "longer than links.max_length_m = 99"]),
        ({"buildings": [wall(30, 27)], "settings": {"links.max_length_m": 100}}, ["links.max_length_m to 101"]),
        ({"forbidden": table((0, 1, 0)), "wired": table((0, 1, 50))}, ["is not possible", "forbidden", "wire of 50"]),
        ({"allowed": table((1, 0, 0))}, ["is not possible", "not listed in input.allowed_links"]),
        ({"allowed": table((0, 1, 0)), "buildings": [wall(30, 27)]}, ["is possible", "is listed in input.allowed"]),
        ({"built": table((0, 1, 0)), "buildings": [wall(30, 27)]}, ["is possible", "already built"]),
    ],
)
def test_the_explanation_names_the_reason(parts, phrases):
    text = link_text(Survey(make_scenario(PAIR, **parts), "A", "B"))
    assert all(phrase in text for phrase in phrases), text


def test_the_earth_is_named_with_its_bulge():
    text = link_text(Survey(make_scenario({"A": (0, 0, 10), "B": (45_000, 0, 10)}), "A", "B"))
    assert "is the earth, 22,500.0 m from A: it bulges by 29.8 m, to 19.8 m above the ray" in text
    assert "obstruction (knife-edge)       -14.4 dB" in text


@pytest.mark.parametrize(
    ("obstacle", "is_own"),
    [
        ({"buildings": [(shapely.box(-25, -25, 25, 25), 40)]}, True),
        ({"surface": Surface(np.pad(np.full((25, 25), 40, np.float32), 5), -35, -35, 2)}, True),
        ({"buildings": [(shapely.box(-5, -5, 5, 5), 40), (shapely.box(5, -5, 25, 5), 40)]}, False),
    ],
    ids=["footprint", "raster", "the house next door"],
)
def test_an_antennas_own_roof_is_named(obstacle, is_own):
    text = link_text(Survey(make_scenario({"A": (0, 0, 43), "B": (200, 0, 21)}, **obstacle), "B", "A"))
    assert "is not possible" in text
    assert ("That is the own roof of A" in text) == is_own


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("far_end", [(100, 0, 20), (0, 0, 20)])
def test_any_name_and_any_length_can_be_explained_and_drawn(far_end):
    survey = Survey(make_scenario({"$\\frac$ 東京": (0, 0, 20), "\x1b[2J": far_end}), "$\\frac$ 東京", "\x1b[2J")
    assert "\x1b" not in link_text(survey)
    assert profile_png(survey, "title").startswith(b"\x89PNG")


def test_the_command_prints_a_height_that_works_and_draws_the_obstacle(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["link", str(MUNICH), "S001", "S002"]) == 0
    height_m = float(re.search(r"S002 by [\d.]+ m, to ([\d.]+) m above", capsys.readouterr().out)[1])
    scenario = load_scenario(MUNICH)
    rise_m = (np.array(scenario.sites.ids) == "S002") * (height_m - scenario.sites.height_m)
    assert "S001>S002" in link_names(trace_city(raised(scenario, rise_m))) - link_names(trace_city(scenario))
    is_orange = np.isclose(imread(tmp_path / "link-S001-S002.png")[..., :3], (0.835, 0.369, 0), atol=0.01).all(axis=-1)
    assert is_orange.mean() > 0.02


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["s001", "S002"], "Did you mean 'S001'?"),
        (["S001", "S001"], "Name two different sites"),
        (["S001", "S002", "--out", "sites.csv"], "ends in .png"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["link", str(MUNICH), *words]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
