"""Compiles kernels with numba, and keeps them on disk until a source that they may draw on changes.

numba alone watches only the file in which a kernel is defined, although it also compiles in the functions, constants
and named tuples that the kernel takes from other files. tests/test_kernel_cache.py fails for a kernel that takes any
from outside `watched_files`.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

from fdflow.core.borrowing import borrow_tuples_of
from fdflow.core.errors import FdflowError
from fdflow.core.spare_folder import spare_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
# A kernel may draw on its own folder, and on the files that are listed here for any folder above it.
_SHARED_SOURCES = {
    ".": ["core/borrowing.py", "core/errors.py", "core/kernel_cache.py", "core/spare_folder.py"],
    "physics": ["physics/*.py"],
    "radio": ["physics/*.py"],
    "models": ["core/angles.py", "core/jit.py", "core/references.py", "core/rules.py"],
    "models/equipment/cells": ["physics/*.py"],
    "models/paper": ["models/paper/reach.py"],
}


def compile_cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with a cache. The setting is put back, since a program's own kernels are none of our business."""
    borrow_tuples_of(function)
    usual = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = ",".join(f"{__name__}.{locator.__name__}" for locator in _LOCATORS)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual
    source = Path(function.__code__.co_filename)
    for file in Path(compiled.stats.cache_path).glob(f"{source.stem}.{function.__qualname__}-*.nb[ic]"):
        if _fingerprint(source.parent) not in file.name:
            file.unlink(missing_ok=True)
    return cast(Function, compiled)


def watched_files(folder: Path) -> list[Path]:
    files = set(folder.glob("*.py"))
    for above, patterns in _SHARED_SOURCES.items():
        if folder.is_relative_to(_PACKAGE / above):
            files.update(file for pattern in patterns for file in _PACKAGE.glob(pattern))
    return sorted(files)


@cache
def _fingerprint(folder: Path) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in watched_files(folder))).hexdigest()[:16]


class _Watching:
    """The part of a cache locator that puts the sources' fingerprint in the names of numba's files."""

    def __init__(self, function: Function, file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        self._folder = Path(file).parent

    def get_disambiguator(self) -> str:
        """A source stamp would not do: to read it numba unpickles the old types, which may no longer exist."""
        return _fingerprint(self._folder)


class _InNumbaCacheDir(_Watching, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class _BesideTheSource(_Watching, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _InTheUsersCache(_Watching, caching.UserWideCacheLocator):  # type: ignore[misc]
    pass


class _InASpareFolder(_InTheUsersCache):
    def get_cache_path(self) -> str:
        if (spare := spare_folder("kernels")) is None:
            raise FdflowError(
                "There is nowhere to keep the compiled kernels. Set NUMBA_CACHE_DIR to a folder of yours."
            )
        return str(spare / Path(super().get_cache_path()).name)


# The first that can be written to is used.
_LOCATORS = (_InNumbaCacheDir, _BesideTheSource, _InTheUsersCache, _InASpareFolder)
