"""Saving a Dataset as a zarr folder or zip, on a disk or in a bucket."""

import shutil
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

import xarray as xr
from botocore.exceptions import BotoCoreError

from fdflow.core.atomic import is_url, scratch_beside, write_bytes, zipped
from fdflow.core.buckets import ZARR_METADATA, filesystem_of, remove_objects
from fdflow.core.errors import FdflowError, InputError


def save_dataset(dataset: xr.Dataset, path: str | Path, variables: Collection[str]) -> None:
    """A path that ends in `.zip` gets one file, any other a folder.

    A folder is replaced only if it is another problem's, which is to say that it holds nothing but such `variables`.
    """
    location, files = str(path).removeprefix("file://"), _zarr_files(dataset)
    if location.lower().endswith(".zip"):
        write_bytes(location, zipped(files))
        return
    try:
        _check_replaceable(location, variables)
        if is_url(location):
            _replace_in_bucket(location.rstrip("/"), files)
        else:
            _replace_on_disk(Path(location).resolve(), files)
    except (OSError, BotoCoreError) as error:
        raise FdflowError(f"{path}: cannot be written: {error}") from error


def _zarr_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """zarr never sees the user's path, since it would read that as a pattern or as a chain of URLs."""
    with tempfile.TemporaryDirectory() as folder:
        dataset.to_zarr(folder, mode="w", consolidated=False)
        files = sorted(file for file in Path(folder).rglob("*") if file.is_file())
        return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def _check_replaceable(location: str, variables: Collection[str]) -> None:
    filesystem = filesystem_of(location)
    if not filesystem.exists(location):
        return
    entries = filesystem.ls(location, detail=False)
    names = {entry.rpartition("/")[2] for entry in entries} - {""}  # a bucket's console may mark a folder with "name/"
    if not filesystem.isdir(location) or names - {*variables, ZARR_METADATA}:
        raise InputError(
            f"{location}: exists and is not a problem folder. Choose another path, or end it in .zarr.zip."
        )


def _replace_in_bucket(url: str, files: Mapping[str, bytes]) -> None:
    """The group's metadata comes last, so that no reader takes a part for the whole."""
    remove_objects(filesystem_of(url), url)
    for key in sorted(files, key=lambda key: key == ZARR_METADATA):
        write_bytes(f"{url}/{key}", files[key])


def _replace_on_disk(target: Path, files: Mapping[str, bytes]) -> None:
    fresh, stale = scratch_beside(target), scratch_beside(target)
    try:
        for key, content in files.items():
            (fresh / key).parent.mkdir(parents=True, exist_ok=True)
            (fresh / key).write_bytes(content)
        if target.exists():
            target.rename(stale)
        fresh.rename(target)
    finally:
        for leftover in (fresh, stale):
            shutil.rmtree(leftover, ignore_errors=True)
