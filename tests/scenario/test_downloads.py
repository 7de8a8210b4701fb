"""Files as they are downloaded give what the plain ones give, and keep the limits."""

import gzip
import io
import json
import re
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rasterio
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.overrides import apply_overrides
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import InputFile, gunzip
from fdflow.scenario.reading.geotiff import GeoTiff
from tests.scenario.files import (
    EAST,
    HEIGHT_M,
    LAT,
    LON,
    NORTH,
    ROOFS,
    SITES,
    assert_usual_sites,
    roofs,
    warning,
    write_raster,
    zipped,
)

RECORDS = [
    {"id": name, "lat": lat, "lon": lon, "height_m": height_m, "role": "root" if name == "A" else "site"}
    for name, lat, lon, height_m in zip("ABC", LAT, LON, HEIGHT_M, strict=True)
]
NESTED = [
    {"name": row["id"], "role": {"value": row["role"]}, "owner": {"name": "x"}}
    | {"location": {"latitude": row["lat"], "longitude": row["lon"], "height": row["height_m"]}}
    for row in RECORDS
]
WAYPOINT = '<wpt lat="{lat}" lon="{lon}"><name>{id}</name><desc>height: {height_m} m</desc><type>{role}</type></wpt>\n'
GPX = f'<gpx xmlns="http://www.topografix.com/GPX/1/1">\n{"".join(WAYPOINT.format(**row) for row in RECORDS)}</gpx>\n'
NSMA = (
    "REVNUM:,NSMA WG16.99.050\nGUNITS:,DBI/DBR\nMDGAIN:,23.5\nPATFRE:,5000\nNUMCUT:,2\n"
    "PATCUT:,AZ\nPOLARI:,V/V\nNUPOIN:,5\n-180,-40.5,\n-10,-20,\n0,0,\n10,-12.5,\n180,-40.5,\n"
    "PATCUT:,EL\nPOLARI:,V/V\nNUPOIN:,5\n-180,-40.5,\n-10,-15,\n0,0,\n10,-25,\n180,-40.5,\nENDFIL:,EOF\n"
)
SAVED_AS = {
    "plain": str.encode,
    "by Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "by PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzipped": lambda text: gzip.compress(text.encode()),
}


def parquet(columns, geometry=None):
    table = pa.table(columns | ({} if geometry is None else {"geometry": list(shapely.to_wkb(geometry))}))
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}}
    table = table if geometry is None else table.replace_schema_metadata({"geo": json.dumps(geo)})
    pq.write_table(table, buffer := io.BytesIO(), compression="zstd")
    return buffer.getvalue()


@pytest.mark.parametrize("save", SAVED_AS)
@pytest.mark.parametrize(
    "text",
    [SITES, GPX, json.dumps(RECORDS, indent=1), json.dumps({"count": 3, "results": NESTED}, indent=1)],
    ids=["CSV", "GPX", "list", "API"],
)
def test_sites(project, text, save):
    assert_usual_sites(project.load(sites=SAVED_AS[save](text)))


def test_sites_and_links_from_one_json_file(project):
    both = json.dumps({"nodes": RECORDS, "links": [{"source": "A", "target": "C"}]}).encode()
    scenario = project.load(sites=both, built_links=both)
    assert_usual_sites(scenario)
    assert scenario.built.senders.tolist() == [0, 2]


def test_json_under_a_comment_is_called_broken_json(project):
    assert "not valid JSON" in project.refusal(sites=f"// exported\n{json.dumps(RECORDS)}")


def test_gpx_expands_no_entity(project):
    assert "entities are never expanded" in project.refusal(sites=f'<!DOCTYPE gpx [<!ENTITY a "b">]>\n{GPX}')


