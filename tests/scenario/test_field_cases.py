"""Small files like those of mesh networks, wireless ISPs and tower records. Each folder of `field/` is one case."""

from pathlib import Path

import pytest

import fdflow
from fdflow.models.paper.report.link_text import Survey, link_text
from fdflow.scenario.checks.summary import foresee
from fdflow.scenario.load import load_scenario
from tests.scenario.files import linked, roots, warning

FIELD = Path(__file__).parent / "field"


def load(case, **overrides):
    overrides = {"input__open_ground": True} | overrides
    return load_scenario(FIELD / case / "scenario.toml", {key.replace("__", "."): to for key, to in overrides.items()})


def test_only_active_links_are_built():
    scenario = load("built-status-ignored")
    assert linked(scenario, scenario.built) == {"A>B", "B>A"}
    assert "'vpn'; 'dead'" in warning(scenario, "is absent were left out").message
    assert fdflow.plan(scenario).cost == pytest.approx(70, abs=0.1)


def test_the_earth_is_an_obstacle_without_terrain():
    scenario = load("earth-bulge-without-terrain")
    assert "bulges by 29.8 m, to 19.8 m above the ray" in link_text(Survey(scenario, "A", "B"))
    assert "45.0 km" in warning(scenario, "with no terrain").message
    assert fdflow.plan(scenario).unserved == ["B"]


def test_fibre_outranks_a_hub():
    scenario = load("fibre-column-ignored")
    assert roots(scenario) == ["A", "D"]
    assert warning(scenario, "disagree on whether a site is a root").count == 2


def test_a_pattern_of_field_strengths_is_converted():
    scenario = load("linear-antenna-pattern")
    assert scenario.antenna_pattern.horizontal_db[[0, 180]] == pytest.approx([0, 30], abs=0.5)
    assert warning(scenario, "within 0 to 1")


@pytest.mark.parametrize("altitude", ["auto", "above-sea"])
def test_a_mast_stands_on_its_elevation(altitude):
    scenario = load("mast-dropped-beside-elevation", input__altitude=altitude)
    assert scenario.sites.height_m.tolist() == [30, 30]
    assert Survey(scenario, "A", "B").is_candidate


def test_a_position_in_one_cell_and_an_elevation_above_ground():
    scenario = load("misleading-rename-hints")
    sites = scenario.sites
    assert (sites.lat.tolist(), sites.lon[0], sites.height_m.tolist()) == ([48.1377, 48.1387], 11.5756, [40, 20])
    assert not [notice for notice in scenario.warnings if "Link Type" in notice.message]


def test_a_missing_tile_of_zeros_is_a_void():
    scenario = load("missing-tile-as-zero")
    assert warning(scenario, "voids, 32 % of the area")
    assert "guessed terrain" in link_text(Survey(scenario, "A", "B"))


def test_a_site_answers_to_its_name_and_its_id():
    scenario = load("name-and-id-columns")
    assert (roots(scenario), linked(scenario, scenario.built)) == (["11"], {"11>12", "12>11"})


def test_a_wide_subchannel_at_60_ghz_gets_its_noise_and_gas_unless_others_are_stated():
    usual = load("noise-below-thermal").settings
    assert (usual.radio.noise_dbm, usual.propagation.gas) == (pytest.approx(-76.67), True)
    scenario = load("noise-below-thermal", radio__noise_dbm=-97, propagation__gas=False)
    assert "-80.6 dBm in 2160 MHz" in warning(scenario, "below thermal noise").message
    assert "29.6 dB" in warning(scenario, "propagation.gas is off").message
    calm = {"radio__fade_margin_db": 0, "propagation__rain_mm_per_h": 0, "propagation__multipath": False}
    mended = load("noise-below-thermal", radio__noise_dbm=-74, antenna__beamwidth_deg=5, **calm)
    assert mended.warnings == ()
    assert Survey(mended, "A", "B").budget().capacity_mbps == pytest.approx(34, abs=0.5)


def test_unknown_roles_are_sites_once_the_roots_are_named():
    scenario = load("other-role-words-refused")
    assert (roots(scenario), len(scenario.sites.ids)) == (["A"], 4)


def test_a_long_link_bears_a_deep_fade_with_nothing_set():
    losses = Survey(load("practical-preset-zero-margin"), "A", "B").losses
    assert (losses.weather_db.item(), losses.margin_db) == (pytest.approx(10.4, abs=0.1), 3)


def test_the_remedy_for_a_far_site_is_the_length_limit():
    remedy = fdflow.plan(load("remedy-ignores-length-limit", links__max_length_m=300)).reasons["C"].remedy
    assert remedy == "Raise links.max_length_m to 320. That opens a link from B to C."


def test_the_own_roof_is_named_and_can_be_got_round():
    scenario = load("roof-midpoint")
    unserved = fdflow.plan(scenario).reasons["B"]
    assert "The own roof of A blocks its path to B." in unserved.reason
    assert "Raise the mast at A by 0.6 m (to height_m 43.6)" in unserved.remedy
    assert "own roof of A" in link_text(Survey(scenario, "A", "B"))
    assert fdflow.plan(load("roof-midpoint", input__move_on_roof=True)).unserved == []


def test_a_root_without_links_gives_a_partial_plan_under_a_time_limit():
    plan = fdflow.plan(load("root-without-links-crash", links__max_length_m=300), time_limit_s=1)
    assert (plan.status, plan.cost, list(plan.reasons)) == ("partial", 0, ["B", "C"])


def test_check_foresees_a_group_that_reaches_no_root():
    (notice,) = foresee(load("root-without-links-crash", links__max_length_m=300))
    assert notice.message.endswith("joins to a root. Raise links.max_length_m ('B'; 'C')")
    assert foresee(load("root-without-links-crash", links__max_length_m=2001)) == ()
    assert foresee(load("built-status-ignored")) == ()


@pytest.mark.parametrize(("file", "lat_lon"), [("sites.csv", (-33.87, -70.61)), ("dms.csv", (36.96944, -84.02167))])
def test_hemispheres_minutes_and_seconds_in_columns_of_their_own(file, lat_lon):
    sites = load("split-coordinates", input__sites=file).sites
    assert (sites.lat[0], sites.lon[0]) == pytest.approx(lat_lon, abs=1e-5)


def test_tiles_are_one_terrain():
    assert load("terrain-tiles").sites.ground_m.tolist() == [400, 400]


def test_a_point_parts_thousands_beside_a_decimal_comma():
    assert sorted(set(load("thousands-point-capacity").wired.values)) == [1000, 2500.5]


@pytest.mark.parametrize(("file", "height_m"), [("sites.csv", [40, 25]), ("towers.csv", [45.72, 18.288])])
def test_the_heights_of_towers(file, height_m):
    assert load("usual-height-headers", input__sites=file).sites.height_m == pytest.approx(height_m)
