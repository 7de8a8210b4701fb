"""Puts an export where the user asked, and replaces nothing but an earlier export."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fdflow.core.atomic import check_writable, is_stream, is_url, write_bytes
from fdflow.core.errors import InputError
from fdflow.engine.record import Record
from fdflow.formats.zarr_writer import save_dataset
from fdflow.models.choice import PROBLEM_VARIABLES, model_of, tabulate
from fdflow.report.export import csv_tables, geojson, kml, paths, workbook
from fdflow.report.export.install import pack
from fdflow.report.tables import Tables
from fdflow.store.folders import open_folder
from fdflow.store.run_store import STORE_NAME

_HEADER_BYTES = 1024
_STANDARD_OUTPUT = "/dev/stdout"  # a plain file where the shell redirects it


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
    """Into the folder `out`; or, if that ends in .csv, the links there and the other tables beside them.

    A pipe gets the links alone, and a name that ends in .xlsx the workbook alone.
    """
    is_folder = Path(out).is_dir()
    if out.lower().endswith(".xlsx") and not is_folder:
        return _write_workbook(record, out)
    tables = tabulate(record)
    named = csv_tables.named_tables(tables)
    if out.lower().endswith(".csv") and not is_folder:
        stem, suffix = f"{out[:-4]}-", out[-4:]
        files = {name: f"{stem}{name}{suffix}" for name in named} | {"links": out}
    else:
        stem = f"{out.rstrip('/')}/"
        files = {name: f"{stem}{name}.csv" for name in named}
    if out == _STANDARD_OUTPUT or is_stream(Path(out)):
        files = {"links": out}
    elif not len(tables.sectors):
        # No table is written for no sectors, but an earlier export's must not outlive its links.
        with _open_existing(files["sectors"]) as file:
            if not _starts_with(csv_tables.HEADERS["sectors"], file):
                del files["sectors"]
    for name, path in files.items():
        _check_replaceable(path, partial(_starts_with, csv_tables.HEADERS[name]))
    contents = {path: csv_tables.csv_bytes(named[name]) for name, path in files.items()}
    if "kits" in files:
        _check_replaceable(path := f"{stem}materials.xlsx", workbook.is_untouched_export)
        contents[path] = workbook.workbook(tables)
    for path, content in contents.items():
        write_bytes(path, content)
    return list(contents)


def _write_workbook(record: Record, out: str) -> list[str]:
    _check_replaceable(out, workbook.is_untouched_export)
    write_bytes(out, workbook.workbook(tabulate(record)))
    return [out]


def _write_pack(record: Record, out: str) -> list[str]:
    if record.scenario.catalogue is None:
        raise InputError(
            "An install pack gives each radio's product, frequency and power, and this run is in the paper's model, "
            "which has no products. Plan with a catalogue (`fdflow init --preset operator`), or use --format csv for "
            "each link's aim."
        )
    return _write_document(pack.HEADER, pack.install_pack, record, out)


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
    "xlsx": _write_workbook,
    "install": _write_pack,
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
