"""Rasters as they are downloaded: with codes among the heights, and with other layers beside them."""

import numpy as np
import pytest
import rasterio

from tests.scenario.files import warning, write_raster, zipped


def raster(project, name, value, patch=None, width=10, dtype="uint8", cell_m=30.0):
    """Level, but for a square in the middle."""
    values = np.full((40, 40), value, dtype)
    if patch is not None:
        values[20 - width // 2 : 20 + width // 2, 20 - width // 2 : 20 + width // 2] = patch
    return write_raster(project.folder / name, values, cell_m)


def tops_m(project, *canopy, **keys):
    terrain = raster(project, "dem.tif", 100, dtype="int16")
    scenario = project.load(terrain=terrain, above_terrain=raster(project, "canopy.tif", *canopy, **keys))
    return set(np.unique(scenario.surface.top_m - 100).tolist()), scenario


@pytest.mark.parametrize(("code", "width", "dtype"), [(101, 10, "uint8"), (101, 2, "uint8"), (102, 10, "float32")])
def test_nothing_stands_on_water_or_snow(project, code, width, dtype):
    heights_m, scenario = tops_m(project, 12, code, width, dtype)
    assert heights_m == {0, 12}
    assert warning(scenario, "codes for water")


@pytest.mark.parametrize(("code", "dtype"), [(103, "uint8"), (255, "uint8"), (999, "int16")])
def test_a_code_for_no_data_is_a_void(project, code, dtype):
    heights_m, scenario = tops_m(project, 12, code, dtype=dtype)
    assert heights_m == {0, 12}
    assert warning(scenario, "count as bare ground")


@pytest.mark.parametrize(("height_m", "cell_m"), [(101, 10.0), (140, 30.0)])
def test_a_tower_stays(project, height_m, cell_m):
    assert max(tops_m(project, 12, height_m, 4, cell_m=cell_m)[0]) == height_m


def test_an_unknown_code_is_refused(project):
    terrain, canopy = raster(project, "dem.tif", 100), raster(project, "canopy.tif", 12, 200)
    assert "-a_nodata 200" in project.refusal(terrain=terrain, above_terrain=canopy)


def test_heights_in_centimetres_are_refused(project):
    terrain, canopy = raster(project, "dem.tif", 100), raster(project, "canopy.tif", 0, 1200, 2, "uint16")
    assert "nothing stands 1200 m above" in project.refusal(terrain=terrain, above_terrain=canopy)


def test_a_full_byte_in_low_terrain_is_a_void(project):
    assert project.load(terrain=raster(project, "dem.tif", 30, 255)).sites.ground_m.tolist() == [30] * 3


def test_a_map_of_colours_is_refused(project):
    with rasterio.open(path := raster(project, "cover.tif", 3), "r+") as dataset:
        dataset.write_colormap(1, {3: (0, 99, 0, 255)})
    assert "picture" in project.refusal(terrain=path)


@pytest.mark.parametrize(
    ("wanted", "others"),
    [
        ("ALPSMLC30_N048E011_DSM", ["ALPSMLC30_N048E011_MSK", "ALPSMLC30_N048E011_STK"]),
        ("ASTGTMV003_N48E011_dem", ["ASTGTMV003_N48E011_num"]),
        ("DEM/Copernicus_DSM_10_N48_DEM", ["AUX/Copernicus_DSM_10_N48_WBM", "PREVIEW/Copernicus_DSM_10_N48_DEM_QL"]),
        ("dtm", ["dsm", "hillshade"]),
    ],
)
def test_only_the_layer_of_heights_is_read(project, wanted, others):
    members = {
        f"{name}.tif": raster(project, "x.tif", 2 if name == wanted else 14).read_bytes() for name in (*others, wanted)
    }
    scenario = project.load(terrain=zipped(members))
    assert np.unique(scenario.surface.top_m).tolist() == [2]
    assert not [notice for notice in scenario.warnings if "tiles" in notice.message]
    assert scenario.settings.propagation.clutter_m == (0 if wanted.endswith("DSM") else 15)


def test_a_preview_in_colour_is_passed_over(project):
    heights = raster(project, "N48_DEM.tif", 2)
    with (
        rasterio.open(heights) as source,
        rasterio.open(preview := project.folder / "q.tif", "w", **source.profile | {"count": 3}) as copy,
    ):
        copy.write(np.full((3, 40, 40), 200, np.uint8))
    archive = zipped({"N48_DEM.tif": heights.read_bytes(), "N48_DEM_QL.tif": preview.read_bytes()})
    assert project.load(terrain=archive).sites.ground_m.tolist() == [2] * 3


def test_a_folder_gives_each_key_its_own_layer(project):
    (project.folder / "lidar").mkdir()
    raster(project, "lidar/32_DTM.tif", 2), raster(project, "lidar/32_DSM.tif", 14)
    scenario = project.load(terrain="lidar", surface="lidar")
    assert (scenario.sites.ground_m[0], scenario.surface.top_m.max()) == (2, 14)


def test_layers_that_no_name_tells_apart_are_refused(project):
    members = {f"{name}.tif": raster(project, "x.tif", value).read_bytes() for name, value in (("a", 2), ("b", 14))}
    assert "cover one area, and disagree" in project.refusal(terrain=zipped(members))
