"""Reading a file opens nothing that it names, and oversized files are refused before they are read."""

import os
import pickle
import sqlite3
import subprocess
import sys
import threading
import tracemalloc
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import rasterio

from fdflow.core.errors import InputError
from fdflow.scenario.load import load_scenario
from fdflow.scenario.reading import limits
from tests.scenario.files import (
    ROOFS,
    SITES,
    UTM,
    assert_usual_sites,
    geojson,
    kml,
    placemark,
    warning,
    write_gis,
    write_raster,
    zipped,
)


@pytest.fixture
def url():
    """A server on loopback that must hear nothing."""
    heard = []

    class Listener(BaseHTTPRequestHandler):
        def do_GET(self):
            heard.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/data"
        server.shutdown()
    assert heard == []


def test_a_vrt_is_refused_under_any_name(project, url):
    vector, raster = project.folder / "b.geojson", project.folder / "t.tif"
    layer = f'<OGRVRTLayer name="b"><SrcDataSource>/vsicurl/{url}</SrcDataSource></OGRVRTLayer>'
    vector.write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    band = (
        f"<VRTRasterBand><SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource></VRTRasterBand>"
    )
    raster.write_text(f'<VRTDataset rasterXSize="9" rasterYSize="9">{band}</VRTDataset>')
    message = project.refusal(buildings=vector, terrain=raster)
    assert "not KML" in message
    assert "not a GeoTIFF" in message
    assert "buildings.dat" in project.refusal(buildings=b"fgb\x03fgb\x01" + vector.read_bytes())


def test_a_network_link_is_not_followed(project, url):
    text = kml(f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>{placemark(0)}{placemark(1)}")
    assert warning(project.load(sites=text, roots="A"), "NetworkLink")


def test_xml_entities_are_neither_expanded_nor_fetched(project, url):
    for doctype in (f'[<!ENTITY e SYSTEM "{url}">]', '[<!ENTITY e "ee">]', f'SYSTEM "{url}"'):
        assert "entities" in project.refusal(sites=kml("&e;", f"<!DOCTYPE kml {doctype}>"))


def test_a_crs_may_name_no_link_and_no_file(project, url):
    content = geojson(ROOFS, [{}] * 3, crs={"type": "link", "properties": {"href": url}})
    assert "never followed" in project.refusal(buildings=content)
    for name in (f"+proj=longlat +ellps=bessel +nadgrids={url}", f"+init={project.path}:1"):
        content = geojson(ROOFS, [{}] * 3, crs={"type": "name", "properties": {"name": name}})
        assert "never opened" in project.refusal(buildings=content)


def test_no_grid_is_fetched_even_if_the_environment_allows_it(project, url):
    path = project.write(sites="id,x,y,role\nA,530000,180000,root\nB,530100,180000,site\n", crs="EPSG:27700")
    allowed = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url, "PROJ_USER_WRITABLE_DIRECTORY": str(project.folder)}
    command = [sys.executable, "-m", "fdflow", "check", path]
    assert "lat 51.50" in subprocess.check_output(command, env=os.environ | allowed, text=True)


def test_a_virtual_table_in_a_geopackage_is_not_run(project, url):
    path = write_gis(project.folder / "b.gpkg", ROOFS, height=[9, 9, 9])
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        sql = f"CREATE VIRTUAL TABLE other USING VirtualOGR('/vsicurl/{url}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'other', 'other', 0, ?)", [sql])
    assert "virtual table" in project.refusal(buildings=path)


def test_a_geotiff_opens_no_overview_and_no_sidecar(project, url):
    path = write_raster(project.folder / "t.tif", np.full((400, 400), 500, np.int16))
    sidecar = '<PAMDataset><PAMRasterBand band="1"><Offset>100</Offset></PAMRasterBand></PAMDataset>'
    path.with_suffix(".tif.aux.xml").write_text(sidecar)
    assert project.load(terrain=path).sites.ground_m.tolist() == [500] * 3
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"/vsicurl/{url}")
    assert "overview file" in project.refusal(terrain=path)


def test_only_regular_files_and_s3_are_read(project, url):
    os.mkfifo(project.folder / "pipe")
    assert "folder or a device" in project.refusal(sites="pipe")
    assert "only paths and s3" in project.refusal(sites=url)
    assert "no such file" in project.refusal(sites="/vsizip/city.zip/sites.csv")


def test_a_pickle_is_not_loaded(project):
    assert "pickle" in project.refusal(sites=pickle.dumps(SITES))


def test_an_archive_cannot_choose_where_it_is_unpacked(project):
    target = project.folder / "escaped.csv"
    assert_usual_sites(project.load(sites=zipped({f"../../../../../..{target}": SITES})))
    assert not target.exists()


def test_oversized_input_is_refused_in_little_memory(project):
    sparse = project.folder / "b.fgb"
    with sparse.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    raster = project.folder / "t.tif"
    profile = {"crs": UTM, "transform": rasterio.Affine.scale(2), "tiled": True, "blockxsize": 4096, "blockysize": 4096}
    rasterio.open(raster, "w", "GTiff", 100_000, 100_000, 1, dtype="float32", sparse_ok=True, **profile).close()
    cases = {
        "2,000,000,000 bytes": {"buildings": sparse},
        "raster cells": {"terrain": raster},
        "for each packed byte": {"sites": zipped({"doc.kml": b" " * 20_000_000})},
        "characters in a line": {"sites": b"," * 20_000_000},
        "oddly packed": {"sites": zipped({"doc.kml": "x"}, zipfile.ZIP_BZIP2)},
        "200 MCS steps": {"radio__mcs_table": "snr,mbps\n" + "1,1\n" * 3_000_000},
        "nested elements": {"sites": kml("<Folder>" * 10_000)},
        "not valid JSON": {"sites": b'{"a":' * 100_000},
    }
    for phrase, keys in cases.items():
        path = project.write(**keys)
        tracemalloc.start()
        with pytest.raises(InputError, match=phrase):
            load_scenario(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 10_000_000, phrase


def test_too_many_sites_are_refused(project):
    assert "1,000,000 sites" in project.refusal(sites=SITES + "a\n" * (limits.MAX_SITES + 100))
