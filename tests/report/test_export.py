import csv
import html
import json
import subprocess
import sys
import zipfile

import pandas as pd
import pyogrio
import pytest
from defusedxml import ElementTree

from fdflow.core.errors import InputError
from fdflow.models.choice import load_problem
from fdflow.runs import export as write
from fdflow.runs.export import write_export
from tests.builders import SHARED, needs_shared
from tests.report.records import HOSTILE, ROWS, make_record

KML = {"": "http://www.opengis.net/kml/2.2"}
TARGETS = [
    ("problem", "city.zarr"),
    ("problem", "city.zarr.zip"),
    ("csv", "tables"),
    ("csv", "plan.csv"),
    ("geojson", "plan.geojson"),
    ("kml", "plan.kml"),
]


@pytest.fixture(scope="module")
def town():
    return make_record()


@pytest.fixture(scope="module")
def hostile():
    return make_record(names=HOSTILE, settings={"name": "<b>town</b>", "credit": "<i>©</i>"})


def export(record, kind, path):
    write_export(record, kind, str(path))
    return path


def test_the_problem_has_every_site_and_only_the_links_in_use(town, tmp_path):
    problem = load_problem(export(town, "problem", tmp_path / "city.zarr"))
    assert problem.site_ids == town.scenario.sites.ids
    assert town.plan.network.n_links > len(ROWS)
    assert sorted(map(problem.link_name, range(problem.n_links))) == sorted(ROWS)


@needs_shared
@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("city.zarr", {"names": HOSTILE}),
        ("city.zarr.zip", {"built": "A>B", "settings": {"access": {"subchannels": 1, "limit_dbm": 0}}}),
        ("empty.zarr", {"rows": {}, "unserved": "A B C D E U"}),
    ],
)
def test_the_independent_judge_accepts_the_exported_problem(tmp_path, name, scenario):
    record = make_record(lower_bound=None, **scenario)
    (tmp_path / "plan.json").write_text(record.plan.to_json())
    command = [SHARED / "tools" / "check_plan.py", export(record, "problem", tmp_path / name), tmp_path / "plan.json"]
    verdict = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr


def test_a_plan_too_large_for_a_dense_problem_is_sent_to_verify(town, tmp_path, monkeypatch):
    monkeypatch.setattr("fdflow.models.paper.model.MOST_PROBLEM_LINKS", len(ROWS) - 1)
    with pytest.raises(InputError, match="fdflow verify"):
        export(town, "problem", tmp_path / "city.zarr")


def test_the_tables_carry_the_plan(town, tmp_path):
    export(town, "csv", tmp_path)
    links, sites, materials = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("links", "sites", "materials"))
    assert (links["from"] + ">" + links["to"]).tolist() == list(ROWS)
    assert links["sites_lost"].tolist() == [3, 3, 3, 3, 2, 2, 1, 1]
    assert links.loc[1, ["power_dbm_1", "power_dbm_2"]].tolist() == [10, 0]
    assert sites["sites_lost"].tolist() == [5, 2, 2, 2, 1, 0, 0]
    assert sites.iloc[-1][["served", "remedy"]].tolist() == [False, "Add a relay."]
    assert materials["cost"].sum() == pytest.approx(town.plan.cost, abs=1e-9)
    assert (tmp_path / "links.csv").read_bytes().startswith(b"from,")


def test_a_path_ending_in_csv_gets_the_links_with_the_other_tables_beside_it(town, tmp_path):
    assert len(pd.read_csv(export(town, "csv", tmp_path / "plan.csv"))) == len(ROWS)
    assert {path.name for path in tmp_path.iterdir()} == {"plan.csv", "plan-sites.csv", "plan-materials.csv"}


def test_no_cell_is_a_formula_and_excel_is_told_the_encoding(hostile, tmp_path):
    export(hostile, "csv", tmp_path)
    assert (tmp_path / "sites.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    sites, links = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))
        for name in ("sites.csv", "links.csv")
    )
    assert [site["id"] for site in sites[1:5]] == [HOSTILE["A"], "'" + HOSTILE["B"], HOSTILE["C"], "007"]
    assert links[1]["to"] == links[2]["from"] == "'" + HOSTILE["B"]


