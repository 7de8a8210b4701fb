"""GeoJSON, parsed here because GDAL would follow a link in `crs` and turn ids into numbers or dates."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.records import read_records
from fdflow.scenario.reading.rows import DAMAGED, Features
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.reading.text import read_text

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")
_BY_GDAL = "which is not read. Convert it to GeoPackage or GeoJSON, with QGIS or ogr2ogr"
_OTHER_DIALECTS = {  # by the members that tell each
    frozenset({"CityObjects", "vertices"}): "CityJSON, which is not read. Convert it to footprints with a height_m, "
    "as GeoPackage or GeoJSON, or download those from the same source",
    frozenset({"arcs", "objects"}): f"TopoJSON, {_BY_GDAL}",
    frozenset({"geometryType", "features"}): f"Esri JSON, {_BY_GDAL}",
}


def parse_json(name: str, text: str, on_object: Callable[[dict[str, Any]], Any] | None = None) -> list[Any]:
    """Every document in the text: one, or one a line."""
    check_limit(name, text.count("[") + text.count("{"), limits.MAX_JSON_LISTS, "vertices and objects")
    decoder = json.JSONDecoder(object_hook=on_object)
    documents = []
    position = 0
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
            document, position = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON ({error}). Correct it, or export it again") from None
    return documents


def read_geojson(file: InputFile, schema: Schema, findings: Findings) -> Table:
    text = read_text(file, findings)
    check_limit(file.name, text.count('"Feature"'), schema.max_rows, schema.subject)
    features = Features(file.name, schema)

    def take_feature(item: dict[str, Any]) -> dict[str, Any] | None:
        """Each feature is converted as soon as it is parsed, so that its lists of vertices never pile up."""
        _refuse_other_dialects(file.name, item)
        if isinstance(item.get("features"), list):
            for position, leftover in enumerate(item["features"], 1):
                if leftover is not None:
                    findings.fault(f"{file.name}: not a GeoJSON feature. Correct or remove it", f"feature {position}")
        if ("geometry" in item) + ("properties" in item) + (item.get("type") == "Feature") < 2:
            return item
        attributes = item["properties"] if isinstance(item.get("properties"), dict) else {}
        own_id = {"feature id": item["id"]} if "id" in item else {}
        features.add(own_id | attributes, _shape(item.get("geometry")))
        return None

    documents = parse_json(file.name, text, take_feature)
    if not len(features):
        return read_records(file.name, file.part, documents, schema, findings)
    return features.table("feature", _stated_crs(file.name, documents[0]), findings)


def _refuse_other_dialects(name: str, item: dict[str, Any]) -> None:
    for members, verdict in _OTHER_DIALECTS.items():
        if members <= item.keys():
            raise InputError(f"{name}: this is {verdict}")


def _stated_crs(name: str, document: Any) -> str | None:
    if not isinstance(document, dict) or not document.get("crs"):
        return None
    match document["crs"]:
        case {"properties": {"name": str(crs)}} | str(crs):
            return crs
        case {"properties": {"code": int(code) | str(code)}}:
            return f"EPSG:{code}"
    raise InputError(f"{name}: its crs is a link, which is never followed. Remove it and set input.crs")


def _shape(geometry: Any) -> shapely.Geometry | None:
    """None where there is none, and `DAMAGED` for what the caller should report by its row."""
    try:
        match geometry:
            case None | {"coordinates": None | [] | [None, None]}:
                return None
            case {"type": "Point", "coordinates": point} | {"type": "MultiPoint", "coordinates": [point]}:
                return shapely.Point(np.array(point[:3], float))
            case {"type": "Polygon", "coordinates": rings}:
                return _polygon(rings)
            case {"type": "MultiPolygon", "coordinates": polygons}:
                return shapely.MultiPolygon([_polygon(rings) for rings in polygons])
            case {"type": "GeometryCollection", "geometries": parts}:
                return shapely.GeometryCollection([shape for shape in map(_shape, parts) if shape])
            case {"type": "LineString" | "MultiLineString"}:
                return shapely.LineString()
    except (ValueError, TypeError, LookupError, OverflowError, shapely.errors.ShapelyError):
        pass
    return DAMAGED


def _polygon(rings: Any) -> shapely.Polygon:
    outline, *courtyards = (np.array([vertex[:2] for vertex in ring], float) for ring in rings)
    return shapely.Polygon(outline, [ring for ring in courtyards if len(ring) > 2])
