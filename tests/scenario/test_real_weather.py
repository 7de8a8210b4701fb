"""With nothing set, a plan bears gas, rain, multipath and a margin, and is not made without obstacles."""

import math

import pytest

import fdflow
from fdflow.core.errors import InputError
from fdflow.models.choice import tabulate
from fdflow.models.equipment.survey import survey_radios
from fdflow.runs.planning import open_run
from fdflow.scenario.checks.summary import describe
from fdflow.scenario.load import load_scenario
from tests.scenario.files import warning

V_BAND = """
[bands.v]
frequency_ghz = 60.48
width_mhz = 2160
duplexing = "tdd"
[radios.dish]
band = "v"
price = 400
channel_mhz = [2160]
min_power_dbm = -10
max_power_dbm = 17
noise_figure_db = 6
gain_dbi = 38
beamwidth_deg = 2
floor_db = 30
cancellation_db = 60
mcs = [[5, 0.05], [18, 0.88]]
"""
LICENSED = """
[bands.licensed]
frequency_ghz = 11
width_mhz = 28
duplexing = "fdd"
[radios.dish]
band = "licensed"
price = 7000
channel_mhz = [28]
min_power_dbm = -5
max_power_dbm = 17
noise_figure_db = 6
gain_dbi = 34
beamwidth_deg = 3.3
floor_db = 45
cancellation_db = 90
mcs = [[10, 1.53], [16, 3.1]]
"""


def pair(folder, length_m, catalogue="", lat=45.0, height_m=60, **keys):
    """A root, and one site due east of it."""
    lon = 9 + length_m / (111_506 * math.cos(math.radians(lat)))
    rows = f"id,lat,lon,height_m,role\nPOP,{lat},9,{height_m},root\nA,{lat},{lon:.7f},{height_m},site\n"
    (folder / "sites.csv").write_text(rows)
    head = f'[input]\nsites = "sites.csv"\n[links]\nmax_length_m = {2 * length_m}\n'
    (folder / "scenario.toml").write_text(f"{head}[demand]\nuplink_mbps = 10\ndownlink_mbps = 30\n{catalogue}")
    overrides = {"input.open_ground": True} | {key.replace("__", "."): value for key, value in keys.items()}
    return load_scenario(folder / "scenario.toml", overrides)


def test_a_bare_scenario_keeps_3_db_and_the_rain_on_every_link(tmp_path):
    bare, plain = pair(tmp_path, 200), pair(tmp_path, 200, radio__fade_margin_db=0, propagation__rain_mm_per_h=0)
    powers_w = [fdflow.plan(scenario).allocation.power_w.sum() for scenario in (bare, plain)]
    assert 10 * math.log10(powers_w[0] / powers_w[1]) == pytest.approx(3.1, abs=0.1)


@pytest.mark.parametrize(("lat", "rain_mm_per_h"), [(45.0, 45), (-6.2, 110), (51.5, 35)])
def test_unstated_rain_follows_the_latitude_and_is_shown(tmp_path, lat, rain_mm_per_h):
    assert f"rain of {rain_mm_per_h} mm/h (a cautious figure" in describe(pair(tmp_path, 200, lat=lat))["weather"]
    assert "rain of 12 mm/h and" in describe(pair(tmp_path, 200, lat=lat, propagation__rain_mm_per_h=12))["weather"]


def test_60_ghz_does_not_reach_1500_m(tmp_path):
    scenario = pair(tmp_path, 1500, V_BAND)
    (survey,) = survey_radios(scenario, "POP", "A")
    losses_db = [survey.terms_db[name] for name in ("gas", "rain", "fade margin")]
    assert losses_db == pytest.approx([-22.4, -30.9, -3], abs=0.1)
    assert fdflow.plan(scenario).unserved == ["A"]


def test_the_availability_decides_whether_25_km_is_bought_and_its_outage_counts_multipath(tmp_path):
    assert fdflow.plan(pair(tmp_path, 25_000, LICENSED, propagation__rain_mm_per_h=35)).unserved == ["A"]
    scenario = pair(tmp_path, 25_000, LICENSED, propagation__rain_mm_per_h=35, rules__availability_percent=99.9)
    assert fdflow.plan(scenario, out=tmp_path / "run").unserved == []
    tables = tabulate(open_run(tmp_path / "run"))
    link, site = tables.links.iloc[0], tables.sites.iloc[1]
    assert 20 < link["multipath_outage_min"] < link["weather_outage_min"] < 526
    assert link["weather_outage_min"] == pytest.approx(link["rain_outage_min"] + link["multipath_outage_min"])
    assert site["outage_min"] == pytest.approx(link["weather_outage_min"] + site["hardware_outage_min"], rel=1e-3)
    assert link["from_expected_rx_dbm"] == pytest.approx(link["to_power_dbm"] + 68 - 141.24 - 0.41, abs=0.1)


def test_a_milder_climate_or_none_needs_less_reserve_on_a_long_path(tmp_path):
    dry = {"propagation__rain_mm_per_h": 0}
    milder = {"propagation__refractivity_gradient": -122, "propagation__roughness_m": 40}
    reserves_db = [
        survey_radios(pair(tmp_path, 10_000, LICENSED, **dry, **keys), "POP", "A")[0].losses.reserve_db.item()
        for keys in ({}, milder, {"propagation__multipath": False})
    ]
    assert reserves_db[0] > reserves_db[1] > 10 > reserves_db[2] == 3


def test_a_plan_without_obstacles_is_refused_before_anything_is_written(project, tmp_path):
    assert "plan` will refuse" in warning(project.load(), "no obstacles").message
    for out in (None, tmp_path / "run"):
        with pytest.raises(InputError, match=r"no obstacles were given.*input\.open_ground = true"):
            fdflow.plan(project.write(), out=out)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("keys", [{"open_ground": True}, {"allowed_links": "from,to\nA,B\nB,C\n"}])
def test_open_ground_or_surveyed_links_stand_in_for_obstacles(project, keys):
    scenario = project.load(**keys)
    assert scenario.warnings == ()
    assert fdflow.plan(scenario).unserved == []
