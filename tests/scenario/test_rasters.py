import numpy as np
import pytest
import rasterio

from tests.builders import SHARED, needs_shared
from tests.scenario.files import (
    EAST,
    NORTH,
    SITES,
    roofs,
    warning,
    write_raster,
)

NO_HEIGHTS = SITES.replace("height_m", "note")


def flat(height_m, side=400):
    return np.full((side, side), height_m, np.float32)


def under_b(height_m, base_m=0):
    values = flat(base_m)
    values[195:205, 195:205] = height_m
    return values


def top_at(scenario, site):
    surface, sites = scenario.surface, scenario.sites
    row, column = sites.y_m[site] - surface.south_m, sites.x_m[site] - surface.west_m
    return surface.top_m[int(row / surface.cell_m), int(column / surface.cell_m)]


def test_sites_stand_on_sloping_terrain_and_the_highest_layer(project):
    slope = 500 + 0.1 * np.add.outer(np.arange(199.5, -200, -1) * 2, np.arange(-199.5, 200))
    scenario = project.load(
        sites=NO_HEIGHTS,
        terrain=write_raster(project.folder / "t.tif", slope),
        above_terrain=[write_raster(project.folder / f"{top}.tif", under_b(top)) for top in (30, 12)],
    )
    ground_m = 500 + 0.1 * (np.array(NORTH) - NORTH[1]) + 0.05 * (np.array(EAST) - EAST[1])
    assert scenario.sites.ground_m == pytest.approx(ground_m, abs=0.3)
    assert scenario.sites.height_m == pytest.approx([3, 33, 3], abs=1e-3)
    assert top_at(scenario, 1) == pytest.approx(530, abs=0.3)


def test_buildings_stand_on_the_terrain(project):
    scenario = project.load(terrain=write_raster(project.folder / "t.tif", flat(500)), buildings=roofs(9, 12, 15))
    assert scenario.buildings.top_m.tolist() == [509, 512, 515]
    assert scenario.sites.z_m.tolist() == [520.5, 521, 522]


def test_the_ground_under_a_lone_surface_is_estimated_aloud(project):
    scenario = project.load(surface=write_raster(project.folder / "s.tif", under_b(515, 500)))
    assert scenario.sites.z_m.tolist() == [520.5, 521, 522]
    assert warning(scenario, "estimated from the surface").count == 3


@pytest.mark.parametrize(("void", "nodata"), [(-9999, -9999), (-32768, None), (np.nan, None), (3e38, None), (0, 0)])
def test_voids_are_filled_from_their_edges_whether_declared_or_not(project, void, nodata):
    scenario = project.load(terrain=write_raster(project.folder / "t.tif", under_b(void, 500), nodata=nodata))
    assert scenario.sites.ground_m.tolist() == [500] * 3
    assert top_at(scenario, 1) == 500
    assert warning(scenario, "voids")


def test_a_wall_one_cell_thick_has_no_gap(project):
    values = flat(0)
    values[:, 180] = 40
    top_m = project.load(surface=write_raster(project.folder / "s.tif", values)).surface.top_m
    assert (np.nanmax(top_m, axis=1) == 40).all()


def test_a_raster_in_degrees_with_a_scale_and_feet_is_converted(project):
    transform = rasterio.Affine(1e-4, 0, 11.555, 0, -1e-4, 48.158)
    path = write_raster(project.folder / "t.tif", flat(1000).astype(np.int16), crs="EPSG:4326", transform=transform)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets, dataset.units = [0.1], [900], ["ft"]
    assert project.load(terrain=path).sites.ground_m == pytest.approx([304.8] * 3)


def test_sites_beyond_a_raster_are_counted_and_all_beyond_is_a_fault(project):
    path = write_raster(project.folder / "t.tif", flat(500, side=40))
    scenario = project.load(terrain=path)
    assert warning(scenario, "beyond the obstacle data").count == 2
    assert scenario.sites.ground_m.tolist() == [500] * 3
    assert "minus sign" in project.refusal(sites=SITES.replace(",11.", ",-11."), terrain=path)


def test_rasters_in_each_others_key_are_noticed(project):
    terrain = write_raster(project.folder / "t.tif", flat(500))
    heights = write_raster(project.folder / "h.tif", under_b(9))
    assert "input.above_terrain" in project.refusal(terrain=terrain, surface=heights)
    assert warning(project.load(terrain=terrain, above_terrain=terrain), "look like elevations")


def test_a_raster_that_is_cut_short_or_not_on_the_map_is_refused(project):
    path = write_raster(project.folder / "t.tif", flat(500))
    assert "cut short" in project.refusal(terrain=path.read_bytes()[:300_000])
    assert "not placed" in project.refusal(terrain=write_raster(path, flat(500), crs=None))


@needs_shared
def test_bilbao_sites_stand_on_its_terrain_buildings_and_trees(project):
    paths = [SHARED / "formats" / "bilbao" / f"{name}.tif" for name in ("DEM", "BDSM", "CDSM")]
    points = np.random.default_rng(0).uniform((500_500, 4_795_000), (501_500, 4_796_000), (60, 2))
    text = "id,x,y,role\n" + "".join(f"S{row},{x},{y},root\n" for row, (x, y) in enumerate(points))
    sites = project.load(sites=text, crs="EPSG:25830", terrain=paths[0], above_terrain=paths[1:]).sites
    heights = []
    for path in paths:
        with rasterio.open(path) as dataset:
            heights.append(np.array([value[0] for value in dataset.sample(points)]))
    assert np.abs(sites.ground_m - heights[0]).mean() < 0.5
    assert np.mean(np.abs(sites.height_m - 3 - np.maximum(*heights[1:])) < 1) > 0.7
