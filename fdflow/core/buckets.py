"""Reaching a bucket's objects by their exact names.

fsspec reads a name as more than a name. `rm`, `cat`, `copy`, `get`, `put` and `fsspec.open` expand `*`, `?` and `[ ]`,
and `url_to_fs` splits a URL at `::`. zarr calls those when it is given a URL. So fdflow takes every file system from
here, and calls only the methods that take a name as it is, such as `cat_file`, `pipe_file`, `ls` and `find`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import fsspec

from fdflow.core.errors import FdflowError, InputError
from fdflow.core.outages import NotRemovedError, Result, is_passing, patiently

ZARR_METADATA = "zarr.json"
_MOST_KEYS = 1000  # in one request to delete
_VERSION_MARK = "?versionId="  # s3fs cuts every name short at this


def filesystem_of(path: str | Path, attempts: int = 2) -> Any:
    """By its own defaults s3fs spends minutes on a bucket that does not answer, and lists what was there earlier."""
    protocol = str(path).partition("://")[0] if "://" in str(path) else "file"
    if protocol != "s3":
        return fsspec.filesystem(protocol)
    if _VERSION_MARK in str(path):
        raise InputError(f"{path}: a name in a bucket cannot hold '{_VERSION_MARK}'. Choose another name.")
    config = {"connect_timeout": 5, "read_timeout": 20, "retries": {"mode": "standard", "total_max_attempts": attempts}}
    filesystem = fsspec.filesystem("s3", use_listings_cache=False, config_kwargs=config)
    filesystem.retries = attempts
    return filesystem


def read_input(location: str | Path, read: Callable[[], Result]) -> Result:
    """Repeats all of `read` while a bucket is away. A missing or faulty input raises what `read` does."""
    try:
        return patiently(str(location), read)
    except Exception as error:  # botocore's errors have no common base with OSError
        is_about_the_input = isinstance(error, FdflowError | FileNotFoundError)
        if not str(location).startswith("s3://") or (is_about_the_input and not is_passing(error)):
            raise
        cause = (error.__cause__ if is_about_the_input else None) or error
        raise FdflowError(f"{location}: cannot be read ({cause}). Check the S3 endpoint and credentials") from error


def find_objects(filesystem: Any, url: str) -> list[str]:
    """The object at an s3:// URL, or all under it, each as bucket/key."""
    with suppress(FileNotFoundError):
        return list(patiently(url, lambda: filesystem.find(url)))
    return []


def remove_objects(filesystem: Any, url: str) -> None:
    """Removes the object or folder. A zarr group's metadata goes first, so that half of one is never taken as whole."""
    paths, metadata = find_objects(filesystem, url), f"{url.removeprefix('s3://').rstrip('/')}/{ZARR_METADATA}"
    first, rest = [path for path in paths if path == metadata], [path for path in paths if path != metadata]
    batches = [rest[start : start + _MOST_KEYS] for start in range(0, len(rest), _MOST_KEYS)]
    for batch in filter(None, [first, *batches]):
        patiently(url, partial(_delete, filesystem, batch))


def _delete(filesystem: Any, paths: list[str]) -> None:
    """The bucket answers 200 even if it keeps every object, and lists the failures in the body."""
    bucket, objects = paths[0].partition("/")[0], [{"Key": path.partition("/")[2]} for path in paths]
    answer = filesystem.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True})
    if failures := [failure for failure in answer.get("Errors", []) if failure.get("Code") != "NoSuchKey"]:
        raise NotRemovedError(failures)
