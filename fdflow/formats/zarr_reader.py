"""Reading the arrays of an untrusted zarr group, from a folder or a zip, in bounded memory.

The bytes of the wanted arrays are fetched and inspected first; zarr decodes only what has passed.
"""

import json
import math
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numcodecs
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdflow.core.buckets import filesystem_of, read_input
from fdflow.core.errors import InputError, refuse

if TYPE_CHECKING:
    import zarr

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_METADATA_BYTES = 2**20
MAX_FILES = 100_000
MAX_TEXT_BYTES = 256  # for each string of an array, on average

_GROUP_FILES = ("zarr.json", ".zgroup")
_METADATA_FILES = ("zarr.json", ".zarray", ".zattrs")
_COMPRESSORS = {"zstd", "blosc", "lz4", "gzip", "zlib"}
_PLAIN_CODECS = {"bytes", "transpose", "vlen-utf8", "crc32c"}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]


class Group(NamedTuple):
    variables: dict[str, Variable]
    attrs: dict[str, Any]
    other_names: list[str]  # members that were not asked for, and were not read


class _Files(NamedTuple):
    sizes: Mapping[str, int]
    read: Callable[[str], bytes]


class _UnsoundError(Exception):
    """What is wrong with one array."""


def group_of(dataset: xr.Dataset, wanted: Collection[str]) -> Group:
    """What `read_group` would give for a file of this dataset."""
    arrays = {str(name): array for name, array in dataset.variables.items()}
    kept = {name: Variable(tuple(map(str, one.dims)), one.values) for name, one in arrays.items() if name in wanted}
    return Group(kept, dict(dataset.attrs), [name for name in arrays if name not in wanted])


def read_group(path: str | Path, wanted: Collection[str]) -> Group:
    """The wanted arrays that the group has, and its attributes."""
    return read_input(path, lambda: _read_group_once(path, wanted))


def _read_group_once(path: str | Path, wanted: Collection[str]) -> Group:
    try:
        with _open_files(str(path)) as files:
            return _read_members(str(path), files, wanted)
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}). Name an intact zarr folder or .zarr.zip.") from error


@contextmanager
def _open_files(path: str) -> Iterator[_Files]:
    filesystem, root = filesystem_of(path), path
    if not filesystem.exists(root):
        raise InputError(f"{path}: no such file or folder. Name a problem: a zarr folder or .zarr.zip.")
    if filesystem.isdir(root):
        root = filesystem.info(root)["name"].rstrip("/")
        is_group = any(filesystem.exists(f"{root}/{name}") for name in _GROUP_FILES)
        found = filesystem.find(root, detail=True) if is_group else {}
        sizes = {name[len(root) + 1 :]: entry["size"] for name, entry in found.items() if entry["type"] == "file"}
        yield _Files(sizes, lambda key: bytes(filesystem.cat_file(f"{root}/{key}")))
        return
    with filesystem.open(root) as file, zipfile.ZipFile(file) as archive:
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries.values()):
            raise InputError(f"{path}: uses a compression other than deflate. Zip it again with the default.")
        # Zipping a folder by hand puts the group one level down.
        folders = [name.rpartition("/")[0] for name in entries if name.rpartition("/")[2] in _GROUP_FILES]
        top = min(folders, key=len, default="")
        prefix = top and f"{top}/"

        def read(key: str) -> bytes:
            with archive.open(entries[prefix + key]) as member:
                return member.read(entries[prefix + key].file_size)

        yield _Files({name[len(prefix) :]: e.file_size for name, e in entries.items() if name.startswith(prefix)}, read)


def _read_members(path: str, files: _Files, wanted: Collection[str]) -> Group:
    if not any(name in files.sizes for name in _GROUP_FILES):
        raise InputError(f"{path}: holds no zarr group (no zarr.json). Write the problem with xarray's `to_zarr`.")
    members: dict[str, list[str]] = {}
    for key in files.sizes:
        if "/" in key:
            members.setdefault(key.partition("/")[0], []).append(key)
    keys = [key for name in wanted for key in members.get(name, ())]
    if len(keys) > MAX_FILES or sum(files.sizes[key] for key in keys) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: is past the limit of {MAX_FILES:,} chunks or {MAX_UNPACKED_BYTES >> 30} GiB.")
    attrs = _read_json(files, "zarr.json").get("attributes") or _read_json(files, ".zattrs")
    attrs = attrs if isinstance(attrs, dict) else {}
    refuse(path, list(_checksum_faults(files, attrs, wanted)))
    faults, variables, room_bytes = [], {}, MAX_UNPACKED_BYTES
    for name in (name for name in wanted if name in members):
        try:
            variables[name] = _read_array(files, name, members[name], room_bytes)
            room_bytes -= variables[name].values.nbytes
        except _UnsoundError as fault:
            faults.append(f"{name}: {fault}")
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError, zlib.error) as error:
            faults.append(f"{name}: is damaged ({error}). Copy or write the file again.")
    refuse(path, faults)
    return Group(variables, attrs, [name for name in members if name not in wanted])


