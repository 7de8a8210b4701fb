"""Small input files, written as the tools of the field write them."""

import io
import json
import struct
import zipfile

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import rasterio
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.load import load_scenario

SITES = "id,lat,lon,height_m,role\nA,48.137,11.575,20.5,root\nB,48.138,11.576,21,site\nC,48.139,11.574,22,site\n"
LAT, LON, HEIGHT_M = [48.137, 48.138, 48.139], [11.575, 11.576, 11.574], [20.5, 21, 22]
UTM = "EPSG:25832"
to_utm = pyproj.Transformer.from_crs("EPSG:4326", UTM, always_xy=True).transform
EAST, NORTH = to_utm(LON, LAT)
ROOFS = [shapely.Point(lon, lat).buffer(1e-4, cap_style="square") for lon, lat in zip(LON, LAT, strict=True)]


class Project:
    """A folder with a scenario. Keywords are keys of [input], or else `section__key`.

    Bytes, or text with a line break, are written to a file that the key then names.
    """

    def __init__(self, folder):
        self.folder = folder
        self.path = folder / "scenario.toml"

    def write(self, **keys):
        lines = []
        for key, value in ({"sites": SITES} | keys).items():
            if isinstance(value, bytes) or (isinstance(value, str) and "\n" in value):
                (self.folder / f"{key}.dat").write_bytes(value if isinstance(value, bytes) else value.encode())
                value = f"{key}.dat"
            lines.append(
                f"{key.replace('__', '.') if '__' in key else f'input.{key}'} = {json.dumps(value, default=str)}"
            )
        self.path.write_text("\n".join(lines))
        return self.path

    def load(self, **keys):
        return load_scenario(self.write(**keys))

    def refusal(self, **keys):
        with pytest.raises(InputError) as caught:
            self.load(**keys)
        return str(caught.value)


def warning(scenario, phrase):
    (notice,) = [notice for notice in scenario.warnings if phrase in notice.message]
    return notice


def roots(scenario):
    return [name for name, is_root in zip(scenario.sites.ids, scenario.sites.is_root, strict=True) if is_root]


def linked(scenario, table):
    ids = scenario.sites.ids
    return {f"{ids[sender]}>{ids[receiver]}" for sender, receiver in zip(table.senders, table.receivers, strict=True)}


def assert_usual_sites(scenario):
    sites = scenario.sites
    assert sites.ids == ("A", "B", "C")
    assert sites.is_root.tolist() == [True, False, False]
    assert sites.lat == pytest.approx(LAT, abs=1e-7)
    assert sites.lon == pytest.approx(LON, abs=1e-7)
    assert sites.height_m == pytest.approx(HEIGHT_M)


def geojson(shapes, properties, **members):
    features = [
        {"type": "Feature", "properties": row, "geometry": shape and shapely.geometry.mapping(shape)}
        for shape, row in zip(shapes, properties, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", **members, "features": features}).encode()


def roofs(*heights):
    return geojson(ROOFS, [row if isinstance(row, dict) else {"height": row} for row in heights])


def write_gis(path, shapes, crs="EPSG:4326", layer=None, **columns):
    values = [np.array(cells, object if isinstance(cells[0], str) else None) for cells in columns.values()]
    driver = "LIBKML" if path.suffix == ".kml" else None
    options = {"geometry_type": shapes[0].geom_type, "crs": crs, "layer": layer, "driver": driver}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), values, list(columns), **options)
    return path


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def kml(body, prologue=""):
    return f'{prologue}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>\n'


def placemark(site, mode="relativeToGround", extra=""):
    point = f"<altitudeMode>{mode}</altitudeMode><coordinates>{LON[site]},{LAT[site]},{HEIGHT_M[site]}</coordinates>"
    return f"<Placemark><name>{'ABC'[site]}</name>{extra}<Point>{point}</Point></Placemark>"


def write_raster(path, values, cell_m=2.0, crs=UTM, **options):
    """Centred on site B."""
    rows, columns = values.shape
    corner = EAST[1] - columns * cell_m / 2, NORTH[1] + rows * cell_m / 2
    profile = {"transform": rasterio.Affine(cell_m, 0, corner[0], 0, -cell_m, corner[1])} | options
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, dtype=values.dtype, **profile) as dataset:
        dataset.write(values, 1)
    return path


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def _deltas(numbers):
    return b"".join(_varint(step << 1 ^ step >> 63) for step in np.diff(numbers, prepend=0).tolist())


def osm_pbf(polygons, tags):
    """An OpenStreetMap extract with one closed way for each polygon of four corners."""
    strings = ["", *dict.fromkeys(text for row in tags for pair in row.items() for text in pair)]
    lon, lat = np.round(np.vstack([polygon.exterior.coords[:4] for polygon in polygons]) * 1e7).astype(int).T
    nodes = _field(1, _deltas(np.arange(len(lon)) + 1)) + _field(8, _deltas(lat)) + _field(9, _deltas(lon))
    ways = b""
    for way, row in enumerate(tags):
        keys, values = (bytes(map(strings.index, texts)) for texts in (row, row.values()))
        corners = _deltas(4 * way + np.array([1, 2, 3, 4, 1]))
        ways += _field(3, _field(1, 100 + way) + _field(2, keys) + _field(3, values) + _field(8, corners))
    table = _field(1, b"".join(_field(1, text.encode()) for text in strings))
    blocks = {
        b"OSMHeader": _field(4, b"OsmSchema-V0.6") + _field(4, b"DenseNodes"),
        b"OSMData": table + _field(2, _field(2, nodes)) + _field(2, ways),
    }
    content = b""
    for kind, block in blocks.items():
        header = _field(1, kind) + _field(3, len(_field(1, block)))
        content += struct.pack(">I", len(header)) + header + _field(1, block)
    return content
