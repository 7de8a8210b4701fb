"""One run's zarr store: named groups, each committed once and never changed."""

import json
import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import xarray as xr

from fdflow.core.errors import InputError
from fdflow.store.encoding import DamageError, decode_group, encode_group, normalise
from fdflow.store.errors import DAMAGE_REMEDY, DamagedError, StoreError
from fdflow.store.folders import METADATA, PENDING, Folder, open_folder

STORE_NAME = "store.zarr"
FORMAT_KEY = "fdflow_format"
FORMAT_VERSION = 5
_FIRST_FORMAT_KEY = "fdflow_first_format"  # only in a store that was begun in an earlier format

Content = xr.Dataset | Mapping[str, "Content"]


class RunStore(ABC):
    """Names are paths such as "clusters/0003/problem". The groups above a committed one are made as needed, empty."""

    url: str
    id: str  # tells a store from an earlier one at the same URL
    first_format: int = FORMAT_VERSION  # in which it was begun; its earliest groups have that layout

    @staticmethod
    def create(url: str | os.PathLike[str]) -> "RunStore":
        """A new, empty store at a path or s3:// URL. It never takes over what is there."""
        folder, root = open_folder(url), xr.Dataset(attrs={FORMAT_KEY: FORMAT_VERSION, "id": uuid.uuid4().hex})
        is_taken = bool(folder.entries())
        if not is_taken:
            open_folder(folder.url + PENDING).remove("")  # an earlier store's commits, which were never unpacked
        if is_taken or not folder.publish("", encode_group(root)):
            raise StoreError(f"{folder.url} is not empty, so no new store is made there. Remove it, or use another.")
        return RunStore.open(url)

    @staticmethod
    def open(url: str | os.PathLike[str]) -> "RunStore":
        folder = open_folder(url)
        version = format_version(folder)
        if version is None and not folder.entries():
            raise InputError(f"There is no store at {folder.url}. Give the folder that `fdflow plan --out` wrote.")
        if version is None:
            raise InputError(
                f"{folder.url} is not an fdflow store, or its {METADATA} is missing or damaged. {DAMAGE_REMEDY}"
            )
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder.url} has store format version {version}, which is newer than this fdflow reads "
                f"(up to version {FORMAT_VERSION}). Upgrade fdflow."
            )
        return _ZarrStore(folder)

    @staticmethod
    def in_memory() -> "RunStore":
        """For this process alone."""
        return _MemoryStore()

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def names(self, parent: str) -> list[str]:
        """The full names of the groups directly inside `parent`, sorted: "paths" gives "paths/0000" and so on."""

    def commit(self, name: str, content: Content) -> bool:
        """All or nothing. False, with nothing changed, if the group exists. A mapping makes child groups."""
        if self.has(name):
            return False
        if parent := name.rpartition("/")[0]:
            self.commit(parent, {})
        return self._publish(name, content)

    def read(self, name: str) -> xr.Dataset:
        """The group's own variables, loaded and checked. Text comes back in object arrays."""
        return self._load(name)[0]

    def was_committed_empty(self, name: str) -> bool:
        """If so, each group inside it is a commit of its own."""
        dataset, children = self._load(name)
        return not (dataset.variables or dataset.attrs or children)

    def copy_from(self, other: "RunStore", name: str) -> bool:
        """Commits a group of another store, with all the groups inside it, under the same name."""
        return not self.has(name) and self.commit(name, other.content(name))

    def content(self, name: str) -> Content:
        """A group and all inside it, loaded and checked, in the form that `commit` takes."""
        dataset, children = self._load(name)
        if dataset.variables or dataset.attrs:
            return dataset
        return {path.removeprefix(f"{name}/"): self.content(path) for path in self._inside(name, children)}

    def check(self, name: str = "") -> None:
        """Reads a group and all inside it, by default the whole store. Raises DamagedError at the first damage."""
        dataset, children = self._load(name) if name else (xr.Dataset(), [])
        for path in [] if dataset.variables else self._inside(name, children):
            self.check(path)

    def _inside(self, name: str, children: list[str]) -> list[str]:
        """The groups that are there, and those that should be."""
        return sorted({*self.names(name), *(f"{name}/{child}" for child in children)})

    @abstractmethod
    def _publish(self, name: str, content: Content) -> bool: ...

    @abstractmethod
    def _load(self, name: str) -> tuple[xr.Dataset, list[str]]:
        """The Dataset, and the children that were committed with it."""


