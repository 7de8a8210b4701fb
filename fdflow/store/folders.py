"""The few file operations that a run needs, on a disk or in an S3 bucket."""

import io
import logging
import os
import shutil
import uuid
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

from fdflow.core.atomic import flush, flush_all, make_folder, replace_file, zipped
from fdflow.core.buckets import ZARR_METADATA, filesystem_of, find_objects, remove_objects
from fdflow.core.errors import InputError
from fdflow.core.outages import http_status, patiently
from fdflow.store.errors import storage_errors

log = logging.getLogger(__name__)

METADATA = ZARR_METADATA
PENDING = ".pending"
"""Unfinished writes lie beside their target, with this after its name, so that no reader of the target meets them."""

Result = TypeVar("Result")


class Folder(ABC):
    """Keys are relative, with forward slashes. Every failure but a missing file is a StoreError."""

    url: str

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    @abstractmethod
    def read_many(self, keys: Sequence[str]) -> list[bytes | None]: ...

    @abstractmethod
    def write(self, key: str, data: bytes) -> None:
        """Creates or replaces a file in one step."""

    @abstractmethod
    def entries(self, key: str = "") -> list[str]:
        """The sorted names of the files and folders in `key`; none if it does not exist."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Removes a file or a whole folder, if it is there."""

    @abstractmethod
    def move(self, key: str, target: str) -> None:
        """Moves a whole folder to a name that is not in use."""

    def begun(self, group: str) -> list[str]:
        """The full names of all inside a zarr group, whole or not, but for those that are still being published."""
        entries = [entry for entry in self.entries(group) if not entry.startswith((METADATA, "."))]
        return [f"{group}/{entry}".lstrip("/") for entry in entries]

    @abstractmethod
    def published(self, groups: Sequence[str]) -> list[str]:
        """Those of the zarr groups that are complete."""

    @abstractmethod
    def publish(self, group: str, files: Mapping[str, bytes]) -> bool:
        """Makes all the files of a zarr group appear at once. False, with nothing changed, if another was first."""


class DiskFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.url = str(path)

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        with storage_errors(self.url):
            return [_read_file(self.path / key) for key in keys]

    def write(self, key: str, data: bytes) -> None:
        with storage_errors(self.url):
            replace_file(self.path / key, data, _pending_path(self.path / key))

    def entries(self, key: str = "") -> list[str]:
        with storage_errors(self.url), suppress(FileNotFoundError, NotADirectoryError):
            return sorted(entry.name for entry in (self.path / key).iterdir())
        return []

    def remove(self, key: str) -> None:
        target = self.path / key
        with storage_errors(self.url):
            if target.is_dir() and not target.is_symlink():
                # Moved aside first: a removal that is cut short must not leave half a store.
                shutil.rmtree(target if PENDING in key else target.rename(_pending_path(target)))
            else:
                target.unlink(missing_ok=True)

    def move(self, key: str, target: str) -> None:
        with storage_errors(self.url):
            make_folder((self.path / target).parent)
            (self.path / key).rename(self.path / target)
            for name in (target, key):
                flush((self.path / name).parent)

    def begun(self, group: str) -> list[str]:
        return self.published(super().begun(group))

    def published(self, groups: Sequence[str]) -> list[str]:
        with storage_errors(self.url):
            return [group for group in groups if (self.path / group).is_dir()]

    def publish(self, group: str, files: Mapping[str, bytes]) -> bool:
        pending = _pending_path(self.path)
        with storage_errors(self.url):
            try:
                make_folder(pending.parent)
                for key, data in files.items():
                    (pending / key).parent.mkdir(parents=True, exist_ok=True)
                    (pending / key).write_bytes(data)
                flush_all([*pending.rglob("*"), pending])  # or the new name could reach the disk before the content
                pending.rename(self.path / group)  # refused if a folder with content is there
            except OSError:
                if self.entries(group):
                    return False
                raise
            finally:
                shutil.rmtree(pending, ignore_errors=True)
            flush((self.path / group).parent)
        return True


