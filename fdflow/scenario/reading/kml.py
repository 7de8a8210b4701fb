"""KML, parsed here because roles lie in folder names, heights depend on `altitudeMode`, and links must stay shut."""

from dataclasses import dataclass, field
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

import numpy as np
import shapely

from fdflow.core.arrays import Floats
from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import DAMAGED, Features
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.reading.text import MAX_DEPTH, described, parse_xml

TEXT_TAGS = {"name", "description", "value", "SimpleData", "coordinates", "altitudeMode"}


@dataclass
class _Placemark:
    attributes: dict[str, object] = field(default_factory=dict)
    points: list[Floats] = field(default_factory=list)
    polygons: list[list[Floats]] = field(default_factory=list)
    is_line: bool = False
    altitude_mode: str = ""

    def shape(self) -> shapely.Geometry | None:
        try:
            if self.polygons:  # a label's point may come with them
                parts = [
                    shapely.Polygon(rings[0][:, :2], [ring[:, :2] for ring in rings[1:]]) for rings in self.polygons
                ]
                return shapely.MultiPolygon(parts)
            if len(self.points) == 1:
                return shapely.Point(self.points[0][0, :2])
        except (ValueError, IndexError, shapely.errors.ShapelyError):
            return DAMAGED
        return shapely.LineString() if self.is_line else DAMAGED if self.points else None

    def top(self) -> float:
        parts = [rings[0] for rings in self.polygons if rings] or self.points
        return max((float(part[:, 2].max()) for part in parts if len(part)), default=0.0)


class _Reader(ContentHandler):
    """Prefixes are dropped rather than resolved, since Google Earth writes some that it never declares."""

    def __init__(self, name: str, schema: Schema, findings: Findings) -> None:
        self.features = Features(name, schema)
        self.folders: list[str] = []
        self._name = name
        self._findings = findings
        self._tags: list[str] = []
        self._open_folders: list[str] = []
        self._text: list[str] = []
        self._data_name = ""
        self._placemark: _Placemark | None = None

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag = name.rpartition(":")[2]
        if not self._tags and tag not in ("kml", "Document", "Folder", "Placemark"):
            raise InputError(
                f"{self._name}: this XML is {shown(tag)}, not KML or GPX. Export the data itself as GeoPackage"
            )
        self._tags.append(tag)
        check_limit(self._name, len(self._tags), MAX_DEPTH, "nested elements")
        self._text = []
        if tag == "Folder":
            self._open_folders.append("")
        elif tag == "Placemark":
            self._placemark = _Placemark()
        elif tag in ("Data", "SimpleData"):
            self._data_name = attrs.get("name", "")
        elif tag == "Polygon" and self._placemark:
            self._placemark.polygons.append([])
        elif tag == "NetworkLink":
            self._findings.doubt(f"{self._name}: a NetworkLink is never followed. Save what it shows into the file")

    def characters(self, content: str) -> None:
        if self._tags[-1] in TEXT_TAGS:
            self._text.append(content)

    def endElement(self, name: str) -> None:
        tag = self._tags.pop()
        text = "".join(self._text).strip()
        if tag == "Folder":
            self._open_folders.pop()
        elif tag == "name" and self._tags[-1] == "Folder":
            self._open_folders[-1] = text
        elif self._placemark and tag == "Placemark":
            self._finish(self._placemark)
            self._placemark = None
        elif self._placemark:
            self._take(self._placemark, tag, text)

    def _take(self, placemark: _Placemark, tag: str, text: str) -> None:
        parent = self._tags[-1]
        if tag == "name" and parent == "Placemark":
            placemark.attributes["name"] = text
        elif tag == "description":
            for key, value in described(text):
                placemark.attributes.setdefault(key, value)
        elif tag in ("value", "SimpleData") and text:
            placemark.attributes[self._data_name] = text
        elif tag == "altitudeMode" and parent in ("Point", "Polygon"):
            placemark.altitude_mode = text
        elif tag == "coordinates" and parent == "Point":
            placemark.points.append(_vertices(text))
        elif tag == "coordinates" and "Polygon" in self._tags and placemark.polygons:
            rings = placemark.polygons[-1]
            rings.insert(0 if "outerBoundaryIs" in self._tags else len(rings), _vertices(text))
        elif tag == "LineString":
            placemark.is_line = True

    def _finish(self, placemark: _Placemark) -> None:
        if top := placemark.top():
            if placemark.altitude_mode in ("relativeToGround", "absolute"):
                placemark.attributes[f"z {placemark.altitude_mode} (m)"] = top
            else:
                placemark.attributes["z clampToGround"] = top
        self.features.add(placemark.attributes, placemark.shape())
        self.folders.append("\n".join(self._open_folders))


def _vertices(text: str) -> Floats:
    """Longitude, latitude and altitude; no rows if any is unreadable, as with decimal commas."""
    vertices = [vertex.split(",") for vertex in " ".join(text.split()).replace(", ", ",").replace(" ,", ",").split()]
    with_altitudes = [[*vertex, 0] if len(vertex) == 2 else vertex for vertex in vertices]
    try:
        return np.array(with_altitudes, float).reshape(len(vertices), 3)
    except ValueError:
        return np.zeros((0, 3))


def read_kml(file: InputFile, schema: Schema, findings: Findings) -> Table:
    reader = _Reader(file.name, schema, findings)
    parse_xml(file, reader, findings)
    return reader.features.table("placemark", "EPSG:4326", findings, reader.folders)
