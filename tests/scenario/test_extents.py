"""Where a building ends and where it starts, as cadastres and OpenStreetMap state it."""

import json

import numpy as np
import pytest

from fdflow.models.paper.report.link_text import Survey, link_text
from fdflow.scenario.dataset import scenario_from_dataset, scenario_to_dataset
from tests.scenario.files import ROOFS, geojson, osm_pbf, roofs, warning, write_raster

LOW_SITES = "id,lat,lon,height_m,role\nA,48.138,11.575,9,root\nB,48.138,11.577,9,site\n"  # either side of ROOFS[1]
BD_TOPO = {"HAUTEUR": 6, "Z_MIN_SOL": 100, "Z_MAX_SOL": 101, "Z_MIN_TOIT": 106, "Z_MAX_TOIT": 111.5}


def between(project, *attributes, **keys):
    return project.load(sites=LOW_SITES, buildings=geojson([ROOFS[1]] * len(attributes), attributes), **keys)


@pytest.mark.parametrize(
    "attributes",
    [
        BD_TOPO,
        {"hauteur": 6, "altitude_minimale_sol": 100, "altitude_maximale_toit": 111.5},
        {"HAUTEUR": 6, "Z_MIN_TOIT": 106, "Z_MAX_TOIT": 111.5},
        {"b3_h_maaiveld": 2, "b3_h_dak_50p": 10, "b3_h_dak_max": 13.5},
        {"AbsHMin": 100, "AbsH2": 106, "AbsHMax": 111.5, "RelH2": 6, "RelHMax": 11.5},
        {"height": 6, "ridge_height": 11.5},
        {"eave height (ft)": 20, "Ridge height (ft)": 11.5 / 0.3048},
        {"Traufhöhe": 106, "Firsthöhe": 111.5, "ground_m": 100},
        {"height": 6, "ground elevation": 100, "roof elevation": 111.5},
        {"height": 6, "roof_height": 11.5},
        {"building:levels": 2, "roof:height": "5.5"},
    ],
)
def test_the_ridge_is_the_top(project, attributes):
    scenario = project.load(buildings=roofs(*[attributes] * 3))
    assert scenario.buildings.top_m - scenario.sites.ground_m == pytest.approx([11.5] * 3)


@pytest.mark.parametrize("keys", [{}, {"building_height_column": "HAUTEUR"}])
def test_buildings_stand_on_the_flat_ground_of_sites_that_know_no_other(project, keys):
    scenario = between(project, BD_TOPO, **keys)
    assert "its top is at 11.5 m, 2.5 m above the ray" in link_text(Survey(scenario, "A", "B"))
    assert warning(scenario, "no site's ground is known")


def test_a_top_counts_over_the_terrain(project):
    terrain = write_raster(project.folder / "dem.tif", np.full((50, 50), 100.0), cell_m=20)
    assert between(project, {"HAUTEUR": 6, "Z_MAX_TOIT": 111.5}, terrain=terrain).buildings.top_m == pytest.approx(
        [111.5]
    )


def test_a_ridge_from_an_unknown_datum_is_refused(project):
    assert "'Firsthöhe' lies far above" in project.refusal(buildings=roofs(*[{"height": 6, "Firsthöhe": 511.5}] * 3))


def test_a_table_of_outlines_as_it_is_pasted_from_a_page(project):
    table = f'```csv\nwkt,height\n"{ROOFS[0].wkt.replace(" ", chr(0xA0))}",12\n```\n'
    scenario = project.load(buildings=table)
    assert scenario.buildings.top_m.tolist() == [12]
    assert not [
        notice for notice in scenario.warnings if "row" in notice.message and "buildings.dat:" in notice.message
    ]


def test_a_code_is_no_height(project):
    assert project.load(buildings=roofs(12, 999, 12)).buildings.top_m.tolist() == [12] * 3


@pytest.mark.parametrize(
    "attributes",
    [
        {"height": "46", "min_height": "40"},
        {"height": 46, "min_height": "131.234 ft"},
        {"height": 46, "min_floor": 10, "num_floors": 12},
    ],
)
def test_a_path_passes_under_a_bridge(project, attributes):
    scenario = scenario_from_dataset(scenario_to_dataset(between(project, attributes, storey_m=4)))
    assert scenario.buildings.underside_m == pytest.approx([40], abs=0.01)
    assert Survey(scenario, "A", "B").is_clear


def test_a_link_tells_of_the_underside(project):
    text = link_text(Survey(between(project, {"height": 46, "min_height": 40}), "A", "B"))
    assert "its underside is at 40.0 m, 31.0 m above the ray" in text


def test_an_extract_gives_its_bridges(project):
    extract = osm_pbf(ROOFS[1:2], [{"building": "bridge", "height": "46", "min_height": "40"}])
    assert project.load(sites=LOW_SITES, buildings=extract).buildings.underside_m.tolist() == [40]


@pytest.mark.parametrize(
    "parts",
    [
        [{"height": 46, "min_height": 40}, {"height": 40, "min_height": 8}, {"height": 8}],
        [{"min_height": 40, "max_height": 46}],
        [{"height": 46, "min_height": 50}],
    ],
    ids=["on a podium", "the lowest point of a roof", "above its top"],
)
def test_what_is_no_bridge_stays_solid(project, parts):
    assert between(project, *parts).buildings.underside_m is None


def test_an_antenna_under_a_bridge_is_not_inside_it(project):
    scenario = project.load(buildings=roofs(3, {"height": 46, "min_height": 40}, 3))
    assert not [notice for notice in scenario.warnings if "inside" in notice.message]
    assert Survey(scenario, "A", "B").is_clear


@pytest.mark.parametrize(
    ("document", "name"),
    [
        ({"type": "CityJSON", "CityObjects": {"a": {"geometry": [{}]}}, "vertices": [[0, 0, 0]]}, "CityJSON"),
        ({"type": "Topology", "objects": {}, "arcs": []}, "TopoJSON"),
        ({"geometryType": "esriGeometryPolygon", "features": [{"attributes": {}, "geometry": {}}]}, "Esri JSON"),
    ],
)
def test_another_dialect_of_json_is_named_with_what_to_convert_it_to(project, document, name):
    refusal = project.refusal(buildings=json.dumps(document).encode())
    assert f"this is {name}" in refusal and "GeoPackage" in refusal