def _read_file(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def _pending_path(target: Path) -> Path:
    return target.with_name(f"{target.name}{PENDING}-{uuid.uuid4().hex}")


_probed_buckets: set[str] = set()


class BucketFolder(Folder):
    def __init__(self, url: str) -> None:
        self.url = url
        self._fs = filesystem_of(url, attempts=1)  # `_ask` repeats

    def _url(self, *keys: str) -> str:
        return "/".join(filter(None, (self.url, *keys)))

    def _ask(self, request: Callable[[], Result]) -> Result:
        with storage_errors(self.url):
            return patiently(self.url, request)

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        def request() -> list[bytes | None]:
            answers = self._fs.cat_ranges([self._url(key) for key in keys], None, None, on_error="return")
            for answer in answers:
                if isinstance(answer, Exception) and not isinstance(answer, FileNotFoundError):
                    raise answer
            return [answer if isinstance(answer, bytes) else None for answer in answers]

        return self._ask(request) if keys else []

    def write(self, key: str, data: bytes) -> None:
        self._ask(lambda: self._fs.pipe_file(self._url(key), data))

    def create(self, key: str, data: bytes) -> bool:
        """False, with nothing changed, if the file exists with other content."""
        if (bucket := self.url.split("/")[2]) not in _probed_buckets:
            self._probe(f"{key}.probe-{uuid.uuid4().hex}")
            _probed_buckets.add(bucket)
        return self._create(key, data)

    def _probe(self, key: str) -> None:
        is_exclusive = self._create(key, b"first") and not self._create(key, b"second")
        self._delete(key)
        if not is_exclusive:
            raise InputError(
                f"The bucket at {self.url} does not honour conditional writes (If-None-Match), so two writers could "
                "overwrite each other. Upgrade the store, or keep runs in another bucket or in a folder."
            )

    def _create(self, key: str, data: bytes) -> bool:
        def request() -> bool:
            try:
                self._fs.pipe_file(self._url(key), data, mode="create")
            except OSError as error:
                if http_status(error) not in (HTTPStatus.PRECONDITION_FAILED, HTTPStatus.NOT_IMPLEMENTED):
                    raise
                return False
            return True

        # A request may have been sent twice, if the first one's answer was lost.
        return self._ask(request) or self.read(key) == data

    def age_s(self, key: str) -> float | None:
        """How long ago the file was written, by the bucket's own clock. None if it is not there."""

        def request() -> float | None:
            bucket, _, name = self._url(key).removeprefix("s3://").partition("/")
            with suppress(FileNotFoundError):
                answer = self._fs.call_s3("head_object", Bucket=bucket, Key=name)
                now = parsedate_to_datetime(answer["ResponseMetadata"]["HTTPHeaders"]["date"])
                return float((now - answer["LastModified"]).total_seconds())
            return None

        return self._ask(request)

    def entries(self, key: str = "") -> list[str]:
        def request() -> list[str]:
            with suppress(FileNotFoundError):
                return list(self._fs.ls(self._url(key), detail=False))
            return []

        prefix = self._url(key).removeprefix("s3://") + "/"
        return sorted({path.removeprefix(prefix) for path in self._ask(request) if path.startswith(prefix)} - {""})

    def _delete(self, key: str) -> None:
        self._ask(lambda: self._fs.rm_file(self._url(key)))

    def remove(self, key: str) -> None:
        with storage_errors(self.url):
            remove_objects(self._fs, self._url(key))

    def move(self, key: str, target: str) -> None:
        with storage_errors(self.url):
            paths = find_objects(self._fs, self._url(key))
        for name in (f"s3://{path}".removeprefix(f"{self.url}/") for path in paths):
            if (data := self.read(name)) is not None:
                self.write(target + name.removeprefix(key), data)
        self.remove(key)

    def begun(self, group: str) -> list[str]:
        names = super().begun(group)
        claimed = {f"{group}/{entry}".lstrip("/") for entry in BucketFolder(self.url + PENDING).entries(group)}
        unsure = [name for name in names if f"{name}.zip" in claimed]
        unpublished = set(unsure) - set(self.published(unsure))
        return [name for name in names if name not in unpublished]

    def published(self, groups: Sequence[str]) -> list[str]:
        metadata = self.read_many([f"{group}/{METADATA}".lstrip("/") for group in groups])
        return [group for group, data in zip(groups, metadata, strict=True) if data is not None]

    def publish(self, group: str, files: Mapping[str, bytes]) -> bool:
        """S3 cannot rename a folder, and two writers must not mix their chunks. So one create-only object, holding
        the whole group, decides whose files count; every writer then unpacks that object, the group's metadata last.
        """
        claims, key = BucketFolder(self.url + PENDING), f"{group}.zip"
        is_first = claims.create(key, zipped(files))
        claim = None if is_first else claims.read(key)
        # A claim is deleted only after its group is published, so one that was seen before this check is the first.
        was_published = bool(self.published([group]))
        if not was_published:
            try:
                self._upload(group, files if claim is None else _unpack(claim))
            except zipfile.BadZipFile:
                log.warning("A commit of %s to %s was cut short and damaged, and is made again.", group, self.url)
                claims._delete(key)
                return self.publish(group, files)
        claims._delete(key)
        return is_first and not was_published

    def _upload(self, group: str, files: Mapping[str, bytes]) -> None:
        """Deepest files first: a group exists from the moment that its metadata does."""
        for depth in sorted({key.count("/") for key in files}, reverse=True):
            level = {self._url(group, key): data for key, data in files.items() if key.count("/") == depth}
            self._ask(partial(self._fs.pipe, level))


def _unpack(packed: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return {key: archive.read(key) for key in archive.namelist()}


def open_folder(location: str | os.PathLike[str], *inside: str) -> Folder:
    """A path or an s3:// URL, which need not exist yet. Its `url` means the same in every working folder."""
    text = os.fspath(location)
    if text.startswith("s3://") and text.removeprefix("s3://").strip("/"):
        return BucketFolder("/".join((text.rstrip("/"), *inside)))
    if not text or "://" in text.removeprefix("file://"):
        raise InputError(f"'{text}' cannot hold a run. Give a folder, or a URL such as s3://bucket/run.")
    return DiskFolder(Path(text.removeprefix("file://")).expanduser().joinpath(*inside).resolve())


def refuse_file_in_the_way(folder: Folder) -> None:
    if isinstance(folder, DiskFolder):
        nearest = next(path for path in [folder.path, *folder.path.parents] if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{folder.url} cannot be a folder, because {nearest} is a file. Choose another --out.")
