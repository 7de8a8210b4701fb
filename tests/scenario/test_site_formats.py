import io

import openpyxl
import pyproj
import pytest
import shapely

from fdflow.scenario.reading.files import CHUNK_BYTES
from tests.scenario.files import (
    EAST,
    HEIGHT_M,
    LAT,
    LON,
    NORTH,
    ROOFS,
    SITES,
    UTM,
    assert_usual_sites,
    geojson,
    kml,
    placemark,
    warning,
    write_gis,
    zipped,
)

POINTS = list(shapely.points(LON, LAT))
GERMAN = SITES.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "byte-order mark": SITES.encode("utf-8-sig"),
    "Excel's Unicode text": SITES.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": SITES.encode("utf-16-be"),
    "old Mac lines": SITES.replace("\n", "\r").encode(),
    "decimal commas": GERMAN,
    "separator line": "sep=;\n" + GERMAN,
    "titles and empty rows": 'Site list, "draft\n\nName,Munich\n' + SITES.replace("\n", "\n,,,,\n\n"),
    "aligned with spaces": SITES.replace(",", "   "),
    "comments and a repeated header": SITES.replace("B,", "# north, later\nid,lat,lon,height_m,role\nB,"),
    "other names": SITES.replace("id,lat,lon,height_m,role", " Name ,LATITUDE (°),lng,Altitude [m],Type"),
    "other roles": SITES.replace("root", "Fibre PoP").replace("21,site", "21,DN").replace("22,site", "22,"),
    "yes-or-no roots": SITES.replace("role", "is_root").replace("root\nB", "TRUE\nB").replace("site", "no"),
    "a type that is no role": SITES.replace("role", "type,fibre").replace("root", "x,yes").replace("site", "lamp,no"),
    "a gateway that is no role": SITES.replace("\n", ",router 1\n").replace("role,router 1", "role,gateway"),
    "a wrapped header": SITES.replace("height_m", '"Height\n(m)"'),
    "zipped": zipped({"export/sites.csv": SITES, "__MACOSX/export/._sites.csv": "x"}),
    "GeoJSON": geojson(
        POINTS,
        [{"id": i, "Height": h, "role": r} for i, h, r in zip("ABC", HEIGHT_M, ["hub", "CN", None], strict=True)],
    ),
    "GeoJSON with z": geojson(shapely.points(LON, LAT, HEIGHT_M), [{"name": i, "is_root": i == "A"} for i in "ABC"]),
    "KML folders": kml(f"<Folder><name>POPs</name>{placemark(0)}</Folder>{placemark(1)}{placemark(2, 'absolute')}"),
    "KMZ descriptions": zipped(
        {"doc.kml": kml(placemark(0, extra="<description>Role: gateway</description>") + placemark(1) + placemark(2))}
    ),
}


def workbook(rows, **formats):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this survey"])
    sheet = book.create_sheet("Survey")
    for row in rows:
        sheet.append(row)
    for cell, number_format in formats.items():
        sheet[cell].number_format = number_format
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_sites(project, spelling):
    assert_usual_sites(project.load(sites=SPELLINGS[spelling]))


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(project):
    rows = [["Munich"], [], [None, "id", "lat", "lon", "height", "role"]]
    rows += [[None, *row] for row in zip("ABC", LAT, LON, ["20,5 m", 21, 22], ["POP", "DN", "CN"], strict=True)]
    assert_usual_sites(project.load(sites=workbook(rows)))


def test_a_workbook_keeps_the_zeros_that_it_shows(project):
    rows = [["id", "lat", "lon", "role"], [7, 48.1, 11.5, "root"], [8, 48.101, 11.5, "site"]]
    assert project.load(sites=workbook(rows, A2="000")).sites.ids == ("007", "8")


def test_a_formula_without_a_result_does_not_pass_for_a_blank(project):
    message = project.refusal(sites=workbook([["id", "lat", "lon", "height", "role"], ["A", 48, 11, "=2*9", "root"]]))
    assert "sheet 'Survey'" in message
    assert "row 2, 'A': '=2*9'" in message


def test_a_geopackage_gives_sites_and_buildings_from_their_own_layers(project):
    path = project.folder / "city.gpkg"
    write_gis(path, shapely.points(EAST, NORTH), UTM, "a", name=list("ABC"), height=HEIGHT_M, type=["POP", "DN", "DN"])
    write_gis(path, ROOFS, layer="b", height=[10, 11, 12])
    scenario = project.load(sites=path, buildings=path)
    assert_usual_sites(scenario)
    assert scenario.buildings.top_m.tolist() == [10, 11, 12]
    write_gis(path, ROOFS, layer="c", height=[1, 2, 3])
    assert "Put #NAME" in project.refusal(buildings=path)
    assert project.load(buildings=f"{path}#c").buildings.top_m.tolist() == [1, 2, 3]


