"""Read-only access to RUNS, on a disk or in a bucket, that cannot be led outside it."""

import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fdflow.core.buckets import filesystem_of
from fdflow.core.errors import FdflowError, InputError
from fdflow.store.errors import storage_errors
from fdflow.store.folders import DiskFolder, open_folder


class UnreadableError(FdflowError):
    """One folder or file cannot be read, which says nothing of the others."""


@dataclass(frozen=True)
class Listing:
    folders: tuple[str, ...]
    files: dict[str, str]  # name -> a stamp that changes whenever the file does


class Source(ABC):
    """Folders are relative to RUNS, which is "". A StoreError means that RUNS as a whole is out of reach."""

    url: str
    is_remote: bool

    @abstractmethod
    def list_folder(self, folder: str) -> Listing: ...

    @abstractmethod
    def _read_start(self, folder: str, name: str, n_bytes: int) -> bytes: ...

    def read(self, folder: str, name: str, limit_bytes: int) -> bytes:
        data = self._read_start(folder, name, limit_bytes + 1)
        if len(data) > limit_bytes:
            raise UnreadableError(f"{name} is larger than {limit_bytes:,} bytes, the most that the dashboard reads.")
        return data


class DiskSource(Source):
    """Opens one level at a time and follows no symbolic link, so swapping one in after a listing gains nothing."""

    is_remote = False

    def __init__(self, path: Path) -> None:
        self.url = str(path)

    def list_folder(self, folder: str) -> Listing:
        folders, files = [], {}
        with self._opened(folder) as descriptor, os.scandir(descriptor) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    folders.append(entry.name)
                elif entry.is_file(follow_symlinks=False):
                    with suppress(FileNotFoundError):  # a write in progress, since renamed
                        facts = entry.stat(follow_symlinks=False)
                        files[entry.name] = f"{facts.st_ino} {facts.st_ctime_ns} {facts.st_size}"
        return Listing(tuple(sorted(folders)), files)

    def _read_start(self, folder: str, name: str, n_bytes: int) -> bytes:
        with self._opened(folder, name) as descriptor:
            facts = os.fstat(descriptor)
            if not stat.S_ISREG(facts.st_mode):
                raise UnreadableError(f"{name} is not a plain file.")
            with os.fdopen(descriptor, "rb", closefd=False) as file:
                return file.read(min(n_bytes, facts.st_size))

    @contextmanager
    def _opened(self, folder: str, name: str = "") -> Iterator[int]:
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK  # opening a pipe would wait for its writer
        with storage_errors(self.url), ExitStack() as stack:
            descriptor = os.open(self.url, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            try:
                for part in filter(None, [*folder.split("/"), name]):
                    descriptor = os.open(part, flags, dir_fd=descriptor)
                    stack.callback(os.close, descriptor)
                yield descriptor
            except OSError as error:
                raise UnreadableError(f"{name or 'The folder'} cannot be read: {error.strerror}.") from error


class BucketSource(Source):
    is_remote = True

    def __init__(self, url: str) -> None:
        self.url = url
        self._fs = filesystem_of(url)

    def list_folder(self, folder: str) -> Listing:
        prefix = f"{self.url}/{folder}".removeprefix("s3://").rstrip("/") + "/"
        with storage_errors(self.url):
            try:
                entries = self._fs.ls(prefix, detail=True)
            except FileNotFoundError:
                self._fs.call_s3("list_objects_v2", Bucket=prefix.split("/")[0], Prefix=prefix, MaxKeys=1)
                entries = []  # the bucket is there, and a prefix without objects is an empty folder
            except PermissionError as error:
                if not folder:
                    raise
                raise UnreadableError("The folder cannot be read: access is denied.") from error
        inside = [(entry["name"].removeprefix(prefix), entry) for entry in entries if entry["name"].startswith(prefix)]
        return Listing(
            tuple(sorted(name for name, entry in inside if name and entry["type"] == "directory")),
            {name: f"{entry.get('ETag')} {entry['size']}" for name, entry in inside if entry["type"] == "file"},
        )

    def _read_start(self, folder: str, name: str, n_bytes: int) -> bytes:
        with storage_errors(self.url):
            try:
                return bytes(self._fs.cat_file(f"{self.url}/{folder}/{name}", start=0, end=n_bytes))
            except OSError as error:
                if isinstance(error, FileNotFoundError | PermissionError) or _is_empty_object(error):
                    raise UnreadableError(f"{name} is missing, empty or not permitted.") from error
                raise


def _is_empty_object(error: OSError) -> bool:
    """S3 refuses any range of an object that has no bytes."""
    return bool(getattr(error.__cause__, "response", {}).get("Error", {}).get("Code") == "InvalidRange")


def open_source(location: str) -> Source:
    folder = open_folder(location)
    if not isinstance(folder, DiskFolder):
        return BucketSource(folder.url)
    if not folder.path.is_dir():
        raise InputError(f"{location} is not a folder. Give the folder that holds your runs, or an s3:// URL.")
    return DiskSource(folder.path)
