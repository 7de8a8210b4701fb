"""Compiles kernels with numba, and keeps them on disk until any source that they could depend on changes.

numba alone watches only the file in which a kernel is defined, although it also compiles in the functions, constants
and named tuples that the kernel takes from other files.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Parsing each file in full would slow the start of every process. A false match only watches one file too many.
_FROM_IMPORT = re.compile(r"^[ \t]*from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^[ \t]*import (.*)", re.MULTILINE)


def compile_cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with a cache that is named after the function's file and all that this imports from its package."""
    source = Path(function.__code__.co_filename)
    depth = function.__module__.count(".") + (source.name == "__init__.py")
    function.__qualname__ += "_" + _fingerprint(source, source.parents[depth])
    return cast(Function, numba.njit(cache=True, **options)(function))


def watched_files(source: Path, root: Path) -> set[Path]:
    """`source`, and each file of a package in the folder `root` that it imports, directly or through others."""
    found, waiting = set(), [source]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting.extend(_imported_files(file, root))
    return found


@cache
def _fingerprint(source: Path, root: Path) -> str:
    contents = (file.read_bytes() for file in sorted(watched_files(source, root)))
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:12]


def _imported_files(file: Path, root: Path) -> Iterator[Path]:
    package = file.parent.relative_to(root).parts
    for module in _imported_names(file.read_text(encoding="utf-8"), ".".join(package)):
        parts = module.split(".")
        if package and parts[0] == package[0]:
            path = root.joinpath(*parts)
            yield from filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py"))


def _imported_names(text: str, package: str) -> Iterator[str]:
    """In `from a import b`, both `a` and `a.b` can be modules."""
    for names in _PLAIN_IMPORT.findall(text):
        yield from re.findall(r"\w[\w.]*", names)
    for written, names in _FROM_IMPORT.findall(text):
        yield (module := resolve_name(written, package))
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))