def _checksum_faults(files: _Files, attrs: Mapping[str, Any], wanted: Collection[str]) -> Iterator[str]:
    """A run's store lists its files. A copy that xarray saved keeps the list, but names its chunks otherwise."""
    manifest = attrs.get("fdflow_checksums")
    listed = manifest.get("files") if isinstance(manifest, dict) else None
    if not isinstance(listed, dict) or not any("/c." in key for key in files.sizes):
        return
    for key, checksum in listed.items():
        if key.partition("/")[0] in wanted and (key not in files.sizes or zlib.crc32(files.read(key)) != checksum):
            yield f"{key}: {'fails its checksum' if key in files.sizes else 'is missing'}. Restore the run from a copy."


def _read_json(files: _Files, key: str) -> dict[str, Any]:
    if files.sizes.get(key, 0) > MAX_METADATA_BYTES:
        raise ValueError(f"{key} is past the limit of {MAX_METADATA_BYTES >> 20} MiB")
    document = json.loads(files.read(key)) if key in files.sizes else {}
    if not isinstance(document, dict):
        raise ValueError(f"{key} is no JSON object")
    return document


def _read_array(files: _Files, name: str, keys: list[str], room_bytes: int) -> Variable:
    import zarr  # slow to import, and a run's own store is read without it
    from zarr.core.buffer import cpu
    from zarr.storage import MemoryStore

    documents = {file: _read_json(files, f"{name}/{file}") for file in _METADATA_FILES}
    codecs = _codec_names(documents["zarr.json"] or documents[".zarray"])
    content: dict[str, Any] = {
        file: cpu.Buffer.from_bytes(json.dumps(document).encode()) for file, document in documents.items() if document
    }
    with warnings.catch_warnings(action="ignore"):
        array = zarr.open_array(MemoryStore(content, read_only=True), mode="r")
    is_text = "vlen-utf8" in codecs
    item_bytes = MAX_TEXT_BYTES if is_text else array.dtype.itemsize
    size_bytes = max(math.prod(array.shape), math.prod(array.chunks)) * (item_bytes if is_text else max(item_bytes, 8))
    if size_bytes > room_bytes or array.nchunks > MAX_FILES:
        raise _UnsoundError(
            f"its shape {array.shape} in chunks of {array.chunks} takes the problem past the limit of "
            f"{MAX_UNPACKED_BYTES >> 30} GiB unpacked or {MAX_FILES:,} chunks. Plan a network this large as a scenario."
        )
    for key in (key for key in keys if key.partition("/")[2] not in _METADATA_FILES):
        chunk = files.read(key)
        _check_chunk(chunk, codecs, math.prod(array.chunks), item_bytes)
        content[key.partition("/")[2]] = cpu.Buffer.from_bytes(chunk)
    _check_complete(array, content)
    dims = documents["zarr.json"].get("dimension_names") or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    if len(dims) != array.ndim:  # type: ignore[arg-type]
        raise _UnsoundError("has no dimension names. Write the problem with xarray's `to_zarr`.")
    if "scale_factor" in array.attrs or "add_offset" in array.attrs:
        raise _UnsoundError("is packed with scale_factor or add_offset. Write it as plain numbers.")
    return Variable(tuple(map(str, dims)), np.asarray(array[...]))  # type: ignore[arg-type]


def _codec_names(metadata: Mapping[str, Any]) -> list[str]:
    specs = metadata.get("codecs") or [*(metadata.get("filters") or ()), metadata.get("compressor")]
    names = [str(spec.get("name", spec.get("id"))).removeprefix("numcodecs.") for spec in specs if spec]
    if set(names) - _COMPRESSORS - _PLAIN_CODECS or sum(name in _COMPRESSORS for name in names) > 1:
        raise _UnsoundError(
            f"is encoded with {', '.join(names)}, which is not read. "
            f"Write it unsharded, with at most one of {', '.join(sorted(_COMPRESSORS))}."
        )
    return names


def _check_chunk(chunk: bytes, codecs: list[str], n_items: int, item_bytes: int) -> None:
    """Unpacks into a buffer of the declared size, which a chunk that would inflate further overflows."""
    limit = n_items * item_bytes + 64
    for codec in reversed(codecs):
        if codec == "crc32c":
            chunk = chunk[:-4]
        elif codec in ("gzip", "zlib"):
            chunk = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(chunk, limit + 1)
        elif codec in _COMPRESSORS:
            unpacked = np.zeros(limit, np.uint8)
            numcodecs.get_codec({"id": codec}).decode(chunk, out=unpacked)
            chunk = unpacked[:4].tobytes()
        if len(chunk) > limit or (codec == "vlen-utf8" and int.from_bytes(chunk[:4], "little") != n_items):
            raise ValueError("a chunk does not unpack to its declared size")


def _check_complete(array: "zarr.Array[Any]", content: Mapping[str, Any]) -> None:
    """zarr leaves out a chunk that holds only the fill value, so a gap shows only where that is no sound value."""
    fill = array.fill_value
    if fill is not None and fill != "" and fill == fill:
        return
    if fill is None and array.dtype.kind in "biu":  # format 2 leaves out chunks of zeros even without a fill value
        return
    for index in np.ndindex(array.cdata_shape if array.size else 0):
        if (key := array.metadata.encode_chunk_key(index)) not in content:
            raise _UnsoundError(f"chunk {key} is missing, or held only NaN. Copy or write the file again.")
