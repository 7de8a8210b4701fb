"""Private copies of the user's files.

A reader only ever sees a copy, alone in a temporary folder. So what was hashed is what is read, a URL is as good as a
path, and GDAL finds no sidecar file to follow.
"""

import gzip
import hashlib
import os
import posixpath
import re
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from fdflow.core.buckets import filesystem_of, read_input
from fdflow.core.errors import InputError
from fdflow.scenario.findings import shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.limits import check_limit

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
ZIP_MARKS, GZIP_MARK = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
SRTM_BYTES = (2 * 1201**2, 2 * 1801 * 3601, 2 * 3601**2)
_BINARY_MARKS = (*TIFF_MARKS, b"SQLite format 3", b"fgb\x03", b"PAR1", b"\0\0\0")
_BINARY_SUFFIXES = (".shp", ".gpkg", ".fgb", ".parquet", ".geoparquet", ".pbf", ".tif", ".tiff", ".hgt")
_BEST_DEFLATE_RATIO = 1032
_GRACE_BYTES = 50_000_000  # a raster may begin with this much sea before the part read so far is held to the ratio
CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class InputFile:
    name: str  # for messages
    path: Path  # of the copy
    sha256: str
    part: str | None = None  # the sheet or layer, from `city.gpkg#buildings`
    encoding: str | None = None  # for text that is not Unicode

    def head(self, count: int = 1024) -> bytes:
        with self.path.open("rb") as file:
            return file.read(count)

    def check_size(self, limit: int) -> None:
        check_limit(self.name, self.path.stat().st_size, limit, "bytes for this kind of file")


def locate(scenario: str, name: str) -> str:
    """Where a name in a scenario points: it is relative to that file unless it is absolute or a URL."""
    if "://" in name:
        return name
    name = os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (Path raises for an unknown user)
    if "://" in scenario and not name.startswith("/"):
        scheme, _, rest = scenario.partition("://")
        return (
            f"{scheme}://{posixpath.normpath(posixpath.join(posixpath.dirname(rest), name))}{'/' * name.endswith('/')}"
        )
    return str(Path(scenario).parent / name)


def split_part(location: str) -> tuple[str, str | None]:
    named = re.fullmatch(r"(.+\.(?:xlsx|xlsm|gpkg|zip|json))#(.+)", location, re.IGNORECASE)
    return (named[1], named[2]) if named else (location, None)


def fetch(location: str, scratch: Path, limit: int = limits.MAX_FILE_BYTES, encoding: str | None = None) -> InputFile:
    """Copy a file into a new folder under `scratch`. A shapefile comes with its other parts."""
    location, part = split_part(location)
    if location.lower().endswith((".csv", ".tsv", ".txt", ".json", ".geojson", ".kml")):
        limit = min(limit, limits.MAX_TEXT_BYTES)
    path = Path(tempfile.mkdtemp(dir=scratch)) / "data"
    digest = _copy(location, path, limit)
    if digest is None:
        raise InputError(f"{location}: no such file. Check the name; in a scenario it is relative to that file")
    if location.lower().endswith(".shp"):
        for suffix in SHAPEFILE_PARTS:
            sibling = location[:-4] + (suffix if location.endswith("p") else suffix.upper())
            digest += _copy(sibling, path.with_suffix(suffix), limit) or ""
        digest = hashlib.sha256(digest.encode()).hexdigest()
    if path.stat().st_size == 0:
        raise InputError(f"{location}: the file is empty. Save or export it again")
    return InputFile(location, path, digest, part, encoding)


def list_folder(location: str) -> list[str] | None:
    """The names in a folder, those of folders with a / after them; None if it is none. On S3 a folder ends in /."""
    location = location.removeprefix("file://")
    if location.startswith("s3://") and location.endswith("/"):
        filesystem, path = filesystem_of(location), location.removeprefix("s3://")
        try:
            listed = read_input(location, lambda: filesystem.ls(path, detail=True))
        except FileNotFoundError:
            return []
        found = [item for item in listed if item["name"].rstrip("/") != path.rstrip("/")]
        return sorted(posixpath.basename(item["name"]) + "/" * (item["type"] != "file") for item in found)
    if "://" in location or not os.path.isdir(location):  # noqa: PTH112 (Path raises for a name that is too long)
        return None
    try:
        return sorted(entry.name + "/" * entry.is_dir() for entry in Path(location).iterdir())
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error}). Check its name and permissions") from None


def _copy(location: str, target: Path, limit: int) -> str | None:
    """The SHA-256 of what was copied, or None if there is no such file."""
    return read_input(location, lambda: _copy_once(location, target, limit))


def _copy_once(location: str, target: Path, limit: int) -> str | None:
    digest = hashlib.sha256()
    try:
        source = _open_url(location, limit) if "://" in location else _open_local(location, limit)
    except (FileNotFoundError, NotADirectoryError):
        return None
    with source, target.open("wb") as copy:
        while chunk := source.read(CHUNK_BYTES):
            digest.update(chunk)
            copy.write(chunk)
            check_limit(location, copy.tell(), limit, "bytes")
    return digest.hexdigest()