def test_buildings_as_overture_publishes_them(project):
    columns = {
        "id": ["a", "b", "c"],
        "bbox": [{"xmin": 0.0}] * 3,
        "sources": [[{"dataset": "x"}]] * 3,
        "height": [12.5, None, 30],
        "num_floors": [4, 3, None],
        "min_height": [2.0, None, None],
        "roof_height": [3.0, None, None],
        "is_underground": [False, False, True],
    }
    scenario = project.load(buildings=parquet(columns, ROOFS))
    assert scenario.buildings.top_m.tolist() == [12.5, 9]
    assert not [notice for notice in scenario.warnings if "is not used" in notice.message]


def test_unread_columns_of_parquet_are_looked_at_too(project):
    columns = {key: [row[key] for row in RECORDS] for key in RECORDS[0]} | {"Fibre here": [True, True, False]}
    scenario = project.load(sites=parquet(columns))
    assert_usual_sites(scenario)
    assert warning(scenario, "'Fibre here' is not used")


@pytest.mark.parametrize(
    "content",
    [
        *(save(NSMA) for save in SAVED_AS.values()),
        zipped({"dish.adf": NSMA, "sheet.pdf": "x"}),
        NSMA.replace(",", ";").replace(".5", ",5").encode(),
        re.sub(r"(-?\d+)\.5", r'"\1,5"', NSMA).encode(),
    ],
    ids=[*SAVED_AS, "zipped", "by a German spreadsheet", "with quoted decimal commas"],
)
def test_nsma_patterns(project, content):
    pattern = project.load(antenna__pattern=content).antenna_pattern
    assert pattern.gain_dbi == 23.5
    assert pattern.horizontal_db[[0, 100, 1800, 3500]] == pytest.approx([0, 12.5, 40.5, 20])
    assert pattern.vertical_db[[0, 100, 3500]] == pytest.approx([0, 15, 25])  # NSMA counts upwards, and MSI downwards


def test_a_pattern_that_cannot_have_its_gain_is_doubted(project):
    assert warning(project.load(antenna__pattern=NSMA.replace("23.5", "45")), "cannot have its gain")


def test_sensitivities_count_from_the_noise(project):
    scenario = project.load(radio__mcs_table="MCS,Rx Sensitivity (dBm),Rate (Mbps)\n0,-92,10\n1,-86,20\n")
    assert scenario.rate.mcs_sinr_db == (5, 11)
    assert apply_overrides(scenario, {"radio.noise_dbm": -95}).rate.mcs_sinr_db == (3, 9)


@pytest.fixture
def tiles(tmp_path):
    """A slope in four tiles, and in `whole.tif`."""
    heights_m = (500 + np.add.outer(np.arange(100) / 5, np.arange(100) / 10)).astype(np.float32)
    write_raster(tmp_path / "whole.tif", heights_m, 10.0)
    (tmp_path / "tiles").mkdir()
    for row, column in ((0, 0), (0, 50), (50, 0), (50, 50)):
        corner = rasterio.Affine(10, 0, EAST[1] - 500 + 10 * column, 0, -10, NORTH[1] + 500 - 10 * row)
        part = heights_m[row : row + 50, column : column + 50]
        write_raster(tmp_path / "tiles" / f"{row}-{column}.tif", part, transform=corner)
    return sorted((tmp_path / "tiles").iterdir())


def test_tiles_in_any_wrapping_are_the_whole(project, tiles):
    whole_m = project.load(terrain="whole.tif").surface.top_m
    archive = zipped({tile.name: tile.read_bytes() for tile in tiles} | {"readme.txt": "x"})
    tiles[0].with_suffix(".tif.gz").write_bytes(gzip.compress(tiles[0].read_bytes()))
    tiles[0].unlink()
    listed = [str(tile) for tile in (project.folder / "tiles").iterdir()]
    for terrain in ("tiles", listed, archive):
        np.testing.assert_allclose(project.load(terrain=terrain).surface.top_m, whole_m, atol=0.21)


def test_each_tile_is_sampled_only_where_it_lies(project, tiles, monkeypatch):
    """So the work grows with the area, and not with the area times the tiles."""
    sizes, read = [], GeoTiff._read
    monkeypatch.setattr(GeoTiff, "_read", lambda *args: sizes.append(args[1].size) or read(*args))
    project.load(terrain="whole.tif")
    for_whole = sum(sizes)
    project.load(terrain="tiles")
    assert sum(sizes) - for_whole < 1.3 * for_whole


