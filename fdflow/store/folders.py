"""The few file operations that a run needs, on a disk or in an S3 bucket."""

import io
import os
import shutil
import uuid
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec

from fdflow.errors import InputError
from fdflow.store.errors import storage_errors

METADATA = "zarr.json"
PENDING = ".pending"
"""Unfinished writes lie beside their target, with this after its name, so that no reader of the target meets them."""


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
        pending = _pending_path(self.path / key)
        with storage_errors(self.url):
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                pending.write_bytes(data)
                pending.replace(self.path / key)
            finally:
                with suppress(OSError):
                    pending.unlink()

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

    def published(self, groups: Sequence[str]) -> list[str]:
        with storage_errors(self.url):
            return [group for group in groups if (self.path / group).is_dir()]

    def publish(self, group: str, files: Mapping[str, bytes]) -> bool:
        pending = _pending_path(self.path)
        with storage_errors(self.url):
            try:
                for key, data in files.items():
                    (pending / key).parent.mkdir(parents=True, exist_ok=True)
                    (pending / key).write_bytes(data)
                pending.rename(self.path / group)  # refused if a folder with content is there
            except OSError:
                if self.entries(group):
                    return False
                raise
            finally:
                shutil.rmtree(pending, ignore_errors=True)
        return True


def _read_file(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def _pending_path(target: Path) -> Path:
    return target.with_name(f"{target.name}{PENDING}-{uuid.uuid4().hex}")


def bucket_filesystem() -> Any:
    """s3fs, whose defaults spend minutes on a bucket that does not answer, and list what was there a while ago."""
    patience = {"connect_timeout": 5, "read_timeout": 20, "retries": {"mode": "standard", "total_max_attempts": 2}}
    filesystem = fsspec.filesystem("s3", use_listings_cache=False, config_kwargs=patience)
    filesystem.retries = 2
    return filesystem


class BucketFolder(Folder):
    def __init__(self, url: str) -> None:
        self.url = url
        self._fs = bucket_filesystem()

    def _url(self, *keys: str) -> str:
        return "/".join(filter(None, (self.url, *keys)))

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        with storage_errors(self.url):
            answers = self._fs.cat_ranges([self._url(key) for key in keys], None, None, on_error="return")
            for answer in answers:
                if isinstance(answer, Exception) and not isinstance(answer, FileNotFoundError):
                    raise answer
        return [answer if isinstance(answer, bytes) else None for answer in answers]

    def write(self, key: str, data: bytes) -> None:
        with storage_errors(self.url):
            self._fs.pipe_file(self._url(key), data)

    def create(self, key: str, data: bytes) -> bool:
        """False, with nothing changed, if the file exists."""
        with storage_errors(self.url), suppress(FileExistsError):
            self._fs.pipe_file(self._url(key), data, mode="create")
            return True
        return False

    def entries(self, key: str = "") -> list[str]:
        with storage_errors(self.url), suppress(FileNotFoundError):
            prefix = self._url(key).removeprefix("s3://") + "/"
            paths = self._fs.ls(self._url(key), detail=False)
            return sorted({path.removeprefix(prefix) for path in paths if path.startswith(prefix)} - {""})
        return []

    def remove(self, key: str) -> None:
        with storage_errors(self.url), suppress(FileNotFoundError):
            if paths := self._fs.find(self._url(key)):
                self._fs.rm(paths)

    def published(self, groups: Sequence[str]) -> list[str]:
        metadata = self.read_many([f"{group}/{METADATA}".lstrip("/") for group in groups])
        return [group for group, data in zip(groups, metadata, strict=True) if data is not None]

    def publish(self, group: str, files: Mapping[str, bytes]) -> bool:
        """S3 cannot rename a folder, and two writers must not mix their chunks. So one create-only object, holding
        the whole group, decides whose files count; every writer then unpacks that object, the group's metadata last.
        """
        claims, key = BucketFolder(self.url + PENDING), f"{group}.zip"
        is_first = claims.create(key, _pack(files))
        claim = None if is_first else claims.read(key)
        # A claim is deleted only after its group is published, so one that was seen before this check is the first.
        was_published = bool(self.published([group]))
        with storage_errors(self.url):
            if not was_published:
                self._upload(group, files if claim is None else _unpack(claim))
            self._fs.rm_file(claims._url(key))
        return is_first and not was_published

    def _upload(self, group: str, files: Mapping[str, bytes]) -> None:
        """Deepest files first: a group exists from the moment that its metadata does."""
        for depth in sorted({key.count("/") for key in files}, reverse=True):
            self._fs.pipe({self._url(group, key): data for key, data in files.items() if key.count("/") == depth})


def _pack(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for key, data in files.items():
            archive.writestr(key, data)
    return buffer.getvalue()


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
