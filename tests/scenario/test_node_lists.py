"""Sites as mesh networks, regulators and GPS receivers list them."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely

from tests.builders import SHARED, needs_shared
from tests.scenario.files import EAST, LAT, LON, NORTH, SITES, UTM, geojson, kml, roofs, warning, write_raster

POINTS = list(shapely.points(LON, LAT))


def table(headers, *rows):
    return "\n".join([f"id,lat,lon,{headers}", *map("{},{},{},{}".format, "ABC", LAT, LON, rows), ""])


def absolute(*altitudes_m):
    point = "<Placemark><name>{}</name><Point><altitudeMode>absolute</altitudeMode><coordinates>{},{},{}</coordinates>"
    return kml("".join(f"{each}</Point></Placemark>" for each in map(point.format, "ABC", LON, LAT, altitudes_m)))


def gpx(*altitudes_m):
    point = '<wpt lat="{1}" lon="{2}"><name>{0}</name><ele>{3}</ele></wpt>'
    return f"<gpx>{''.join(map(point.format, 'ABC', LAT, LON, altitudes_m))}</gpx>\n"


def altitudes(*altitudes_m):
    return table("altitude", *altitudes_m)


def points(*altitudes_m):
    return geojson(shapely.points(LON, LAT, altitudes_m), [{"id": name} for name in "ABC"])


@pytest.fixture
def terrain(project):
    return write_raster(project.folder / "dem.tif", np.full((50, 50), 340.0), cell_m=20)


@pytest.mark.parametrize("form", [absolute, gpx, altitudes, points])
def test_altitudes_near_the_terrain_count_from_the_sea(project, terrain, form):
    keys = {"terrain": terrain, "roots": ["A"]}
    assert project.load(sites=form(352, 338.5, 338.5), **keys).sites.height_m.tolist() == [12, 3, 3]
    assert "334 m, on ground at 340 m" in project.refusal(sites=form(341, 337, 334), **keys)


@pytest.mark.parametrize("form", [absolute, gpx, altitudes, points])
def test_without_a_terrain_altitudes_give_the_levels_and_no_masts(project, form):
    scenario = project.load(sites=form(341, 337, 350), roots=["A"])
    assert scenario.sites.height_m.tolist() == [3] * 3
    assert scenario.sites.z_m - 3 * (form is gpx) == pytest.approx([341, 337, 350])
    assert scenario.guesses.sites.tolist() == [0, 1, 2]


def test_altitudes_from_the_sea_do_not_lift_sites_over_buildings_at_zero(project):
    assert "as if from sea level" in project.refusal(sites=gpx(341, 337, 350), roots=["A"], buildings=roofs(9, 9, 9))


@pytest.mark.parametrize("level_m", [1200, 70])
def test_other_rows_show_that_an_elevation_is_the_ground(project, level_m):
    rows = table("height,ele", f"42,{level_m}", f"30,{level_m + 10}", f",{level_m - 10}")
    sites = project.load(sites=rows, roots=["A"]).sites
    assert (sites.height_m.tolist(), sites.ground_m[2]) == ([42, 30, 3], level_m - 10)


def test_one_altitude_among_heights_is_refused_by_its_row(project):
    assert "row 4, 'C': 1190 m" in project.refusal(sites=altitudes(25, 30, 1190), roots=["A"])


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"nodes": [{"node_id": "A", "location": {"lat": 48, "lon": 11}}, {"node_id": "B"}]}).encode(),
        json.dumps([{"id": "A", "position": [48.1, 11.1]}, {"id": "B", "position": [None, None]}]).encode(),
        geojson([POINTS[0], None], [{"id": "A"}, {"id": "B"}]),
        "id,lat,lon\nA,48,11\nB,,\n",
        absolute(20).replace("</Document>", "<Placemark><name>B</name></Placemark></Document>"),
    ],
    ids=["JSON", "nulls", "GeoJSON", "CSV", "KML"],
)
def test_a_node_without_a_position_is_left_out_and_named(project, content):
    scenario = project.load(sites=content, roots=["A"], wired_links="from,to,mbps\nA,B,5\n")
    assert scenario.sites.ids == ("A",)
    assert "'B'" in warning(scenario, "rows without a position").message
    assert "lack of a position" in project.refusal(sites=content, roots=["B"])


def test_a_damaged_point_is_still_a_fault(project):
    content = geojson(POINTS, [{"id": name} for name in "ABC"]).replace(b"11.576", b'"east"')
    assert "no readable point" in project.refusal(sites=content, roots=["A"])


def test_a_name_such_as_gw01_is_no_role(project):
    scenario = project.load(sites=table("height,router", "9,hall", "9,gw01"), roots=["A"])
    assert not [notice for notice in scenario.warnings if "router" in notice.message]


def test_a_call_sign_is_an_id(project):
    assert project.load(sites=SITES.replace("id,", "Callsign,")).sites.ids == ("A", "B", "C")


@pytest.mark.parametrize("keys", [{"roots": ["A"]}, {"built_links": "from,to\nA,B\n"}])
def test_an_id_in_a_column_that_is_not_read_is_traced_to_it(project, keys):
    content = SITES.replace("id,", "Rufzeichen,")
    refusal = project.refusal(sites=content, **keys)
    assert '"Rufzeichen" = "id"' in refusal and "as it stands" not in refusal
    assert project.load(sites=content, columns__sites__Rufzeichen="id", **keys).sites.ids[0] == "A"


def sexagesimal(*prefixes):
    parts = ["LAT_N_S", "LAT_DEG", "LAT_MIN", "LAT_SEC", "LONG_E_W", "LONG_DEG", "LONG_MIN", "LONG_SEC"]
    headers = ",".join(prefix + part for prefix in prefixes for part in parts)
    return f"id,role,{headers}\nA,root{',N,53,28,50.1,W,2,14,33.0' * len(prefixes)}\n"


@pytest.mark.parametrize("content", [sexagesimal("SID_"), sexagesimal("").replace("_", "")])
def test_degrees_minutes_and_seconds_under_a_registers_own_names(project, content):
    sites = project.load(sites=content).sites
    assert (sites.lat[0], sites.lon[0]) == pytest.approx((53.480583, -2.2425))


def test_blank_seconds_are_doubted(project):
    scenario = project.load(sites=sexagesimal("") + "B,site,N,53,28,,W,2,14,20.5\n")
    assert "row 3, 'B'" in warning(scenario, "blank seconds").message


def test_of_two_positions_each_part_is_hinted_as_itself(project):
    refusal = project.refusal(sites=sexagesimal("TX_", "RX_"))
    for header, key in {"LAT_DEG": "lat", "LAT_MIN": "lat_min", "LAT_SEC": "lat_sec", "LONG_DEG": "lon"}.items():
        assert f'"TX_{header}" = "{key}"' in refusal


def test_a_demand_in_bits(project):
    content = table("downloadSpeed,Upload (bit/s)", ",", "50000000,2e7")
    sites = project.load(sites=content, roots=["A"], columns__sites__downloadSpeed="downlink_bps").sites
    assert (sites.downlink_mbps[1], sites.uplink_mbps[1]) == pytest.approx((50, 20))


class Wkb(pa.ExtensionType):
    """GeoArrow's, which pyarrow writes as Parquet's own geometry type."""

    def __init__(self, stated):
        self.stated = stated
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps(self.stated).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type, serialized):
        return cls(json.loads(serialized))


@pytest.mark.parametrize(
    ("stated", "x", "y"),
    [
        ({"crs": "OGC:CRS84", "edges": "spherical"}, LON, LAT),
        ({"crs": UTM}, EAST, NORTH),
        ({"crs": pyproj.CRS(UTM).to_json_dict()}, EAST, NORTH),
    ],
    ids=["geography", "code", "definition"],
)
def test_points_of_parquets_own_types(project, stated, x, y):
    shapes = pa.ExtensionArray.from_storage(Wkb(stated), pa.array(shapely.to_wkb(shapely.points(x, y))))
    pq.write_table(
        pa.table({"id": list("ABC"), "place": shapes}), path := project.folder / "s.parquet", store_schema=False
    )
    assert project.load(sites=path, roots=["A"]).sites.lat == pytest.approx(LAT)


@needs_shared
def test_the_crs_of_parquets_own_geometry_type(project):
    case = SHARED / "field" / "inputs" / "parquet-native-crs"
    scenario = project.load(sites=case / "sites.csv", buildings=case / "crs-srid.parquet", building_height_m=5)
    assert shapely.contains_xy(scenario.buildings.outlines()[0], scenario.sites.x_m, scenario.sites.y_m).all()
