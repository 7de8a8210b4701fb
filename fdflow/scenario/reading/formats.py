"""One door for every table and vector file. The format is told by the content, whatever the file is called."""

import posixpath
import re
import zipfile

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading import files, limits
from fdflow.scenario.reading.delimited import read_delimited
from fdflow.scenario.reading.files import (
    InputFile,
)
from fdflow.scenario.reading.geojson import read_geojson
from fdflow.scenario.reading.gis import choose_part, read_gis
from fdflow.scenario.reading.gpx import read_gpx
from fdflow.scenario.reading.kml import read_kml
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import Table
from fdflow.scenario.reading.text import peek

REFUSED = {
    (b"\xd0\xcf\x11\xe0",): "an .xls or password-protected workbook. Save it as .xlsx or CSV",
    (
        files.GZIP_MARK,
        b"BZh9",
        b"7z\xbc\xaf",
        b"Rar!",
        b"\xfd7zXZ",
    ): "an archive, but no single zip or gzip. Unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded. Export it as CSV",
    (b"%PDF",): "a PDF. Export the data as CSV",
    files.TIFF_MARKS: "a raster. Name it in input.surface, input.terrain or input.above_terrain",
}
ARCHIVED = (
    (".kml", ".shp", ".gpkg", ".fgb", ".geojson", ".gpx", ".parquet", ".geoparquet", ".pbf"),
    (".csv", ".json", ".tsv"),
)  # the second only without the first


def read_table(file: InputFile, schema: Schema, findings: Findings) -> Table:
    if not file.head().startswith(files.ZIP_MARKS):
        return _read_plain(files.gunzip(file), schema, findings)
    with files.open_archive(file) as archive:
        if "[Content_Types].xml" in archive.namelist():
            files.check_members(file, archive.infolist(), limits.MAX_TEXT_BYTES)
            from fdflow.scenario.reading.workbook import read_workbook  # openpyxl takes long to import

            return read_workbook(file, schema, findings)
        member = files.unpack(file, archive, _choose_member(file, archive, schema))
    return _read_plain(member, schema, findings)


def _choose_member(file: InputFile, archive: zipfile.ZipFile, schema: Schema) -> zipfile.ZipInfo:
    visible = [name for name in archive.namelist() if not posixpath.basename(name).startswith(".")]
    for suffixes in ARCHIVED:
        if names := [name for name in visible if name.lower().endswith(suffixes)]:
            return archive.getinfo(
                choose_part(file, names, ["doc.kml"] if "doc.kml" in names else names, schema.subject)
            )
    raise InputError(
        f"{file.name}: it holds no shapefile, KML, GPX, Parquet, JSON or CSV. Save a spreadsheet as .xlsx or CSV"
    )


def _read_plain(file: InputFile, schema: Schema, findings: Findings) -> Table:
    head = file.head()
    if suffix := _gis_suffix(head):
        return read_gis(file, suffix, schema, findings)
    if head.startswith(b"PAR1"):
        from fdflow.scenario.reading.parquet import read_parquet  # pyarrow takes long to import

        return read_parquet(file, schema, findings)
    for marks, verdict in REFUSED.items():
        if head.startswith(marks):
            raise InputError(f"{file.name}: this is {verdict}")
    start = peek(file)
    if start.startswith("<"):
        return (read_gpx if re.search(r"<(\w+:)?gpx[\s>]", start) else read_kml)(file, schema, findings)
    body = re.sub(r"^(?:\s*(?://|/\*|```).*)+|\s", "", start)  # a comment is no JSON, and its parser will say so
    if start.startswith("\x1e") or body.startswith(("{", "[{", "[[", "[]")):
        return read_geojson(file, schema, findings)
    return read_delimited(file, schema, findings)


def _gis_suffix(head: bytes) -> str | None:
    """Each of these has a zero in its first 16 bytes, which ends GDAL's search for the marks of text formats."""
    if head.startswith(b"SQLite format 3\0"):
        return ".gpkg"
    if head.startswith(b"fgb\x03fgb") and head[11:12] == b"\0":
        return ".fgb"
    if head.startswith(b"\0\0\x27\x0a"):
        return ".shp"
    if head.startswith(b"\0\0\0") and head[6:15] == b"OSMHeader":
        return ".pbf"
    return None
