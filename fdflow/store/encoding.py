"""A Dataset as the files of one zarr 3 group, and back.

xarray and zarr read these files as they are. They are not used here because they spend some 10 ms on each variable,
and because they fill in a missing chunk where this must refuse it.
"""

import json
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from fdflow.store.folders import METADATA

CHECKSUMS = "fdflow_checksums"
CHUNK_BYTES = 16 * 2**20
ZSTD = {"level": 1, "checksum": True}


class DamageError(Exception):
    """Says which file of a group is not as it was written."""


def normalise(dataset: xr.Dataset) -> xr.Dataset:
    """A copy as a store gives it back: text in object arrays, and attributes as JSON knows them."""
    variables = {
        name: xr.Variable(variable.dims, _storable(variable).copy(), json.loads(_to_json(variable.attrs)))
        for name, variable in dataset.variables.items()
    }
    return _assemble(variables, list(dataset.coords), json.loads(_to_json(dataset.attrs)))


def encode_group(dataset: xr.Dataset, children: Sequence[str] = ()) -> dict[str, bytes]:
    """The group's metadata holds a checksum of each other file and of itself, and names the groups inside it."""
    files = {
        f"{name}/{key}": data
        for name, variable in dataset.variables.items()
        for key, data in _encode_array(variable).items()
    }
    manifest: dict[str, Any] = {
        "files": {key: zlib.crc32(data) for key, data in files.items()},
        "children": list(children),
    }
    attributes = {**dataset.attrs, CHECKSUMS: manifest}
    if dataset.coords:
        attributes["coordinates"] = " ".join(map(str, dataset.coords))
    document = json.loads(_to_json({"zarr_format": 3, "node_type": "group", "attributes": attributes}))
    document["attributes"][CHECKSUMS]["own"] = zlib.crc32(_to_json(document))
    return files | {METADATA: _to_json(document)}


def decode_group(read_many: Callable[[Sequence[str]], Sequence[bytes | None]]) -> tuple[xr.Dataset, list[str]]:
    """The Dataset and the names of the groups that were committed inside it."""
    attributes = _checked_attributes(read_many([METADATA])[0])
    manifest = attributes.pop(CHECKSUMS)
    arrays: dict[str, dict[str, bytes]] = {}
    for (key, checksum), data in zip(manifest["files"].items(), read_many(list(manifest["files"])), strict=True):
        if data is None or zlib.crc32(data) != checksum:
            raise DamageError(f"{key} {'is missing' if data is None else 'fails its checksum'}")
        name, _, part = key.rpartition("/")
        arrays.setdefault(name, {})[part] = data
    variables = {name: _decode_array(files) for name, files in arrays.items()}
    return _assemble(variables, attributes.pop("coordinates", "").split(), attributes), manifest["children"]


def _checked_attributes(metadata: bytes | None) -> dict[str, Any]:
    if metadata is None:
        raise DamageError(f"{METADATA} is missing")
    try:
        document = json.loads(metadata)
        document.pop("consolidated_metadata", None)  # zarr may add this, and it changes nothing
        checksum = document["attributes"][CHECKSUMS].pop("own")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise DamageError(f"{METADATA} cannot be read") from error
    if zlib.crc32(_to_json(document)) != checksum:
        raise DamageError(f"{METADATA} fails its checksum")
    return dict(document["attributes"])


def _assemble(variables: Mapping[Any, xr.Variable], coords: Sequence[Any], attributes: dict[str, Any]) -> xr.Dataset:
    data = {name: variable for name, variable in variables.items() if name not in coords}
    return xr.Dataset(data, {name: variables[name] for name in coords}, attributes)


def _storable(variable: xr.Variable) -> NDArray[Any]:
    values = np.asarray(variable.values)
    if values.dtype.kind in "UTO":
        values = values.astype(object, copy=False)
        if all(isinstance(value, str) for value in values.flat):
            return values
    elif values.dtype.kind in "biuf":
        return values.astype(values.dtype.newbyteorder("<"), copy=False)
    raise TypeError(f"A store holds numbers, booleans and text, but the variable on {variable.dims} has other values")


def _chunk_key(index: int, n_dims: int) -> str:
    return ".".join(["c", str(index), *"0" * n_dims][: n_dims + 1])


def _encode_array(variable: xr.Variable) -> dict[str, bytes]:
    """Chunks are equal slices of the first axis, and every one of them is written."""
    values = _storable(variable)
    is_text = values.dtype == object
    fill_value = "" if is_text else values.dtype.type(0).item()
    rows = np.atleast_1d(values)
    chunk_rows = max(1, math.ceil(len(rows) / max(1, math.ceil(values.nbytes / CHUNK_BYTES))))
    chunk_shape = [chunk_rows, *(max(1, size) for size in values.shape[1:])][: values.ndim]
    layout = ("vlen-utf8", {}) if is_text else ("bytes", {"endian": "little"})
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": values.shape,
        "data_type": "string" if is_text else values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill_value,
        "codecs": [{"name": name, "configuration": settings} for name, settings in (layout, ("zstd", ZSTD))],
        "dimension_names": variable.dims,
        "attributes": variable.attrs,
    }
    files = {METADATA: _to_json(metadata)}
    for index, start in enumerate(range(0, len(rows) if values.size else 0, chunk_rows)):
        part = rows[start : start + chunk_rows]
        chunk = np.full((chunk_rows, *rows.shape[1:]), fill_value, values.dtype)
        chunk[: len(part)] = part
        raw = VLenUTF8().encode(chunk.ravel()) if is_text else chunk
        files[_chunk_key(index, values.ndim)] = Zstd(**ZSTD).encode(raw)
    return files


def _decode_array(files: Mapping[str, bytes]) -> xr.Variable:
    metadata = json.loads(files[METADATA])
    is_text = metadata["data_type"] == "string"
    dtype = np.dtype(object if is_text else metadata["data_type"])
    values = np.empty(math.prod(metadata["shape"]), dtype)
    start = 0
    for index in range(len(files) - 1):
        raw = Zstd().decode(files[_chunk_key(index, len(metadata["shape"]))])
        chunk = VLenUTF8().decode(raw) if is_text else np.frombuffer(raw, dtype.newbyteorder("<"))
        values[start : start + len(chunk)] = chunk[: len(values) - start]
        start += len(chunk)
    return xr.Variable(metadata["dimension_names"], values.reshape(metadata["shape"]), metadata["attributes"])


def _to_json(document: object) -> bytes:
    return json.dumps(document, default=lambda numpy_value: numpy_value.tolist()).encode()