def test_a_missing_tile_between_the_sites_is_named(project, tiles):
    tiles[0].unlink()
    assert warning(project.load(terrain="tiles"), "missing tiles")


@pytest.mark.parametrize("name", ["N48E011.hgt", "N48E011.hgt.gz", "n48e011.SRTMGL3.hgt.zip"])
def test_srtm(project, name):
    content = np.repeat(np.arange(1201, 0, -1), 1201).astype(">i2").tobytes()  # 1 m higher for each 3" northwards
    packed = {"hgt": content, ".gz": gzip.compress(content, 1), "zip": zipped({"N48E011.hgt": content})}
    (project.folder / name).write_bytes(packed[name[-3:]])
    assert project.load(terrain=name).sites.ground_m == pytest.approx([165, 167, 168], abs=1)


def test_an_srtm_tile_that_lost_its_name_is_refused(project):
    (project.folder / "ground.hgt").write_bytes(bytes(2 * 1201**2))
    assert "placed by its name" in project.refusal(terrain="ground.hgt")


def test_a_packed_vrt_is_not_followed(project, tiles):
    vrt = f"<VRTDataset><SourceFilename>{tiles[0]}</SourceFilename></VRTDataset>".encode()
    for content in (gzip.compress(vrt), zipped({"a.tif": vrt})):
        assert "not a GeoTIFF" in project.refusal(terrain=content)


@pytest.mark.parametrize("key", ["sites", "terrain", "antenna__pattern", "paths"])
def test_a_gzip_bomb_is_refused_in_little_memory(project, key):
    bomb = gzip.compress(bytes(10_000_000)) * 300  # 3 GB, in members that each state a small size
    tracemalloc.start()
    refusal = project.refusal(**{key: bomb})
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "too large" in refusal
    assert peak_bytes < 50_000_000


def test_a_gzip_bomb_is_hardly_unpacked(tmp_path):
    (tmp_path / "bomb").write_bytes(gzip.compress(bytes(10_000_000)) * 300)
    with pytest.raises(InputError, match="for each packed byte"):
        gunzip(InputFile("bomb", tmp_path / "bomb", ""))
    assert sum(path.stat().st_size for path in tmp_path.glob("*/data")) < 60_000_000


def test_a_download_that_broke_off_is_called_so(project):
    assert "archive is damaged" in project.refusal(sites=gzip.compress(SITES.encode())[:-20])


def test_the_limits_hold_for_zips_tiles_and_parquet(project, tiles, monkeypatch):
    assert "for each packed byte" in project.refusal(terrain=zipped({"a.tif": bytes(6_000_000)}))
    monkeypatch.setattr(limits, "MAX_TILES", 3)
    assert "limit of 3 tiles" in project.refusal(terrain="tiles")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    assert "bytes unpacked" in project.refusal(sites=parquet({"id": ["x" * 1000] * 2000}))


def test_terrain_that_no_ray_meets_is_doubted(project):
    write_raster(project.folder / "sea.tif", np.tile(np.linspace(-80, 40, 100, dtype=np.float32), (100, 1)), 10.0)
    assert warning(project.load(terrain="sea.tif"), "sea floor")
    east_m, north_m = np.meshgrid(EAST[1] + np.arange(-299, 300, 2), NORTH[1] - np.arange(-299, 300, 2))
    on_roof = [(abs(east_m - x_m) < 7) & (abs(north_m - y_m) < 11) for x_m, y_m in zip(EAST, NORTH, strict=True)]
    write_raster(project.folder / "dsm.tif", (500 + 15 * np.any(on_roof, axis=0)).astype(np.float32))
    assert warning(project.load(terrain="dsm.tif", buildings=roofs(15, 15, 15)), "so it is a surface")
