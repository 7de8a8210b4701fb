import numpy as np
import pyproj
import pytest
import shapely

from tests.scenario.files import (
    EAST,
    NORTH,
    ROOFS,
    UTM,
    geojson,
    kml,
    osm_pbf,
    roofs,
    to_utm,
    warning,
    write_gis,
    zipped,
)

UTM_ROOFS = list(shapely.transform(ROOFS, to_utm, interleaved=False))


def footprints(scenario):
    buildings = scenario.buildings
    offsets = (buildings.ring_offsets, buildings.building_offsets)
    return shapely.from_ragged_array(shapely.GeometryType.POLYGON, buildings.xy_m, offsets)


def assert_each_site_has_its_roof(scenario):
    order = np.argsort(scenario.buildings.top_m)
    assert scenario.buildings.top_m[order] == pytest.approx([9, 12, 15])
    centres = shapely.get_coordinates(shapely.centroid(footprints(scenario)[order]))
    assert centres == pytest.approx(np.column_stack([scenario.sites.x_m, scenario.sites.y_m]), abs=0.02)


@pytest.mark.parametrize("name", ["b.gpkg", "b.fgb", "b.shp", "b.geojson", "b.geojsonl", "b.kml"])
def test_each_format_is_read_in_a_projected_crs(project, name):
    assert_each_site_has_its_roof(
        project.load(buildings=write_gis(project.folder / name, UTM_ROOFS, UTM, height=[9.0, 12.0, 15.0]))
    )


def test_a_zipped_shapefile_without_a_crs_needs_one_stated(project):
    write_gis(project.folder / "b.shp", UTM_ROOFS, UTM, HEIGHT=[9, 12, 15])
    parts = {f"city/{path.name.upper()}": path.read_bytes() for path in project.folder.glob("b.*")}
    assert_each_site_has_its_roof(project.load(buildings=zipped(parts)))
    del parts["city/B.PRJ"]
    assert "input.crs" in project.refusal(buildings=zipped(parts))
    assert_each_site_has_its_roof(project.load(buildings=zipped(parts), crs=UTM))
    del parts["city/B.DBF"]
    assert "no .dbf" in project.refusal(buildings=zipped(parts))


def test_an_osm_extract_gives_its_buildings_only(project):
    tags = [{"height": "9 m"}, {"building:levels": "4"}, {"height": "15", "building:levels": "2"}]
    content = osm_pbf([*ROOFS, ROOFS[0]], [*({"building": "yes"} | row for row in tags), {"landuse": "grass"}])
    assert_each_site_has_its_roof(project.load(buildings=content))


def test_extruded_kml_and_wkt_tables_are_buildings(project):
    body = ""
    for roof, height in zip(ROOFS, (9, 12, 15), strict=True):
        ring = "<LinearRing><coordinates>" + " ".join(f"{x},{y},{height}" for x, y in roof.exterior.coords)
        body += f"<Placemark><Polygon><altitudeMode>relativeToGround</altitudeMode><outerBoundaryIs>{ring}"
        body += "</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
    assert_each_site_has_its_roof(project.load(buildings=kml(body)))
    rows = [f'"{roof.wkt}",{storeys}\n' for roof, storeys in zip(ROOFS, (3, 4, 5), strict=True)]
    assert_each_site_has_its_roof(project.load(buildings="WKT,floors\n" + "".join(rows)))


def test_heights_have_units_or_come_from_storeys(project):
    scenario = project.load(buildings=roofs("12,5 m", "40 ft", {"building:levels": 4, "ground_m": 2}), storey_m=3.5)
    assert scenario.buildings.top_m - 2 == pytest.approx([12.5, 12.192, 14])


def test_unusable_heights_are_counted_and_replaced(project):
    scenario = project.load(buildings=roofs(10, -9999, None))
    assert scenario.buildings.top_m.tolist() == [10, 10, 10]
    assert warning(scenario, "without heights").count == 2
    assert "feature 2" in warning(scenario, "negative").message


def test_a_file_with_no_heights_needs_a_column_or_a_height_named(project):
    content = roofs(*[{"H_BAT": 50}] * 3)
    assert "'H_BAT'" in project.refusal(buildings=content)
    assert project.load(buildings=content, building_height_m=7).buildings.top_m.tolist() == [7] * 3
    scenario = project.load(buildings=content, building_height_column="h_bat", obstacle_unit="ft")
    assert scenario.buildings.top_m == pytest.approx([15.24] * 3)


def test_a_crs_in_feet_casts_doubt_on_bare_heights(project):
    crs = "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"
    shapes = shapely.transform(
        ROOFS, pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform, interleaved=False
    )
    scenario = project.load(buildings=write_gis(project.folder / "b.gpkg", shapes, crs, height=[9, 12, 15]))
    assert_each_site_has_its_roof(scenario)
    assert warning(scenario, "input.obstacle_unit")


def test_a_bow_tie_keeps_both_wings_and_a_courtyard_stays_open(project):
    x, y = EAST[0], NORTH[0]
    bow_tie = shapely.Polygon([(x + 20, y), (x + 40, y + 20), (x + 40, y), (x + 20, y + 20)])
    block = shapely.box(x - 10, y - 10, x + 10, y + 10) - shapely.box(x - 5, y - 5, x + 5, y + 5)
    shapes = [bow_tie, block, None, shapely.Point(x, y)]
    content = geojson(shapes, [{"height": 50}] * 4, crs={"type": "name", "properties": {"name": UTM}})
    scenario = project.load(buildings=content)
    assert shapely.area(footprints(scenario)) == pytest.approx([100, 100, 300], rel=1e-2)
    assert warning(scenario, "no readable polygon").count == 2
    assert not any("inside" in notice.message for notice in scenario.warnings)


@pytest.mark.parametrize("name", ["b.gpkg", "b.fgb", "b.shp", "b.geojson", "b.kml"])
def test_a_file_that_is_cut_short_is_refused(project, name):
    path = write_gis(project.folder / name, ROOFS, height=[9, 12, 15])
    for share in (0.9, 0.5, 0.1):
        path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
        assert name in project.refusal(buildings=path)


def test_no_feature_is_dropped_in_silence(project):
    content = roofs(9, 12, 15)
    assert_each_site_has_its_roof(project.load(buildings=content.replace(b'"type": "Feature",', b"", 1)))
    assert "feature 1" in project.refusal(buildings=content.replace(b'"features": [', b'"features": [{"id": 1}, '))
