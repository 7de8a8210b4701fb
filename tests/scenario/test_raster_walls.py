"""The walls that a fine raster shows reflect as their footprints would."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from rasterio import Affine
from rasterio.features import rasterize

from fdflow.models.paper.report.link_text import Survey
from fdflow.physics.obstacles import Surface
from fdflow.physics.reflections.scene import build_scene
from fdflow.physics.reflections.tracer import trace_reflections
from fdflow.radio.blocks import geometry_key
from fdflow.scenario.checks.summary import describe
from fdflow.scenario.load import load_scenario
from fdflow.scenario.model import antenna_positions_m
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.terrain.walls import reflectors
from tests.radio.scenarios import make_scenario
from tests.scenario.files import Project, warning, write_raster

MUNICH = Path(__file__).parents[3] / "shared" / "cities" / "munich" / "scenario.toml"
SETTINGS = {"propagation.reflections": 2, "propagation.raster_walls": True}


def with_surface(scenario, surface, **fields):
    files = scenario.settings.input.model_copy(update={"surface": "dsm.tif"})
    return replace(scenario, settings=scenario.settings.model_copy(update={"input": files}), surface=surface, **fields)


def rasterised(scenario, cell_m=1.0):
    """With a surface in place of its buildings."""
    outlines, top_m = scenario.buildings.outlines(), scenario.buildings.top_m
    west, south, east, north = shapely.total_bounds(outlines) + np.array([-60, -60, 60, 60])
    shape, order = (int((north - south) / cell_m), int((east - west) / cell_m)), np.argsort(top_m)
    to_map = Affine(cell_m, 0, west, 0, cell_m, south)
    heights_m = rasterize(zip(outlines[order], top_m[order], strict=True), shape, transform=to_map, dtype="float32")
    return with_surface(scenario, Surface(heights_m, west, south, cell_m), buildings=None)


def beside_a_wall(turn_deg=0):
    """A link of 300 m that passes a building 6 m away."""
    building = shapely.affinity.rotate(shapely.box(50, 6, 250, 26), turn_deg, (0, 0))
    far_end = 300 * np.exp(1j * np.radians(turn_deg))
    return make_scenario({"A": (0, 0, 10), "B": (far_end.real, far_end.imag, 12)}, [(building, 30)], SETTINGS)


def shares_db(scenario):
    return [reflection.share_db for reflection in Survey(scenario, "A", "B").reflections]


@pytest.mark.parametrize("turn_deg", [0, 2, 17, 45, 118])
def test_a_wall_at_any_angle_to_the_grid_reflects_as_its_footprint_does(turn_deg):
    scenario = beside_a_wall(turn_deg)
    assert len(shares_db(scenario)) == 3  # off the wall, the ground, and both
    assert shares_db(rasterised(scenario)) == pytest.approx(shares_db(scenario), abs=0.2)


def test_walls_can_be_switched_off_and_then_give_other_blocks():
    scenario = rasterised(beside_a_wall())
    without = apply_overrides(scenario, {"propagation.raster_walls": False})
    assert len(shares_db(without)) == 1
    assert geometry_key(without) != geometry_key(scenario)


def test_a_building_in_both_files_reflects_once():
    scenario = beside_a_wall(17)
    assert shares_db(with_surface(scenario, rasterised(scenario).surface)) == pytest.approx(shares_db(scenario))


def test_a_pitched_roof_on_a_hill_has_four_walls_and_the_hill_and_the_trees_have_none():
    north_m, east_m = np.mgrid[:120, :120].astype(np.float32)
    top_m = 0.4 * east_m + 5 * np.sin(north_m / 15)
    top_m[20:36, 20:50] = 40 - np.abs(north_m[20:36, 20:50] - 27.5) * 0.7
    top_m[70:100, 60:90] += np.random.default_rng(0).uniform(5, 20, (30, 30))
    top_m[:5] = np.nan
    buildings, _ = reflectors(with_surface(beside_a_wall(), Surface(top_m, 0.0, 0.0, 1.0), buildings=None))
    (outline,) = buildings.outlines()
    assert outline.normalize().equals_exact(shapely.box(20, 20, 50, 36).normalize(), 0.01)
    assert 34.7 < buildings.top_m[0] < 37.5


def test_a_roof_is_never_above_an_antenna_that_stands_on_it():
    top_m = np.zeros((60, 60), np.float32)
    top_m[10:50, 10:50] = np.linspace(20, 30, 40)
    scenario = make_scenario({"A": (12, 30, 22), "B": (200, 0, 10)}, settings=SETTINGS)
    assert reflectors(with_surface(scenario, Surface(top_m, 0.0, 0.0, 1.0)))[0].top_m.tolist() == [21]


def test_check_says_whether_a_raster_is_fine_enough_for_walls(tmp_path):
    def load(cell_m, **keys):
        path = write_raster(tmp_path / "dsm.tif", np.ones((int(900 / cell_m),) * 2, np.float32), cell_m)
        return Project(tmp_path).load(surface=path, **keys)

    assert "buildings and the ground" in describe(load(2))["paths"]
    assert not [notice for notice in load(2).warnings if "walls" in notice.message]
    assert "buildings" not in describe(load(10))["paths"]
    assert "cells of 10 m" in warning(load(10), "too coarse to show walls").message
    terrain = write_raster(tmp_path / "dem.tif", np.ones((200, 200), np.float32), 4.0)
    assert "dsm.tif: its cells of 30 m" in warning(load(30, terrain=terrain), "too coarse to show walls").message


@pytest.mark.shared
def test_munich_as_a_raster_gives_each_site_about_the_reflected_power_of_its_footprints():
    def reflected_db(scenario):
        xyz_m = antenna_positions_m(scenario.sites)
        scene = build_scene(xyz_m, *reflectors(scenario), 0.0)
        paths, _ = trace_reflections(scene, np.arange(len(xyz_m)), 2, "concrete", [5.0])
        return 10 * np.log10(np.bincount(np.append(paths.first, paths.second), np.tile(10 ** (paths.gain_db / 10), 2)))

    scenario = load_scenario(MUNICH, SETTINGS)
    errors_db = reflected_db(rasterised(scenario)) - reflected_db(scenario)
    assert np.abs(np.quantile(errors_db, [0.25, 0.5, 0.75])).max() < 2
