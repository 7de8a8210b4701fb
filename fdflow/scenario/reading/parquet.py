"""Parquet and GeoParquet, through pyarrow. Only the columns that mean something are unpacked."""

import json
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import shapely

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.cells import Cell
from fdflow.scenario.reading.files import InputFile, check_packing
from fdflow.scenario.reading.limits import check_limit
from fdflow.scenario.reading.rows import as_cell, with_wkt_shapes
from fdflow.scenario.reading.schema import Schema
from fdflow.scenario.reading.table import SAMPLE_ROWS, Table, table_maker

_SAMPLED_BYTES, _MOST_SAMPLED = 20_000, 50  # even if each row repeats one long value, the samples take 200 MB


def read_parquet(file: InputFile, schema: Schema, findings: Findings) -> Table:
    try:
        with file.path.open("rb") as stream:
            head = pq.ParquetFile(stream)
            geometry, crs = _geometry_column(file.name, head)
            flat = [field.name for field in head.schema_arrow if not field.type.num_fields]
            wanted = [name for name in flat if name == geometry or schema.match(name)]
            _check_extent(file, head.metadata, wanted, schema)
            # Repeated values stay in their dictionary until it is known how large they are in all.
            data = pq.ParquetFile(stream, read_dictionary=wanted).read(wanted, use_threads=False)
            check_limit(file.name, sum(map(_plain_bytes, data.columns)), limits.MAX_FILE_BYTES, "bytes unpacked")
            samples = _samples(stream, head.metadata, [name for name in flat if name not in wanted])
            found = [
                (name, _cells(data[name]) if name in wanted else samples.get(name, []))
                for name in head.schema_arrow.names
                if name != geometry
            ]
            shapes = (
                shapely.from_wkb(np.array(data[geometry].to_pylist(), object), on_invalid="fix") if geometry else None
            )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError, NotImplementedError) as error:
        raise InputError(f"{file.name}: damaged or cut short ({shown(error)}). Export or download it again") from None
    table = table_maker(file.name, schema, found, findings)(
        np.arange(1, head.metadata.num_rows + 1), "row", shapes, crs
    )
    return table if geometry else with_wkt_shapes(table)


def _geometry_column(name: str, head: Any) -> tuple[str | None, str | None]:
    """Its name and CRS. Without a `crs` entry GeoParquet is in degrees, and with a null one it states none."""
    stated = (head.metadata.metadata or {}).get(b"geo")
    if stated is None:
        for column in head.schema:
            if (kind := json.loads(column.logical_type.to_json())).get("Type") in ("Geometry", "Geography"):
                return column.path, _native_crs(kind.get("crs"), head.metadata.metadata or {})
        binary = [
            column.path
            for column in head.schema
            if column.physical_type == "BYTE_ARRAY" and column.logical_type.type != "STRING"
        ]
        return next((column for column in binary if column.lower() in ("geometry", "geom", "wkb")), None), None
    geo = json.loads(stated)
    column = geo["columns"][geo["primary_column"]]
    if column["encoding"].upper() != "WKB":
        raise InputError(f"{name}: its shapes are encoded as {shown(column['encoding'])}. Export them as WKB")
    crs = column.get("crs", "OGC:CRS84")
    return geo["primary_column"], json.dumps(crs) if isinstance(crs, dict) else crs


def _native_crs(stated: Any, metadata: dict[bytes, bytes]) -> str | None:
    """Parquet's own types give a definition, an SRID, or the key of a definition in the file's metadata."""
    if not isinstance(stated, str) or not stated:
        return json.dumps(stated) if stated else "OGC:CRS84"
    scheme, _, rest = stated.partition(":")
    if scheme == "srid":
        return None if rest == "0" else f"EPSG:{rest}"
    return metadata[rest.encode()].decode() if scheme == "projjson" else stated


def _check_extent(file: InputFile, metadata: Any, wanted: list[str], schema: Schema) -> None:
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    check_limit(
        file.name, max(metadata.num_rows, sum(group.num_rows for group in groups)), schema.max_rows, schema.subject
    )
    chunks = [group.column(column) for group in groups for column in range(metadata.num_columns)]
    if any(chunk.file_path for chunk in chunks):
        raise InputError(f"{file.name}: its data lies in other files, which are never opened. Name one of those")
    unpacked = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in wanted)
    check_limit(file.name, unpacked, limits.MAX_FILE_BYTES, "bytes unpacked")
    check_packing(file.name, unpacked, file.path.stat().st_size)


def _samples(stream: IO[bytes], metadata: Any, names: list[str]) -> dict[str, list[Cell]]:
    """The first values of the small columns among those that are not read, to tell whether they bear on the plan."""
    if not metadata.num_row_groups:
        return {}
    chunks = map(metadata.row_group(0).column, range(metadata.num_columns))
    small = {chunk.path_in_schema for chunk in chunks if chunk.total_uncompressed_size < _SAMPLED_BYTES}
    names = [name for name in names if name in small][:_MOST_SAMPLED]
    batches = pq.ParquetFile(stream).iter_batches(SAMPLE_ROWS, [0], names, use_threads=False) if names else iter(())
    return {name: _cells(batch[name]) for batch in islice(batches, 1) for name in names}


def _plain_bytes(column: Any) -> int:
    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    return sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in column.chunks)


def _cells(column: Any) -> list[Cell]:
    return [None if value != value else as_cell(value) for value in column.to_pylist()]  # pandas writes null as NaN
