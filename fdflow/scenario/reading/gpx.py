"""The waypoints of a GPX file, parsed here because GDAL would expand entities and trust a wrong encoding."""

from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import Features
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.reading.text import MAX_DEPTH, described, parse_xml


class _Reader(ContentHandler):
    def __init__(self, name: str, schema: Schema) -> None:
        self.features = Features(name, schema)
        self.n_tracks = 0
        self._name = name
        self._tags: list[str] = []
        self._text: list[str] = []
        self._waypoint: dict[str, object] = {}

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._tags.append(name.rpartition(":")[2])
        check_limit(self._name, len(self._tags), MAX_DEPTH, "nested elements")
        self._text = []
        self.n_tracks += self._tags[1:] in (["trk"], ["rte"])
        if self._tags[1:] == ["wpt"]:
            self._waypoint = {"lat": attrs.get("lat"), "lon": attrs.get("lon")}

    def characters(self, content: str) -> None:
        if self._tags[1:2] == ["wpt"]:
            self._text.append(content)

    def endElement(self, name: str) -> None:
        text, within = "".join(self._text).strip(), self._tags[1:]
        self._text = []
        self._tags.pop()
        if within == ["wpt"]:
            self.features.add(self._waypoint, None)
        elif within in (["wpt", "desc"], ["wpt", "cmt"]):
            self._waypoint = dict(described(text)) | self._waypoint
        elif text and len(within) == 2:
            self._waypoint[within[1]] = text
        elif text and within[1:2] == ["extensions"]:
            self._waypoint.setdefault(within[-1], text)


def read_gpx(file: InputFile, schema: Schema, findings: Findings) -> Table:
    reader = _Reader(file.name, schema)
    parse_xml(file, reader, findings)
    if schema.shape != "point":
        raise InputError(f"{file.name}: a GPX file gives sites, not {schema.subject}. Use a CSV or GeoJSON file")
    if not len(reader.features):
        raise InputError(
            f"{file.name}: it has no waypoints, and tracks and routes are not sites. Mark each site as one"
        )
    if reader.n_tracks:
        message = f"{file.name}: tracks and routes are not sites, and were left out. Mark each site as a waypoint"
        findings.doubt(message, count=reader.n_tracks)
    return reader.features.table("waypoint", None, findings)
