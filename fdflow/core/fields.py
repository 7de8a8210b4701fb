"""Declaring a field once. Cutting, packing and the schema of problem files are all derived from the declarations."""

from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeVar, get_type_hints

Kind = Literal["text", "flag", "index", "real", "decibel", "amount", "positive", "limit", "count", "efficiency"]
"""Which values are allowed. A `limit` or a `count` may be infinite, and an `index` is the position of a site."""

Declaration = TypeVar("Declaration")


@dataclass(frozen=True)
class Array:
    """A field that is an array over the named dimensions. A problem file may leave out an optional one."""

    dims: tuple[str, ...]
    kind: Kind
    optional: bool = False


@dataclass(frozen=True)
class Scalar:
    """A field that is one attribute of a problem file: a number of some kind, or one of some words."""

    values: Kind | tuple[str, ...]
    attribute: str = ""  # its name in the file, where that differs from the field's
    optional: bool = False


def declared(owner: type, declaration: type[Declaration]) -> dict[str, Declaration]:
    """The fields of a class that are annotated with such a declaration, by name and in order."""
    return {name: note for name, note in _annotations(owner) if isinstance(note, declaration)}


@cache
def _annotations(owner: type) -> list[tuple[str, object]]:
    hints = get_type_hints(owner, include_extras=True)
    return [(name, note) for name, hint in hints.items() for note in getattr(hint, "__metadata__", ())]


MAX_STEP_BIT_PER_HZ = 200  # far above any radio, and far below where 2 to its power overflows