def format_version(folder: Folder) -> int | None:
    """None unless the folder is an fdflow store. Reads nothing that a later format might lay out differently."""
    version = _root_attributes(folder).get(FORMAT_KEY)
    return version if isinstance(version, int) else None


def _root_attributes(folder: Folder) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.read(METADATA) or b"")["attributes"])
    except (ValueError, LookupError, TypeError):
        return {}


def _groups(content: Content, prefix: str = "") -> dict[str, tuple[xr.Dataset, list[str]]]:
    """Each group in `content` with the names of its children, by its path with a final slash."""
    if isinstance(content, xr.Dataset):
        return {prefix: (content, [])}
    groups = {prefix: (xr.Dataset(), list(content))}
    for name, child in content.items():
        groups |= _groups(child, f"{prefix}{name}/")
    return groups


class _ZarrStore(RunStore):
    def __init__(self, folder: Folder) -> None:
        self.url = folder.url
        self._folder = folder
        root = _root_attributes(folder)
        self.id, self.first_format = str(root.get("id")), root.get(_FIRST_FORMAT_KEY, root[FORMAT_KEY])

    def has(self, name: str) -> bool:
        return bool(self._folder.published([name]))

    def names(self, parent: str) -> list[str]:
        names = [f"{parent}/{entry}".lstrip("/") for entry in self._folder.entries(parent) if entry != METADATA]
        return self._folder.published(names)

    def _publish(self, name: str, content: Content) -> bool:
        groups = _groups(content).items()
        files = {path + key: data for path, group in groups for key, data in encode_group(*group).items()}
        # A worker can outlive its run, and must not write into the store that --overwrite has put in its place.
        root = _root_attributes(self._folder)
        if root.get("id") != self.id:
            raise StoreError(f"The store {self.url} was removed or replaced while it was in use. Plan again.")
        if root[FORMAT_KEY] < FORMAT_VERSION:  # the release that began it could not read this group, and must say so
            attrs = {FORMAT_KEY: FORMAT_VERSION, "id": self.id, _FIRST_FORMAT_KEY: self.first_format}
            self._folder.write(METADATA, encode_group(xr.Dataset(attrs=attrs))[METADATA])
        return self._folder.publish(name, files)

    def _load(self, name: str) -> tuple[xr.Dataset, list[str]]:
        try:
            return decode_group(lambda keys: self._folder.read_many([f"{name}/{key}" for key in keys]))
        except DamageError as damage:
            raise DamagedError(f"The group {name} of {self.url} is damaged: {damage}. {DAMAGE_REMEDY}") from damage


class _MemoryStore(RunStore):
    url = "memory"

    def __init__(self) -> None:
        self.id = uuid.uuid4().hex
        self._datasets: dict[str, xr.Dataset] = {}

    def has(self, name: str) -> bool:
        return name in self._datasets

    def names(self, parent: str) -> list[str]:
        return sorted(name for name in self._datasets if name.rpartition("/")[0] == parent)

    def _publish(self, name: str, content: Content) -> bool:
        groups = _groups(content, f"{name}/").items()
        self._datasets |= {path.removesuffix("/"): normalise(dataset) for path, (dataset, _) in groups}
        return True

    def _load(self, name: str) -> tuple[xr.Dataset, list[str]]:
        if name not in self._datasets:
            raise StoreError(f"The group {name} was never committed.")
        return self._datasets[name].copy(deep=True), []