def test_gdal_reads_the_geojson_with_names_as_typed(hostile, tmp_path):
    path = export(hostile, "geojson", tmp_path / "plan.geojson")
    assert pyogrio.read_info(path)["features"] == len(HOSTILE) + len(ROWS)
    features = json.loads(path.read_bytes(), parse_constant=pytest.fail)["features"]
    assert [site["properties"]["id"] for site in features[:7]] == list(HOSTILE.values())
    sites, first_link = hostile.scenario.sites, features[7]
    assert first_link["geometry"]["coordinates"] == [pytest.approx([sites.lon[end], sites.lat[end]]) for end in (0, 1)]
    assert (first_link["properties"]["sites_lost"], first_link["properties"]["power_dbm_2"]) == (3, None)


@pytest.mark.parametrize(("ground_m", "mode"), [(0.0, "relativeToGround"), (500.0, "absolute")])
def test_kml_links_run_through_the_air_from_antenna_to_antenna(tmp_path, ground_m, mode):
    record = make_record(ground_m=ground_m, buildings=None)
    path = export(record, "kml", tmp_path / "plan.kml")
    assert pyogrio.list_layers(path).tolist()[0][0] == "Sites"
    line = ElementTree.parse(path).find(".//LineString", KML)
    ends = [[float(number) for number in end.split(",")] for end in line.findtext("coordinates", "", KML).split()]
    sites = record.scenario.sites
    assert ends == [pytest.approx([sites.lon[end], sites.lat[end], ground_m + z]) for end, z in ((0, 30), (1, 20))]
    assert line.findtext("altitudeMode", "", KML) == mode


def test_kml_balloons_show_names_as_text(hostile, tmp_path):
    document = ElementTree.parse(export(hostile, "kml", tmp_path / "plan.kml"))
    balloons = [node.text.replace("<br/>", "\n") for node in document.iterfind(".//description", KML)]
    assert not any("<" in balloon or "$[" in balloon for balloon in balloons)
    assert f"id: {HOSTILE['C']}\n" in html.unescape(balloons[4])
    assert document.findtext(".//Placemark/name", "", KML) == HOSTILE["R"]


@pytest.mark.parametrize(("kind", "name"), TARGETS)
def test_an_earlier_export_is_replaced_and_its_neighbours_stay(town, hostile, tmp_path, kind, name):
    (tmp_path / "notes.txt").write_text("mine")
    export(hostile, kind, tmp_path / name)
    written = write_export(town, kind, str(tmp_path / name))
    if kind == "problem":
        assert load_problem(written[0]).site_ids[0] == "R"
    else:
        assert not any(b"hacked" in (tmp_path / path).read_bytes() for path in written)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(("kind", "name"), TARGETS)
def test_a_file_of_the_users_at_the_path_is_refused(town, tmp_path, kind, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        export(town, kind, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("kind", list(write.FORMATS))
def test_the_folder_with_the_users_own_sites_is_refused_before_anything_is_written(town, tmp_path, kind):
    (tmp_path / "sites.csv").write_text("id,lat,lon,height_m,role\n")
    with pytest.raises(InputError):
        export(town, kind, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["id,lat,lon,height_m,role\n"]


def test_a_zip_that_is_not_a_problem_is_refused(town, tmp_path):
    with zipfile.ZipFile(tmp_path / "buildings.zip", "w") as archive:
        archive.writestr("buildings.shp", "mine")
    with pytest.raises(InputError, match="not an earlier export"):
        export(town, "problem", tmp_path / "buildings.zip")


def test_nothing_is_written_into_a_store(town, tmp_path):
    with pytest.raises(InputError, match="must stay as it is"):
        export(town, "problem", tmp_path / "store.zarr" / "clusters" / "0000" / "problem")
    assert not list(tmp_path.iterdir())
