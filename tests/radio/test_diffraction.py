"""A wanted signal bears all its edges and the least k, and clears assumed clutter. Interference does none of that."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio

from fdflow.models.paper.city.network import trace_city
from fdflow.models.paper.report.link_text import Survey, explain_link
from fdflow.physics.obstacles import Surface
from fdflow.physics.propagation import knife_edge_db, wavelength_m
from fdflow.radio.blocks import city_obstacles
from fdflow.radio.diffraction import extra_diffraction_db
from fdflow.radio.direct import diffraction_db, trace_pairs
from fdflow.scenario.checks.summary import describe
from fdflow.scenario.load import load_scenario
from fdflow.scenario.model import antenna_positions_m
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.terrain.sight import CLUTTER_FROM_M
from tests.engine.test_remedies import followed, has_path, reasons_of
from tests.radio.scenarios import make_scenario, table, wall

REFERENCE = Path(__file__).parents[3] / "shared" / "reference"
PAIR = np.array([0]), np.array([1])
SETTINGS = {
    "radio.frequency_ghz": 5.6,
    "links.max_length_m": 1e5,
    "propagation.all_edges": True,
    "propagation.multipath": True,
    "propagation.clutter_m": 15,
}
LISTED = table((0, 1, 1), (1, 0, 1))


def losses_db(scenario, first=PAIR[0], second=PAIR[1], ghz=5.6):
    """(3, pair): the knife edge of the path gain, what all edges add, and what the least k adds to that."""
    (codes,) = trace_pairs(city_obstacles(scenario), antenna_positions_m(scenario.sites), first, second, [ghz])
    return np.squeeze([diffraction_db(codes), *extra_diffraction_db(scenario, first, second, ghz)])


def hop(run_m, height_m, walls=(), settings=None, **fields):
    settings = SETTINGS | (settings or {})
    return make_scenario({"A": (0, 0, height_m), "B": (run_m, 0, height_m)}, walls, settings, **fields)


def on_bare_terrain(scenario, knoll_at_m=None, **named):
    """Level ground at 0 m, or with a knoll of 10 m."""
    top_m = np.zeros((2, int(scenario.sites.x_m.max()) // 10 + 2), np.float32)
    if knoll_at_m:
        top_m[:, int(knoll_at_m) // 10 + 1] = 10
    files = scenario.settings.input.model_copy(update={"terrain": "dem.tif", **named})
    settings = scenario.settings.model_copy(update={"input": files})
    return replace(scenario, settings=settings, surface=Surface(top_m, -10.0, -10.0, 10.0))


def two_ridges(settings=None, **fields):
    return hop(6000, 20, [wall(2000, 35), wall(4000, 35)], settings, **({"allowed": LISTED} | fields))


def test_two_ridges_lose_bullingtons_34_db_and_interference_only_21():
    one_edge_db, more_db, low_k_db = losses_db(two_ridges())
    assert one_edge_db == pytest.approx(21.2, abs=0.1)
    assert one_edge_db + more_db == pytest.approx(34.0, abs=0.1)
    assert 0.1 < low_k_db < 0.5


def test_a_built_link_bears_all_its_edges_in_both_directions():
    built = two_ridges(allowed=None, built=table((1, 0, 0)))
    assert losses_db(built) == pytest.approx(losses_db(two_ridges()))


def test_the_steepest_rays_are_found_past_edges_with_a_higher_v():
    walls = [wall(100, 26), wall(400, 38), wall(1000, 55), wall(1900, 25)]
    v = np.sqrt(2 * (6.011 * 20) * (5.011 * 20) / (wavelength_m(5.6) * 2000))  # over the first wall and the last
    assert losses_db(hop(2000, 20, walls, allowed=LISTED)).sum() == pytest.approx(knife_edge_db(v) + 10.01, abs=0.05)


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: two_ridges({"propagation.all_edges": False, "propagation.multipath": False}),
        lambda: two_ridges({"propagation.obstructed": "winner-b5f"}),
        lambda: two_ridges(path_gains=table((0, 1, -150))),
        lambda: hop(300, 20, [wall(150, 18.7)], allowed=LISTED),
        lambda: hop(2900, 20, [wall(1450, 16)]),
    ],
    ids=["switched off", "WINNER", "measured", "listed and just clear", "short and just clear"],
)
def test_nothing_more_is_lost(scenario):
    assert losses_db(scenario())[1:].tolist() == [0, 0]


def test_a_path_that_grazes_a_ridge_at_the_least_k_is_no_candidate():
    scenario = hop(30_000, 41, [wall(15_000, 14)])
    survey = Survey(scenario, "A", "B")
    assert losses_db(scenario).tolist() == [0, 0, np.inf]
    assert survey.edge.v < -0.85
    assert not survey.is_candidate
    for settings in ({"propagation.multipath": False}, {"propagation.min_k_factor": 1.0}):
        assert Survey(apply_overrides(scenario, settings), "A", "B").is_candidate
        assert np.isfinite(losses_db(apply_overrides(scenario, settings))).all()


def test_a_listed_link_bears_the_loss_at_the_least_k_instead():
    v = -0.53 * np.sqrt(2) / 20.04  # 0.53 m under the ray, where the first Fresnel zone has a radius of 20.04 m
    scenario = hop(30_000, 41, [wall(15_000, 14)], {"propagation.all_edges": False}, allowed=LISTED)
    assert losses_db(scenario) == pytest.approx([0, 0, float(knife_edge_db(v))], abs=0.02)


def test_the_earth_alone_rules_out_a_long_path_until_the_masts_are_raised_as_advised():
    rise_m = Survey(hop(30_000, 28), "A", "B").extra_mast_m(at_sender=True, at_receiver=True)
    assert 28 + rise_m == pytest.approx(26.47 + 0.3 * 20.04, abs=0.1)
    assert losses_db(hop(30_000, 28 + rise_m - 0.1))[2] == np.inf
    assert 5 < losses_db(hop(30_000, 28 + rise_m))[2] < 12


def test_clutter_on_bare_terrain_rules_out_a_low_path_and_shields_nothing():
    scenario = on_bare_terrain(hop(2000, 10))
    assert losses_db(scenario).tolist() == [0, np.inf, 0]
    rise_m = Survey(scenario, "A", "B").extra_mast_m(at_sender=True, at_receiver=True)
    assert 10 + rise_m == pytest.approx(15 + 0.06 + 0.6 * 5.17, abs=0.1)
    assert not losses_db(on_bare_terrain(hop(2000, 10 + rise_m))).any()


def test_clutter_is_not_assumed_where_a_file_or_a_survey_says_more():
    assert not losses_db(on_bare_terrain(hop(2000, 10), above_terrain=("trees.tif",))).any()
    assert not losses_db(on_bare_terrain(hop(2000, 10), surface="dsm.tif")).any()
    assert not losses_db(on_bare_terrain(hop(2000, 10, [wall(500, 3)]))).any()
    assert not losses_db(on_bare_terrain(hop(2000, 10, allowed=LISTED))).any()
    assert Survey(on_bare_terrain(hop(2000, 10, allowed=LISTED)), "A", "B").is_clear
    assert not losses_db(on_bare_terrain(hop(2000, 10, settings={"propagation.clutter_m": 0}))).any()


def test_clutter_starts_some_way_from_each_antenna():
    scenario = hop(2000, 24)
    for knoll_at_m in (CLUTTER_FROM_M - 20, 2010 - CLUTTER_FROM_M):
        assert not losses_db(on_bare_terrain(scenario, knoll_at_m)).any()
    for knoll_at_m in (CLUTTER_FROM_M + 10, 1980 - CLUTTER_FROM_M):
        assert losses_db(on_bare_terrain(scenario, knoll_at_m))[1] == np.inf


def test_the_city_has_no_link_that_clutter_or_the_least_k_rules_out():
    assert trace_city(hop(30_000, 28)).n_links == trace_city(on_bare_terrain(hop(2000, 10))).n_links == 0
    assert trace_city(hop(30_000, 33)).n_links == trace_city(on_bare_terrain(hop(2000, 19))).n_links == 2


def test_link_and_check_state_the_clutter_and_the_clearance_at_both_k():
    scenario = on_bare_terrain(hop(30_000, 41, settings={"propagation.clutter_m": 10}))
    text, _ = explain_link(scenario, "A", "B")
    assert "27.8 m below the ray" in text
    assert re.search(r"When k falls to 0.667 .* 14.5 m below the ray", text)
    assert re.search(r"Over 10 m of assumed clutter .* and when k falls .* 4.5 m below the ray.\n.* 22 %.* 30 %", text)
    assert "10 m of assumed clutter" in describe(scenario)["obstacles"]


@pytest.mark.parametrize(("run_m", "is_bare"), [(2000, True), (20_000, True), (30_000, False)])
def test_a_remedy_asks_for_the_least_masts_that_pass_every_test(run_m, is_bare):
    scenario = hop(run_m, 10, settings={"antenna.gain_dbi": 40})
    scenario = on_bare_terrain(scenario) if is_bare else scenario
    remedy = reasons_of(scenario)["B"].remedy
    assert has_path(followed(scenario, remedy), "B")
    assert not has_path(followed(scenario, remedy, short_by_m=0.2), "B")
    assert ("assumed clutter" in remedy) == is_bare


def reference_errors_db(folder):
    """The reference's rows, and by how much fdflow exceeds each at both k. Its profile is laid out as a raster."""
    rows = np.genfromtxt(REFERENCE / "diffraction.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    ground_m = np.loadtxt(REFERENCE / "profile-regensburg-munich.csv", delimiter=",", skiprows=1)[:, 1]
    corner = rasterio.Affine(100, 0, -50 - 48_000, 0, -100, 850)
    crs = "+proj=tmerc +lat_0=48.5 +lon_0=12 +datum=WGS84"
    with rasterio.open(folder / "dem.tif", "w", "GTiff", len(ground_m), 17, 1, crs, corner, "float32") as raster:
        raster.write(np.tile(ground_m, (17, 1)).astype(np.float32), 1)
    ends = [(row[end], row["mast_m"]) for row in rows for end in ("from_km", "to_km")]
    with (folder / "sites.csv").open("w", newline="") as file:
        # Sites must not share a spot, so each path runs a little to the side of the one before.
        sites = [(site, 1000 * km - 48_000, site // 2 * 1.1 - 550, mast_m) for site, (km, mast_m) in enumerate(ends)]
        csv.writer(file).writerows([("id", "x", "y", "height_m"), *sites])
    (folder / "links.csv").write_text("from,to\n" + "".join(f"{site},{site + 1}\n" for site in range(0, len(ends), 2)))
    (folder / "scenario.toml").write_text(
        f'[input]\nsites = "sites.csv"\nterrain = "dem.tif"\nallowed_links = "links.csv"\ncrs = "{crs}"\nroots = ["0"]'
    )
    scenario, found_db = load_scenario(folder / "scenario.toml"), np.zeros((3, len(rows)))
    for ghz in np.unique(rows["frequency_ghz"]):
        (paths,) = np.nonzero(rows["frequency_ghz"] == ghz)
        found_db[:, paths] = losses_db(scenario, 2 * paths, 2 * paths + 1, ghz)
    return rows, found_db.cumsum(axis=0)[1:] - [rows["delta_bullington_k133_db"], rows["delta_bullington_k067_db"]]


@pytest.mark.shared
def test_the_wanted_signals_loss_is_within_half_a_db_of_delta_bullington(tmp_path):
    rows, errors_db = reference_errors_db(tmp_path)
    v = rows["fdflow_v"]
    for kind in (rows["case"] == "random", rows["case"] == "just clear", (v > 0) & (v <= 1), v > 1):
        assert np.abs(np.median(errors_db[:, kind], axis=1)).max() <= 0.5
        assert np.quantile(errors_db[:, kind], 0.05, axis=1).min() >= -1