def _open_local(location: str, limit: int) -> IO[bytes]:
    try:
        status = Path(location).stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{location}: this is a folder or a device. Name a file")
        check_limit(location, status.st_size, limit, "bytes")
        return Path(location).open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{location}: cannot be read ({error}). Check its name and permissions") from None


def _open_url(location: str, limit: int) -> IO[bytes]:
    if location.startswith("file://"):
        return _open_local(location.removeprefix("file://"), limit)
    if not location.startswith("s3://"):
        raise InputError(f"{location}: only paths and s3:// URLs are read. Download the file and name the copy")
    filesystem = filesystem_of(location)
    info = filesystem.info(location)
    if info["type"] != "file":
        raise InputError(f"{location}: this is a folder. Name a file")
    check_limit(location, info["size"], limit, "bytes")
    source: IO[bytes] = filesystem.open(location, "rb")
    return source


@contextmanager
def open_archive(file: InputFile) -> Iterator[zipfile.ZipFile]:
    try:
        with file.path.open("rb") as stream:  # opening an archive builds an object for each of its members
            members = sum(chunk.count(b"PK\x01\x02") for chunk in iter(lambda: stream.read(CHUNK_BYTES), b""))
        check_limit(file.name, members, limits.MAX_ARCHIVE_MEMBERS, "files in an archive")
        with zipfile.ZipFile(file.path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{file.name}: the archive is damaged ({error}). Save or download it again") from None


def check_members(file: InputFile, members: list[zipfile.ZipInfo], limit: int) -> None:
    """`zipfile` never inflates a member past its declared size, so the declared sizes can be trusted."""
    check_limit(file.name, sum(member.file_size for member in members), limit, "bytes unpacked")
    for member in members:
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{file.name}: {shown(member.filename)} is encrypted or oddly packed. Unpack it first")
        if not _is_srtm(member.filename, member.file_size):
            check_packing(file.name, member.file_size, member.compress_size)


def check_packing(name: str, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > limits.MAX_SMALL_BYTES:
        ratio = unpacked_bytes // max(packed_bytes, 1)
        check_limit(name, ratio, limits.MAX_PACKING_RATIO, "bytes unpacked for each packed byte")


def _is_srtm(name: str, size: int) -> bool:
    """A tile that is mostly sea packs better than the limit allows, but its size is fixed."""
    return size in SRTM_BYTES and ".hgt" in name.lower()


def gunzip(file: InputFile, limit: int | None = None) -> InputFile:
    """The file itself unless it is gzipped. Its stated size may be false, so the limits hold while it is unpacked."""
    if not file.head().startswith(GZIP_MARK):
        return file
    path, packed_bytes = Path(tempfile.mkdtemp(dir=file.path.parent)) / "data", file.path.stat().st_size
    stated_bytes = int(np.fromfile(file.path, "<u4", offset=max(packed_bytes - 4, 0)).sum())
    try:
        with file.path.open("rb") as source, gzip.open(source) as packed, path.open("wb") as copy:
            is_binary = packed.peek(16).startswith(_BINARY_MARKS)
            limit = limit or (limits.MAX_FILE_BYTES if is_binary else limits.MAX_TEXT_BYTES)
            if stated_bytes <= _BEST_DEFLATE_RATIO * packed_bytes:  # else the file is cut short, and that is no size
                check_limit(file.name, stated_bytes, limit, "bytes unpacked, unless it is cut short")
            while chunk := packed.read(CHUNK_BYTES):
                copy.write(chunk)
                check_limit(file.name, copy.tell(), limit, "bytes unpacked")
                if copy.tell() > stated_bytes or not _is_srtm(file.name, stated_bytes):
                    check_packing(file.name, copy.tell(), source.tell() if copy.tell() > _GRACE_BYTES else packed_bytes)
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{file.name}: the archive is damaged ({error}). Save or download it again") from None
    plain = replace(file, path=path)
    if plain.head()[257:262] == b"ustar" or plain.head().startswith((GZIP_MARK, *ZIP_MARKS)):
        raise InputError(f"{file.name}: it holds a tar file or another archive. Unpack it first")
    return plain


def unpack(file: InputFile, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> InputFile:
    """One member, with its other parts if it is a shapefile. The archive has no say in where they are written."""
    path = Path(tempfile.mkdtemp(dir=file.path.parent)) / "data"
    stem, suffix = posixpath.splitext(member.filename.lower())
    targets = {member: path}
    if suffix == ".shp":
        by_name = {other.filename.lower(): other for other in archive.infolist()}
        targets |= {by_name[stem + part]: path.with_suffix(part) for part in SHAPEFILE_PARTS if stem + part in by_name}
    is_binary = suffix in _BINARY_SUFFIXES
    check_members(file, list(targets), limits.MAX_FILE_BYTES if is_binary else limits.MAX_TEXT_BYTES)
    for source, target in targets.items():
        with archive.open(source) as packed, target.open("wb") as copy:
            while chunk := packed.read(CHUNK_BYTES):
                copy.write(chunk)
    return replace(file, path=path, part=None)