def test_x_and_y_need_a_crs(project):
    rows = zip("ABC", EAST, NORTH, HEIGHT_M, ["root", "", ""], strict=True)
    text = "id,Easting,Northing,height,role\n" + "\n".join(",".join(map(str, row)) for row in rows)
    assert_usual_sites(project.load(sites=text, crs=UTM))
    assert "input.crs" in project.refusal(sites=text)
    assert "unknown CRS" in project.refusal(sites=text, crs="EPSG:1")
    assert (
        warning(project.load(sites=text.replace("Easting,Northing", "y,x"), crs=UTM), "x and y are swapped").count == 3
    )


def test_ids_stay_as_typed(project):
    ids = ("007", "NA", "1e3", "null", "#1", "1.10", "2024-01-02", "a,b", "=1+1", "東京")
    rows = [f'"{name}",48.{100 + row},11.5,9,root' for row, name in enumerate(ids)]
    assert project.load(sites="\n".join(["id,lat,lon,height,role", *rows])).sites.ids == ids


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "cp1252") for name in ("Straße Süd", "Café 1", "Città 2", "Peñón", "Tromsø", "Château d’eau")),
        ("Большая Никитская улица", "cp1251"),
        ("Πλατεία Συντάγματος", "cp1253"),
        ("新宿駅の東口ビル", "cp932"),
        ("서울역", "cp949"),
    ],
)
def test_a_code_page_is_guessed_aloud(project, name, encoding):
    scenario = project.load(sites=SITES.replace("B,", f"{name},").encode(encoding))
    assert scenario.sites.ids[1] == name
    assert name.split()[0] in warning(scenario, "input.encoding").message


@pytest.mark.parametrize(("name", "code_page"), [("Łódź", "cp1250"), ("Школа", "cp1251"), ("上海", "gb18030")])
def test_a_stated_code_page_is_obeyed_for_text_that_is_not_unicode(project, name, code_page):
    for encoding in (code_page, "utf-8", "utf-16"):
        scenario = project.load(sites=SITES.replace("B,", f"{name},").encode(encoding), encoding=code_page)
        assert scenario.sites.ids[1] == name
        assert not any("input.encoding" in notice.message for notice in scenario.warnings)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("offset", [CHUNK_BYTES - 1, 3 * CHUNK_BYTES])
def test_the_first_accent_may_lie_far_down(project, encoding, offset):
    text = SITES.ljust(offset, "\n") + "École,48.14,11.575,9,site\n"
    assert project.load(sites=text.encode(encoding)).sites.ids[-1] == "École"


@pytest.mark.parametrize("encoding", ["cp1250", "utf-8"])
def test_xml_is_read_in_the_code_page_that_it_declares(project, encoding):
    point = "<Point><coordinates>11.5,48.1</coordinates></Point>"
    text = f'<?xml version="1.0" encoding="windows-1250"?><kml><Placemark><name>Łódź</name>{point}</Placemark></kml>'
    assert project.load(sites=text.encode(encoding), roots="Łódź").sites.ids == ("Łódź",)


def test_units_come_from_the_cell_or_else_the_header(project):
    text = "id,lat,lon,Height (ft),role,Uplink [Gbit/s]\nA,48.1,11.5,100,root,\nB,48.101,11.5,9 m,site,0.25\n"
    sites = project.load(sites=text).sites
    assert sites.height_m == pytest.approx([30.48, 9])
    assert (sites.uplink_mbps.tolist(), sites.downlink_mbps.tolist()) == ([0, 250], [0, 100])


def test_clamped_placemarks_have_no_height_and_roots_can_be_named_in_the_scenario(project):
    sites = project.load(sites=kml(placemark(0, "clampToGround") + placemark(1)), roots="B").sites
    assert (sites.height_m.tolist(), sites.is_root.tolist()) == ([3, 21], [False, True])


@pytest.mark.parametrize(("lat", "lons"), [(69.6, (18.9, 18.92)), (-16.8, (179.998, -179.998))])
def test_the_local_frame_keeps_lengths_even_across_the_date_line(project, lat, lons):
    sites = project.load(sites=f"id,lat,lon,role\nA,{lat},{lons[0]},root\nB,{lat + 0.004},{lons[1]},site\n").sites
    length_m = pyproj.Geod(ellps="WGS84").line_length(lons, [lat, lat + 0.004])
    assert shapely.LineString(zip(sites.x_m, sites.y_m, strict=True)).length == pytest.approx(length_m, abs=1e-3)
