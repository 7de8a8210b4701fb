"""The binary vector formats, through GDAL: GeoPackage, FlatGeobuf, shapefile and OSM PBF."""

import math
import re
import sqlite3
import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.errors
import pyogrio.raw
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import Cell
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.frame import refuse_file_references
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import as_cell
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import SAMPLE_ROWS, Table, listed, table_maker

OSM_TAGS = (
    "height",
    "building:height",
    "building:levels",
    "min_height",
    "building:min_level",
    "roof:height",
    "roof:levels",
)


def read_gis(file: InputFile, suffix: str, schema: Schema, findings: Findings) -> Table:
    """`suffix` comes from the file's first bytes, so GDAL cannot take it for a format that names other files."""
    path = file.path.with_suffix(suffix)
    file.path.rename(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix == ".pbf":
                return _read_osm(file, path, schema, findings)
            layers = _check_geopackage(file, path) if suffix == ".gpkg" else None
            if suffix == ".shp":
                _check_shapefile(file, path)
            return _read_layer(file, path, _choose_layer(file, layers, schema) if layers else None, schema, findings)
    except (RuntimeError, ValueError, IndexError, sqlite3.Error, shapely.errors.ShapelyError) as error:
        reason = shown(str(error).replace(str(path), path.name))
        raise InputError(f"{file.name}: damaged or cut short ({reason}). Export or download it again") from None
    finally:
        path.rename(file.path)


def _check_geopackage(file: InputFile, path: Path) -> dict[str, str]:
    """The kind of shape in each layer. A view or a virtual table could run for ever, or read another file."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        for kind, name, page, sql in database.execute("SELECT type, name, rootpage, sql FROM sqlite_master"):
            is_index = re.fullmatch(r'(?i)CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree\([\w, ]+\)', sql or "")
            if kind == "view" or (kind == "table" and not page and not is_index):
                raise InputError(
                    f"{file.name}: {shown(name)} is a view or virtual table, which is never run. "
                    "Export the layer to a new GeoPackage"
                )
        for (definition,) in database.execute("SELECT definition FROM gpkg_spatial_ref_sys"):
            refuse_file_references(file.name, str(definition))
    return {str(name): str(kind).lower() for name, kind in pyogrio.list_layers(path)}


def _check_shapefile(file: InputFile, path: Path) -> None:
    if missing := [suffix for suffix in (".shx", ".dbf") if not path.with_suffix(suffix).exists()]:
        raise InputError(f"{file.name}: the shapefile has no {' or '.join(missing)}. Keep all its parts together")
    if int(np.fromfile(path, ">u4", 7)[6]) * 2 > path.stat().st_size:
        raise InputError(f"{file.name}: the shapefile is cut short. Export or download it again")
    if (definition := path.with_suffix(".prj")).exists():
        check_limit(file.name, definition.stat().st_size, limits.MAX_SMALL_BYTES, "bytes in a .prj")
        refuse_file_references(file.name, definition.read_text("latin-1"))


def choose_part(file: InputFile, names: Sequence[str], fitting: Sequence[str], subject: str) -> str:
    """The layer that was asked for, the only one that fits, or the only one named after what is wanted."""
    named = [name for name in fitting if subject.removesuffix("s") in name.lower()]
    asked = [name for name in names if file.part in (name, Path(name).name, Path(name).stem)]
    for choice in [asked] if file.part else [fitting, named]:
        if len(choice) == 1:
            return choice[0]
    raise InputError(f"{file.name}: which of {listed(names)} holds the {subject}? Put #NAME after the file's name")


def _choose_layer(file: InputFile, layers: dict[str, str], schema: Schema) -> str:
    fitting = [name for name, kind in layers.items() if (schema.shape or "") in kind or kind == "unknown"]
    return choose_part(file, list(layers), fitting or list(layers), schema.subject)


def _read_layer(file: InputFile, path: Path, layer: str | None, schema: Schema, findings: Findings) -> Table:
    is_unmarked = path.suffix == ".shp" and not path.with_suffix(".cpg").exists()
    options = {"layer": layer, "encoding": file.encoding if is_unmarked else None}
    info = pyogrio.read_info(path, force_feature_count=True, **options)
    check_limit(file.name, info["features"], schema.max_rows, schema.subject)
    wanted = [header for header in info["fields"] if schema.match(header)]
    meta, numbers, shapes, values = pyogrio.raw.read(
        path, columns=wanted, force_2d=schema.shape != "point", return_fids=True, datetime_as_string=True, **options
    )
    if len(numbers) < info["features"] and path.suffix != ".shp":  # a shapefile counts its deleted rows
        raise ValueError(f"{len(numbers)} of {info['features']} features")
    head, _, _, samples = pyogrio.raw.read(
        path, read_geometry=False, max_features=SAMPLE_ROWS, return_fids=True, datetime_as_string=True, **options
    )
    cells = dict(zip([*head["fields"], *meta["fields"]], map(_cells, [*samples, *values]), strict=True))
    found = [(str(header), cells.get(header, [])) for header in info["fields"]]
    shapes = None if shapes is None else shapely.from_wkb(shapes, on_invalid="fix")
    crs = None if "undefined" in str(meta["crs"]).lower()[:40] else meta["crs"]
    return table_maker(file.name, schema, found, findings)(numbers, "feature", shapes, crs)


def _cells(values: Any) -> list[Cell]:
    if values.dtype.kind == "f":  # NaN stands for null
        return [None if math.isnan(value) else value for value in values.tolist()]
    return [as_cell(value) for value in values.tolist()]


def _read_osm(file: InputFile, path: Path, schema: Schema, findings: Findings) -> Table:
    if schema.shape != "polygon":
        raise InputError(f"{file.name}: an OSM extract gives buildings, not {schema.subject}. Use a CSV file")
    meta, _, shapes, values = pyogrio.raw.read(
        path,
        layer="multipolygons",
        columns=["osm_id", "osm_way_id", "building", "other_tags"],
        where="building IS NOT NULL AND building <> 'no'",
        max_features=schema.max_rows + 1,
    )
    check_limit(file.name, len(shapes), schema.max_rows, schema.subject)
    fields = dict(zip(meta["fields"], values, strict=True))
    tags = [dict(re.findall(r'"([^"]*)"=>"((?:[^"\\]|\\.)*)"', text or "")) for text in fields["other_tags"]]
    found = [(tag, [as_cell(row[tag].replace("\\", "")) if tag in row else None for row in tags]) for tag in OSM_TAGS]
    ids = [int(way or relation) for way, relation in zip(fields["osm_way_id"], fields["osm_id"], strict=True)]
    shapes = shapely.from_wkb(shapes, on_invalid="fix")
    return table_maker(file.name, schema, found, findings)(np.array(ids, np.int64), "OSM id", shapes, "EPSG:4326")
