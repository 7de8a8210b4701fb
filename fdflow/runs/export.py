"""Puts an export where the user asked, and replaces nothing but an earlier export."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fdflow.core.atomic import check_writable, is_url, write_bytes
from fdflow.core.errors import InputError
from fdflow.engine.record import Record
from fdflow.formats.zarr_writer import save_dataset
from fdflow.models.choice import PROBLEM_VARIABLES, model_of, tabulate
from fdflow.report.export import csv_tables, geojson, kml, paths
from fdflow.report.tables import Tables
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME

_HEADER_BYTES = 1024


def write_export(record: Record, kind: str, out: str) -> list[str]:
    """Writes one of `FORMATS` to a path or an s3:// URL, and returns what it wrote."""
    if not out.strip() or (is_url(out) and not out.startswith("s3://")):
        raise InputError(f"'{out}' cannot take an export. Give a path, or a URL such as s3://bucket/name.")
    if STORE_NAME in Path(out if is_url(out) else Path(out).resolve()).parts:
        raise InputError(f"{out}: lies in a run's {STORE_NAME}, which must stay as it is. Choose another path.")
    return FORMATS[kind](record, out)


def _write_problem(record: Record, out: str) -> list[str]:
    if out.lower().endswith(".zip"):
        _check_replaceable(out, _is_zipped_problem)
    elif not is_url(out) and not Path(out).is_dir():
        check_writable(out)
    save_dataset(model_of(record.scenario).exported_problem(record, out), out, PROBLEM_VARIABLES)
    return [out]


def _write_tables(record: Record, out: str) -> list[str]:
    """Into the folder `out`; or, if that ends in .csv, the links there and the other tables beside them."""
    if out.lower().endswith(".csv") and not Path(out).is_dir():
        files = {name: f"{out[:-4]}-{name}{out[-4:]}" for name in csv_tables.HEADERS} | {"links": out}
    else:
        files = {name: f"{out.rstrip('/')}/{name}.csv" for name in csv_tables.HEADERS}
    tables = tabulate(record)
    if not len(tables.sectors):
        # No table is written for no sectors, but an earlier export's must not outlive its links.
        with _open_existing(files["sectors"]) as file:
            if not _starts_with(csv_tables.HEADERS["sectors"], file):
                del files["sectors"]
    for name, path in files.items():
        _check_replaceable(path, partial(_starts_with, csv_tables.HEADERS[name]))
    contents = csv_tables.csv_tables(tables)
    for name, path in files.items():
        write_bytes(path, contents[name])
    return list(files.values())


def _write_paths(record: Record, out: str) -> list[str]:
    _check_replaceable(out, _is_exported_paths)
    write_bytes(out, paths.paths_table(record.scenario, model_of(record.scenario).exported_media(record, out), out))
    return [out]


def _write_document(header: bytes, render: Callable[[Tables], bytes], record: Record, out: str) -> list[str]:
    _check_replaceable(out, partial(_starts_with, header))
    write_bytes(out, render(tabulate(record)))
    return [out]


FORMATS: dict[str, Callable[[Record, str], list[str]]] = {
    "problem": _write_problem,
    "paths": _write_paths,
    "csv": _write_tables,
    "geojson": partial(_write_document, geojson.HEADER, geojson.geojson_document),
    "kml": partial(_write_document, kml.HEADER, kml.kml_document),
}


def _check_replaceable(path: str, is_export: Callable[[io.BufferedIOBase], bool]) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder, and this export is one file. Name the file.")
    check_writable(path)
    with _open_existing(path) as file:
        is_empty = not file.read(1)
        file.seek(0)
        if not is_empty and not is_export(file):
            raise InputError(f"{path}: exists and is not an earlier export of this kind. Move it, or change --out.")


def _open_existing(path: str) -> io.BufferedIOBase:
    """Empty where there is no file."""
    if is_url(path):
        folder, _, name = path.rpartition("/")
        return io.BytesIO(open_folder(folder).read(name) or b"")
    return Path(path).open("rb") if Path(path).is_file() else io.BytesIO()


def _starts_with(header: bytes | tuple[bytes, ...], file: io.BufferedIOBase) -> bool:
    return file.read(_HEADER_BYTES).removeprefix(codecs.BOM_UTF8).startswith(header)


def _is_exported_paths(file: io.BufferedIOBase) -> bool:
    """A ray tracer's table may have the same columns, and be dear to make again. An export's has one more."""
    is_gzipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    try:
        return _starts_with(paths.HEADER, gzip.GzipFile(fileobj=file) if is_gzipped else file)
    except (OSError, EOFError, zlib.error):
        return False


def _is_zipped_problem(file: io.BufferedIOBase) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return bool({"interference_gain/zarr.json", "direct_gain/zarr.json"} & set(archive.namelist()))
    except zipfile.BadZipFile:
        return False
