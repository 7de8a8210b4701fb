"""The files that a raster comes in: one, a list, a folder or an archive of them, each perhaps packed."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import files, limits
from fdflow.scenario.reading.files import (
    InputFile,
)
from fdflow.scenario.reading.limits import check_limit

TILE_SUFFIXES = (".tif", ".tiff", ".hgt")
_PACKED_SUFFIXES = (".zip", *(f"{suffix}.gz" for suffix in TILE_SUFFIXES))
_OTHER_RASTERS = re.compile(r"(?i)(\.(asc|img|jp2|bil|dem|dt[12]|xyz|nc|la[sz]|tar|t?gz|7z)|/)$")


def fetch_tiles(location: str, scratch: Path, findings: Findings) -> list[InputFile]:
    """A file, or those in a folder that are named like tiles. Sidecars and notes are passed over."""
    names = files.list_folder(location)
    if names is None:
        return [files.fetch(location, scratch)]
    visible = [name for name in names if not name.startswith(".")]
    tiles = [name for name in visible if name.lower().endswith(TILE_SUFFIXES + _PACKED_SUFFIXES)]
    for name in sorted(set(visible) - set(tiles)):
        if _OTHER_RASTERS.search(name):
            message = f"{location}: only its own GeoTIFF and .hgt files are read. Convert or move up any other tiles"
            findings.doubt(message, shown(name))
    if not tiles:
        raise InputError(
            f"{location}: this folder has no .tif or .hgt files, plain or packed. Name the tiles' own folder"
        )
    check_limit(location, len(tiles), limits.MAX_TILES, "tiles")
    return [files.fetch(f"{location.rstrip('/')}/{name}", scratch) for name in tiles]


def unpacked_tiles(file: InputFile) -> Iterator[InputFile]:
    if not file.head().startswith(files.ZIP_MARKS):
        yield files.gunzip(file)
        return
    with files.open_archive(file) as archive:
        members = [
            member
            for member in archive.infolist()
            if (name := posixpath.basename(member.filename)).lower().endswith(TILE_SUFFIXES)
            and not name.startswith(".")
            and file.part in (None, member.filename, name, posixpath.splitext(name)[0])
        ]
        if not members:
            raise InputError(f"{file.name}: it holds no {file.part or '.tif or .hgt file'}. Check what is in it")
        files.check_members(file, members, limits.MAX_FILE_BYTES)
        for member in members:
            yield replace(files.unpack(file, archive, member), name=f"{file.name}#{repr(member.filename[-200:])[1:-1]}")
